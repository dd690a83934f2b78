"""The fast way through delimited text: Polars parses the wanted columns of regular lines.

Polars pads a short row and cuts a long one without a word, so the separators are counted too. Text
with any quote, comment, blank line or uneven row is left to `delimited`.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.formats.table import Block, Probability, Wanted

_NEWLINE, _SPACE = b"\n "
# Separators are counted in a byte.
_WIDEST = 256


class RegularParser:
    def __init__(self, separator: str, width: int, wanted: Wanted) -> None:
        self._separator, self._width = separator, width
        self._wanted = dict(sorted(wanted.items()))
        # Whatever may begin a comment or a blank line.
        self._odd_start = np.ones(256, dtype=bool)
        self._odd_start[_SPACE + 1 : 127] = False
        self._odd_start[list(f"#`{separator}".encode())] = True

    def parse(self, text: bytes, first_line: int) -> Block | None:
        """None unless every line is one plain row."""
        if not 1 < self._width <= _WIDEST or b'"' in text:
            return None
        data = text if text.endswith(b"\n") else text + b"\n"
        if self._separator == " ":
            if not text.isascii():
                return None
            data = _single_spaces(data)
        frame = self._read(data)
        if not self._is_full(frame, data) and not self._is_regular(np.frombuffer(data, np.uint8)):
            return None
        if frame is None:
            # A file with one NA has more, and text is then the quicker start.
            self._wanted = dict.fromkeys(self._wanted, pl.String)
            frame = self._read(data)
        if frame is None:
            return None
        columns = (c.fill_null("") if c.dtype == pl.String and c.has_nulls() else c for c in frame)
        lines = np.arange(first_line, first_line + len(frame))
        return Block(dict(zip(self._wanted, columns, strict=True)), lines)

    def _is_full(self, frame: pl.DataFrame | None, data: bytes) -> bool:
        """Quicker, where it tells: if no row lacks its last cell, the total shows none has more."""
        if frame is None or self._width - 1 not in self._wanted or frame[:, -1].has_nulls():
            return False
        codes = np.frombuffer(data, np.uint8)
        return bool(
            any(column.dtype.is_numeric() and not column.has_nulls() for column in frame)
            and not (self._odd_start[codes[0]] or any(mark in data for mark in b"#`\x1a"))
            and np.count_nonzero(codes == _NEWLINE) == len(frame)
            and np.count_nonzero(codes == ord(self._separator)) == len(frame) * (self._width - 1)
        )

    def _is_regular(self, data: NDArray[np.uint8]) -> bool:
        marks = data == _NEWLINE
        starts = np.concatenate([[0], np.flatnonzero(marks[:-1]) + 1])
        separators = np.equal(data, ord(self._separator), out=marks)
        return bool(
            np.count_nonzero(separators) == len(starts) * (self._width - 1)
            and not self._odd_start[data[starts]].any()
            and np.all(
                np.add.reduceat(separators.view(np.uint8), starts, dtype=np.uint8)
                == self._width - 1
            )
        )

    def _read(self, data: bytes) -> pl.DataFrame | None:
        kinds = {c: pl.Float64 if kind is Probability else kind for c, kind in self._wanted.items()}
        try:
            frame = pl.read_csv(
                data,
                has_header=False,
                separator=self._separator,
                quote_char=None,
                schema={str(c): kinds.get(c, pl.String) for c in range(self._width)},
                columns=list(self._wanted),
            )
        except (pl.exceptions.PolarsError, OSError):
            return None
        for place, column in zip(kinds, frame, strict=True):
            if self._wanted[place] is Probability and not _are_plain_probabilities(column):
                self._wanted[place] = pl.String
                return self._read(data)
        return frame


def _are_plain_probabilities(column: pl.Series) -> bool:
    return bool(column.is_between(1e-300, 1).all(ignore_nulls=False))


def _single_spaces(data: bytes) -> bytes:
    """Without the padding that lines up columns."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    spaces = codes == _SPACE
    gaps = spaces | (codes == _NEWLINE)
    if b"\t" not in data and not spaces[0] and not (gaps[1:] & gaps[:-1]).any():
        return data
    # A run's last space stays, unless it ends a line or, after that, begins one.
    spaces[:-1] &= gaps[1:]
    return bytes(codes[~spaces]).replace(b"\n ", b"\n").removeprefix(b" ")
