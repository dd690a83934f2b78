"""`--rule exact`: the cheapest vote rule and count of machines that reach the confidence."""

import dataclasses
import heapq
import math
from collections.abc import Callable, Iterator

from fusion_center.methods.problem import MOST_MACHINES, Problem
from fusion_center.methods.voting.success import outlook, significant_votes, stands_out
from fusion_center.methods.voting.vote_rule import THRESHOLDS, VoteRule, paper_format
from fusion_center.statistics.binomial import first
from sparsemeans.errors import InputError

# A budget is spent on success up to this; beyond it, more bits would buy nothing real.
_CERTAIN = 1 - 1e-6
# Without an SNR, a node is asked for about this many indices for each signal (the paper's L).
_INDICES_PER_SIGNAL = 10
# With many machines, evidence ranks the vote rules well enough to try only a few for the likeliest.
_MANY_MACHINES, _SHORTLIST = 1000, 32
# How often a plan's winners must stand out whatever the noise, against its chance of success.
_USUALLY = 0.9
# With unequal sites, the counts of machines that are tried fall by this ratio.
_FEWER, _FEWER_TRIED = 0.75, 12


def choose_exactly(problem: Problem) -> tuple[VoteRule, int]:
    """The cheapest choice that reaches the confidence, or else the likeliest to succeed."""
    options = problem.options
    offers = _affordable(problem)
    if options.snr is None:
        vote = min(offers, key=_distance_from_default)
        return vote, _most_machines(vote)
    # Protocol Pi is paid from what the votes leave, so with --values they take only their due.
    spend_all = options.budget and not (options.values and not options.one_round)
    target = max(options.confidence, _CERTAIN) if spend_all else options.confidence
    # A plan whose winners seldom stand out, such as one for a single machine, is the last resort.
    for wary in (True, False)[options.assume_gaussian :]:
        if cheapest := _cheapest(offers, target, lambda bits: bits + problem.exchange_price, wary):
            return cheapest
    if problem.available > _MANY_MACHINES:
        offers = heapq.nlargest(_SHORTLIST, offers, lambda b: _most_machines(b) * b.evidence)
    choices = ((vote, _likeliest_machines(vote, _most_machines(vote))) for vote in offers)
    return max(choices, key=lambda choice: (outlook(*choice).chance, -choice[0].expected_bits))


def machines_needed(problem: Problem) -> int | None:
    """The fewest machines that reach the confidence, however few are available."""
    options = dataclasses.replace(problem.options, machines=None)
    plenty = dataclasses.replace(problem, available=MOST_MACHINES, options=options)
    found = _cheapest(list(_vote_rules(plenty)), options.confidence, lambda _: 1)
    return found[1] if found else None


def _cheapest(
    offers: list[VoteRule], target: float, price: Callable[[float], float], wary: bool = False
) -> tuple[VoteRule, int] | None:
    """Branch and bound. `price` turns the bits of one machine's exchange into its cost."""
    bounds = [
        (fewest * price(vote.rough_bits), vote)
        for vote in offers
        if (fewest := _machines_at_least(vote, target)) <= _most_machines(vote)
    ]
    best, best_cost = None, math.inf
    for bound, vote in sorted(bounds, key=lambda pair: pair[0]):
        if bound >= best_cost:
            break
        each = price(vote.expected_bits)
        # One look rules out a vote rule that fails at the best cost so far.
        most = int(min(_most_machines(vote), best_cost / each))
        machines = _fewest_machines(vote, target, most, wary)
        if machines and machines * each < best_cost:
            best, best_cost = (vote, machines), machines * each
    return best


def _machines_at_least(vote: VoteRule, target: float) -> float:
    """Fano's inequality: singling out one of n coordinates takes nearly log n nats."""
    options = vote.problem.options
    choices: float = vote.problem.dimension - (options.bound or 1)
    if not options.bound:
        choices /= -math.log1p(-options.level)
    return max((target * math.log(choices) - math.log(2)) / vote.evidence, options.machines or 1)


def _fewest_machines(vote: VoteRule, target: float, most: int, wary: bool) -> int | None:
    def enough(machines: int) -> bool:
        return outlook(vote, machines).chance >= target and (
            not wary or stands_out(vote, machines) >= _USUALLY * target
        )

    fewest = vote.problem.options.machines or 1
    if most < fewest:
        return None
    most = most if enough(most) else _likeliest_machines(vote, most)
    return first(enough, fewest, most - 1) if enough(most) else None


def _likeliest_machines(vote: VoteRule, most: int) -> int:
    """All that may be asked, unless the smallest sites add more noise than signal."""
    if not vote.problem.sites or vote.problem.options.machines:
        return most
    counts = {math.ceil(most * _FEWER**step) for step in range(_FEWER_TRIED)}
    return max(counts, key=lambda count: (outlook(vote, count).chance, count))


def _most_machines(vote: VoteRule) -> int:
    options = vote.problem.options
    most = options.machines or vote.problem.available
    return min(most, options.budget // vote.worst_bits) if options.budget else most


def _affordable(problem: Problem) -> list[VoteRule]:
    offers, fewest = list(_vote_rules(problem)), problem.options.machines or 1
    if affordable := [vote for vote in offers if _most_machines(vote) >= fewest]:
        return affordable
    least = fewest * min(vote.worst_bits for vote in offers)
    raise InputError(
        f"--budget {problem.options.budget} pays for no plan: raise it to at least {least}"
    )


def _vote_rules(problem: Problem) -> Iterator[VoteRule]:
    options = problem.options
    if "top-l" in options.methods:
        yield from (
            VoteRule(problem, top) for top in ([options.top] if options.top else _tops(problem))
        )
    if "threshold" not in options.methods:
        return
    for threshold in THRESHOLDS if options.threshold is None else [options.threshold]:
        if threshold in THRESHOLDS:
            vote = VoteRule.above(problem, threshold)
        else:
            vote = VoteRule.above(problem, threshold, paper_format(threshold, problem.dimension))
        yield from map(vote.limited, _limits(vote)) if options.budget else [vote]


def _tops(problem: Problem) -> list[int]:
    """Every L from K to K + 10, then steps of a fifth, up to half the nulls."""
    signals = problem.options.bound or 1
    most_spare, spares = (problem.dimension - signals) // 2, [0]
    while (spare := spares[-1] + max(1, spares[-1] // 5)) <= most_spare:
        spares.append(spare)
    return [signals + spare for spare in spares]


def _limits(vote: VoteRule) -> list[int]:
    """Limits on a reply worth trying: around its usual length, and what the budget allows."""
    problem, options = vote.problem, vote.problem.options
    signals, nulls = options.bound or 1, vote.usual_nulls
    share = (options.budget or 0) // (options.machines or problem.available)
    too_many = first(lambda n: vote.limited(n).worst_bits > share, 1, problem.dimension)
    usual = {signals + int(nulls + spreads * math.sqrt(nulls)) for spreads in (0, 2, 6)}
    limits = usual | {signals, max(signals, too_many - 1)}
    return sorted(limit for limit in limits if limit <= problem.dimension)


def _distance_from_default(vote: VoteRule) -> tuple[float, ...]:
    """Lowest for a rule that can report something, asks every machine, and has the usual size."""
    problem, machines = vote.problem, _most_machines(vote)
    hopeless = not problem.options.sparsity and significant_votes(vote, machines) > machines
    usual = min(_INDICES_PER_SIGNAL * (problem.options.bound or 1), problem.dimension / 10)
    distance = abs(math.log((vote.usual_nulls + 1) / (usual + 1)))
    return hopeless, -machines, vote.top is None, distance, -(vote.limit or 0)
