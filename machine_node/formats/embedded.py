"""Columns that a format packs inside another's cells, added to the table as its own."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import polars as pl

from machine_node.formats.table import Block, Table, Wanted
from machine_node.formats.vocabulary import EPACTS
from machine_node.reading import Account, listed
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

_VCF = ["chrom", "pos", "id", "ref", "alt", "qual", "filter", "info", "format"]
_ID, _INFO, _FORMAT = map(_VCF.index, ("id", "info", "format"))
_VCF_FIELDS = ("ES", "SE", "LP", "AF", "SS", "NS", "NC", "SI")
# As in 20:68303_A/G_Upstream:DEFB125, where G is the allele that is counted.
_EPACTS_MARKER = r"^[^:_]+:\d+_([^/_]+)/([^/_]+)"


class _Packed(NamedTuple):
    sources: list[int]
    # From the sources' text to the new columns.
    unpack: Callable[..., dict[str, pl.Series]]


def with_embedded(table: Table, options: ReadOptions, account: Account) -> Table:
    if table.keys[: len(_VCF)] == _VCF:
        account.facts["format"] = "GWAS-VCF"
        return _extended(table, _gwas_vcf(table, options))
    if EPACTS.wrote(table.keys) and "ref" not in table.keys:
        return _extended(table, _Packed([table.keys.index("markerid")], _epacts_alleles))
    return table


def _gwas_vcf(table: Table, options: ReadOptions) -> _Packed:
    studies = (table.header or [])[len(_VCF) :]
    if not studies or not table.first_cells(_FORMAT).str.contains(r"\bES\b").any():
        raise InputError("this VCF has no effects (FORMAT's ES): give a file of test results")
    study = options.conditions().get("study", studies[0] if len(studies) == 1 else "")
    if study not in studies:
        raise InputError(
            f"it is unclear which study to read: give --where study=..., one of {listed(studies)}"
        )

    def unpack(
        name: pl.Series, info: pl.Series, formats: pl.Series, values: pl.Series
    ) -> dict[str, pl.Series]:
        orders = {order: order.strip().split(":") for order in formats.unique().drop_nulls()}
        parts = values.str.split(":")
        columns = {
            "RSID": info.str.extract(r"\bRSID=([^;]+)").fill_null(name),
            "study": pl.repeat(study, len(name), eager=True),
        }
        for field in _VCF_FIELDS:
            places = {text: order.index(field) for text, order in orders.items() if field in order}
            place = formats.replace_strict(places, default=1 << 30, return_dtype=pl.Int64)
            columns[field] = parts.list.get(place, null_on_oob=True)
        return columns

    return _Packed([_ID, _INFO, _FORMAT, len(_VCF) + studies.index(study)], unpack)


def _epacts_alleles(marker: pl.Series) -> dict[str, pl.Series]:
    return {name: marker.str.extract(_EPACTS_MARKER, n) for n, name in ((1, "REF"), (2, "ALT"))}


def _extended(table: Table, packed: _Packed) -> Table:
    first = packed.unpack(*map(table.first_cells, packed.sources))
    added = pl.DataFrame(first).fill_null("").iter_rows()
    head = [[*row, *more] for row, more in zip(table.head, added, strict=True)]

    def columns(wanted: Wanted) -> Iterator[Block]:
        own = {place: kind for place, kind in wanted.items() if place < table.width}
        for block in table.blocks(own | dict.fromkeys(packed.sources, pl.String)):
            new = packed.unpack(*(block.columns[place] for place in packed.sources))
            yield Block(block.columns | dict(enumerate(new.values(), table.width)), block.lines)

    header = [*(table.header or ()), *first]
    return Table(len(header), header, head, table.rows, columns)
