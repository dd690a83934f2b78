"""How low each site scans: the thresholds that make a screen cheapest where there is no signal."""

import dataclasses
import math
from collections import Counter
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from fusion_center.methods.screening.calibration import (
    BIN_EDGES,
    Bars,
    calibrate,
    information,
    probed_by,
    site_terms,
)
from fusion_center.methods.screening.scores import Conditions
from fusion_center.methods.sequential.costs import CostModel
from fusion_center.statistics import intervals
from fusion_center.statistics.binomial import first
from sparsemeans.arrays import Floats

# About what a reply takes for each feature.
PROBE_BITS, VALUE_BITS, WEIGHT_BITS = 2.7, 13, 10
HIGHEST_LEVEL = 56
_LEVELS = np.arange(HIGHEST_LEVEL + 1)
# The law of a score on noise is worked out on a circle of this length, in so many steps.
_SPAN, _STEPS = 32, 1 << 13
_STEP = _SPAN / _STEPS
_NOISE = np.diff(ndtr(BIN_EDGES))


class Design(NamedTuple):
    # In eighths: that of a site of typical weight, and each site's own.
    level: float
    levels: tuple[int, ...]
    bars: Bars
    payload_bits: float


@lru_cache(maxsize=256)
def design(conditions: Conditions, costs: CostModel) -> Design:
    def bits(given: Conditions, level: float) -> float:
        return _at_level(given, costs, level).payload_bits

    # Gaps and varying weights are slow to draw, and ask for a level a little lower if anything.
    plain = dataclasses.replace(conditions, gaps="none", varying=False, sample=None)
    typical = conditions.target / math.sqrt(len(conditions.shares))
    level: float = min(max(round(8 * typical) + 4, 12), HIGHEST_LEVEL)
    probing_all = PROBE_BITS * costs.dimension * len(conditions.shares)
    for given in dict.fromkeys((plain, conditions)):
        # Where even silence clears the bars, small steps change nothing.
        tried = [level]
        while tried[-1] >= 12 and bits(given, tried[-1]) > probing_all:
            tried.append(tried[-1] - 4)
        level = min(tried, key=partial(bits, given))
        for step in (-4, 4, -2, 2, -1, 1, 0.5, -0.5, 0.25) if given == plain else (-2, -1, 1):
            while 0 <= level + step <= HIGHEST_LEVEL and bits(given, level + step) < bits(
                given, level
            ):
                level += step
    return _at_level(conditions, costs, level)


@lru_cache(maxsize=512)
def _at_level(conditions: Conditions, costs: CostModel, level: float) -> Design:
    levels = _levels_by_weight(conditions, costs, level)
    bars = calibrate(conditions, levels)
    d, machines, ends = costs.dimension, len(levels), probed_by(len(levels))
    survivors = d * np.minimum.accumulate(_passing_on_noise(conditions, levels, bars))
    listing = survivors * costs.index_bits(survivors)
    silent = 1 - intervals.tail(round(level), costs.sides)
    bits = float(_scan_bits(costs)[list(levels)].sum())
    bits += silent * float(np.diff(ends) @ (listing + PROBE_BITS * survivors)[:-1])
    bits += machines * (listing[-1] + VALUE_BITS * survivors[-1])
    bits += machines * (listing[-1] + WEIGHT_BITS * survivors[-1]) * conditions.varying
    return Design(level, levels, bars, float(bits))


def _levels_by_weight(conditions: Conditions, costs: CostModel, level: float) -> tuple[int, ...]:
    """The cheapest thresholds that tell as much as `level` would at sites of equal weight."""
    shares, which, counts = np.unique(conditions.shares, return_inverse=True, return_counts=True)
    # A feature's few votes make the cost jump from level to level, so sites may stand on two.
    highest, lower = math.ceil(level), round(-level % 1 * len(which))
    even = np.where(np.arange(len(which)) < lower, highest - 1, highest)
    if len(shares) == 1 or not level:
        return tuple(even.tolist())
    # Any site may be the one that carries a feature, and some may carry it between them.
    unknown = conditions.gaps == "unknown" or (conditions.varying and not conditions.sample)
    allowed = _LEVELS[: 1 + (highest if unknown else max(highest, conditions.high_level))]
    told = shares[:, None] ** 2 * information(
        shares[:, None] * conditions.target, allowed, costs.sides
    )
    typical = np.array([conditions.target / math.sqrt(len(which))])
    wanted = information(typical, np.array(level), costs.sides)[0]
    prices = np.geomspace(1e6, 1e-6, 1024)[:, None] / costs.dimension * _scan_bits(costs)[allowed]

    def enough(price: int) -> bool:
        chosen = (told - prices[price]).argmax(axis=1)
        return bool(counts @ told[np.arange(len(chosen)), chosen] >= wanted)

    return tuple((told - prices[first(enough, 0, len(prices) - 2)]).argmax(axis=1)[which].tolist())


@lru_cache(maxsize=16)
def _scan_bits(costs: CostModel) -> Floats:
    """For one site, at each level."""
    mentions = costs.dimension * np.array(
        [intervals.tail(one, costs.sides) for one in _LEVELS.tolist()]
    )
    graded = np.minimum(mentions, mentions[24])
    bits: Floats = 30 + mentions * (costs.index_bits(mentions) + costs.sides - 1) + 1.2 * graded
    return bits


def _passing_on_noise(conditions: Conditions, levels: tuple[int, ...], bars: Bars) -> Floats:
    """The chance that noise clears each look's bar."""
    sites = list(zip(conditions.shares, levels, strict=True))
    tables = {site: site_terms(conditions, *site) for site in set(sites)}
    laws = {
        (site, bool(probed)): _law(table[0])
        for site, both in tables.items()
        for probed, table in enumerate(both)
    }
    chances = [
        _reaching(Counter(laws[site, place < end] for place, site in enumerate(sites)), bar)
        for end, bar in zip(probed_by(len(sites)), bars.linear, strict=True)
    ]
    by_peak = 0.0
    if conditions.peaked:
        peaks = {site: _law(np.minimum(both[0][1] / bars.peak, 1)) for site, both in tables.items()}
        by_peak = _reaching(Counter(peaks[site] for site in sites), 1)
    passing: Floats = np.clip(conditions.sides * (np.array(chances) + by_peak), 0, 1)
    return passing


@dataclasses.dataclass(frozen=True, eq=False)
class _Law:
    """Of one site's term on noise: its commonest value, and the transform of the rest."""

    origin: float
    transform: NDArray[np.complex128]


def _law(by_bin: Floats) -> _Law:
    origin = by_bin[_NOISE.argmax()]
    places = np.rint((by_bin[:-1] - origin).clip(-_SPAN / 4, _SPAN / 4) / _STEP).astype(int)
    return _Law(origin, np.fft.rfft(np.bincount(places % _STEPS, _NOISE, _STEPS)))


def _reaching(terms: Counter[_Law], bar: float) -> float:
    """The chance that a sum of so many terms of each law reaches the bar, by convolution."""
    origin = sum(law.origin * count for law, count in terms.items())
    product = math.prod(law.transform**count for law, count in terms.items())
    sums = origin + _STEP * (np.arange(_STEPS) - _STEPS // 2)
    return float(np.fft.fftshift(np.fft.irfft(product))[sums >= bar - _STEP].sum())
