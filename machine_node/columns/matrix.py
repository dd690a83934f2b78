"""A table of raw numbers: a vector, or samples and features either way round, in 1 or 2 groups."""

import dataclasses
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import polars as pl

from machine_node.columns.groups import read_design, split
from machine_node.columns.lookalikes import refuse_results
from machine_node.columns.npy import features_in_rows
from machine_node.columns.samples import Samples, standardise
from machine_node.formats import cells
from machine_node.formats.table import MAX_CELLS, Rows, Table, read_ahead
from machine_node.formats.vocabulary import (
    ANNOTATIONS,
    FEATURE_LABELS,
    GROUP_LABELS,
    LABELS,
    ROW_LABELS,
    SAMPLE_LABELS,
    key,
)
from machine_node.identity.names import is_total, keep_named
from machine_node.reading import Account, Reading, counted, listed, quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

_NAMING = FEATURE_LABELS | SAMPLE_LABELS


class _Grid(NamedTuple):
    values: Floats
    row_names: pl.Series | None
    # Each sample's group, from a column or from a row.
    groups: list[str] | None
    last_line: int


def read_matrix(table: Table, options: ReadOptions, account: Account) -> Reading:
    if options.for_results:
        raise table.refusal("it holds raw numbers, not results", f"drop {options.for_results}")
    keys = table.keys
    group_key = key(options.group_column) if options.group_column and not options.design else None
    group = keys.index(group_key) if group_key and group_key in keys else None
    label, data = _sort_columns(table, group, options, account)
    grid = _read_grid(table, data, label, group, group_key if group is None else None)
    if group_key and grid.groups is None:
        raise table.refusal(
            f"no column or row is named {quote(options.group_column)}", "check --group-column"
        )
    grid = _without_totals(grid, group is not None, account)
    if len(grid.values) == 1 and label is not None and not table.header:
        _refuse_damaged_number(table, label)
    if table.width == 1:
        _note_skipped_lines(table, grid, account)
    headings = [table.header[place] for place in data] if table.header else []
    if options.design:
        row_names = [] if grid.row_names is None else grid.row_names.to_list()
        design = read_design(options, row_names, headings)
        grid, in_rows = grid._replace(groups=design.groups), design.features_in_rows
    elif group_key:
        in_rows = group is None
    else:
        corner = None if label is None else keys[label]
        in_rows = _features_in_rows(table, grid, corner, options, account)
    names = grid.row_names if in_rows else pl.Series(headings) if headings else None
    return _test(grid.values.T if in_rows else grid.values, names, grid.groups, options, account)


def _test(
    matrix: Floats,
    names: pl.Series | None,
    groups: list[str] | None,
    options: ReadOptions,
    account: Account,
) -> Reading:
    features = None
    if names is not None and not _is_counting(names):
        nothing = pl.lit(None, pl.Categorical)
        features = pl.DataFrame({"name": cells.to_names(names)}).with_columns(
            allele=nothing, other=nothing
        )
        features = keep_named(features.with_row_index("place"), account)
        if len(features) < len(names):
            matrix = matrix[:, features["place"].to_numpy()]
        features = features.drop("place")
    samples, contrast = [Samples.of(matrix)], None
    if groups is not None:
        samples, contrast = split(matrix, groups, options, account)
    reading = standardise(samples, options, account, named=features is not None)
    return dataclasses.replace(reading, features=features, contrast=contrast)


def _without_totals(grid: _Grid, rows_have_groups: bool, account: Account) -> _Grid:
    if grid.row_names is None or len(grid.values) <= 2 or not is_total(grid.row_names[-1]):
        return grid
    account.notes.append(f"left out the last row, {quote(grid.row_names[-1])}")
    groups = grid.groups[:-1] if grid.groups and rows_have_groups else grid.groups
    return _Grid(grid.values[:-1], grid.row_names[:-1], groups, grid.last_line)


def _sort_columns(
    table: Table, group: int | None, options: ReadOptions, account: Account
) -> tuple[int | None, list[int]]:
    """The column of row names, if any, and the columns of numbers."""
    keys = table.keys
    places = [place for place in range(table.width) if place != group]
    if len(places) > 1 and not keys[-1] and not any(row[-1].strip() for row in table.head):
        places.pop()
        if not table.header:
            account.notes.append("took the separator that ends each row for no column")
    words = [place for place in table.text_columns if place != group]
    if table.header and len(places) > 1 and keys[places[0]] in LABELS | {""}:
        # Row numbers may stand before names that are numbers too.
        words = sorted({*words, places[0], *(c for c in places[1:2] if keys[c] in _NAMING)})
    groups = [place for place in places if keys[place] in GROUP_LABELS]
    if not options.for_matrix:
        _refuse_groups(table, groups, words)
    label = min(
        words,
        key=lambda place: (
            keys[place] in ROW_LABELS and _is_counting(table.first_cells(place)),
            keys[place] not in LABELS,
        ),
        default=None,
    )
    ignored = {*words, *groups}
    if label is not None and keys[label] not in SAMPLE_LABELS:
        ignored.update(place for place in places if keys[place] in ANNOTATIONS)
    if extra := sorted(ignored - {label}):
        if not table.header:
            raise table.refusal(f"column {extra[0] + 1} holds text", "mend it or add a header")
        shown = listed([table.header[place] for place in extra])
        account.notes.append(f"ignored columns that hold no measurements: {shown}")
    data = [place for place in places if place not in ignored]
    if not data:
        raise table.refusal("no column holds only numbers", "check the file or --separator")
    return label, data


def _refuse_groups(table: Table, named: list[int], words: list[int]) -> None:
    paired = [c for c in words if len({row[c] for row in table.head}) == 2 < len(table.head) - 1]
    if suspects := named or paired:
        raise table.refusal(
            f"column {suspects[0] + 1} seems to hold groups",
            "give --group-column NAME to compare them, or --features-in to pool them",
        )


def _read_grid(
    table: Table, data: list[int], label: int | None, group: int | None, group_row: str | None
) -> _Grid:
    values, names, groups = [], [], []
    size = last_line = 0
    for block in read_ahead(table.rows()):
        if (size := size + len(block.cells)) > MAX_CELLS:
            raise InputError(f"the matrix has over {MAX_CELLS:,} cells: save it as .npy")
        if group_row and label is not None:
            found = pl.Series([key(name or "") == group_row for name in block.column(label)])
            if found.any():
                groups = block.where(found).cells.gather(data).to_list()
                block = block.where(~found)
        if group is not None:
            groups += block.column(group).to_list()
        if label is not None:
            names.append(block.column(label))
        values.append(_numbers(table, block, data))
        last_line = int(block.lines.max(initial=last_line))
    row_names = pl.concat(names) if names else None
    return _Grid(np.concatenate(values), row_names, groups or None, last_line)


def _numbers(table: Table, block: Rows, data: list[int]) -> Floats:
    places = (np.arange(len(block.lines))[:, None] * table.width + data).ravel()
    try:
        numbers = cells.to_numbers(block.cells.gather(places), table.decimal_comma)
    except cells.NotANumberError as error:
        place = int(places[error.position])
        row, column = divmod(place, table.width)
        raise table.not_a_number(block.lines[row], column, block.cells[place]) from None
    return numbers.reshape(-1, len(data))


def _features_in_rows(
    table: Table, grid: _Grid, corner: str | None, options: ReadOptions, account: Account
) -> bool:
    rows, columns = grid.values.shape
    unlabelled = grid.row_names is None or _is_counting(grid.row_names)
    if not options.features_in and corner not in SAMPLE_LABELS and rows > columns > 1:
        refuse_results(table, grid.values, not unlabelled or corner in FEATURE_LABELS)
    if options.features_in or (unlabelled and corner not in FEATURE_LABELS):
        return features_in_rows((rows, columns), options, account)
    in_rows = corner in FEATURE_LABELS or (corner not in SAMPLE_LABELS and rows > columns)
    if corner == "file" and columns == 1:
        raise table.refusal("it looks like a list of sites", "give it to --sites, not --data")
    if in_rows and columns < 3 and not (columns == 1 and options.sigma):
        raise table.refusal(
            "its numbers may be results or samples",
            "give --columns z=... or --columns effect=...,se=... for results, "
            "or --features-in rows for samples",
        )
    if corner not in _NAMING:
        features, samples = ("row", "column") if in_rows else ("column", "row")
        account.notes.append(
            f"took {counted(max(rows, columns), features)} as features and "
            f"{counted(min(rows, columns), samples)} as samples; --features-in says which they are"
        )
    return in_rows


def _refuse_damaged_number(table: Table, label: int) -> None:
    """In a bare row, a value taken for the row's name would move every index after it."""
    if re.search(r"\d[.,]\d", unicodedata.normalize("NFKC", table.head[0][label])):
        raise table.refusal(f"column {label + 1} may be a name or a value", "mend or remove it")


def _note_skipped_lines(table: Table, grid: _Grid, account: Account) -> None:
    """In a bare column, each line taken for a heading or a gap moves the indices after it."""
    if table.header:
        account.notes.append(f"took {quote(table.header[0])} as the column's heading")
    if skipped := grid.last_line - len(grid.values) - bool(table.header):
        account.notes.append(
            f"skipped {counted(skipped, 'line')} with no number; "
            "if a value is missing there, the indices after it are wrong"
        )


def _is_counting(names: pl.Series) -> bool:
    """Numbers from 0 or 1, as pandas and R write in place of names."""
    numbers = names.str.strip_chars().cast(pl.Int64, strict=False).fill_null(-1).to_numpy()
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
