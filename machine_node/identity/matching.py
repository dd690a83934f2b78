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
from machine_node.identity.keys import CHROMOSOME, KIND, POSITIONAL, TEXT, VERSIONED, Keys
from sparsemeans.arrays import Flags

# In place of a catalog's row: it has no such feature; it has, with other alleles; or it has two.
ABSENT, OTHER_ALLELES, AMBIGUOUS = -1, -2, -3

_CHUNK = 1 << 15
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
        free[self.places.astype(np.intp)] = False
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
    found = pair(own, alleles.unordered(rows), theirs, alleles.unordered(known))
    name, known_name = rows["key"].to_numpy(), known["key"].to_numpy().take(found, mode="clip")
    differing = np.flatnonzero(name != known_name)
    name, known_name = name[differing], known_name[differing]
    wanted[differing[((name ^ known_name) < KIND) & (name < POSITIONAL * KIND)]] = False
    np.copyto(places, found, where=wanted)


def _pair_by_name(rows: pl.DataFrame, known: pl.DataFrame, wanted: Flags, match: Match) -> None:
    key = rows["key"].to_numpy()
    ours = np.flatnonzero(wanted & (key > 0) & (key < VERSIONED * KIND))
    if not ours.size or not (theirs := np.flatnonzero(match.free(len(known)))).size:
        return
    own = rows.select("key", "locus", "allele", "other")[ours]
    free = known.select(own.columns)[theirs]
    found = pair(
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


def pair(keys: Keys, pairs: Keys, known_keys: Keys, known_pairs: Keys) -> NDArray[np.int32]:
    """The known row with each row's key and alleles, if no third row has them; else ABSENT.

    A word holds a digest above a row's number, since sorting words is far faster than an argsort.
    Rows whose digests meet by chance are left unpaired, to be weighed with the doubtful ones.
    """
    count, total = len(keys), len(keys) + len(known_keys)
    low = np.uint64((1 << total.bit_length()) - 1)
    # Loci that come in order stay so, and a sort that merges runs then has little to do.
    ordered = all(map(_are_ordered_loci, (keys, known_keys)))
    words = np.empty(total, np.uint64)
    for own, both, start in ((keys, pairs, 0), (known_keys, known_pairs, count)):
        for at in range(0, len(own), _CHUNK):
            key, mixed = own[at : at + _CHUNK], both[at : at + _CHUNK] * _ODD[0]
            if ordered:
                word = (key // CHROMOSOME << 59) + (key << 31) + (mixed >> 33)
            else:
                word = (key ^ mixed) * _ODD[1]
            rows = np.arange(start + at, start + at + len(key), dtype=np.uint64)
            words[start + at : start + at + len(key)] = word & ~low | rows
    words.sort(kind="stable" if ordered else None)
    found = np.full(count, ABSENT, np.int32)
    for at in range(0, total, _CHUNK):
        # With a word before and two after, to see that no third shares a digest.
        part = words[max(at - 1, 0) : at + _CHUNK + 2]
        alike = np.concatenate([[at > 0], (part[1:] ^ part[:-1]) <= low, [at + _CHUNK + 2 < total]])
        twins = np.flatnonzero(alike[1:-1] & ~alike[:-2] & ~alike[2:])
        ours, theirs = (part[twins] & low).view(np.int64), (part[twins + 1] & low).view(np.int64)
        across = (ours < count) & (theirs >= count)
        ours, theirs = ours[across], theirs[across] - count
        same = (keys[ours] == known_keys[theirs]) & (pairs[ours] == known_pairs[theirs])
        found[ours] = np.where(same, theirs, ABSENT)
    return found


def _are_ordered_loci(keys: Keys) -> bool:
    sample = keys[:: 1 + len(keys) // 1000]
    return bool(
        sample.max() < 32 * CHROMOSOME and (sample[1:] > sample[:-1]).sum() > 0.8 * len(sample)
    )
