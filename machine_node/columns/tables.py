"""The way through for every file but .npy: open it as a table, then read results or samples."""

from pathlib import Path

import polars as pl

from machine_node.columns.adjustment import adjusted
from machine_node.columns.matrix import read_matrix
from machine_node.columns.results import read_results
from machine_node.columns.roles import find_roles
from machine_node.formats.delimited import open_text
from machine_node.formats.embedded import with_embedded
from machine_node.formats.sheets import open_parquet, open_workbook
from machine_node.formats.source import Format, unpacked
from machine_node.formats.table import Table
from machine_node.reading import Account, Reading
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
    table = with_embedded(table, options, account)
    if (roles := find_roles(table, options, account)) is None:
        return adjusted(read_matrix(table, options, account), options, account)
    return adjusted(read_results(table, roles, options, account), options, account)
