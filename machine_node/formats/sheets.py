"""Parquet files and Excel workbooks, as the same text cells that a delimited file gives."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl

from machine_node.formats.layout import HEAD_ROWS, count, find_layout
from machine_node.formats.source import check_size
from machine_node.formats.table import MAX_ROWS, Block, Rows, Table, Wanted
from machine_node.reading import Account, listed, quote
from sparsemeans.arrays import Ints
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

# A workbook is held whole, and so is the rectangle around a sheet's cells, however empty.
MAX_WORKBOOK_BYTES = 512 << 20
MAX_SHEET_CELLS = 20_000_000
MAX_PARQUET_CELLS = 1_000_000_000
_BLOCK_CELLS = 1 << 21
_NEW_ERROR = re.compile(rb"v>#(?!(?:NUM|VALUE|REF|NULL)!)[A-Z_]{1,20}!?<")


def open_parquet(path: Path, account: Account) -> Table:
    account.facts["format"] = "Parquet"
    source = pl.scan_parquet(path.resolve(), glob=False, hive_partitioning=False)
    top = source.head(HEAD_ROWS).collect()
    flat = [column.name for column in top if _has_text_form(column)]
    height = source.select(pl.len()).collect().item()
    if not height or not flat:
        raise InputError("it has no rows of numbers: check the export")
    if height > MAX_ROWS or height * len(flat) > MAX_PARQUET_CELLS:
        raise InputError(f"it has over {MAX_ROWS:,} rows or {MAX_PARQUET_CELLS:,} cells: split it")
    # pandas writes its index last, under a name of its own.
    flat.sort(key=lambda name: name != "__index_level_0__")
    header = [name.replace("__index_level_0__", "").strip() for name in flat]

    def parts(names: list[str]) -> Iterator[tuple[pl.DataFrame, Ints]]:
        step = max(1, _BLOCK_CELLS // len(names))
        for start in range(0, height, step):
            part = source.select(pl.selectors.by_name(names)).slice(start, step).collect()
            yield part, start + 1 + np.arange(len(part))

    def rows() -> Iterator[Rows]:
        return (_laid_out(pl.DataFrame([*map(_text, part)]), lines) for part, lines in parts(flat))

    def columns(wanted: Wanted) -> Iterator[Block]:
        for part, lines in parts([flat[place] for place in wanted]):
            found = {place: part.get_column(flat[place]) for place in wanted}
            yield Block(
                {p: c if type(c.dtype) is wanted[p] else _text(c) for p, c in found.items()}, lines
            )

    head = pl.DataFrame([_text(top.get_column(name)) for name in flat])
    return Table(len(header), header, _rows(head), rows, columns)


def _has_text_form(column: pl.Series) -> bool:
    """Lists, durations and raw bytes have none, and hold no name or statistic."""
    try:
        column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return False
    return not column.dtype.is_nested()


def _text(column: pl.Series) -> pl.Series:
    """As in a text file, a byte that does not decode matters only if it is used."""
    if column.dtype == pl.Binary:
        decoded = [None if cell is None else cell.decode(errors="replace") for cell in column]
        return pl.Series(column.name, decoded, dtype=pl.String)
    return column.cast(pl.String)


def open_workbook(path: Path, options: ReadOptions, account: Account) -> Table:
    _check_workbook(path)
    try:
        name, sheet = _choose_sheet(fastexcel.read_excel(_with_old_errors(path)), options.sheet)
    except fastexcel.FastExcelError:
        raise InputError("the workbook is damaged: save it again") from None
    account.facts["format"] = f"Excel workbook, sheet {quote(name)}"
    layout = find_layout(_rows(sheet.head(HEAD_ROWS)), account)
    filled = sheet.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series()
    rows = np.flatnonzero(filled.fill_null(False).to_numpy())
    rows = rows[rows >= layout.start]
    return Table(
        layout.width, layout.header, layout.head, lambda: iter([_laid_out(sheet[rows], rows + 1)])
    )


def _choose_sheet(book: fastexcel.ExcelReader, wanted: str | None) -> tuple[str, pl.DataFrame]:
    names = [wanted] if wanted in book.sheet_names else [] if wanted else book.sheet_names
    sheets = {name: _load_sheet(book, name) for name in names if name}
    if len(sheets) > 1:
        sheets = {
            name: sheet
            for name, sheet in sheets.items()
            if sum(count(row, "number") for row in _rows(sheet.head(HEAD_ROWS))) > 1
        }
    if len(sheets) != 1:
        shown = listed(book.sheet_names)
        raise InputError(f"it is unclear which sheet to read: give --sheet, one of {shown}")
    return sheets.popitem()


def _load_sheet(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    """As text, fastexcel rounds numbers to 9 places, which would turn a small p-value into 0."""
    texts = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, text))
    return pl.DataFrame(columns)


def _check_workbook(path: Path) -> None:
    """Measures the workbook before the library unpacks it without bounds."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("this zip archive is no .xlsx workbook: unpack it first")
            size = sum(member.file_size for member in archive.infolist())
            check_size(size, path.stat().st_size, MAX_WORKBOOK_BYTES)
            for member in archive.infolist():
                # Reading fails on a member that is longer than it claims.
                with archive.open(member) as stream:
                    _check_extent(iter(lambda: stream.read(1 << 22), b""))
    except (zipfile.BadZipFile, RuntimeError):
        raise InputError("the workbook is damaged: save it again") from None


def _with_old_errors(path: Path) -> bytes:
    """The workbook with #N/A for each error newer than the library, which would stop it."""
    with zipfile.ZipFile(path) as archive:
        if not any(_NEW_ERROR.search(archive.read(member)) for member in archive.infolist()):
            return path.read_bytes()
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as mended:
            for name in set(archive.namelist()):
                mended.writestr(name, _NEW_ERROR.sub(b"v>#N/A<", archive.read(name)))
    return copy.getvalue()


def _check_extent(pieces: Iterator[bytes]) -> None:
    height = width = 0
    tail = b""
    for piece in pieces:
        text, tail = tail + piece, piece[-32:]
        cells = re.findall(rb"""\sr=["']([A-Z]{1,7})(\d{1,10})["']""", text)
        for letters in {letters for letters, _ in cells}:
            width = max(width, sum((c - 64) * 26**n for n, c in enumerate(reversed(letters))))
        height = max([height, *(int(row) for _, row in cells)])
        if height * width > MAX_SHEET_CELLS:
            raise InputError(f"a sheet spans over {MAX_SHEET_CELLS:,} cells: save it as text")


def _rows(frame: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in frame.iter_rows()]


def _laid_out(frame: pl.DataFrame, lines: Ints) -> Rows:
    by_row = np.arange(frame.height * frame.width).reshape(frame.width, -1).T.ravel()
    return Rows(pl.concat(frame.get_columns(), rechunk=True).gather(by_row), frame.width, lines)
