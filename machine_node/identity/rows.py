"""What each row of a results table is about."""

from collections.abc import Mapping

import polars as pl

from machine_node.formats import cells
from machine_node.formats.table import Block, Table
from machine_node.identity import alleles


def identify(table: Table, block: Block, roles: Mapping[str, int]) -> dict[str, pl.Series]:
    """Each row's name and alleles. A variant with no name is called by its position."""
    placed = {"chromosome", "position"} <= roles.keys()
    if not placed and "name" not in roles:
        return {}
    nothing = pl.repeat(None, len(block.lines), dtype=pl.String, eager=True)

    def text(role: str) -> pl.Series:
        return table.text(block, roles[role]) if role in roles else nothing

    allele, other = alleles.pair(text("allele"), text("other"), text("ref"), text("alt"))
    names = cells.to_names(text("name"))
    if placed and names.has_nulls():
        chromosome = cells.to_names(text("chromosome")).str.replace(r"^(?i)chr", "")
        position = pl.Series(table.numbers(block, roles["position"], counts=True))
        place = chromosome + ":" + position.cast(pl.Int64, strict=False).cast(pl.String)
        names = names.fill_null(place + alleles.suffix(allele, other))
    # Joining copies the names, which would otherwise keep the whole block's text alive.
    return {"name": names + "", "allele": allele, "other": other}


def features_of(frame: pl.DataFrame) -> pl.DataFrame:
    """`Reading.features`, from a whole table's rows."""
    return alleles.with_letters(frame.select("name", "allele", "other"))
