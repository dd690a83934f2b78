"""A run of a one-shot method or of pooling, drawn without ever drawing the vectors.

A node's reply depends on its noise only through how many null entries lie above the threshold and
above each signal. Those counts are multinomial, and which nulls they are is uniform. So a trial
costs as much as its votes, whatever d is. Coordinates are renumbered with the signals first, which
is harmless as a tie counts as a failure.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.vote_rule import VoteRule
from fusion_center.result import Plan
from sparsemeans.arrays import Ints
from sparsemeans.bits import BitWriter, width_for
from sparsemeans.indexsets import write_set


class Trial(NamedTuple):
    success: bool
    bits: int


class Votes(NamedTuple):
    """Three arrays with an entry for each vote; `against` is 1 where its sign is the wrong one."""

    node: Ints
    coordinate: Ints
    against: Ints


def draw_trial(problem: Problem, plan: Plan, rng: np.random.Generator) -> Trial:
    """K and the SNR must be known: they are also the truth."""
    signals, signal = problem.options.sparsity, problem.signal
    assert signals and signal
    if plan.method == "pooled":
        # The pooled z is one node with a stronger signal, which reports its top K.
        alone = Plan(method="top-l", rule=plan.rule, machines=1, top=signals, expected_bits=0)
        votes = draw_votes(problem, alone, signal * math.sqrt(plan.machines), rng)
        return Trial(_separated(votes, signals), int(plan.expected_bits))
    votes = draw_votes(problem, plan, signal, rng)
    return Trial(_separated(votes, signals), _payload(problem, plan, votes, rng))


def draw_votes(problem: Problem, plan: Plan, signal: float, rng: np.random.Generator) -> Votes:
    signals, sides = problem.options.sparsity or 1, problem.options.sides
    nulls, nodes = problem.dimension - signals, plan.machines
    floor = -math.inf if plan.threshold is None else plan.threshold
    places = max(plan.top, signals) if plan.top else plan.reply_limit or problem.dimension

    values = signal + rng.standard_normal((nodes, signals))
    sizes = np.abs(values) if sides == 2 else values
    order = np.argsort(-sizes, axis=1)
    ranked = np.take_along_axis(sizes, order, axis=1)
    levels = np.maximum(np.column_stack((ranked, np.full(nodes, floor))), floor)
    tails = np.minimum(sides * ndtr(-levels), 1.0)
    nulls_above = rng.multinomial(nulls, np.diff(tails, prepend=0.0, append=1.0)).cumsum(axis=1)
    sent = (ranked > floor) & (np.arange(signals) + nulls_above[:, :signals] < places)
    strays = np.minimum(nulls_above[:, signals], places - sent.sum(axis=1))
    if plan.top and plan.top < signals:
        # Remark 2: of its top K, in which the signals sent come first, a node keeps L at random.
        sent &= rng.permuted(np.tile(np.arange(signals) < plan.top, (nodes, 1)), axis=1)
        strays = plan.top - sent.sum(axis=1)

    node, rank = np.nonzero(sent)
    hit = order[node, rank]
    stray_node, stray = _subsets(strays, nulls, rng)
    against = (values[node, hit] < 0) & (sides == 2), rng.integers(sides, size=len(stray))
    return Votes(
        np.concatenate((node, stray_node)),
        np.concatenate((hit, signals + stray)),
        np.concatenate(against),
    )


def _subsets(sizes: Ints, population: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """A uniform subset of each size, as flat arrays of the subset's number and the member."""
    owners = np.repeat(np.arange(len(sizes)), sizes)
    # Members are drawn freely and the repeats drawn again, which would crawl for a dense subset.
    dense = 4 * sizes > population
    drawn = [rng.choice(population, size, replace=False) for size in sizes[dense]]
    members = rng.integers(population, size=len(owners))
    if drawn:
        members[dense[owners]] = np.concatenate(drawn)
    keys = np.sort(owners * population + members)
    while len(repeats := np.flatnonzero(keys[1:] == keys[:-1])):
        keys[repeats] = owners[repeats] * population + rng.integers(population, size=len(repeats))
        keys.sort(kind="stable")  # the quickest when nearly sorted
    return owners, keys - owners * population


def _separated(votes: Votes, signals: int) -> bool:
    """Whether every signal has more votes, of one sign, than every null."""
    tallies, counts = np.unique(2 * votes.coordinate + votes.against, return_counts=True)
    is_signal = tallies < 2 * signals
    scores = np.zeros(signals, dtype=np.int64)
    np.maximum.at(scores, tallies[is_signal] // 2, counts[is_signal])
    return bool(scores.min() > counts[~is_signal].max(initial=0))


def _payload(problem: Problem, plan: Plan, votes: Votes, rng: np.random.Generator) -> int:
    options, dimension = problem.options, problem.dimension
    bits = plan.machines * VoteRule.of(problem, plan).query_bits
    bits += len(votes.node) * (options.sides - 1)
    if options.coding == "fixed":
        return bits + len(votes.node) * width_for(dimension)
    # A compact set's length depends on where its members lie, so undo the renumbering and encode.
    voted, which = np.unique(votes.coordinate, return_inverse=True)
    indices = rng.choice(dimension, len(voted), replace=False)[which]
    ends = np.cumsum(np.bincount(votes.node, minlength=plan.machines))
    for reply in np.split(indices[np.lexsort((indices, votes.node))], ends[:-1]):
        writer = BitWriter()
        if not plan.top:
            writer.count(len(reply))
        write_set(writer, reply, dimension, compact=True)
        bits += writer.bits().length
    return bits
