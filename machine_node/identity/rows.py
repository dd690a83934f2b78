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
_ALLELES = ("allele", "other", "ref", "alt")
_KEPT = ("name", "allele", "other", "reference", "chromosome", "position")


def identify(table: Table, block: Block, roles: Mapping[str, int]) -> dict[str, pl.Series]:
    """Each row's name, alleles and locus, much as they are written: `tidied` does the rest."""
    placed = {"chromosome", "position"} <= roles.keys()
    if not placed and "name" not in roles:
        return {}
    if "name" in roles:
        names = cells.to_names(table.text(block, roles["name"]))
    else:
        names = pl.repeat(None, len(block.lines), dtype=pl.String, eager=True)
    coded = [role for role in _ALLELES if role in roles] + ["chromosome"] * placed
    found = {role: _coded(table.text(block, roles[role])) for role in coded}
    if placed:
        found["position"] = _positions(table, block, roles["position"], names)
    return {"name": names, **found}


def tidied(frame: pl.DataFrame) -> pl.DataFrame:
    """A whole table's rows in one spelling. A variant with no name is called by its position."""
    nothing = pl.repeat(None, len(frame), dtype=pl.Categorical, eager=True)
    found = alleles.pair(*(frame.get_column(role, default=nothing).rechunk() for role in _ALLELES))
    names = frame["name"].rechunk()
    found["reference"] = _reference(names, **found)
    if "position" in frame.columns:
        found["chromosome"] = _chromosomes(frame["chromosome"].rechunk())
        if names.has_nulls():
            place = found["chromosome"].cast(pl.String) + ":" + frame["position"].cast(pl.String)
            names = names.fill_null(place + alleles.suffix(found["allele"], found["other"]))
    return frame.drop("ref", "alt", strict=False).with_columns(name=names, **found)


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
    spelled = names.gather_every(1 + len(names) // 1000).str.contains("[:_]").any()
    if not spelled or reference.cast(pl.Boolean).any():
        return reference
    last = names.str.extract(r"[:_][ACGT]+[:_/]([ACGT]+)(?:_b\d\d)?$").cast(pl.Categorical)
    return ((last == allele).cast(pl.Int8) - (last == other).cast(pl.Int8)).fill_null(0)


def _coded(text: pl.Series) -> pl.Series:
    """As a categorical. A few texts fill most rows, and hashes find those faster than a cast."""
    common = text.gather_every(1 + len(text) // 64).alias("").value_counts(sort=True)[:4, 0]
    hashes = text.hash().to_numpy()
    codes = np.zeros(len(text), np.uint8)
    for code, known in enumerate(common.hash().to_numpy(), 1):
        codes += (hashes == known).view(np.uint8) * np.uint8(code)
    rest, places = np.flatnonzero(codes == 0), codes - np.uint32(1)
    places[rest] = len(common) + np.arange(rest.size)
    return pl.concat([common, text.gather(rest)], rechunk=True).cast(pl.Categorical)[places]


def _chromosomes(coded: pl.Series) -> pl.Series:
    written = coded.unique().drop_nulls()
    spelled = written.cast(pl.String)
    # A code page matters only to a name, and a chromosome is not one.
    tidy = cells.to_names(spelled.str.replace_all("\ufffd", "?")).str.replace(r"^(?i)chr", "")
    return alleles.respelled(coded, written, tidy)


def _positions(table: Table, block: Block, column: int, names: pl.Series) -> pl.Series:
    """Rows with names can do without, so a column of ranges or bands is then no error."""
    try:
        positions = block.columns[column]
        if not positions.dtype.is_integer():
            positions = pl.Series(table.numbers(block, column, counts=True))
    except InputError:
        if names.has_nulls():
            raise
        positions = table.text(block, column).str.strip_chars()
    return positions.cast(pl.Int64, strict=False)
