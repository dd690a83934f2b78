"""What a screen learns before it scans: from the greetings, and from a few random features."""

import dataclasses
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from fusion_center.methods.evidence import Evidence
from fusion_center.methods.fetching import fetch_weights
from fusion_center.methods.method import Rounds, Sites
from fusion_center.methods.problem import Problem
from fusion_center.methods.screening import plan as planning
from fusion_center.methods.screening.design import WEIGHT_BITS
from fusion_center.methods.screening.scores import (
    OFF_THE_SCALE,
    PROBE_STEP,
    Conditions,
    Gaps,
    WeightSample,
    rounded_shares,
)
from fusion_center.statistics import intervals
from fusion_center.statistics.checks import DENSE, pooled_null
from fusion_center.statistics.pooling import pooled_z, strength, z_cut
from sparsemeans.arrays import Floats
from sparsemeans.errors import RunError
from sparsemeans.indexsets import typical_set
from sparsemeans.queries import EIGHTH, Absent, Sample
from sparsemeans.robust import ENOUGH

# A probe's cells are too wide to measure noise of a smaller scale.
_FINEST_SCALE = 0.5
# Weights are sampled if that costs at most this many times a screen with one for each site.
_WORTH_ASKING = 3
_PROBE_VARIANCE = (PROBE_STEP * EIGHTH) ** 2 / 12


class Survey(NamedTuple):
    # What the options ask for, and whether that is all that pooling finds.
    reach: float
    complete: bool
    # Under --fdr, the highest rank that Benjamini and Hochberg's rule may stop at.
    rank: int
    # The centre and scale to test against.
    null: tuple[float, float]
    warnings: list[str]
    # Whether so many features pass, or the noise is so small, that screening is of no use.
    dense: bool
    blurred: bool
    # Each node's weights for some random features, 0 where it lacks one.
    weights: dict[int, Floats]


def heaviest_first(sites: Sites) -> list[int]:
    weights = sites.weigh(sites.live).of
    return sorted(weights, key=lambda node: -weights[node])


def conditions_of(
    sites: Sites, problem: Problem, target: float, sampled: dict[int, Floats]
) -> Conditions:
    nodes, weights = heaviest_first(sites), sites.weigh(sites.live)
    shares = rounded_shares([weights.of[node] for node in nodes])
    hellos = [sites.live[node] for node in nodes]
    noise = math.hypot(*(share * hello.scale for share, hello in zip(shares, hellos, strict=True)))
    # Too few values tell nothing of the noise.
    error = 3 * math.hypot(*np.square(shares)) / math.sqrt(min(problem.dimension, ENOUGH))
    noise = round(20 * min(noise, 4)) / 20 if abs(noise - 1) > error else 1.0
    conditions = Conditions(shares, problem.options.sides, target, planning.risk(problem), noise)
    sample = None
    if sampled and sampled.keys() >= set(nodes):
        sample = WeightSample(np.array([sampled[node] for node in nodes]))
    gaps: Gaps = "unknown" if any(hello.missing for hello in hellos) else "none"
    # Hits may have odder weights than other features, so half of the risk is kept for that.
    risk = conditions.risk / (2 if weights.varying else 1)
    return dataclasses.replace(
        conditions, risk=risk, gaps=gaps, varying=bool(weights.varying), sample=sample
    )


def with_gaps_known(sites: Sites, problem: Problem, conditions: Conditions) -> Conditions:
    """Sites are asked which features they lack, if they can say and that saves bits."""
    lacking = [hello for hello in sites.live.values() if hello.missing]
    if not lacking or not all(map(Absent.known_to, lacking)):
        return conditions
    asking = sum(typical_set(hello.missing, hello.dimension, True) for hello in lacking)
    known = dataclasses.replace(conditions, gaps="known")
    without = planning.screen_for(problem, conditions, conditions.target).payload_bits
    if asking >= min(without, sites.bits_left() / 4):
        return conditions
    saves = asking + planning.screen_for(problem, known, known.target).payload_bits < without
    return known if saves else conditions


def survey(sites: Sites, problem: Problem, evidence: Evidence) -> Rounds[Survey]:
    options, d, machines = problem.options, problem.dimension, len(sites.live)
    reach = planning.reach_wanted(problem, machines)
    complete = reach <= z_cut(options, d)
    blurred = bool(np.median([hello.scale for hello in sites.live.values()]) < _FINEST_SCALE)
    unsampled = ["too little was sampled to tell whether the sites share noise"]
    seen = Survey(reach, complete, planning.FIRST_RANK, (0.0, 1.0), unsampled, False, blurred, {})

    count, weighed = _sample_size(sites, problem, reach, complete)
    if count < min(planning.FEWEST_SAMPLED, d):
        return seen
    query = Sample.draw(count, d, options.seed)
    replies = yield from evidence.gather(dict.fromkeys(sites.live, query))
    middles = intervals.probe_middles(PROBE_STEP) * (sites.settings.direction or 1)
    values = {node: middles[reply.cells] for node, reply in replies.items() if node in sites.live}
    weights: Mapping[int, float | Floats] = sites.weigh(values).of if values else {}
    if values and weighed:
        weights = yield from fetch_weights(sites, values, query.indices)
        values = {node: values[node] for node in weights}
        sampled: dict[int, Floats] = {
            node: weights[node] * ~np.isnan(z) for node, z in values.items()
        }
        seen = seen._replace(weights=sampled)
    if not values:
        if options.empirical_null:
            raise RunError("no node gave the sample that --empirical-null needs: run it again")
        return seen
    held = ~np.isnan(list(values.values())).all(axis=0)
    z = pooled_z(values, weights)[held]
    null, warnings = pooled_null(options, z, _PROBE_VARIANCE)
    strengths = strength((z - null[0]) / null[1], options)
    clipped = max(np.count_nonzero(np.abs(cells) > OFF_THE_SCALE) for cells in values.values())
    dense = bool(max(np.count_nonzero(strengths > reach), clipped) > 4 * DENSE * count)
    rank = _highest_rank(problem, strengths, count) if options.fdr else 1
    return seen._replace(rank=rank, null=null, warnings=warnings, dense=dense)


def _sample_size(sites: Sites, problem: Problem, reach: float, complete: bool) -> tuple[int, bool]:
    """How many features to sample, and whether to fetch their weights too."""
    options, d, machines = problem.options, problem.dimension, len(sites.live)
    conditions = conditions_of(sites, problem, reach, {})
    plain = dataclasses.replace(conditions, gaps="none", varying=False)
    paid = planning.lowest_reach(problem, plain, sites.bits_left())
    design = planning.screen_for(problem, plain, paid or 10 * reach)
    count = planning.sample_size(problem, design)
    if options.fdr and complete and paid == reach:
        count = max(count, planning.fdr_sample_size(problem))
    for_weights = min(max(d // 64, 256), 2048, d)
    weighed = conditions.varying and (
        machines * for_weights * WEIGHT_BITS <= _WORTH_ASKING * design.payload_bits
        and paid == reach
    )
    count = max(count, for_weights * weighed)
    if options.empirical_null:
        return count, weighed
    affordable = count * sites.bits_left() / planning.longest_sample(count, machines)
    return int(min(count, affordable)), weighed and count <= affordable


def _highest_rank(problem: Problem, strengths: Floats, sampled: int) -> int:
    """Many features can pass together although none would alone, but then the sample has some."""
    options, d = problem.options, problem.dimension
    # A probe's rounding may have hidden one that is just past a cut.
    strengths = strengths + 2.5 * math.sqrt(_PROBE_VARIANCE)
    rank = float(d)
    while rank > planning.FIRST_RANK:
        # Any rank from 0.8 of this one up to it needs so many features above this one's cut.
        above = np.count_nonzero(strengths > z_cut(options, d, int(rank)))
        if 1 - pdtrc(above, 0.8 * rank * sampled / d) > planning.risk(problem) / 2:
            break
        rank *= 0.8
    return max(int(rank), planning.FIRST_RANK)
