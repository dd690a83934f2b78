"""A site's values in the catalog's order and orientation, and an account of how they got there."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from machine_node.identity.alleles import NO_ALLELE
from machine_node.identity.candidates import in_build, locate, match_doubtful
from machine_node.identity.listing import Listing
from machine_node.identity.matching import ABSENT, AMBIGUOUS, OTHER_ALLELES, Match, match_plain
from machine_node.identity.names import find_repeats, kept
from machine_node.identity.overlap import note_little_overlap
from machine_node.identity.strand import Orientation, orient
from machine_node.reading import Account, Reading, counted, quote
from sparsemeans.arrays import Ints
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

_DROPS = {
    ABSENT: "absent from the catalog",
    OTHER_ALLELES: "whose alleles do not match the catalog's",
    AMBIGUOUS: "that cannot be told from another variant at the same place",
}


class Aligned(NamedTuple):
    reading: Reading
    flipped: int
    unshared: int


def usable(reading: Reading) -> tuple[Reading, Listing]:
    """The values that a site has, and the listing of their features."""
    features, vectors = reading.features, vectors_of(reading)
    assert features is not None
    if not (known := ~np.isnan(reading.z)).all():
        features, vectors = features.filter(known), {name: v[known] for name, v in vectors.items()}
    return dataclasses.replace(reading, features=None, **vectors), Listing.of(features)


def as_listed(reading: Reading, account: Account) -> tuple[Reading, Listing]:
    """A site with no catalog. Only names then tell its features apart, as in version 1."""
    features, vectors = reading.features, vectors_of(reading)
    assert features is not None
    if (repeats := find_repeats(features["name"])).size:
        rows = kept(features["name"], repeats, account, " (--catalog tells variants apart)")
        features, vectors = features.filter(rows), {name: v[rows] for name, v in vectors.items()}
    listing = Listing.of(features)
    # The fingerprint is of the alleles that the columns gave.
    listing = dataclasses.replace(listing, rows=listing.rows.with_columns(features["other"]))
    return dataclasses.replace(reading, features=None, **vectors), listing


def look_up(site: Listing, catalog: Listing, aligned: bool) -> Match:
    """The match of a site with a finished catalog, as `Union` gives one."""
    rows, _, build = locate(site, catalog)
    return match_plain(rows, in_build(catalog, build), build, aligned)


def align(
    reading: Reading, match: Match, catalog: Listing, options: ReadOptions, account: Account
) -> Aligned:
    """`reading` has a value for each of the match's rows."""
    match_doubtful(match, in_build(catalog, match.build), growing=False)
    _account_for_unmatched(match, catalog, account)
    orientation = orient(match, catalog, growing=False)
    signs = orientation.signs
    if not options.aligned:
        signs[_unsigned(match, catalog, account)] = 0
    _account_for_strand(orientation, options, account)
    if not signs.any():
        raise InputError(f"none of its features can be used: {'; '.join(account.notes)}")
    flipped, unshared = (
        int(np.count_nonzero(signs < 0)),
        note_little_overlap(match, catalog, account),
    )
    account.facts["flipped"] = f"{flipped:,} signs, to match the catalog's alleles"

    # Dropped rows all go to one place past the end.
    places = np.where(signs != 0, match.places, np.intp(len(catalog)))

    def placed(values: np.ndarray) -> np.ndarray:
        vector = np.full(len(catalog) + 1, np.nan, dtype=np.float32)
        vector[places] = values
        return vector[:-1]

    vectors: dict[str, Any] = {
        name: placed(values * signs if name == "z" else values)
        for name, values in vectors_of(reading).items()
    }
    return Aligned(dataclasses.replace(reading, **vectors), flipped, unshared)


def vectors_of(reading: Reading) -> dict[str, Any]:
    """The fields that hold a value for each feature."""
    return {name: held for name, held in vars(reading).items() if isinstance(held, np.ndarray)}


def _account_for_unmatched(match: Match, catalog: Listing, account: Account) -> None:
    rows = match.doubtful.select("name", place=match.places[match.doubtful["row"].to_numpy()])
    if (match.places == ABSENT).all():
        raise InputError(
            f"none of its names, such as {quote(rows['name'][0])}, is in the catalog, which has "
            f"{quote(catalog.rows['name'][0])}: build the catalog from this file too"
        )
    if (match.places < 0).all():
        raise InputError("none of its alleles match the catalog's: check --columns allele=...")
    for code, why in _DROPS.items():
        if len(names := rows.filter(pl.col("place") == code)["name"]):
            account.drop(len(names), why, names[0])


def _unsigned(match: Match, catalog: Listing, account: Account) -> Ints:
    """The rows that lack an effect allele where the catalog has one."""
    rows: Ints = np.flatnonzero(match.blank & (match.places >= 0))
    rows = rows.compress(catalog.column("shape")[match.places[rows]] != NO_ALLELE)
    if rows.size and match.blank.all():
        raise InputError(
            "it has no effect alleles, unlike other sites, so its signs cannot be matched: name "
            "them with --columns allele=...,other=..., or give --aligned if it counts the catalog's"
        )
    account.drop_named(
        catalog.rows["name"], match.places[rows].astype(int), "with no effect allele"
    )
    return rows


def _account_for_strand(orientation: Orientation, options: ReadOptions, account: Account) -> None:
    if orientation.other_strand or orientation.turned_by_frequency:
        account.facts["strand"] = (
            f"{counted(orientation.other_strand, 'variant')} matched on the other strand, and "
            f"{orientation.turned_by_frequency:,} with alleles A/T or C/G turned by frequency"
        )
    account.drop(orientation.unknown_strand, "with alleles A/T or C/G, whose strand is unknown")
    if orientation.mirrored and not options.flip:
        account.notes.append(
            f"its allele frequencies mirror the other sites' at {orientation.mirrored:.0%} of "
            "variants, so its effects may be reversed too: if they count its other allele, say so "
            "with --columns allele=...,other=...; if only the frequencies do, --columns frequency="
        )
