"""How far each feature's evidence lies from that of a feature whose pooled z is at the target.

Each site's value is then normal about its share of the target. The score sums how far the sites'
intervals lie from those shares, and so has mean 0. Where a few sites may hold most of a feature's
weight, its peak, the sum of the cubes of its large values, is kept too.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fusion_center.statistics.intervals import Edges, mean_and_variance
from sparsemeans.arrays import Floats
from sparsemeans.queries import EIGHTH, TOP_GRADE

# The grid, in eighths.
SCAN_START, GRADE_STEP, PROBE_STEP = 64, 4, 6
# A value past the last grade may be any size, so its feature is never dropped.
OFF_THE_SCALE = TOP_GRADE * GRADE_STEP * EIGHTH
NEVER_DROPPED = 1e6

Gaps: TypeAlias = Literal["none", "known", "unknown"]


@dataclass(frozen=True, eq=False)
class WeightSample:
    """The weights of some random features: a row for each site, and 0 where it lacks one."""

    weights: Floats


@dataclass(frozen=True)
class Conditions:
    """What a screen must allow for."""

    # Each site's typical weight, heaviest first. Their squares add up to 1.
    shares: tuple[float, ...]
    sides: int
    target: float
    # The chance of dropping a feature that reaches the target.
    risk: float
    # The scale of the sites' noise, as they have measured it.
    noise: float = 1.0
    # Whether sites lack features, and if so whether they have said which.
    gaps: Gaps = "none"
    # Whether weights differ from feature to feature, and how, if that has been sampled.
    varying: bool = False
    sample: WeightSample | None = None

    @property
    def peaked(self) -> bool:
        return self.varying or self.gaps == "unknown"

    @property
    def high_level(self) -> int:
        """Values above it are graded, in case few sites carry a feature. The many below are not."""
        return 18 if self.peaked else 24


class Scores(NamedTuple):
    """Each has a row for each sign and a column for each feature."""

    linear: Floats
    peak: Floats


def rounded_shares(weights: list[float]) -> tuple[float, ...]:
    """Weights within a few percent of each other may as well be scored as one."""
    rounded = np.exp(np.rint(16 * np.log(np.maximum(np.divide(weights, max(weights)), 1e-4))) / 16)
    return tuple((rounded / math.hypot(*rounded)).tolist())


def terms(edges: Edges, share: float, conditions: Conditions, sides: int) -> Floats:
    """What each cell adds to a feature's totals, and then what a missing value does."""
    peak_from = conditions.high_level * EIGHTH if conditions.peaked else None
    return _terms(edges, share, conditions.target, sides, peak_from, conditions.gaps != "none")


def scores(totals: Floats, conditions: Conditions, sides: int) -> Scores:
    linear, peak = totals[:sides], totals[sides : 2 * sides * conditions.peaked]
    if conditions.gaps != "none":
        information, present = totals[-2], 1 - totals[-1]
        # The fewer sites have a feature, the more of the target each must bear.
        stretch = np.maximum(present, 1e-12) ** -0.5
        linear = (linear - conditions.target * (stretch - 1) * information) * stretch
        linear[:, present < 1e-9] = -np.inf
    return Scores(linear, peak)


@lru_cache(maxsize=4096)
def _terms(
    edges: Edges, share: float, target: float, sides: int, peak_from: float | None, gaps: bool
) -> Floats:
    """Rows for each sign's score and peak, then the information and the weight that is absent."""
    lower, upper = np.array(edges).T
    off_scale = np.isinf(upper - lower) & ((lower >= OFF_THE_SCALE) | (upper <= -OFF_THE_SCALE))
    mean = share * target
    linear, peak, told = [], [], []
    for low, high in ((lower, upper), (-upper, -lower)):
        offset, variance = mean_and_variance(low - mean, high - mean)
        linear.append(share * offset + NEVER_DROPPED * off_scale)
        told.append(share**2 * (1 - variance))
        size = np.maximum(low, 0) + GRADE_STEP * EIGHTH / 2
        peak.append(np.where(low >= (peak_from or np.inf), size**3, 0))
    rows = linear[:sides] + peak[:sides] * (peak_from is not None)
    rows += [np.mean(told, axis=0), np.zeros(len(edges))] * gaps
    columns = np.pad(rows, ((0, 0), (0, 1)))
    columns[-1, -1] = share**2 * gaps
    return columns
