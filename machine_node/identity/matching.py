"""Which of a site's features is which of the catalog's.

A variant is its locus and alleles, or its name and alleles, whichever both lists give. Most rows
are plain, and one sort of integers pairs them. `candidates` has the rest.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.identity import alleles
from machine_node.identity.alleles import (
    NO_ALLELE,
    NOT_GIVEN,
    PALINDROME,
    SAME,
    SUBSTITUTION,
    Codes,
)
from machine_node.identity.keys import KIND, POSITIONAL, TEXT, VERSIONED, Keys
from sparsemeans.arrays import Flags

# In place of a catalog's row: it has no such feature; it has, with other alleles; or it has two.
ABSENT, OTHER_ALLELES, AMBIGUOUS = -1, -2, -3

_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@dataclass
class Match:
    """One site's rows in a catalog, with what is needed of the site once its listing is gone."""

    build: int
    places: NDArray[np.int32]
    fits: Codes
    reference: Codes
    rarer: Codes
    # Whether a row has no effect allele.
    blank: Flags
    # The rows that are not plain, whose match may change as the catalog grows.
    doubtful: pl.DataFrame

    def free(self, size: int) -> Flags:
        """The catalog's rows that this site lacks."""
        free = np.ones(size - AMBIGUOUS, np.bool_)
        free[self.places] = False
        return free[:size]


def plain(rows: pl.DataFrame, aligned: bool) -> Flags:
    """Rows that can only ever match a row with the same key and the same alleles."""
    shape = rows["shape"].to_numpy()
    simple: Flags = (shape == SUBSTITUTION) | (shape == PALINDROME)
    if not aligned and (bare := shape == NO_ALLELE).any():
        simple |= bare & (rows["key"].to_numpy() < VERSIONED * KIND)
    return simple


def match_plain(rows: pl.DataFrame, known: pl.DataFrame, build: int, aligned: bool) -> Match:
    places = np.full(len(rows), ABSENT, np.int32)
    reference, rarer = rows["reference"].to_numpy(), rows["rarer"].sign().cast(pl.Int8).to_numpy()
    blank, fits = rows["allele"].is_null().to_numpy(), np.zeros(len(rows), np.int8)
    match = Match(build, places, fits, reference, rarer, blank, rows.clear())
    if len(known):
        simple = plain(rows, aligned)
        _pair_by_locus(rows, known, simple, places)
        _pair_by_name(rows, known, simple & (places < 0), match)
        counted = known["allele"].to_physical().fill_null(0).to_numpy().take(places, mode="clip")
        same = counted == rows["allele"].to_physical().fill_null(0).to_numpy()
        match.fits = (same.view(np.int8) * np.int8(2 * SAME) - np.int8(SAME)) * (places >= 0)
        match.fits[blank & (places >= 0)] = NOT_GIVEN
    match.doubtful = rows.with_row_index("row").filter(places < 0)
    return match


def _pair_by_locus(
    rows: pl.DataFrame, known: pl.DataFrame, simple: Flags, places: NDArray[np.int32]
) -> None:
    own, theirs = rows["locus"].to_numpy(), known["locus"].to_numpy()
    wanted = simple & (own > 0) & rows["allele"].is_not_null().to_numpy()
    if not wanted.any() or not theirs.any():
        return
    found = _pair(own, alleles.unordered(rows), theirs, alleles.unordered(known))
    name, known_name = rows["key"].to_numpy(), known["key"].to_numpy().take(found, mode="clip")
    differing = np.flatnonzero(name != known_name)
    name, known_name = name[differing], known_name[differing]
    wanted[differing[((name ^ known_name) < KIND) & (name < POSITIONAL * KIND)]] = False
    np.copyto(places, found, where=wanted)


def _pair_by_name(rows: pl.DataFrame, known: pl.DataFrame, wanted: Flags, match: Match) -> None:
    key = rows["key"].to_numpy()
    ours = np.flatnonzero(wanted & (key > 0) & (key < VERSIONED * KIND))
    theirs = np.flatnonzero(match.free(len(known)))
    if not ours.size or not theirs.size:
        return
    own = rows.select("key", "locus", "allele", "other")[ours]
    free = known.select(own.columns)[theirs]
    found = _pair(
        own["key"].to_numpy(),
        alleles.unordered(own),
        free["key"].to_numpy(),
        alleles.unordered(free),
    )
    here, there = own["locus"].to_numpy(), free["locus"].to_numpy()[found]
    sure = (found >= 0) & ((here == 0) | (there == 0) | (here == there))
    ours, theirs = ours[sure], theirs[found[sure]]
    # The key of a text is only a hash.
    texts = np.flatnonzero(key[ours] >= TEXT * KIND)
    differ = rows["name"].gather(ours[texts]) != known["name"].gather(theirs[texts])
    theirs[texts[differ.to_numpy()]] = ABSENT
    match.places[ours] = theirs


def _pair(keys: Keys, pairs: Keys, known_keys: Keys, known_pairs: Keys) -> NDArray[np.int32]:
    """The known row with each row's key and alleles, if no third row has them; else ABSENT.

    A word holds a hash above a row's number, since sorting words is far faster than an argsort.
    """
    count, total = len(keys), len(keys) + len(known_keys)
    low = np.uint64((1 << total.bit_length()) - 1)
    words = np.concatenate([pairs, known_pairs])
    words *= _ODD[0]
    words[:count] ^= keys
    words[count:] ^= known_keys
    words *= _ODD[1]
    words &= ~low
    words |= np.arange(total, dtype=np.uint32)
    words.sort()
    numbers = words.astype(np.int32)
    numbers &= np.int32(low)
    words |= low
    alike = np.concatenate([[False], words[1:] == words[:-1], [False]])
    del words
    twins = alike[1:-1] & ~alike[:-2] & ~alike[2:] & (numbers[:-1] < count) & (numbers[1:] >= count)
    found = np.full(count, ABSENT, np.int32)
    found[numbers[:-1][twins]] = numbers[1:][twins] - count
    found[known_keys.take(found, mode="clip") != keys] = ABSENT
    found[known_pairs.take(found, mode="clip") != pairs] = ABSENT
    return found
