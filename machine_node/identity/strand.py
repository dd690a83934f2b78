"""The sign of each of a site's variants, where its alleles alone do not settle it.

A/T on one strand is T/A on the other. The site's other variants show which strand it reports, and
how far its frequencies agree with the catalog's; that decides what its palindromes can go by.
"""

import math
from dataclasses import dataclass

import numpy as np

from machine_node.identity.alleles import OTHER_STRAND, PALINDROME, SUBSTITUTION, Codes
from machine_node.identity.listing import Listing
from machine_node.identity.matching import Match
from sparsemeans.arrays import Flags

# With more of its variants than this on the wrong strand, a site's strand is not to be trusted.
_STRAY_STRAND = 0.01
# Nor are its frequencies, if more of its variants than this disagree on the rarer allele.
_STRAY_FREQUENCY = 0.05
_MIRRORED = 0.8
_ENOUGH = 10


@dataclass(frozen=True)
class Orientation:
    # For each of the site's rows: 1 to keep its z, -1 to flip it, 0 to drop it.
    signs: Codes
    # Whether the site plainly reports the catalog's strand.
    same_strand: bool
    # Counts of variants.
    other_strand: int
    turned_by_frequency: int
    unknown_strand: int
    # The share of variants whose rarer allele is the catalog's commoner, if that is most.
    mirrored: float | None


def orient(match: Match, catalog: Listing, growing: bool) -> Orientation:
    """Palindromes are taken as written, as all turned, by frequency, or not at all."""

    places = match.places.astype(np.intp)

    def known(values: Codes | Flags) -> Codes:
        return values.take(places, mode="clip").view(np.int8)

    def count(rows: Flags) -> int:
        return int(np.count_nonzero(rows))

    signs, fits = np.sign(match.fits), np.abs(match.fits)
    shape, unsure = known(catalog.column("shape")), known(catalog.column("unsure")) > 0
    telling = (shape == SUBSTITUTION) & (fits >= OTHER_STRAND)
    palindromes = (shape == PALINDROME) & (fits > 0)
    agreement = signs * match.rarer * known(np.sign(catalog.column("rarer")).astype(np.int8))
    compared = agreement != 0
    if not growing and catalog.sites > 1:
        # A variant that only this site has agrees with itself.
        compared &= known(catalog.column("sites") > 1) > 0

    checked, differing = count(telling & compared), count(telling & compared & (agreement < 0))
    clear, turned = count(palindromes & compared), count(palindromes & compared & (agreement < 0))
    reliable = checked > 0 and differing <= _STRAY_FREQUENCY * checked
    # Ancestry and chance make some frequencies differ, and no more so among palindromes.
    expected = clear * (differing + 1) / (checked + 2)
    by_chance = 2 * expected + 4 * math.sqrt(expected)
    stray = (turned - expected) / clear if reliable and turned > by_chance else 0.0
    other_strand = count(telling & ~unsure & (fits == OTHER_STRAND))
    share = other_strand / max(1, count(telling & ~unsure))

    same_strand = max(share, stray) <= _STRAY_STRAND
    all_turned = share >= 1 - _STRAY_STRAND and reliable and clear - turned <= by_chance
    # A growing catalog takes the word of the first site that is sure.
    doubted = palindromes & unsure & (not (growing and same_strand))
    if all_turned and clear >= _ENOUGH:
        signs[palindromes & ~doubted] *= -1
    elif not same_strand:
        doubted = palindromes
    elif stray:
        doubted |= palindromes & (agreement < 0)
    signs[doubted] *= agreement[doubted] * reliable
    mirrored = checked >= _ENOUGH and differing >= _MIRRORED * checked
    return Orientation(
        signs,
        same_strand,
        other_strand,
        turned_by_frequency=count(doubted & (agreement < 0)) * reliable,
        unknown_strand=count(doubted & (signs == 0)),
        mirrored=differing / checked if mirrored else None,
    )
