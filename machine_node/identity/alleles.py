"""Effect alleles. A z counts copies of one allele, so a site that counts the other must flip it.

Alleles are categorical columns: millions of rows share a few spellings.
"""

import numpy as np
import polars as pl

from machine_node.formats.cells import without_point_zero
from machine_node.reading import Account, counted
from sparsemeans.arrays import Floats

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
_DIGITS = {"1": "A", "2": "C", "3": "G", "4": "T"}
# With more of its variants than this on the other strand, a site's strand is not to be trusted.
_STRAY_STRAND = 0.01


def pair(
    allele: pl.Series, other: pl.Series, ref: pl.Series, alt: pl.Series
) -> tuple[pl.Series, pl.Series]:
    """The effect allele and the other. PLINK 2 counts either of REF and ALT."""
    allele, other, ref, alt = map(_tidy, (allele, other, ref, alt))
    other = other.fill_null(alt.zip_with(allele.eq_missing(ref), ref))
    return allele, other.set(allele.is_null() | allele.eq_missing(other), None)


def suffix(allele: pl.Series, other: pl.Series) -> pl.Series:
    """What tells variants at one position apart, whichever allele a site counts."""
    both = pl.DataFrame({"a": allele, "b": other}).cast(pl.String)
    text = ":" + pl.min_horizontal("a", "b") + ":" + pl.max_horizontal("a", "b")
    return both.select(pl.when(pl.col("b").is_not_null()).then(text)).to_series().fill_null("")


def with_letters(features: pl.DataFrame) -> pl.DataFrame:
    """Alleles coded 1 to 4 as A, C, G and T. Only 1 and 2 is another code, which names no base."""
    used = {*features["allele"].unique(), *features["other"].unique()} - {None}
    if not used <= _DIGITS.keys() or used <= {"1", "2"}:
        return features
    both = pl.col("allele", "other")
    return features.with_columns(both.cast(pl.String).replace(_DIGITS).cast(pl.Categorical))


def merge(rows: pl.DataFrame) -> pl.DataFrame:
    """The catalog's alleles (`allele`, `other`), with gaps filled from a site's (`*_site`)."""
    allele, other, own, own_other = map(pl.col, ("allele", "other", "allele_site", "other_site"))
    second = (
        pl.when(allele.is_null() | (own == allele))
        .then(own_other)
        .when(own_other.is_null() | (own_other == allele))
        .then(own)
    )
    return rows.select("name", allele.fill_null(own), other.fill_null(second))


def signs(pairs: pl.DataFrame, account: Account) -> Floats:
    """For rows as in `merge`: 1 to keep a site's z, -1 to flip it, NaN if nothing matches."""
    kinds = pairs.group_by(pairs.columns).len()
    found = [_match(*alleles) for *alleles, _ in kinds.iter_rows()]
    kinds = kinds.with_columns(
        sign=pl.Series([sign for sign, _ in found], dtype=pl.Float32),
        how=pl.Series([how for _, how in found], dtype=pl.String),
    )

    def rows(condition: pl.Expr) -> int:
        return int(kinds.filter(condition)["len"].sum())

    how, sign = pl.col("how"), pl.col("sign")
    turned = rows(how == "strand")
    if turned:
        account.notes.append(f"matched {counted(turned, 'variant')} on the other strand")
    account.drop(rows(sign.is_nan()), "whose alleles do not match the catalog's")
    if turned > _STRAY_STRAND * (turned + rows(how == "direct")):
        account.drop(rows(how == "palindrome"), "with alleles A/T or C/G, whose strand is unknown")
        kinds = kinds.with_columns(sign=pl.when(how == "palindrome").then(np.nan).otherwise(sign))
    if unknown := rows(how == "unknown"):
        account.notes.append(
            f"took {counted(unknown, 'feature')} with no effect allele to follow the catalog's; "
            "--columns allele=... gives it"
        )
    account.facts["flipped"] = f"{rows(sign < 0):,} signs, to match the catalog's alleles"
    matched = pairs.join(
        kinds, on=pairs.columns, how="left", nulls_equal=True, maintain_order="left"
    )
    return matched["sign"].to_numpy()


def _match(
    allele: str | None, other: str | None, own: str | None, own_other: str | None
) -> tuple[float, str]:
    if own is None:
        return 1, "unknown" if allele else "none"
    if allele is None:
        return np.nan, "unmatched"
    if sign := _orientation(allele, other, own, own_other):
        return sign, "palindrome" if other and _COMPLEMENT.get(allele) == other else "direct"
    if other and own_other:
        turned = _COMPLEMENT.get(own, "?"), _COMPLEMENT.get(own_other, "?")
        if sign := _orientation(allele, other, *turned):
            return sign, "strand"
        if {"I", "D"} in ({allele, other}, {own, own_other}) and (
            sign := _orientation(*_as_indel(allele, other), *_as_indel(own, own_other))
        ):
            return sign, "indel"
    return np.nan, "unmatched"


def _orientation(allele: str, other: str | None, own: str, own_other: str | None) -> int:
    if own == allele and (own_other == other or None in (other, own_other)):
        return 1
    if own == other and own_other in (allele, None):
        return -1
    return -1 if other is None and own_other == allele else 0


def _as_indel(allele: str, other: str) -> tuple[str, str]:
    """Spelled-out alleles as an insertion and a deletion."""
    growth = len(allele.strip("-")) - len(other.strip("-"))
    return (allele, other) if not growth else ("I", "D") if growth > 0 else ("D", "I")


def _tidy(allele: pl.Series) -> pl.Series:
    coded = allele.cast(pl.Categorical)
    if coded.unique().cast(pl.String).str.contains("^[ACGT]+$").all():
        return coded
    allele = without_point_zero(allele.cast(pl.String).str.strip_chars().str.to_uppercase())
    missing = allele.is_in(["", ".", "0", "?", "NA", "#NA"]).fill_null(False)
    return allele.set(missing, None).cast(pl.Categorical)
