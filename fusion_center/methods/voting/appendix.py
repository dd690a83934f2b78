"""Appendix B: the parameters of the paper's simulations, and its sufficient SNRs.

Two-sided, a null can win with either sign, so it counts as two.
"""

import math

from scipy.special import betaincinv, ndtr, ndtri

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.vote_rule import THRESHOLDS, VoteRule
from fusion_center.statistics.binomial import exceeds
from sparsemeans.errors import InputError
from sparsemeans.noise import signal_size

# log n / log log n grows only from here.
_FEWEST_NULLS = 16
# The condition is ragged in the count of machines too, so variant B tries each, up to this.
_MOST_TRIED = 100_000


def choose_as_simulated(problem: Problem) -> tuple[VoteRule, int]:
    """Top-L if it was asked for, and otherwise the rule's variant of thresholding."""
    options = problem.options
    if problem.signal is None:
        raise InputError(f"--rule {options.rule} plans from the SNR: give --snr")
    if options.methods == {"top-l"}:
        top = options.top or problem.signals
        bar, clear = _top_bar(problem, top)
        needed = _overshoot(problem) / max(clear * ndtr(problem.signal - bar), 1e-300)
        vote, machines = VoteRule(problem, top), min(math.ceil(needed), problem.available)
    else:
        vote, machines = _thresholding(problem, problem.signal)
    try:
        return vote.within_budget(machines), machines
    except InputError as lack:
        raise InputError(f"--rule {options.rule} needs {lack}; --rule exact fits any") from None


def sufficient_snr(problem: Problem) -> float:
    """The SNR from which the paper expects the method to succeed; infinite if there is none."""
    if problem.options.methods == {"top-l"}:
        # The least r at which a signal expects two votes.
        bar, clear = _top_bar(problem, problem.options.top or problem.signals)
        signal = bar + ndtri(min(2 / (problem.available * clear), 1.0))
    else:
        signal = min(_weakest_signal(problem, t, problem.available) for t in THRESHOLDS[1:])
    return float(max(signal, 0) / signal_size(1, problem.dimension, problem.signals)) ** 2


def _thresholding(problem: Problem, signal: float) -> tuple[VoteRule, int]:
    machines = problem.available
    # Whole votes make the condition ragged in t, so the whole grid is tried.
    weakest = {t: _weakest_signal(problem, t, machines) for t in THRESHOLDS[1:]}
    holding = [t for t in weakest if weakest[t] < signal]
    threshold = max(holding) if holding else min(weakest, key=weakest.__getitem__)
    ceiling = math.sqrt(2 * max(math.log(_nulls(problem) / problem.signals), 0))
    if problem.options.rule == "simulation-a" or not holding or threshold < ceiling:
        return VoteRule.above(problem, threshold), machines
    vote = VoteRule.above(problem, max(ceiling, THRESHOLDS[1]))
    lowered = vote.threshold or 0.0
    counts = range(1, min(machines, _MOST_TRIED) + 1)
    enough = (m for m in counts if _weakest_signal(problem, lowered, m) < signal)
    return vote, next(enough, machines)


def _weakest_signal(problem: Problem, threshold: float, machines: int) -> float:
    """The mu_min above which eq:emp_th holds."""
    votes = _votes_needed(problem, threshold, machines)
    if votes > machines:
        return math.inf
    # P(Bin(machines, 1 - miss) < votes) = 1 / d, solved for miss.
    miss = betaincinv(machines - votes + 1, votes, 1 / problem.dimension)
    return threshold - float(ndtri(miss))


def _votes_needed(problem: Problem, threshold: float, machines: int) -> int:
    return max(1, math.ceil(machines * ndtr(-threshold) * _overshoot(problem)))


def _top_bar(problem: Problem, top: int) -> tuple[float, float]:
    """eq:a, and the chance that an entry above it is sent: eq:p_k_1's second factor."""
    signals, nulls = problem.signals, _nulls(problem)
    spare = max(top - signals, 0)
    bar = math.sqrt(2 * max(math.log(nulls / (spare + 1)), 0))
    return bar, float(1 - exceeds(spare, nulls, ndtr(-bar))) * min(top / signals, 1)


def _overshoot(problem: Problem) -> float:
    """The factor by which the best null's votes may exceed their mean."""
    return math.log(_nulls(problem)) / math.log(math.log(_nulls(problem)))


def _nulls(problem: Problem) -> int:
    nulls = problem.dimension - problem.signals
    if nulls < _FEWEST_NULLS:
        raise InputError(
            f"Appendix B's rules need d - K of at least {_FEWEST_NULLS}, not {nulls}: "
            "use --rule exact"
        )
    return nulls * problem.options.sides
