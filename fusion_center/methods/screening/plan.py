"""The design of the adaptive method for an unknown K: how low to scan, and what that will cost.

Take a feature whose pooled z is exactly at the cut. Each site's value is then normal about its
share of the cut, whatever the true mean. The score U, which sums how far each site's interval lies
from that share, has mean 0 and variance I (1 - I), where I is the information in the intervals. A
feature is dropped when so low a score is too rare among those that pooling finds.
See docs/adaptive.md.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fusion_center.methods.problem import Problem
from fusion_center.methods.sequential.costs import CostModel
from fusion_center.statistics import intervals
from fusion_center.statistics.intervals import Edges, log_mass, mean_and_variance
from sparsemeans.arrays import Floats
from sparsemeans.queries import EIGHTH

# The grid, in eighths. Values above the first scan's threshold are graded, in case one site alone
# carries a feature; the many between it and the second are not.
HIGH_LEVEL, GRADE_STEP, PROBE_STEP = 24, 4, 6
# The shares of the nodes that have been probed at each look after the scans.
LOOKS = (0.1, 0.25, 0.5, 1.0)
# How the risk of a miss is shared between the look after the scans and those. Most goes where most
# features are dropped.
_RISK_SHARES = (0.5, 0.2, 0.15, 0.1, 0.05)
_VALUE_BITS = 13
_HIGHEST_LEVEL = 56
_SCORES = np.linspace(-9, 1, 201)


class Design(NamedTuple):
    level: int
    payload_bits: float
    # As `--minimize` counts it.
    cost: float
    # False if a budget has forced a higher threshold than the confidence needs.
    affordable: bool = True


def z_cut(problem: Problem, rank: int = 1) -> float:
    """Bonferroni's cut, or Benjamini and Hochberg's at that rank."""
    options = problem.options
    return -float(ndtri(min(options.tail(problem.dimension) * rank, 0.5)))


def risks(problem: Problem) -> tuple[float, ...]:
    """The chance of a miss that each look may take. Together, 1 - confidence."""
    return tuple((1 - problem.options.confidence) * share for share in _RISK_SHARES)


def miss_chance(score: Floats, slope: Floats | float) -> Floats:
    """Of the features that pooling finds, at most this share score so low or lower.

    A standardised score is normal about `slope` times the pooled z's excess over the cut. If the
    true mean reaches the cut, that excess has a density of at most sqrt(2 / pi).
    """
    score = score.clip(-30, 1e9)
    area = np.exp(-0.5 * score**2) / math.sqrt(2 * math.pi) + score * ndtr(score)
    chance: Floats = math.sqrt(2 / math.pi) * area / slope
    return chance


def sample_size(problem: Problem) -> int:
    """The features pooled at random to measure what z is like without a signal."""
    d = problem.dimension
    return min(d, 4096 if problem.options.empirical_null else min(max(d // 48, 96), 512))


def design(problem: Problem, machines: int, cut: float) -> Design:
    """The threshold that costs least on pure noise. Under a budget, the lowest that leaves most."""
    designs = _designs(CostModel.of(problem), machines, cut, risks(problem), sample_size(problem))
    cheapest, _ = min(designs, key=lambda pair: pair[0].cost)
    budget = problem.options.budget
    if not budget or cheapest.payload_bits <= 0.7 * budget:
        return cheapest
    affordable = [one.level for one, scans in designs if scans <= 0.4 * budget]
    level = max(cheapest.level, min(affordable, default=_HIGHEST_LEVEL))
    return Design(level, min(budget, cheapest.payload_bits), min(budget, cheapest.cost), False)


def levels_by_weight(problem: Problem, level: int, cut: float, shares: list[float]) -> list[int]:
    """The cheapest thresholds that tell as much as `level` would at sites of equal weight."""
    # Weights within a few percent of each other may as well share a threshold.
    bands = np.rint(16 * np.log(np.maximum(np.array(shares) * math.sqrt(len(shares)), 1e-3)))
    if not bands.any():
        return [level] * len(shares)
    costs, typical = CostModel.of(problem), cut / math.sqrt(len(shares))
    levels = range(_HIGHEST_LEVEL + 1)
    bits = np.array([_scan_bits(costs, one) for one in levels])
    distinct, which, counts = np.unique(bands, return_inverse=True, return_counts=True)
    told = np.array(
        [
            [weight**2 * _scanned(one, costs.sides, typical * weight)[0] for one in levels]
            for weight in np.exp(distinct / 16).tolist()
        ]
    )
    wanted = len(shares) * _scanned(level, costs.sides, typical)[0]
    for price in np.geomspace(1e4, 1e-3, 400) / problem.dimension:
        chosen = (told - price * bits).argmax(axis=1)
        if counts @ told[np.arange(len(chosen)), chosen] >= wanted:
            break
    return [int(one) for one in chosen[which]]


@lru_cache(maxsize=64)
def _designs(
    costs: CostModel, machines: int, cut: float, look_risks: tuple[float, ...], sampled: int
) -> list[tuple[Design, float]]:
    """Each threshold's design, and its bits for the scans alone."""
    d, share = costs.dimension, cut / math.sqrt(machines)
    probed = _moments(intervals.graded(0, PROBE_STEP), share)
    designs = []
    for level in range(_HIGHEST_LEVEL + 1):
        scanned, reported = _scanned(level, costs.sides, share), intervals.tail(level, costs.sides)
        bits = scans = machines * _scan_bits(costs, level)
        bits += machines * sampled * 2.7
        for before, after, risk in zip((0, *LOOKS), (*LOOKS, None), look_risks, strict=True):
            information, mean, variance = (1 - before) * scanned + before * probed
            unknown = max(1 - information, 1e-9)
            chances = miss_chance(_SCORES, math.sqrt(max(information, 1e-12) / unknown))
            bar = float(np.interp(risk, chances, _SCORES)) * math.sqrt(information * unknown)
            margin = (mean * math.sqrt(machines) - bar) / math.sqrt(variance + 1e-12)
            survivors = d * min(1, costs.sides * float(ndtr(margin)))
            each = float(costs.index_bits(survivors))
            if after is None:
                bits += machines * survivors * (each + _VALUE_BITS)
            else:
                bits += machines * (after - before) * survivors * (1 - reported) * (each + 2.7)
        cost = bits + 5 * machines * costs.exchange_price
        designs.append((Design(level, bits, cost), scans))
    return designs


def _scan_bits(costs: CostModel, level: int) -> float:
    mentions = costs.dimension * intervals.tail(level, costs.sides)
    return 20 + mentions * (float(costs.index_bits(mentions)) + costs.sides - 1)


def _scanned(level: int, sides: int, share: float) -> Floats:
    high = max(level, HIGH_LEVEL)
    cells = intervals.graded(high, GRADE_STEP)
    cells += intervals.band(level * EIGHTH, high * EIGHTH) if level < high else ()
    return _moments(cells[:: 2 // sides] + intervals.silence(level * EIGHTH, sides == 2), share)


def _moments(cells: Edges, share: float) -> Floats:
    """One site's information at the cut, and its score's mean and variance on noise."""
    lower, upper = np.array(cells).T
    score, _ = mean_and_variance(lower - share, upper - share)
    at_cut, on_noise = (
        np.exp(log_mass(lower - share, upper - share)),
        np.exp(log_mass(lower, upper)),
    )
    mean = on_noise @ score
    return np.array([at_cut @ score**2, mean, on_noise @ score**2 - mean**2])
