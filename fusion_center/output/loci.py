"""Found variants, grouped by distance: the center knows nothing of linkage disequilibrium."""

import itertools
from typing import NamedTuple

from fusion_center.display import strongest_first
from fusion_center.result import Feature

# So few variants are typed where linkage reaches far, as in crosses and bred lines.
_SPARSE_MAP = 50_000


class Locus(NamedTuple):
    lead: Feature
    # Strongest first.
    others: list[Feature]

    @property
    def span(self) -> tuple[int, int]:
        positions = [one.position or 0 for one in (self.lead, *self.others)]
        return min(positions), max(positions)


def gap_for(dimension: int) -> int:
    """Found variants this close to each other are of one locus."""
    return 5_000_000 if dimension < _SPARSE_MAP else 1_000_000


def group(features: list[Feature], gap: int) -> list[Locus]:
    """Strongest first. A feature that has no place is a locus of its own."""
    placed = [one for one in features if one.chromosome and one.position is not None]
    placed.sort(key=lambda one: (one.chromosome, one.position))
    first = {one.index: one.index for one in features}
    for before, one in itertools.pairwise(placed):
        near = (one.position or 0) - (before.position or 0) <= gap
        if near and one.chromosome == before.chromosome:
            first[one.index] = first[before.index]
    members: dict[int, list[Feature]] = {}
    for one in strongest_first(features):
        members.setdefault(first[one.index], []).append(one)
    return [Locus(lead, others) for lead, *others in members.values()]
