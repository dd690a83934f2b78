"""Effect alleles. A z counts copies of one allele, so a site that counts the other must flip it.

Alleles are categorical columns: millions of rows share a few spellings.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.formats.cells import without_point_zero

Codes = NDArray[np.int8]

# What a row's alleles are. A palindrome, A/T or C/G, reads the same on the other strand.
NO_ALLELE, ONE_ALLELE, SUBSTITUTION, PALINDROME, INDEL = range(5)
# How a site's alleles fit the catalog's, worst first; negative if it counts the other allele.
MISFIT, NOT_GIVEN, MAYBE_OTHER, IN_PART, OTHER_STRAND, SAME = range(6)

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
_DIGITS = {"1": "A", "2": "C", "3": "G", "4": "T"}


def pair(
    allele: pl.Series, other: pl.Series, ref: pl.Series, alt: pl.Series
) -> dict[str, pl.Series]:
    """The effect allele, the other, and `reference`: 1 if the other is REF, -1 if not, or 0.

    PLINK 2 counts either of REF and ALT.
    """
    allele, other, ref, alt = map(_tidy, (allele, other, ref, alt))
    counts_ref = allele.eq_missing(ref)
    if other.has_nulls():
        other = other.fill_null(alt.zip_with(counts_ref, ref))
    if (void := allele.is_null() | allele.eq_missing(other)).any():
        other = other.set(void, None)
    reference = (other == ref).cast(pl.Int8) - counts_ref.cast(pl.Int8)
    return {"allele": allele, "other": other, "reference": reference.fill_null(0)}


def suffix(allele: pl.Series, other: pl.Series) -> pl.Series:
    """What tells variants at one position apart, whichever allele a site counts."""
    both = pl.DataFrame({"a": allele, "b": other}).cast(pl.String)
    text = ":" + pl.min_horizontal("a", "b") + ":" + pl.max_horizontal("a", "b")
    return both.select(pl.when(pl.col("b").is_not_null()).then(text)).to_series().fill_null("")


def with_letters(features: pl.DataFrame) -> pl.DataFrame:
    """Alleles coded 1 to 4 as A, C, G and T. Only 1 and 2 is another code, which names no base."""
    for part in (features.head(100), features):
        used = {*part["allele"].unique(), *part["other"].unique()} - {None}
        if not used <= _DIGITS.keys():
            return features
    if used <= {"1", "2"}:
        return features
    both = pl.col("allele", "other")
    return features.with_columns(both.cast(pl.String).replace(_DIGITS).cast(pl.Categorical))


def shapes(allele: pl.Series, other: pl.Series) -> pl.Series:
    def either_way(one: str, two: str) -> pl.Series:
        return ((allele == one) & (other == two)) | ((allele == two) & (other == one))

    shape = np.full(len(allele), SUBSTITUTION, np.int8)
    uneven = allele.cat.len_bytes() != other.cat.len_bytes()
    for kind, rows in (
        (PALINDROME, either_way("A", "T") | either_way("C", "G")),
        (INDEL, uneven | (allele == "-") | (other == "-") | either_way("I", "D")),
        (ONE_ALLELE, other.is_null()),
        (NO_ALLELE, allele.is_null()),
    ):
        shape[rows.arg_true().to_numpy()] = kind
    return pl.Series("shape", shape)


def unordered(features: pl.DataFrame) -> NDArray[np.uint64]:
    """A number for each row's two alleles, whichever is counted. It holds within one process."""
    one, two = (
        (features[column].to_physical() + 1).fill_null(0).to_numpy()
        for column in ("allele", "other")
    )
    both = np.empty((len(features), 2), np.uint32)
    np.minimum(one, two, out=both[:, 0])
    np.maximum(one, two, out=both[:, 1])
    return both.view(np.uint64)[:, 0]


def fits(pairs: pl.DataFrame) -> pl.Series:
    """How each row fits. Its columns are the site's two alleles, then the catalog's."""
    kinds = pairs.unique()
    kinds = kinds.with_columns(fit=pl.Series([_fit(*row) for row in kinds.rows()], dtype=pl.Int8))
    found = pairs.join(kinds, on=pairs.columns, how="left", nulls_equal=True, maintain_order="left")
    return found["fit"]


def _fit(own: str | None, own_other: str | None, allele: str | None, other: str | None) -> int:
    if own is None or allele is None:
        return NOT_GIVEN
    if own_other is None and other is None:
        return IN_PART if own == allele else -MAYBE_OTHER
    if own_other is None or other is None:
        return IN_PART * (1 if own == allele else -1 if own == other or own_other == allele else 0)
    known = allele, other
    if sign := _orientation((own, own_other), known):
        return SAME * sign
    if sign := _orientation((_COMPLEMENT.get(own, ""), _COMPLEMENT.get(own_other, "")), known):
        return OTHER_STRAND * sign
    if {"I", "D"} in ({*known}, {own, own_other}):
        return IN_PART * _orientation(_as_indel(own, own_other), _as_indel(*known))
    return MISFIT


def _orientation(own: tuple[str, str], known: tuple[str, str]) -> int:
    return 1 if own == known else -1 if own == known[::-1] else 0


def _as_indel(allele: str, other: str) -> tuple[str, str]:
    """Spelled-out alleles as an insertion and a deletion."""
    growth = len(allele.strip("-")) - len(other.strip("-"))
    return (allele, other) if not growth else ("I", "D") if growth > 0 else ("D", "I")


def _tidy(allele: pl.Series) -> pl.Series:
    if allele.null_count() == len(allele):
        return allele
    written = allele.unique().drop_nulls()
    spelled = written.cast(pl.String)
    tidy = without_point_zero(spelled.str.strip_chars().str.to_uppercase())
    tidy = tidy.set(tidy.is_in(["", ".", "0", "?", "NA", "#NA"]), None)
    return respelled(allele, written, tidy)


def respelled(coded: pl.Series, written: pl.Series, tidy: pl.Series) -> pl.Series:
    """A categorical column with each of its distinct values, `written`, changed to `tidy`."""
    if tidy.equals(written.cast(pl.String)):
        return coded
    codes = written.to_physical().to_numpy()
    places = np.zeros(int(codes.max()) + 1, np.uint32)
    places[codes] = np.arange(len(codes))
    return tidy.cast(pl.Categorical).gather(pl.Series(places).gather(coded.to_physical()))
