"""What a screen aims at, its reach, and what that costs. See docs/screening.md."""

import dataclasses
import math
from functools import lru_cache
from typing import NamedTuple

from scipy.special import ndtri

from fusion_center.methods.pooled import gap_spread
from fusion_center.methods.problem import Problem, Profile
from fusion_center.methods.screening.design import PROBE_BITS, Design, design
from fusion_center.methods.screening.scores import Conditions, rounded_shares
from fusion_center.methods.sequential.costs import CostModel
from fusion_center.statistics.binomial import first
from fusion_center.statistics.pooling import z_cut
from sparsemeans.errors import InputError
from sparsemeans.queries import EIGHTH, TOP_GRADE
from sparsemeans.robust import ENOUGH

# Benjamini and Hochberg's cut is screened for at this rank, and a sample tells of higher ones.
FIRST_RANK = 128
FEWEST_SAMPLED = 32
# The best threshold hardly depends on there being more machines than this.
_MANY_MACHINES = 256
# A budget's reach rises from the cut by steps of this ratio.
_REACH_STEP, _MOST_REACH_STEPS = 1.03, 128


class Forecast(NamedTuple):
    # None if the budget pays for no promise.
    reach: float | None
    threshold: float
    payload_bits: float
    # As `--minimize` counts it.
    cost: float


def forecast(problem: Problem, machines: int) -> Forecast:
    """For complete sites of one weight each. A run designs its screen for the sites as they are."""
    _check_sample_is_affordable(problem, machines)
    drawn = min(machines, _MANY_MACHINES)
    weights = sorted((site.weight for site in problem.asked(drawn)), reverse=True)
    weights = [Profile().weight] * drawn if machines > drawn else weights
    least = reach_wanted(problem, machines)
    conditions = Conditions(rounded_shares(weights), problem.options.sides, least, risk(problem))
    budget = problem.options.budget or math.inf
    reach = lowest_reach(problem, conditions, budget * drawn / machines)
    chosen = screen_for(problem, conditions, reach or least)
    bits = min(_bits(problem, chosen) * machines / drawn, budget)
    return Forecast(
        reach, chosen.level * EIGHTH, bits, bits + 8 * machines * problem.exchange_price
    )


def risk(problem: Problem) -> float:
    """For one feature. A bound on K promises them all, and the SNR takes half of that risk."""
    options = problem.options
    return (1 - options.confidence) / (2 * options.max_sparsity if options.max_sparsity else 1)


def reach_wanted(problem: Problem, machines: int) -> float:
    """The cut, unless the options ask only for stronger features."""
    options, reach = problem.options, problem.options.reach or 0.0
    if problem.signal and not reach:
        # A signal's pooled z is normal about its mean, which is lower where sites lack it.
        deviations = -float(ndtri(risk(problem) / 2))
        information = max(
            problem.information(machines) - deviations * gap_spread(problem, machines), 0
        )
        reach = problem.signal * math.sqrt(information) - deviations
    # Under --fdr, a feature short of Bonferroni's cut passes only if enough weaker ones are found.
    beyond = reach > z_cut(options, problem.dimension)
    return reach if beyond else z_cut(options, problem.dimension, FIRST_RANK)


def screen_for(problem: Problem, conditions: Conditions, target: float) -> Design:
    return design(dataclasses.replace(conditions, target=target), CostModel.of(problem))


@lru_cache(maxsize=64)
def lowest_reach(problem: Problem, conditions: Conditions, bits: float) -> float | None:
    """From the conditions' target up, the first that leaves enough of `bits` for the hits."""
    if bits == math.inf:
        return conditions.target
    # Some twenty hits, where that is not most of the budget.
    bits -= max(bits / 4, min(bits / 2, 1000 * len(conditions.shares)))
    cut = z_cut(problem.options, problem.dimension)

    def reach(step: int) -> float:
        return max(conditions.target, cut) * _REACH_STEP**step if step else conditions.target

    def fits(given: Conditions, step: int) -> bool:
        return _bits(problem, screen_for(problem, given, reach(step))) <= bits

    plain = dataclasses.replace(conditions, gaps="none", varying=False, sample=None)
    step = 0 if fits(plain, 0) else first(lambda step: fits(plain, step), 1, _MOST_REACH_STEPS)
    stride = 1
    while step <= _MOST_REACH_STEPS and not fits(conditions, step):
        step, stride = step + stride, 2 * stride
    return reach(step) if step <= _MOST_REACH_STEPS else None


def sample_size(problem: Problem, chosen: Design) -> int:
    """The features pooled at random, to see what z is like where there is no signal."""
    options, d = problem.options, problem.dimension
    if options.empirical_null:
        return min(d, ENOUGH)
    # A small part of the screen's own cost.
    count = int(min(chosen.payload_bits / len(chosen.levels) / (20 * PROBE_BITS), 512))
    return min(d, max(count, FEWEST_SAMPLED))


def fdr_sample_size(problem: Problem) -> int:
    """So many that a set of FIRST_RANK features all but surely has one among them."""
    return min(
        math.ceil(-math.log(risk(problem) / 2) / FIRST_RANK * problem.dimension), problem.dimension
    )


def longest_sample(count: int, machines: int) -> int:
    """The most bits that a sample can take, with a site's gaps and the run's settings."""
    return machines * (count * (TOP_GRADE + 4) + 128)


def _bits(problem: Problem, chosen: Design) -> float:
    count = sample_size(problem, chosen)
    return chosen.payload_bits + len(chosen.levels) * count * PROBE_BITS


def _check_sample_is_affordable(problem: Problem, machines: int) -> None:
    options = problem.options
    needed = longest_sample(min(problem.dimension, ENOUGH), machines)
    if options.empirical_null and needed > (options.budget or math.inf):
        raise InputError(
            f"--empirical-null cannot be measured well within --budget {options.budget}: "
            f"raise it to at least {needed}, or drop one of them"
        )
