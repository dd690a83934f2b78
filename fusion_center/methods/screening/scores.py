"""How far each feature's evidence lies from that of a feature at the cut.

The score and its variance are derived in `plan`. Here they meet unequal weights,
missing features and noisy sites.
"""

import math
from functools import lru_cache

import numpy as np

from fusion_center.methods.evidence import Evidence
from fusion_center.methods.method import Sites
from fusion_center.methods.screening.plan import GRADE_STEP, miss_chance
from fusion_center.statistics.checks import site_null
from fusion_center.statistics.intervals import Edges, log_mass, mean_and_variance
from sparsemeans.arrays import Flags, Floats
from sparsemeans.queries import EIGHTH, TOP_GRADE

# A value past the last grade may be any size, so its feature is never dropped.
OFF_THE_SCALE = TOP_GRADE * GRADE_STEP * EIGHTH
_NEVER_DROPPED = 1e6
_WORTH_A_LOOK = 0.5
# Features scored at a time, so that the work stays in the processor's cache.
_CHUNK = 1 << 14


class Scores:
    def __init__(self, sites: Sites, sides: int, cut: float) -> None:
        self.cut = cut
        self.evidence = Evidence(sites.settings, self._score, 0)
        self._sites, self._sides = sites, sides
        # Each live node's weight, scaled so that their squares add up to 1.
        self.shares: dict[int, float] = {}
        self._noise, self._some_missing = 1.0, False
        self.aim(cut)

    def aim(self, cut: float) -> None:
        """Score against this cut and the nodes that are live now."""
        if cut != self.cut or list(self.shares) != list(self._sites.live):
            weights = self._sites.weigh(self._sites.live).of
            self.shares = {node: weights[node] / math.sqrt(len(weights)) for node in weights}
            self.cut = cut
            hellos = self._sites.live
            # A site noisier than stated moves the score further.
            scales = (self.shares[n] * max(site_null(hellos[n])[1], 1) for n in hellos)
            self._noise = math.hypot(*scales)
            self._some_missing = any(hello.missing for hello in hellos.values())
            self.evidence.rescore(self._score, 2 * self._sides + 3 * self._some_missing)

    def of_mentioned(self, wanted: Flags) -> Floats:
        """The chance of a miss that dropping each feature, and all that score lower, would take.

        It is 0 for those that are not `wanted`.
        """
        self.aim(self.cut)
        chances = np.zeros(len(wanted))
        for start in range(0, len(wanted), _CHUNK):
            places = start + np.flatnonzero(wanted[start : start + _CHUNK])
            chances[places] = self._miss_chances(self.evidence.totals(places))
        return chances

    def of_unmentioned(self) -> float:
        self.aim(self.cut)
        some = len(self.evidence.indices) < next(iter(self._sites.live.values())).dimension
        return some * float(self._miss_chances(self.evidence.pool[:, None])[0])

    def _miss_chances(self, totals: Floats) -> Floats:
        present = np.maximum(1 - totals[-3], 1e-9) if self._some_missing else np.ones(1)
        chances = np.zeros(totals.shape[1])
        for score, information in totals[: 2 * self._sides].reshape(self._sides, 2, len(chances)):
            # The fewer sites have a feature, the more of the cut each must bear.
            score = score - self.cut * (present**-0.5 - 1) * information
            variance = np.maximum(information * (1 - information / present), 1e-4)
            deviation = self._noise * np.sqrt(variance)
            slope = np.maximum(information, 1e-9) / (np.sqrt(present) * deviation)
            chances = np.maximum(chances, miss_chance(score / deviation, slope))
        if self._some_missing:
            # The sites that are silent may all lack the feature.
            told, told_sum = totals[-2:]
            alone = (np.abs(told_sum) if self._sides == 2 else told_sum) / np.sqrt(told.clip(1e-9))
            chances[alone > self.cut - 0.5] = chances[alone > self.cut - 0.5].clip(_WORTH_A_LOOK)
            chances[present < 1e-6] = 0
        return chances

    def _score(self, node: int, edges: Edges, silent: bool) -> Floats:
        hello = self._sites.hellos[node]
        absent = hello.missing / hello.dimension
        rows = _rows(edges, self.shares.get(node, 0.0), self.cut, self._sides, silent, absent)
        return rows if self._some_missing else rows[:-3]


@lru_cache(maxsize=4096)
def _rows(
    edges: Edges, share: float, cut: float, sides: int, silent: bool, absent: float
) -> Floats:
    """The score and information of each side; the weight absent; the weight and the sum told."""
    lower, upper = np.array(edges).T
    unbounded = np.isinf(upper - lower) & ((lower >= OFF_THE_SCALE) | (upper <= -OFF_THE_SCALE))
    rows = np.zeros((2 * sides + 3, len(edges) + 1))
    for side, sign in enumerate((1, -1)[:sides]):
        mean = sign * share * cut
        offset, variance = mean_and_variance(lower - mean, upper - mean)
        # Silence says nothing if the site lacks the feature.
        mass = (1 - absent) * np.exp(log_mass(lower - mean, upper - mean))
        there = mass / (mass + absent) if silent and absent else 1.0
        rows[2 * side, :-1] = share * (there * sign * offset + _NEVER_DROPPED * unbounded)
        rows[2 * side + 1, :-1] = share**2 * there * (1 - variance)
    rows[-3, -1] = share**2
    if not silent:
        rows[-2, :-1] = share**2
        rows[-1, :-1] = share * mean_and_variance(lower, upper)[0]
    return rows
