"""Any table as a header and blocks of cells, so that one reader serves every format."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import polars as pl

from machine_node.formats import cells
from machine_node.formats.vocabulary import key
from machine_node.reading import listed, quote
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import InputError

T = TypeVar("T")
# The columns to read, and what each should hold. One that holds something else comes as text.
Wanted: TypeAlias = Mapping[int, type[pl.DataType]]

MAX_ROWS = 50_000_000
# Of a matrix, which is held whole.
MAX_CELLS = 100_000_000
_BATCH_ROWS = 150_000


class Probability(pl.Float64):
    """Wanted as text wherever a float would not do, as for 1e-400, 0.000 or a value past 1."""


def read_ahead(source: Iterator[T]) -> Iterator[T]:
    """Each item is made on another core while the caller works on the one before."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, source, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, source, None)
            yield item


class Block(NamedTuple):
    """The wanted columns of some rows."""

    columns: dict[int, pl.Series]
    # Where each row is in the file, counting from 1.
    lines: Ints

    def where(self, wanted: pl.Series) -> "Block":
        if wanted.all():
            return self
        columns = {place: column.filter(wanted) for place, column in self.columns.items()}
        return Block(columns, self.lines[wanted.to_numpy()])


def _batched(blocks: Iterator[Block]) -> Iterator[Block]:
    """Text is best parsed in pieces that fit a cache, but each step after has a cost per call."""
    batch: list[Block] = []
    for block in blocks:
        batch.append(block)
        if sum(len(one.lines) for one in batch) >= _BATCH_ROWS:
            yield _joined(batch)
    if batch:
        yield _joined(batch)


def _joined(batch: list[Block]) -> Block:
    """Empties the list. A column that is text in one block becomes text in all."""
    columns = {}
    for place in batch[0].columns:
        parts = [one.columns[place] for one in batch]
        mixed = len({part.dtype for part in parts}) > 1
        columns[place] = pl.concat([part.cast(pl.String) for part in parts] if mixed else parts)
    lines = np.concatenate([one.lines for one in batch])
    batch.clear()
    return Block(columns, lines)


class Rows(NamedTuple):
    """Whole rows, their text laid end to end: a million columns then cost no more than a few."""

    cells: pl.Series
    width: int
    lines: Ints

    def column(self, place: int) -> pl.Series:
        # Joining copies the cells, which would otherwise keep all the rows' text alive.
        return self.cells.gather_every(self.width, place) + ""

    def block(self, wanted: Wanted) -> Block:
        return Block({place: self.column(place) for place in wanted}, self.lines)

    def where(self, wanted: pl.Series) -> "Rows":
        rows = wanted.to_numpy()
        return Rows(self.cells.filter(rows.repeat(self.width)), self.width, self.lines[rows])


@dataclass(frozen=True)
class Table:
    width: int
    # None if the file has no header.
    header: list[str] | None
    # The first rows, from which the rest is understood.
    head: list[list[str]]
    rows: Callable[[], Iterator[Rows]]
    # A quicker way to a few columns, if the format has one.
    columns: Callable[[Wanted], Iterator[Block]] | None = None

    def blocks(self, wanted: Wanted) -> Iterator[Block]:
        if self.decimal_comma:
            wanted = dict.fromkeys(wanted, pl.String)
        small = self.columns(wanted) if self.columns else (r.block(wanted) for r in self.rows())
        return read_ahead(_batched(small))

    @cached_property
    def decimal_comma(self) -> bool:
        return cells.has_decimal_commas(cell for row in self.head for cell in row[:1000])

    def text(self, block: Block, column: int) -> pl.Series:
        return block.columns[column].cast(pl.String)

    def numbers(
        self, block: Block, column: int, counts: bool = False, strict: bool = True
    ) -> Floats:
        found = block.columns[column]
        if found.dtype.is_numeric():
            return found.cast(pl.Float64).to_numpy()
        try:
            return cells.to_numbers(found, self.decimal_comma, counts, strict)
        except cells.NotANumberError as error:
            row = error.position
            raise self.not_a_number(block.lines[row], column, found[row]) from None

    def not_a_number(
        self, line: int, column: int, cell: str, wanted: str = "a number"
    ) -> InputError:
        return InputError(
            f"line {line} has {quote(cell)} in column {self.heading(column)}, "
            f"which is not {wanted}: mend it or leave it empty"
        )

    def heading(self, column: int) -> str:
        """As a message names the column."""
        named = self.header and self.header[column]
        return quote(named) if named else str(column + 1)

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

    def first_cells(self, column: int) -> pl.Series:
        return pl.Series([row[column].strip() for row in self.head], dtype=pl.String)

    def first_numbers(self, column: int) -> Floats:
        """NaN for a cell that is none."""
        return cells.to_numbers(self.first_cells(column), self.decimal_comma, strict=False)

    def is_empty(self, column: int) -> bool:
        return all(cells.kind(row[column]) == "missing" for row in self.head)

    def find(self, column: str, flag: str) -> int:
        """By its exact name, by its name loosely, or by its number from 1."""
        for places in (
            [place for place, name in enumerate(self.header or ()) if name == column],
            [place for place, name in enumerate(self.keys) if name and name == key(column)],
            [place for place in range(self.width) if str(place + 1) == column],
        ):
            if len(places) == 1:
                return places[0]
        raise self.refusal(f"no one column is named {quote(column)}", f"check {flag}")

    def refusal(self, cause: str, mend: str) -> InputError:
        """An error that also shows the header as it was parsed."""
        what = "the header" if self.header else "the first row"
        return InputError(f"{cause}: {mend} ({what} reads {listed(self.header or self.head[0])})")
