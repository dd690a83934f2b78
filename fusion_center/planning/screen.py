"""The design of the adaptive method for an unknown K: how low to scan, and what that will cost.

Take a feature whose pooled z is exactly at the cut. Each site's value is then normal about its
share of the cut, whatever the true mean. The score U, which sums how far each site's interval lies
from that share, has mean 0 and variance I (1 - I), where I is the information in the intervals. A
feature is dropped when its score is too low for that. See docs/adaptive.md.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fusion_center import intervals
from fusion_center.intervals import Edges, log_mass, mean_and_variance
from fusion_center.planning.problem import Problem
from fusion_center.planning.search import Market
from sparsemeans.arrays import Floats
from sparsemeans.queries import EIGHTH

# The grid, in eighths. Values above the first scan's threshold are graded, in case one site alone
# carries a feature; the many between it and the second are not.
HIGH_RUNG, GRADE_STEP, PROBE_STEP = 24, 4, 6
# The shares of the nodes that have been probed at each look after the scans.
LOOKS = (0.1, 0.25, 0.5, 1.0)
# How the risk of a miss is shared between the look after the scans and those. Most goes where most
# features are dropped.
_RISK_SHARES = (0.5, 0.2, 0.15, 0.1, 0.05)
_VALUE_BITS = 15
_HIGHEST_RUNG = 56


class Design(NamedTuple):
    rung: int
    payload_bits: float
    # As `--minimize` counts it.
    cost: float
    # False if a budget has forced a higher threshold than the confidence needs.
    affordable: bool = True


def z_cut(problem: Problem, rank: int = 1) -> float:
    """Bonferroni's cut, or Benjamini and Hochberg's at that rank."""
    options = problem.options
    return -float(ndtri(min(options.level * rank / (options.sides * problem.dimension), 0.5)))


def slacks(problem: Problem) -> tuple[float, ...]:
    """The standard deviations that a score may fall at each look. Together, 1 - confidence."""
    risk = 1 - problem.options.confidence
    return tuple(-float(ndtri(risk * share)) for share in _RISK_SHARES)


def sample_size(problem: Problem) -> int:
    """The features pooled at random to measure what z is like without a signal."""
    d = problem.dimension
    return min(d, 4096 if problem.options.empirical_null else min(max(d // 48, 96), 512))


def design(problem: Problem, machines: int, cut: float) -> Design:
    """The threshold that costs least on pure noise. Under a budget, the lowest that leaves most."""
    designs = _designs(Market.of(problem), machines, cut, slacks(problem), sample_size(problem))
    cheapest, _ = min(designs, key=lambda pair: pair[0].cost)
    budget = problem.options.budget
    if not budget or cheapest.payload_bits <= 0.7 * budget:
        return cheapest
    affordable = [one.rung for one, scans in designs if scans <= 0.4 * budget]
    rung = max(cheapest.rung, min(affordable, default=_HIGHEST_RUNG))
    return Design(rung, min(budget, cheapest.payload_bits), min(budget, cheapest.cost), False)


@lru_cache(maxsize=64)
def _designs(
    market: Market, machines: int, cut: float, slacks: tuple[float, ...], sampled: int
) -> list[tuple[Design, float]]:
    """Each threshold's design, and its bits for the scans alone."""
    d, signed, share = market.dimension, market.sides == 2, cut / math.sqrt(machines)
    probed = _moments(intervals.graded(0, PROBE_STEP), share)
    designs = []
    for rung in range(_HIGHEST_RUNG + 1):
        high = max(rung, HIGH_RUNG)
        cells = intervals.graded(high, GRADE_STEP)
        cells += intervals.band(rung * EIGHTH, high * EIGHTH) if rung < high else ()
        cells = cells[:: 2 // market.sides] + intervals.silence(rung * EIGHTH, signed)
        scanned = _moments(cells, share)
        mentions = d * market.sides * float(ndtr(-rung * EIGHTH))
        bits = scans = machines * (20 + mentions * (float(market.index_bits(mentions)) + signed))
        bits += machines * sampled * 2.7
        for before, after, slack in zip((0, *LOOKS), (*LOOKS, None), slacks, strict=True):
            information, mean, variance = (1 - before) * scanned + before * probed
            bar = -slack * math.sqrt(max(information * (1 - information), 0))
            margin = (mean * math.sqrt(machines) - bar) / math.sqrt(variance + 1e-12)
            survivors = d * min(1, market.sides * float(ndtr(margin)))
            each = float(market.index_bits(survivors))
            if after is None:
                bits += machines * survivors * (each + _VALUE_BITS)
            else:
                bits += machines * (after - before) * survivors * (1 - mentions / d) * (each + 2.7)
        cost = bits + 5 * machines * market.exchange_price
        designs.append((Design(rung, bits, cost), scans))
    return designs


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
