"""A file's bytes: what format they are, unpacked, and within limits.

The format is told by the first bytes, never by the file's name.
"""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

from isal import igzip, isal_zlib

from sparsemeans.errors import InputError

Format: TypeAlias = Literal["npy", "parquet", "xlsx", "text"]

MAX_BYTES = 8 << 30
# Real tables shrink 3 to 20 times. A small file may shrink as much as it likes.
MAX_EXPANSION = 100
_SMALL = 32 << 20

_GZIP = b"\x1f\x8b"
_FORMATS: dict[bytes, Format] = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook",
    (b"\x89HDF",): "an HDF5 file",
    (b"X\n\x00\x00", b"RDX2\n", b"RDX3\n"): "an R data file",
    (b"%PDF-",): "a PDF",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", _GZIP): "packed in a way other than one gzip",
}


def format_of(path: Path) -> Format:
    with open_bytes(path) as stream:
        start = stream.read(8)
    if not start:
        raise InputError("the file is empty: export it again")
    for marks, what in _REFUSED.items():
        if start.startswith(marks):
            raise InputError(f"this is {what}: save it as delimited text, .npy, Parquet or .xlsx")
    return next((kind for mark, kind in _FORMATS.items() if start.startswith(mark)), "text")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    if path.exists() and not path.is_file():
        raise InputError("this is a folder or a pipe: name a regular file")
    check_size(size := path.stat().st_size, size)
    with path.open("rb") as stream:
        yield io.BufferedReader(_Unpacking(stream), 1 << 16) if is_gzipped(path) else stream


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file, or a temporary gunzipped copy, for the formats that are not read in order."""
    if not is_gzipped(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked")
        with open_bytes(path) as stream, copy.open("wb") as target:
            shutil.copyfileobj(stream, target)
        yield copy


def check_size(size: int, packed: int, limit: int = MAX_BYTES) -> None:
    if size > limit:
        raise InputError(f"it holds over {limit >> 20:,} MiB: keep only the columns needed")
    if size > max(_SMALL, MAX_EXPANSION * packed):
        raise InputError(
            f"it unpacks to over {MAX_EXPANSION} times its size, as a compression bomb does: "
            "if you trust it, give it as plain text"
        )


class _Unpacking(io.RawIOBase):
    """A gzip stream that stops as soon as it outgrows the limits."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed = packed
        # ISA-L unpacks about three times as fast as zlib.
        self._stream = igzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size: int = self._stream.readinto(buffer)
        except (EOFError, isal_zlib.error, igzip.BadGzipFile):
            raise InputError("it is damaged or cut short: copy it again") from None
        check_size(self._stream.tell(), self._packed.tell())
        return size
