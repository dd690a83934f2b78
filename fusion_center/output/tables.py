"""The features and the ledger as CSV."""

import csv
import dataclasses
import io
from collections.abc import Iterable
from typing import Any

from sparsemeans.terminal import printable

# A spreadsheet would run a cell that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(record: Any, rows: Iterable[Any]) -> str:
    """A column for each field that the record shows."""
    names = [field.name for field in dataclasses.fields(record) if field.repr]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([inert(getattr(row, name)) for name in names] for row in rows)
    return text.getvalue()


def inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    cell = cell if cell.isprintable() else printable(cell)
    return "'" + cell if cell.lstrip().startswith(FORMULA_STARTS) else cell
