"""Matching where it is not plain: each row is weighed against all that share its name or locus.

That settles indels, missing alleles, the other strand and versioned names, and shows which genome
build a site's positions are of.
"""

import numpy as np
import polars as pl

from machine_node.identity import alleles
from machine_node.identity.alleles import (
    IN_PART,
    INDEL,
    MAYBE_OTHER,
    NO_ALLELE,
    ONE_ALLELE,
    OTHER_STRAND,
    SAME,
    SUBSTITUTION,
)
from machine_node.identity.keys import KIND, POSITIONAL, RS_NUMBER, TEXT, VERSIONED, recoded
from machine_node.identity.listing import Listing
from machine_node.identity.matching import ABSENT, AMBIGUOUS, OTHER_ALLELES, Match, pair
from sparsemeans.arrays import Flags

_SAMPLE = 5_000
# Two lists put their alleles in one order if this share of their substitutions agree.
_ONE_ORDER = 0.97
_BARE_NAME = r"^(rs\d+|[^:_]+[:_]\d+)$"


def locate(site: Listing, catalog: Listing) -> tuple[pl.DataFrame, list[str], int]:
    """The site's rows with `locus` in the catalog's codes, all chromosomes, and its build."""
    loci, chromosomes = recoded(site.column("locus0"), site.chromosomes, catalog.chromosomes)
    rows = site.rows.drop("^locus.+$").with_columns(locus=loci)
    if not site.chromosomes or not catalog.chromosomes:
        return rows, chromosomes, 0
    sample = rows.gather_every(max(1, len(rows) // _SAMPLE)).filter(pl.col("locus") > 0)
    support = [_support(sample, in_build(catalog, build)) for build in range(catalog.builds)]
    return rows, chromosomes, support.index(max(support)) if max(support) >= 0 else catalog.builds


def in_build(catalog: Listing, build: int) -> pl.DataFrame:
    locus = pl.col(f"locus{build}") if build < catalog.builds else pl.lit(0, pl.UInt64)
    return catalog.rows.with_columns(locus=locus)


def _support(sample: pl.DataFrame, known: pl.DataFrame) -> int:
    """How many rows show that the positions are of one build, or -1 if more deny it."""
    pairs = _candidates(sample.with_row_index("row"), known.with_row_index("row"))
    pairs = pairs.filter(pl.col("locus_known") > 0)
    fits, here = pl.col("fit") != 0, _same("locus")

    def count(condition: pl.Expr) -> int:
        return pairs.filter(condition)["row"].n_unique()

    agree = count(here & fits & ~_other_rs_number())
    moved = count(~here & fits) - count(~here & fits & (here & _same("key")).any().over("row"))
    # Where builds differ a few positions meet by chance, and half of those have other alleles.
    chance = count(here) - count(here & fits) if 20 * agree < len(sample) else 0
    return agree if agree >= moved + 2 * chance * (chance > 4) else -1


def match_doubtful(match: Match, known: pl.DataFrame, growing: bool) -> None:
    """Matches the doubtful rows afresh. A `growing` catalog may still lack a second allele."""
    rows = match.doubtful
    numbers = rows["row"].to_numpy()
    match.places[numbers], match.fits[numbers] = ABSENT, 0
    if rows.is_empty() or known.is_empty():
        return
    at = pl.Series("row", np.flatnonzero(match.free(len(known))), pl.UInt32)
    free = known[at].with_columns(at)
    orders = allele_orders(match, known)
    if _match_lone_indels(match, free, orders):
        rows = rows.filter(match.places[numbers] < 0)
        free = free.filter(~np.isin(at.to_numpy(), match.places[numbers], kind="table"))
    if rows.is_empty() or (pairs := _candidates(rows, free)).is_empty():
        return
    pairs = pairs.filter(_same_variant_if_alleles_fit(match.build))
    # With both of its alleles given, such a row is another variant at the same place.
    partial = pairs.filter((pl.col("shape") == ONE_ALLELE) | (not growing))
    match.places[partial["row"].to_numpy()] = OTHER_ALLELES
    pairs = pairs.filter(pl.col("fit") != 0, (pl.col("fit") != -MAYBE_OTHER) | growing)
    match.places[pairs["row"].to_numpy()] = ABSENT
    # A version is ignored unless it tells two rows of one list apart.
    pairs = pairs.filter(~_kinds(VERSIONED) | _same("name") | ~_contested())
    pairs = pairs.filter(~_mirrored(orders)).with_columns(score=_score(orders))
    score = pl.col("score")
    best = (score == score.max().over("row")) & (score == score.max().over("row_known"))
    pairs = pairs.filter(best)
    match.places[pairs["row"].to_numpy()] = AMBIGUOUS
    _choose(match, pairs.filter(~_contested()))


def _match_lone_indels(match: Match, free: pl.DataFrame, orders: tuple[int, int]) -> bool:
    """Most indels have one candidate with the same locus and alleles, and need no weighing."""
    own = match.doubtful.filter(pl.col("shape") == INDEL, pl.col("locus") > 0)
    if own.is_empty() or free.is_empty():
        return False
    loci, known_loci = own["locus"].to_numpy(), free["locus"].to_numpy()
    found = pair(loci, alleles.unordered(own), known_loci, alleles.unordered(free))
    pairs = _beside(own.filter(found >= 0), free[found[found >= 0]])
    pairs = pairs.with_columns(fit=pl.when(_same("allele")).then(SAME).otherwise(-SAME))
    _choose(match, pairs.filter(~_mirrored(orders), ~_other_rs_number()))
    return True


def _choose(match: Match, pairs: pl.DataFrame) -> None:
    match.places[pairs["row"].to_numpy()] = pairs["row_known"].to_numpy()
    match.fits[pairs["row"].to_numpy()] = pairs["fit"].to_numpy()


def _beside(rows: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    return rows.hstack(known.select(pl.all().name.suffix("_known")))


def allele_orders(match: Match, known: pl.DataFrame) -> tuple[int, int]:
    """Whether the site's REF is the catalog's (1), its ALT (-1), or either (0).

    The first figure is for the catalog's rows that do not say which allele is REF. There, as at a
    site that does not say, the other allele stands in for it. Substitutions are the evidence.
    """
    sample = slice(None, None, 1 + len(match.places) // (10 * _SAMPLE))
    places, fits = match.places[sample], match.fits[sample]
    stated = known["reference"].to_numpy().take(places, mode="clip")
    shape = known["shape"].to_numpy().take(places, mode="clip")
    evidence = (np.abs(fits) >= OTHER_STRAND) & (shape == SUBSTITUTION)
    agree = (fits > 0) == ((stated < 0) == (match.reference[sample] < 0))

    def order(rows: Flags) -> int:
        count, agreeing = np.count_nonzero(rows), np.count_nonzero(rows & agree)
        if agreeing >= _ONE_ORDER * count:
            return 1
        return -1 if count >= 10 and agreeing <= (1 - _ONE_ORDER) * count else 0

    return order(evidence & (stated == 0)), order(evidence & (stated != 0))


def _candidates(rows: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Each row beside every known row that has its key or its locus."""
    links = []
    for column in ("key", "locus"):
        own = rows.select(column, ours=pl.int_range(pl.len())).filter(pl.col(column) > 0)
        near = known[column].is_in(own[column].implode()).arg_true()
        theirs = pl.DataFrame({column: known[column].gather(near), "theirs": near})
        links.append(own.join(theirs, on=column).drop(column))
    ours, theirs_at = pl.concat(links).unique()
    pairs = _beside(rows[ours], known[theirs_at])
    fit = alleles.fits(pairs.select("allele", "other", "allele_known", "other_known"))
    return pairs.with_columns(fit)


def _same(column: str) -> pl.Expr:
    return pl.col(column) == pl.col(f"{column}_known")


def _both(column: str, *values: int) -> pl.Expr:
    return pl.col(column).is_in(values) & pl.col(f"{column}_known").is_in(values)


def _kinds(kind: int) -> pl.Expr:
    return (pl.col("key") // KIND == kind) & (pl.col("key_known") // KIND == kind)


def _other_rs_number() -> pl.Expr:
    return _kinds(RS_NUMBER) & ~_same("key")


def _contested() -> pl.Expr:
    return pl.col("row").is_duplicated() | pl.col("row_known").is_duplicated()


def _indel() -> pl.Expr:
    return _both("shape", INDEL)


def _same_variant_if_alleles_fit(build: int) -> pl.Expr:
    locus, known_locus = pl.col("locus").cast(pl.Int64), pl.col("locus_known").cast(pl.Int64)
    placed = (locus > 0) & (known_locus > 0)
    # Tools differ by one on where an indel starts. Farther apart, only an rs number is believed.
    apart = placed & ((locus - known_locus).abs() > 1) & ~_both("shape", NO_ALLELE)
    by_name = (
        _same("key")
        & (pl.col("key") > 0)
        & (~_kinds(TEXT) | _same("name"))
        & (~apart | _kinds(RS_NUMBER))
    )
    if build:
        # The same position in another build is another place.
        by_name &= ~(_kinds(POSITIONAL) & (pl.col("locus") == pl.col("locus0_known")))
    # Genes may share a start, and a name such as 1:100:A:C may spell an allele that no column has.
    bare = pl.all_horizontal(pl.col("name", "name_known").str.contains(_BARE_NAME))
    whole = pl.max_horizontal("shape", "shape_known") > ONE_ALLELE
    exact = pl.col("fit").abs() > IN_PART
    return by_name | (placed & _same("locus") & (exact | ((whole | bare) & ~_other_rs_number())))


def _named() -> pl.Expr:
    return _same("key") & ~_kinds(POSITIONAL)


def _same_ref(orders: tuple[int, int]) -> pl.Expr:
    """1 if a pair agrees on which allele is REF, -1 if it disagrees, and 0 if nothing shows."""
    own, known = pl.col("reference"), pl.col("reference_known")
    order = pl.when(known == 0).then(orders[0]).otherwise(orders[1])
    return pl.col("fit").sign() * order * own.replace(0, 1) * known.replace(0, 1)


def _same_rarer() -> pl.Expr:
    return pl.col("fit").sign() * pl.col("rarer").sign() * pl.col("rarer_known").sign()


def _mirrored(orders: tuple[int, int]) -> pl.Expr:
    """An insertion and a deletion at one place have the same two alleles, but are two variants.

    They disagree on which allele is REF, and as a rule on which is the rarer.
    """
    stated = (pl.col("reference") != 0) & (pl.col("reference_known") != 0)
    signs_of_two = ~_named() & ((_same_rarer() < 0) | _other_rs_number())
    same_ref = _same_ref(orders)
    return _indel() & (((same_ref < 0) & stated) | ((same_ref <= 0) & signs_of_two))


def _score(orders: tuple[int, int]) -> pl.Expr:
    """The better a pair, the higher."""
    clues = (_same_ref(orders) > 0).cast(pl.Int64) + (_same_rarer() >= 0)
    details = pl.when(_indel()).then(clues).otherwise(_same("name"))
    here = _same("locus") & (pl.col("locus") > 0)
    merit = ((pl.col("fit").abs().cast(pl.Int64) * 2 + here) * 2 + _named()) * 3 + details
    # Among rows that are one variant under two names, the first is taken.
    twins = ~_indel() & (pl.col("fit").abs() > IN_PART)
    lateness = pl.when(twins).then(pl.col("row").cast(pl.Int64) + pl.col("row_known")).otherwise(0)
    return merit * (1 << 32) - lateness
