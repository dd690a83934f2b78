"""`--rule exact`: the cheapest ballot and count of machines that reach the confidence."""

import dataclasses
import heapq
import math
from collections.abc import Callable, Iterator

from fusion_center.planning.ballot import THRESHOLDS, Ballot, paper_format
from fusion_center.planning.binomial import first
from fusion_center.planning.problem import Problem
from fusion_center.planning.success import outlook, significant_votes
from sparsemeans.errors import InputError

# A budget is spent on success up to this; beyond it, more bits would buy nothing real.
_CERTAIN = 1 - 1e-6
# Without an SNR, a node is asked for about this many indices for each signal (the paper's L).
_INDICES_PER_SIGNAL = 10
# The search for a count of machines that would do ends here.
MOST_MACHINES = 10**7
# With many machines, evidence ranks the ballots well enough to try only a few for the likeliest.
_MANY_MACHINES, _SHORTLIST = 1000, 32


def choose_exactly(problem: Problem) -> tuple[Ballot, int]:
    """The cheapest choice that reaches the confidence, or else the likeliest to succeed."""
    options = problem.options
    ballots = _affordable(problem)
    if options.snr is None:
        ballot = min(ballots, key=_distance_from_default)
        return ballot, _most_machines(ballot)
    # Protocol Pi is paid from what the votes leave, so with --values they take only their due.
    spend_all = options.budget and not (options.values and not options.one_round)
    target = max(options.confidence, _CERTAIN) if spend_all else options.confidence
    cheapest = _cheapest(ballots, target, lambda bits: bits + problem.exchange_price)
    if cheapest:
        return cheapest
    if problem.available > _MANY_MACHINES:
        ballots = heapq.nlargest(_SHORTLIST, ballots, lambda b: _most_machines(b) * b.evidence)
    ballot = max(ballots, key=lambda b: (outlook(b, _most_machines(b)).chance, -b.expected_bits))
    return ballot, _most_machines(ballot)


def machines_needed(problem: Problem) -> int | None:
    """The fewest machines that reach the confidence, however few are available."""
    options = dataclasses.replace(problem.options, machines=None)
    plenty = dataclasses.replace(problem, available=MOST_MACHINES, options=options)
    found = _cheapest(list(_ballots(plenty)), options.confidence, lambda _: 1)
    return found[1] if found else None


def _cheapest(
    ballots: list[Ballot], target: float, price: Callable[[float], float]
) -> tuple[Ballot, int] | None:
    """Branch and bound. `price` turns the bits of one machine's exchange into its cost."""
    bounds = [
        (fewest * price(ballot.rough_bits), ballot)
        for ballot in ballots
        if (fewest := _machines_at_least(ballot, target)) <= _most_machines(ballot)
    ]
    best, best_cost = None, math.inf
    for bound, ballot in sorted(bounds, key=lambda pair: pair[0]):
        if bound >= best_cost:
            break
        each = price(ballot.expected_bits)
        # One look rules out a ballot that fails at the best cost so far.
        most = int(min(_most_machines(ballot), best_cost / each))
        machines = _fewest_machines(ballot, target, most)
        if machines and machines * each < best_cost:
            best, best_cost = (ballot, machines), machines * each
    return best


def _machines_at_least(ballot: Ballot, target: float) -> float:
    """Fano's inequality: singling out one of n coordinates takes nearly log n nats."""
    options = ballot.problem.options
    choices: float = ballot.problem.dimension - (options.bound or 1)
    if not options.bound:
        choices /= -math.log1p(-options.level)
    return max((target * math.log(choices) - math.log(2)) / ballot.evidence, options.machines or 1)


def _fewest_machines(ballot: Ballot, target: float, most: int) -> int | None:
    def enough(machines: int) -> bool:
        return outlook(ballot, machines).chance >= target

    fewest = ballot.problem.options.machines or 1
    return first(enough, fewest, most - 1) if most >= fewest and enough(most) else None


def _most_machines(ballot: Ballot) -> int:
    options = ballot.problem.options
    most = options.machines or ballot.problem.available
    return min(most, options.budget // ballot.worst_bits) if options.budget else most


def _affordable(problem: Problem) -> list[Ballot]:
    ballots, fewest = list(_ballots(problem)), problem.options.machines or 1
    if affordable := [ballot for ballot in ballots if _most_machines(ballot) >= fewest]:
        return affordable
    least = fewest * min(ballot.worst_bits for ballot in ballots)
    raise InputError(
        f"--budget {problem.options.budget} pays for no plan: raise it to at least {least}"
    )


def _ballots(problem: Problem) -> Iterator[Ballot]:
    options = problem.options
    if "top-l" in options.methods:
        yield from (
            Ballot(problem, top) for top in ([options.top] if options.top else _tops(problem))
        )
    if "threshold" not in options.methods:
        return
    for threshold in THRESHOLDS if options.threshold is None else [options.threshold]:
        if threshold in THRESHOLDS:
            ballot = Ballot.above(problem, threshold)
        else:
            ballot = Ballot.above(problem, threshold, paper_format(threshold, problem.dimension))
        yield from map(ballot.limited, _limits(ballot)) if options.budget else [ballot]


def _tops(problem: Problem) -> list[int]:
    """Every L from K to K + 10, then steps of a fifth, up to half the nulls."""
    signals = problem.options.bound or 1
    most_spare, spares = (problem.dimension - signals) // 2, [0]
    while (spare := spares[-1] + max(1, spares[-1] // 5)) <= most_spare:
        spares.append(spare)
    return [signals + spare for spare in spares]


def _limits(ballot: Ballot) -> list[int]:
    """Limits on a reply worth trying: around its usual length, and what the budget allows."""
    problem, options = ballot.problem, ballot.problem.options
    signals, nulls = options.bound or 1, ballot.usual_nulls
    share = (options.budget or 0) // (options.machines or problem.available)
    too_many = first(lambda n: ballot.limited(n).worst_bits > share, 1, problem.dimension)
    usual = {signals + int(nulls + spreads * math.sqrt(nulls)) for spreads in (0, 2, 6)}
    limits = usual | {signals, max(signals, too_many - 1)}
    return sorted(limit for limit in limits if limit <= problem.dimension)


def _distance_from_default(ballot: Ballot) -> tuple[float, ...]:
    """Lowest for a ballot that can report something, asks every machine, and has the usual size."""
    problem, machines = ballot.problem, _most_machines(ballot)
    hopeless = not problem.options.sparsity and significant_votes(ballot, machines) > machines
    usual = min(_INDICES_PER_SIGNAL * (problem.options.bound or 1), problem.dimension / 10)
    distance = abs(math.log((ballot.usual_nulls + 1) / (usual + 1)))
    return hopeless, -machines, ballot.top is None, distance, -(ballot.limit or 0)
