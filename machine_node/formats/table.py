"""Any table as a header and blocks of text cells, so that one reader serves every format."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from machine_node.formats import cells
from machine_node.formats.vocabulary import key
from machine_node.reading import listed, quote
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import InputError

T = TypeVar("T")

MAX_ROWS = 50_000_000
# Of a matrix, which is held whole.
MAX_CELLS = 100_000_000


def read_ahead(source: Iterator[T]) -> Iterator[T]:
    """Each item is made on another core while the caller works on the one before."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, source, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, source, None)
            yield item


class Block(NamedTuple):
    """Some rows, their cells laid end to end: a million columns then cost no more than a few."""

    cells: pl.Series
    # Where each row is in the file, counting from 1.
    lines: Ints


@dataclass(frozen=True)
class Table:
    width: int
    # None if the file has no header.
    header: list[str] | None
    # The first rows, from which the rest is understood.
    head: list[list[str]]
    source: Callable[[], Iterator[Block]]

    def blocks(self) -> Iterator[Block]:
        return read_ahead(self.source())

    @cached_property
    def decimal_comma(self) -> bool:
        return cells.has_decimal_commas(cell for row in self.head for cell in row[:1000])

    def text(self, block: Block, column: int) -> pl.Series:
        return block.cells.gather_every(self.width, column)

    def rows_where(self, block: Block, wanted: pl.Series) -> Block:
        if wanted.all():
            return block
        rows = wanted.to_numpy()
        return Block(block.cells.filter(rows.repeat(self.width)), block.lines[rows])

    def numbers(self, block: Block, column: int, counts: bool = False) -> Floats:
        text = self.text(block, column)
        try:
            return cells.to_numbers(text, self.decimal_comma, counts)
        except cells.NotANumberError as error:
            raise self.not_a_number(block, error.position * self.width + column) from None

    def not_a_number(self, block: Block, position: int, wanted: str = "a number") -> InputError:
        row, column = divmod(position, self.width)
        name = quote(self.header[column]) if self.header else column + 1
        return InputError(
            f"line {block.lines[row]} has {quote(block.cells[position])} in column {name}, "
            f"which is not {wanted}: mend it or leave it empty"
        )

    @cached_property
    def text_columns(self) -> list[int]:
        """Those whose first rows are mostly words. Under a header, half is enough."""
        flat = pl.Series([cell for row in self.head for cell in row], dtype=pl.String)
        odd = flat.cast(pl.Float64, strict=False).is_null().to_numpy().reshape(-1, self.width)
        found = []
        for column in np.flatnonzero(odd.any(axis=0)).tolist():
            kinds = [cells.kind(row[column]) for row in self.head]
            if kinds.count("text") >= max(1, kinds.count("number") + (not self.header)):
                found.append(column)
        return found

    @cached_property
    def keys(self) -> list[str]:
        """The header as the vocabulary spells it; empty names if there is none."""
        return list(map(key, self.header)) if self.header else [""] * self.width

    def is_empty(self, column: int) -> bool:
        return all(cells.kind(row[column]) == "missing" for row in self.head)

    def refusal(self, cause: str, mend: str) -> InputError:
        """An error that also shows the header as it was parsed."""
        what = "the header" if self.header else "the first row"
        return InputError(f"{cause}: {mend} ({what} reads {listed(self.header or self.head[0])})")
