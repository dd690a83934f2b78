"""What each row of a results table is about."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from machine_node.formats import cells
from machine_node.formats.table import Block, Table
from machine_node.identity import alleles
from sparsemeans.errors import InputError

# With a frequency below this an allele is clearly the rarer.
_RARER_BELOW = 0.4
_KEPT = ("name", "allele", "other", "reference", "chromosome", "position")


def identify(table: Table, block: Block, roles: Mapping[str, int]) -> dict[str, pl.Series]:
    """Each row's name, alleles and locus. A variant with no name is called by its position."""
    placed = {"chromosome", "position"} <= roles.keys()
    if not placed and "name" not in roles:
        return {}
    nothing = pl.repeat(None, len(block.lines), dtype=pl.String, eager=True)

    def text(role: str) -> pl.Series:
        return table.text(block, roles[role]) if role in roles else nothing

    found = alleles.pair(text("allele"), text("other"), text("ref"), text("alt"))
    names = cells.to_names(text("name"))
    found["reference"] = _reference(names, **found)
    if placed:
        found["chromosome"] = _chromosomes(text("chromosome"))
        found["position"] = _positions(table, block, roles["position"], names)
        if names.has_nulls():
            place = found["chromosome"].cast(pl.String) + ":" + found["position"].cast(pl.String)
            names = names.fill_null(place + alleles.suffix(found["allele"], found["other"]))
    return {"name": names, **found}


def features_of(frame: pl.DataFrame) -> pl.DataFrame:
    """`Reading.features`, from a whole table's rows."""
    features = frame.select(column for column in _KEPT if column in frame.columns)
    if "frequency" in frame.columns:
        share = frame["frequency"].to_numpy()
        low = (share >= 0) & (share < _RARER_BELOW)
        high = (share <= 1) & (share > 1 - _RARER_BELOW)
        features = features.with_columns(rarer=low.view(np.int8) - high.view(np.int8))
    return alleles.with_letters(features)


def _reference(
    names: pl.Series, allele: pl.Series, other: pl.Series, reference: pl.Series
) -> pl.Series:
    """Failing a REF column, a name such as 1:100:A:AT gives REF and then ALT."""
    if reference.cast(pl.Boolean).any() or not names.head(1000).str.contains("[:_]").any():
        return reference
    last = names.str.extract(r"[:_][ACGT]+[:_/]([ACGT]+)(?:_b\d\d)?$").cast(pl.Categorical)
    return ((last == allele).cast(pl.Int8) - (last == other).cast(pl.Int8)).fill_null(0)


def _chromosomes(text: pl.Series) -> pl.Series:
    coded = text.cast(pl.Categorical)
    written = coded.unique().drop_nulls()
    spelled = written.cast(pl.String)
    # A code page matters only to a name, and a chromosome is not one.
    tidy = cells.to_names(spelled.str.replace_all("\ufffd", "?")).str.replace(r"^(?i)chr", "")
    if tidy.equals(spelled):
        return coded
    return coded.replace_strict(written, tidy.cast(pl.Categorical), default=None)


def _positions(table: Table, block: Block, column: int, names: pl.Series) -> pl.Series:
    """Rows with names can do without, so a column of ranges or bands is then no error."""
    try:
        positions = pl.Series(table.numbers(block, column, counts=True))
    except InputError:
        if names.has_nulls():
            raise
        positions = table.text(block, column).str.strip_chars()
    return positions.cast(pl.Int64, strict=False)
