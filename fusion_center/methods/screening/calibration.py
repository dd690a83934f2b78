"""The bars that a feature must clear at each look, found by Monte Carlo.

Draw features whose true mean is at the target and whose pooled z has reached it, score them as a
run would, and put each bar where only its share of the risk falls below. Given pooled z, the sites'
values do not depend on the true mean. The bars must hold for each of several populations: features
with the sites' typical weights, with sampled ones, and with all their weight at the lightest sites,
which are heard least and last.
"""

import dataclasses
import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from fusion_center.methods.screening.scores import (
    GRADE_STEP,
    PROBE_STEP,
    Conditions,
    Scores,
    scores,
    terms,
)
from fusion_center.statistics import intervals
from sparsemeans.arrays import Flags, Floats
from sparsemeans.queries import EIGHTH

# The shares of the nodes that have been probed at each look.
LOOKS = (0.0, 0.1, 0.25, 0.5, 1.0)
# The share of the risk that is spent by each. The rest covers the error of the draws, and features
# whose true mean is a little short of the target.
_SPENT = (0.4, 0.45, 0.49, 0.51, 0.52)
# A bar is only drawn where so many features fall below it.
_FEWEST_BELOW = 32
# The peak is for features that so many sites or fewer carry.
_FEW_SITES = 3
# Noise may come so near the target at some few sites for this share of the features.
_NEAR, _OFTEN = 0.6, 0.05
# Every cell is made of whole bins, an eighth wide. One more bin stands for a missing value.
BIN_EDGES = np.arange(-128, 129) * EIGHTH
_ABSENT = len(BIN_EDGES) - 1


class Bars(NamedTuple):
    linear: tuple[float, ...]
    peak: float

    def cleared(self, found: Scores, look: int) -> Flags:
        cleared = (found.linear >= self.linear[look]).any(axis=0)
        return np.asarray(
            cleared | (found.peak >= self.peak).any(axis=0) if len(found.peak) else cleared
        )


def probed_by(machines: int) -> list[int]:
    """How many of the heaviest nodes have been probed at each look."""
    return [math.ceil(share * machines) for share in LOOKS]


@lru_cache(maxsize=512)
def calibrate(conditions: Conditions, levels: tuple[int, ...]) -> Bars:
    """`levels` has each site's last threshold, in eighths."""
    draws = _draws(len(levels))
    risk = max(conditions.risk, _FEWEST_BELOW / draws / _SPENT[0])
    target = conditions.target - _allowance(conditions, levels, risk)
    populations = [
        (few, _looks(bins, conditions, levels))
        for few, bins in _populations(dataclasses.replace(conditions, target=target))
    ]
    peak = math.inf
    if conditions.peaked:
        below = int(draws * risk * _SPENT[0] / 2)
        lowest = (np.partition(one[0].peak[0], below)[below] for few, one in populations if few)
        peak = max(min(lowest) - 1e-3, 1.0)
    pending = [(looks[0].peak >= peak).any(axis=0) == 0 for _, looks in populations]
    dropped, bars = [0] * len(populations), []
    for look, spent in enumerate(_SPENT):
        linear = [looks[look].linear[0] for _, looks in populations]
        bar = math.inf
        for values, waiting, gone in zip(linear, pending, dropped, strict=True):
            if (below := int(draws * risk * spent) - gone) < np.count_nonzero(waiting):
                bar = min(bar, float(np.partition(values[waiting], below)[below]))
        # Many features may share the score at the bar, and rounding must not drop them.
        bars.append(bar - 1e-4)
        for place, values in enumerate(linear):
            dropped[place] += int((pending[place] & (values < bars[-1])).sum())
            pending[place] &= values >= bars[-1]
    return Bars(tuple(bars), peak)


def site_terms(conditions: Conditions, share: float, level: int) -> tuple[Floats, Floats]:
    """For positive means, what each bin adds to the totals after the scans, and after a probe."""
    high, signed = max(level, conditions.high_level), conditions.sides == 2
    told = intervals.graded(high, GRADE_STEP)
    told += intervals.band(level * EIGHTH, high * EIGHTH) * (level < high)
    cells = intervals.silence(level * EIGHTH, signed) + told[:: 1 if signed else 2]
    probe = intervals.graded(0, PROBE_STEP)
    places = _cell_of_each_bin(cells)
    scanned = terms(cells, share, conditions, 1)[:, places]
    probed = terms(probe, share, conditions, 1)[:, _cell_of_each_bin(probe)]
    probed = np.where(places > 0, scanned, probed)
    if conditions.gaps == "unknown":
        scanned[:, _ABSENT] = terms(cells, share, conditions, 1)[:, 0]
    return scanned, probed


def information(means: Floats, levels: NDArray[Any], sides: int) -> Floats:
    """About the share of what a value could tell that a scan does, for values of these means."""
    upper = levels * EIGHTH - means
    lower = -upper - 2 * means if sides == 2 else np.full_like(upper, -np.inf)
    silent = np.exp(intervals.log_mass(lower, upper))
    return 1 - silent * intervals.mean_and_variance(lower, upper)[1]


def _allowance(conditions: Conditions, levels: tuple[int, ...], drawn_risk: float) -> float:
    """A risk too small to draw is had by drawing weaker features, as a normal score would ask."""
    shares = np.array(conditions.shares)
    told = float(
        shares**2 @ information(shares * conditions.target, np.array(levels), conditions.sides)
    )
    deviations = float(ndtri(drawn_risk) - ndtri(conditions.risk))
    return deviations * math.sqrt(max(1 - told, 0.01) / max(told, 1e-9))


def _draws(machines: int) -> int:
    return min(max((1 << 20) // machines, 4096), 20_000)


@lru_cache(maxsize=256)
def _cell_of_each_bin(cells: intervals.Edges) -> NDArray[np.intp]:
    lower, upper = np.array(cells).T
    middles = BIN_EDGES[:-1, None] + EIGHTH / 2
    return np.append(((lower < middles) & (middles < upper)).argmax(axis=1), len(cells))


def _looks(
    bins: NDArray[np.int16], conditions: Conditions, levels: tuple[int, ...]
) -> list[Scores]:
    tables = {
        one: site_terms(conditions, *one)
        for one in set(zip(conditions.shares, levels, strict=True))
    }
    ends = probed_by(len(levels))
    steps = np.zeros((len(ends), len(next(iter(tables.values()))[0]), bins.shape[1]))
    for place, site in enumerate(zip(conditions.shares, levels, strict=True)):
        scanned, probed = tables[site]
        own = bins[place].astype(np.intp)
        steps[0] += scanned.take(own, axis=1)
        steps[np.searchsorted(ends, place, "right")] += (probed - scanned).take(own, axis=1)
    return [scores(totals, conditions, 1) for totals in accumulate(steps)]


@lru_cache(maxsize=2)
def _populations(conditions: Conditions) -> list[tuple[bool, NDArray[np.int16]]]:
    """Whether few sites carry each population's features, and the bin of each site's values."""
    machines = len(conditions.shares)
    noise = _noise(machines)
    pooled = conditions.target + ndtri(np.linspace(0.5, 1, noise.shape[1] + 2)[1:-1])
    populations = []
    for few, weights, absent, scale in _kinds_of_feature(conditions):
        shares = (weights / np.linalg.norm(weights, axis=0)).astype(np.float32)
        along = (shares * noise).sum(axis=0)
        z = scale * noise + shares * (pooled - scale * along).astype(np.float32)
        bins = ((z - np.float32(BIN_EDGES[0])) / EIGHTH).clip(0, _ABSENT - 1).astype(np.int16)
        populations.append(
            (few, np.where(weights > 0, bins, np.int16(_ABSENT)) if absent else bins)
        )
    return populations


def _kinds_of_feature(conditions: Conditions) -> Iterator[tuple[bool, Floats, bool, float]]:
    """Whether few sites carry it, its weights, whether those without any lack it, and its noise."""
    machines, noise = len(conditions.shares), conditions.noise
    typical = np.array(conditions.shares)[:, None]
    for scale in {1.0, noise}:
        yield False, typical, False, scale
    if conditions.sample:
        sampled = conditions.sample.weights[:, conditions.sample.weights.any(axis=0)]
        if sampled.size:
            yield False, sampled[:, np.arange(_draws(machines)) % sampled.shape[1]], True, noise
    few = range(1, min(_FEW_SITES, machines) + 1)
    more = sorted({min(1 << power, machines) for power in range(2, machines.bit_length() + 1)})
    for count in (*few, *(count for count in more if count not in few)):
        lightest = (np.arange(machines) >= machines - count)[:, None]
        if conditions.varying and (not conditions.sample or _is_guarded(conditions, count)):
            yield count in few, 1.0 * lightest, False, noise
        if conditions.gaps != "none":
            yield count in few, typical * lightest, True, noise


def _is_guarded(conditions: Conditions, count: int) -> bool:
    """Whether to allow for weight at so few sites, although the sample may show no such feature.

    Among many sites, or at a low target, some two or three agree on noise too often for that.
    """
    near = conditions.sides * float(ndtr(_NEAR - conditions.target))
    often = math.comb(len(conditions.shares), count) * near
    return count == 1 or (count <= _FEW_SITES and often <= _OFTEN)


@lru_cache(maxsize=2)
def _noise(machines: int) -> Floats:
    # The same for every run, so that a plan does not depend on --seed.
    return np.random.default_rng(0).standard_normal((machines, _draws(machines)), dtype=np.float32)
