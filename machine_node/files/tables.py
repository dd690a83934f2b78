"""The way through for every file but .npy: open it as a table, then read results or samples."""

from pathlib import Path

import polars as pl

from machine_node.files.columns import find_roles
from machine_node.files.delimited import open_text
from machine_node.files.matrix import read_matrix
from machine_node.files.reading import Account, Reading
from machine_node.files.results import read_results
from machine_node.files.sheets import open_parquet, open_workbook
from machine_node.files.source import Format, unpacked
from machine_node.files.table import Table
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions


def read_table(path: Path, kind: Format, options: ReadOptions, account: Account) -> Reading:
    if kind == "text":
        return _understand(open_text(path, options, account), options, account)
    with unpacked(path) as plain:
        if kind == "xlsx":
            return _understand(open_workbook(plain, options, account), options, account)
        try:
            return _understand(open_parquet(plain, account), options, account)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            raise InputError("the Parquet file is damaged or cut short: save it again") from None


def _understand(table: Table, options: ReadOptions, account: Account) -> Reading:
    if table.decimal_comma:
        account.facts["format"] += ", decimal commas"
    roles = find_roles(table, options, account)
    if roles is None:
        return read_matrix(table, options, account)
    return read_results(table, roles, options, account)
