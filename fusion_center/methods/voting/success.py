"""The chance that the votes single out the true support, and the plan that promises it.

A coordinate's votes are binomial. Under thresholding the coordinates are independent; under
Top-L they are nearly so, and are treated so. A tie at the cut counts as a failure.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.vote_rule import Race, VoteRule
from fusion_center.result import Plan
from fusion_center.statistics.binomial import exceeds, first, none_of
from sparsemeans.arrays import Floats

# A sum over vote counts has about this many terms; a wider one is taken in bins.
_TERMS = 128


class Outlook(NamedTuple):
    # Of exactly the true support. If K is unknown, of reporting one given signal.
    chance: float
    vote_cut: int | None


def outlook(vote: VoteRule, machines: int) -> Outlook:
    options = vote.problem.options
    if options.sparsity:
        return Outlook(min(_leads(vote, race, machines) for race in vote.races(machines)), None)
    cut = significant_votes(vote, machines)
    if options.snr is None:
        return Outlook(0.0, cut)
    if not options.max_sparsity:
        return Outlook(float(exceeds(cut - 1, machines, vote.races(machines)[0].hit)), cut)
    # A false hit is a failure too, so a cut above the least significant one may do better.
    spread = math.sqrt(machines * vote.noise_chance)
    cuts = _counts(cut, max(cut, min(machines, cut + 4 + 4 * spread)))
    found = [exceeds(cuts - 1, machines, race.hit) ** race.signals for race in vote.races(machines)]
    false_hit = options.sides * exceeds(cuts - 1, machines, vote.noise_chance)
    chances = np.min(found, axis=0) * none_of(vote.problem.dimension, false_hit)
    return Outlook(float(chances.max()), int(cuts[chances.argmax()]))


def significant_votes(vote: VoteRule, machines: int) -> int:
    """The fewest votes that noise reaches, anywhere, with a chance of at most `level`."""
    problem, chance = vote.problem, vote.noise_chance
    each = -math.expm1(math.log1p(-problem.options.level) / problem.dimension)
    each /= problem.options.sides
    return first(lambda cut: betainc(cut, machines - cut + 1, chance) <= each, 1, machines)


def stands_out(vote: VoteRule, machines: int) -> float:
    """The chance that every signal gets more votes than noise of any law is likely to give."""
    problem, races = vote.problem, vote.races(machines)
    strays = machines * vote.usual_nulls
    risk = 1 - problem.options.confidence if problem.options.bound else problem.options.level
    cut = first(lambda n: noise_reaches(problem, machines, n, strays + n) <= risk, 1, machines)
    return min(float(exceeds(cut - 1, machines, race.hit)) ** race.signals for race in races)


def noise_reaches(problem: Problem, machines: int, votes: int, strays: float) -> float:
    """A bound on the chance that some coordinate of noise gets so many of the `strays` votes.

    It holds for any noise that is alike across coordinates and independent across sites.
    """
    tallies = (problem.dimension - problem.signals + 1) * problem.options.sides
    return tallies * float(exceeds(votes - 1, machines, min(strays / machines / tallies, 1)))


def plan_of(vote: VoteRule, machines: int) -> Plan:
    """The plan that puts `vote` to that many machines, with its exact chance of success."""
    options = vote.problem.options
    chance, cut = outlook(vote, machines) if options.snr or not options.sparsity else (0.0, None)
    return Plan(
        method="top-l" if vote.top else "threshold",
        rule=options.rule,
        machines=machines,
        top=vote.top,
        threshold=vote.threshold,
        success_probability=chance if options.snr and options.bound else None,
        expected_bits=machines * vote.expected_bits,
        vote_cut=cut,
        threshold_format=None if vote.top else (vote.format.upper, vote.format.precision),
        reply_limit=vote.limit,
    )


def _leads(vote: VoteRule, race: Race, machines: int) -> float:
    """The sum over v of P(the best null has v votes) P(a signal has more)^K."""
    options = vote.problem.options
    nulls = vote.problem.dimension - (options.sparsity or 0)
    mean = machines * race.stray
    spread = math.sqrt(mean * (1 - race.stray))
    # By Bernstein's inequality, the best null is outside this range with a chance below 10^-12.
    depth = math.log(nulls) + 29
    highest = mean + math.sqrt(2 * depth) * spread + 2 * depth / 3
    edges = _counts(max(0, mean - 8 * spread) - 1, min(machines, highest))
    at_most = none_of(nulls, options.sides * exceeds(edges, machines, race.stray))
    beaten = exceeds((edges[:-1] + 1 + edges[1:]) / 2, machines, race.hit) ** race.signals
    return min(max(float((at_most[1:] - at_most[:-1]) @ beaten), 0.0), 1.0)


def _counts(lowest: float, highest: float) -> Floats:
    """Whole numbers at even steps, from `lowest` until `highest` is passed."""
    step = max(1, math.ceil((highest - lowest) / _TERMS))
    return np.arange(math.floor(lowest), highest + step, step, dtype=np.float64)
