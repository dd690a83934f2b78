"""Text of any usual encoding and line end, as pieces of UTF-8 that hold whole rows.

A piece at a time is read, so memory follows the columns kept, not the file's size. A byte that does
not decode stays, since it matters only if its cell is used.
"""

import codecs
import io
from collections.abc import Generator, Iterator
from pathlib import Path

from machine_node.formats.source import open_bytes
from sparsemeans.errors import InputError

MAX_LINE = 64 << 20
_BLOCK = 4 << 20
_LINES_IN_A_CELL = 100
# UTF-32 comes first, since its mark starts with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}


def find_encoding(path: Path, given: str | None) -> str:
    with open_bytes(path) as stream:
        start = stream.read(4096)
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    if given:
        return given
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if 2 * high_bytes.count(0) > len(high_bytes) > start.count(0) - high_bytes.count(0) + 1:
            return encoding
    if 20 * sum(byte < 9 or 13 < byte < 27 for byte in start) > len(start):
        raise InputError("it is not text: save it as delimited text, .npy, Parquet or .xlsx")
    return "utf-8"


def pieces(path: Path, encoding: str, skip: int = 0) -> Generator[bytes, None, None]:
    """Without the first `skip` lines."""
    text = b""
    for chunk in _chunks(path, encoding):
        text += chunk
        start = 0
        while skip and (after := text.find(b"\n", start) + 1):
            start, skip = after, skip - 1
        end = start if skip else max(start, _end_of_rows(text, start))
        if end > start:
            yield text[start:end]
        if len(text := text[end:]) > MAX_LINE:
            raise InputError(f"a line is over {MAX_LINE >> 20} MiB long: save the numbers as .npy")
    if text and not skip:
        yield text


def _chunks(path: Path, encoding: str) -> Iterator[bytes]:
    with open_bytes(path) as stream:
        if encoding != "utf-8":
            with io.TextIOWrapper(stream, encoding, "replace") as file:
                yield from iter(lambda: file.read(_BLOCK).encode(errors="replace"), b"")
            return
        # Reading on to the line's end keeps CR and LF together, and leaves no rest to copy.
        while chunk := stream.read(_BLOCK) + stream.readline(1 << 20):
            yield chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in chunk else chunk


def _end_of_rows(text: bytes, start: int) -> int:
    """After the last line, unless that is inside a quoted cell, which may span a few."""
    end = cut = text.rfind(b"\n") + 1
    open_quote = b'"' in text and text.count(b'"', start, end) % 2
    for _ in range(_LINES_IN_A_CELL):
        if not open_quote:
            return cut
        cut, after = text.rfind(b"\n", 0, cut - 1) + 1, cut
        open_quote ^= text.count(b'"', cut, after) % 2
    return end
