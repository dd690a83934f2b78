"""The catalog: the list of features that gives every index one meaning at all sites."""

import dataclasses

import numpy as np
import polars as pl

from machine_node.identity import alleles
from machine_node.identity.alleles import INDEL, ONE_ALLELE, PALINDROME, SAME
from machine_node.identity.candidates import allele_orders, in_build, locate, match_doubtful
from machine_node.identity.keys import KIND, POSITIONAL
from machine_node.identity.listing import Listing
from machine_node.identity.matching import ABSENT, Match, match_plain, plain
from machine_node.identity.strand import orient
from sparsemeans.errors import InputError


class Union:
    """Sites' features, ordered and oriented as they are first met.

    Each site is matched once, as it is added, and its listing can then be freed.
    """

    def __init__(self) -> None:
        self._catalog: Listing | None = None
        self._matches: list[Match | None] = []
        self._waiting: list[tuple[int, Listing, bool]] = []

    def add(self, site: Listing, aligned: bool = False) -> None:
        """`aligned` is the site's word that it counts the catalog's alleles."""
        self._matches.append(match := self._merge(site, aligned, may_wait=True))
        if match is None:
            self._waiting.append((len(self._matches) - 1, site, aligned))

    def finish(self) -> tuple[Listing, list[Match]]:
        """The catalog, and each site's match, whose doubtful rows `align` will weigh again."""
        while self._waiting:
            turn, site, aligned = self._waiting.pop(0)
            self._matches[turn] = self._merge(site, aligned, may_wait=False)
        assert self._catalog is not None
        matches, self._matches = [match for match in self._matches if match], []
        return self._catalog, matches

    def _merge(self, site: Listing, aligned: bool, may_wait: bool) -> Match | None:
        catalog = self._catalog
        if catalog is None:
            catalog = dataclasses.replace(site, rows=site.rows.clear(), sites=0)
        elif site.builds > 1:
            raise InputError(
                "it lists several genome builds: give it first, or give the sites' own catalogs"
            )
        rows, chromosomes, build = locate(site, catalog)
        known = in_build(catalog, build)
        match = match_plain(rows, known, build, aligned)
        match_doubtful(match, known, growing=True)
        if may_wait and _needs_a_link(rows, known, match):
            return None
        new = match.places == ABSENT
        if len(catalog):
            merged = _merged(catalog, rows, match)
        else:
            merged = site.rows.with_columns(_first_votes())
        match.places[new] = np.arange(len(catalog), len(merged))
        match.fits[new] = SAME
        match.fits[new & match.blank] = alleles.NOT_GIVEN
        settled = new[match.doubtful["row"].to_numpy()] & plain(match.doubtful, aligned)
        match.doubtful = _with_own_names(match.doubtful.filter(~settled))
        builds = max(catalog.builds, build + 1)
        self._catalog = Listing(merged, chromosomes, builds, catalog.sites + site.sites)
        return match


def _needs_a_link(rows: pl.DataFrame, known: pl.DataFrame, match: Match) -> bool:
    """Whether one list has only names where the other has only loci. A later site may have both."""
    nameless, placeless = pl.col("key") >= POSITIONAL * KIND, pl.col("locus") == 0
    if not any(
        side["key"].to_numpy().max(initial=0) >= POSITIONAL * KIND for side in (rows, known)
    ):
        return False
    ours = rows.select("key", "locus").filter(match.places == ABSENT)
    theirs = known.select("key", "locus").filter(match.free(len(known)))
    least = min(len(rows), len(known))

    def many(side: pl.DataFrame, condition: pl.Expr, share: float = 0.01) -> bool:
        return len(side.filter(condition)) > share * least

    if 20 * (len(rows) - len(ours)) < least:
        # Positions alone cannot even show that two lists are of different builds.
        return many(ours, nameless, 0.5) != many(theirs, nameless, 0.5)
    return any(
        many(one, nameless) and many(two, placeless & ~nameless)
        for one, two in ((ours, theirs), (theirs, ours))
    )


def _first_votes() -> pl.Expr:
    """Each site has two votes on the rarer allele, and the first one more, to break a tie."""
    return (pl.col("rarer").sign() * (2 * pl.col("sites") + 1)).cast(pl.Int16)


def _with_own_names(rows: pl.DataFrame) -> pl.DataFrame:
    """Joining copies the names, which would otherwise keep all of the site's alive."""
    return rows.with_columns(pl.col("name") + "")


def _merged(catalog: Listing, rows: pl.DataFrame, match: Match) -> pl.DataFrame:
    """The catalog's rows with what the site adds to them, and then the site's new rows."""
    locus = f"locus{match.build}"
    known = in_build(catalog, match.build)
    orientation = orient(match, catalog, growing=True)
    order = allele_orders(match, known)[1] if match.reference.any() else 0
    # For each of the catalog's rows, the site's; one past its last where it has none.
    source = np.full(len(known) + 3, len(rows), np.int32)
    source[match.places] = np.arange(len(rows), dtype=np.int32)
    source = source[: len(known)]

    def given(values: np.ndarray) -> np.ndarray:
        return np.append(values, values.dtype.type(0)).take(source)

    sites = given(rows["sites"].to_numpy())
    votes = given(orientation.signs * match.rarer) * sites.view(np.int16)
    rarer, unsure = catalog.column("rarer"), catalog.column("unsure")
    if orientation.same_strand and unsure.any():
        sure = given(~rows["unsure"].to_numpy()) & (catalog.column("shape") == PALINDROME)
        rarer, unsure = rarer * ~(unsure & sure), unsure & ~sure
    reference = catalog.column("reference")
    if order:
        reference = reference + (reference == 0) * given(
            orientation.signs * match.reference * order
        )
    loci = known["locus"].to_numpy()
    if not loci.all():
        loci = np.where(loci > 0, loci, given(rows["locus"].to_numpy()))
    known = known.drop("locus").with_columns(
        pl.Series(locus, loci),
        reference=reference,
        rarer=rarer + 2 * votes + np.sign(votes) * (rarer == 0),
        unsure=unsure,
        sites=catalog.column("sites") + sites,
    )
    known = _with_better_names(known, rows, source)
    known = _with_both_alleles(known, rows, source, match)

    new = rows.filter(match.places == ABSENT).rename({"locus": locus})
    if new.is_empty():
        return known
    new = _with_own_names(new).with_columns(
        *(pl.lit(0, pl.UInt64).alias(name) for name in known.columns if name not in new.columns),
        _first_votes(),
        pl.col("reference") * order,
        pl.col("unsure") | ((pl.col("shape") != INDEL) & (not orientation.same_strand)),
    )
    return pl.concat([known, new.select(known.columns)], rechunk=True)


def _with_better_names(known: pl.DataFrame, rows: pl.DataFrame, source: np.ndarray) -> pl.DataFrame:
    """A name that only spells a position gives way to one that a site without positions may use."""
    places = np.flatnonzero((known["key"].to_numpy() >= POSITIONAL * KIND) & (source < len(rows)))
    keys = rows["key"].to_numpy()[source[places]]
    places = places[(keys > 0) & (keys < POSITIONAL * KIND)]
    if not places.size:
        return known
    better = _with_own_names(rows.select("name", "key")[source[places]])
    return known.with_columns(known[part.name].scatter(places, part) for part in better)


def _with_both_alleles(
    known: pl.DataFrame, rows: pl.DataFrame, source: np.ndarray, match: Match
) -> pl.DataFrame:
    places = np.flatnonzero((known["shape"].to_numpy() <= ONE_ALLELE) & (source < len(rows)))
    if not places.size or rows["allele"].null_count() == len(rows):
        return known
    own, other = rows.select("allele", "other")[source[places]]
    first = known["allele"].gather(places).fill_null(own)
    second = other.zip_with(pl.Series(match.fits[source[places]] > 0), own)
    first, second = known["allele"].scatter(places, first), known["other"].scatter(places, second)
    return known.with_columns(first, second, alleles.shapes(first, second))
