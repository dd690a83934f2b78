"""How low each site scans: the thresholds that make a screen cheapest where there is no signal."""

import dataclasses
import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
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
    for given in dict.fromkeys((plain, conditions)):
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
    """The chance that noise clears each look's bar, by convolving the sites' terms."""
    masses = np.diff(ndtr(BIN_EDGES))
    step, sites = _SPAN / _STEPS, list(zip(conditions.shares, levels, strict=True))
    laws = {}
    for site in set(sites):
        for probed, table in enumerate(site_terms(conditions, *site)):
            score = table[0, :-1]
            commonest = score[masses.argmax()]
            places = np.rint((score - commonest).clip(-_SPAN / 4, _SPAN / 4) / step).astype(int)
            law = np.bincount(places % _STEPS, masses, _STEPS)
            laws[site, bool(probed)] = commonest, np.fft.rfft(law)
    chances = []
    for end, bar in zip(probed_by(len(sites)), bars.linear, strict=True):
        counts = Counter((site, place < end) for place, site in enumerate(sites))
        origin = sum(laws[kind][0] * count for kind, count in counts.items())
        product = math.prod(laws[kind][1] ** count for kind, count in counts.items())
        law = np.fft.fftshift(np.fft.irfft(product))
        scores = origin + step * (np.arange(_STEPS) - _STEPS // 2)
        chances.append(float(law[scores >= bar - step].sum()))
    passing: Floats = np.clip(conditions.sides * np.array(chances), 0, 1)
    return passing
