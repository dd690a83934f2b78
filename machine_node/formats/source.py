"""A file's bytes: what format they are, unpacked, and within limits.

The format is told by the first bytes, never by the file's name.
"""

import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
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
# The second is a frame to skip, with which pzstd begins.
_ZSTANDARD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")
_DAMAGED = "it is damaged or cut short: copy it again"
_FORMATS: dict[bytes, Format] = {b"\x93NUMPY": "npy", b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook",
    (b"\x89HDF",): "an HDF5 file",
    (b"X\n\x00\x00", b"RDX2\n", b"RDX3\n"): "an R data file",
    (b"%PDF-",): "a PDF",
    (b"BZh9", b"\xfd7zXZ", *_ZSTANDARD, _GZIP): "packed, but not once by gzip or Zstandard",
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


def _packing(path: Path) -> Callable[[IO[bytes]], Iterator[bytes]] | None:
    with path.open("rb") as stream:
        start = stream.read(4)
    return _gunzip if start.startswith(_GZIP) else _unzstd if start in _ZSTANDARD else None


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    if path.exists() and not path.is_file():
        raise InputError("this is a folder or a pipe: name a regular file")
    check_size(size := path.stat().st_size, size)
    with path.open("rb") as stream:
        unpack = _packing(path)
        yield io.BufferedReader(_Unpacking(stream, unpack(stream)), 1 << 16) if unpack else stream


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file, or a temporary unpacked copy, for the formats that are not read in order."""
    if not _packing(path):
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


def _gunzip(packed: IO[bytes]) -> Iterator[bytes]:
    # ISA-L unpacks about three times as fast as zlib.
    stream = igzip.GzipFile(fileobj=packed)
    try:
        yield from iter(lambda: stream.read1(1 << 20), b"")
    except (EOFError, isal_zlib.error, igzip.BadGzipFile):
        raise InputError(_DAMAGED) from None


def _unzstd(packed: IO[bytes]) -> Iterator[bytes]:
    """Frame by frame, since the library's own reader takes a cut file for a whole one."""
    import zstandard

    # Four bytes can stand for 128 KiB, so little is fed at once.
    feed = iter(lambda: packed.read(4096), b"")
    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    try:
        for piece in feed:
            while piece:
                frame = decompressor.decompressobj() if frame.eof else frame
                yield frame.decompress(piece)
                piece = frame.unused_data
    except zstandard.ZstdError:
        raise InputError(_DAMAGED) from None
    if not frame.eof:
        raise InputError(_DAMAGED)


class _Unpacking(io.RawIOBase):
    """A packed stream that stops as soon as it outgrows the limits."""

    def __init__(self, packed: IO[bytes], pieces: Iterator[bytes]) -> None:
        self._packed, self._pieces = packed, filter(None, pieces)
        self._left, self._size = memoryview(b""), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(self._left))
        buffer[:size], self._left = self._left[:size], self._left[size:]
        self._size += size
        check_size(self._size, self._packed.tell())
        return size
