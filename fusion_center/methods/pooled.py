"""The baseline: every node sends its whole vector, and the center tests the pooled z."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from fusion_center.methods.fetching import fetch_weights
from fusion_center.methods.method import Examined, Finding, Method, Rounds, Sites, ask_all
from fusion_center.methods.problem import MOST_MACHINES, Problem
from fusion_center.result import Plan
from fusion_center.statistics.binomial import first, none_of
from fusion_center.statistics.checks import check_signs, check_sparse, pooled_null, site_null
from fusion_center.statistics.heterogeneity import drivers
from fusion_center.statistics.pooling import best, pooled_z, significant, strength, z_cut
from fusion_center.statistics.votes import Signs, agreements, strong_level
from sparsemeans.arrays import Flags, Floats, Ints
from sparsemeans.errors import InputError, RunError
from sparsemeans.queries import Everything
from sparsemeans.v1.node_pb2 import Settings

_FLOAT_BITS = 32
_TELLING = 2.0


class Pooled(Method):
    def plan(self, problem: Problem) -> Plan:
        options = problem.options
        machines = options.machines or problem.available
        bits = _FLOAT_BITS * problem.dimension * machines
        if options.budget and bits > options.budget:
            raise InputError(
                f"pooling sends {bits:,} bits, over --budget {options.budget}: "
                "raise it or use another --method"
            )
        chance = pooled_success(problem, machines)
        falls_short = chance is not None and chance < options.confidence
        return Plan(
            method="pooled",
            rule=options.rule,
            machines=machines,
            success_probability=chance,
            expected_bits=float(bits),
            reach=None if options.sparsity else z_cut(options, problem.dimension),
            warnings=(_shortfall(problem, machines),) if falls_short else (),
        )

    def settings(self, problem: Problem, plan: Plan) -> Settings:
        return problem.settings(script=[Everything.kind])

    def run(self, sites: Sites, problem: Problem, plan: Plan) -> Rounds[Finding]:
        options = problem.options
        values = yield from ask_all(sites, Everything())
        if not values:
            raise RunError(f"--budget {options.budget} pays for no node's vector: raise it")
        everywhere = np.arange(problem.dimension)
        weights = yield from fetch_weights(sites, values, everywhere)
        values = {node: values[node] for node in weights}
        if not values:
            raise RunError(f"--budget {options.budget} pays for no node's weights: raise it")
        votes = strong_votes(values, problem.dimension)
        finding = judge(sites, problem, everywhere, values, weights, None, votes)
        if len(values) < plan.machines or any(sites.hellos[node].missing for node in values):
            law = _information(sites, values) if problem.signal and options.bound else None
            chance = pooled_success(problem, len(values), law)
            plan = replace(plan, machines=len(values), success_probability=chance)
        if options.bound and not noise_looks_normal(sites, problem, finding):
            plan = replace(plan, success_probability=None)
        return replace(finding, plan=replace(plan, reach=finding.cut))


def judge(
    sites: Sites,
    problem: Problem,
    indices: Ints,
    values: dict[int, Floats],
    weights: Mapping[int, float | Floats],
    null: tuple[float, float] | None,
    votes: Mapping[int, Signs],
) -> Finding:
    """The pooled analysis of some features. Given no `null` they are all, and it is measured."""
    options, d = problem.options, problem.dimension
    z, held = pooled_z(values, weights), _held(values)
    null, warnings = (null, []) if null else measure_null(problem, z, values)
    z, cut = (z - null[0]) / null[1] * held, None
    if options.sparsity:
        strengths = np.where(held, strength(z, options), -np.inf)
        hits, tied = best(strengths, options.sparsity, options.seed)
        warnings += [f"{tied} indices tie at the cut: --seed chose among them"] * bool(tied)
    else:
        hits = significant(z, options, d)
        cut = z_cut(options, d, len(hits))
        warnings += check_sparse(len(hits), d)
    found = {node: vector[hits] for node, vector in values.items()}
    signs = {node: _with_hits(votes.get(node), indices[hits], found[node]) for node in found}
    agreed = agreements(signs, d)
    return Finding(
        indices=indices[hits],
        values=found,
        weights={n: w[hits] if isinstance(w, np.ndarray) else w for n, w in weights.items()},
        null=null,
        warnings=warnings + check_signs({sites.names[node]: agreed[node] for node in agreed}),
        cut=cut,
        examined=Examined(indices, np.where(held, z, np.nan), values, weights),
        agreement={node: one.share for node, one in agreed.items()},
    )


def noise_looks_normal(sites: Sites, problem: Problem, finding: Finding) -> bool:
    """The chance of no false hit rests on normal tails, which a hit made by one site belies."""
    if problem.options.assume_gaussian or not problem.signal or not len(finding.indices):
        return True
    z = np.array(list(finding.values.values()), dtype=np.float64)
    weights = np.array(
        [finding.weights[node] * ~np.isnan(finding.values[node]) for node in finding.values]
    )
    cut = _runner_up(problem, finding) if finding.cut is None else finding.cut
    driven = drivers(np.nan_to_num(z), weights, weights, cut)[0] >= 0
    return not driven.any() and all(site_null(one) == (0, 1) for one in sites.live.values())


def _runner_up(problem: Problem, finding: Finding) -> float:
    """With K known: the strength of the best feature that was left out."""
    assert finding.examined
    others = finding.examined.z[~np.isin(finding.examined.indices, finding.indices)]
    return float(np.nanmax(strength(others, problem.options), initial=0))


def measure_null(
    problem: Problem, z: Floats, values: Mapping[int, Floats]
) -> tuple[tuple[float, float], list[str]]:
    return pooled_null(problem.options, z[_held(values)])


def strong_votes(values: Mapping[int, Floats], dimension: int) -> dict[int, Signs]:
    level = strong_level(dimension, len(values))
    strong = {node: np.flatnonzero(np.abs(z) > level) for node, z in values.items()}
    return {n: Signs(at, np.where(values[n][at] < 0, -1, 1)) for n, at in strong.items()}


def _with_hits(strong: Signs | None, hits: Ints, z: Floats) -> Signs:
    """Where the pool has found a signal, a smaller value shows a site's sign too."""
    shown = np.abs(z) > _TELLING
    indices, signs = hits[shown], np.where(z[shown] < 0, -1, 1)
    if strong is None:
        return Signs(indices, signs)
    indices, firsts = np.unique(np.append(indices, strong.indices), return_index=True)
    return Signs(indices, np.append(signs, strong.signs)[firsts])


def _held(values: Mapping[int, Floats]) -> Flags:
    held: Flags = ~reduce(np.logical_and, map(np.isnan, values.values()))
    return held


def _information(sites: Sites, values: Mapping[int, Floats]) -> tuple[Floats, Floats]:
    """The law of a feature's information, over the features that some site has."""
    weights = sites.weigh(sites.hellos).of
    each = reduce(np.add, (np.float32(weights[n] ** 2) * ~np.isnan(z) for n, z in values.items()))
    counts, edges = np.histogram(each[each > 0], 128, (0, 1.001 * max(each.max(), 1e-9)))
    totals = np.histogram(each, edges, weights=each.astype(np.float64))[0]
    return totals / np.maximum(counts, 1), counts + 1e-300


def pooled_success(
    problem: Problem, machines: int, law: tuple[Floats, Floats] | None = None
) -> float | None:
    """The chance of exactly the true support; None without the SNR, or K or a bound on it."""
    options, signal = problem.options, problem.signal
    if signal is None or options.bound is None:
        return None
    # Gaps make the information vary from feature to feature. Until it is seen, take it as normal.
    spread = gap_spread(problem, machines)
    deviations, normal = hermegauss(15 if spread else 1)
    information, chances = law or (problem.information(machines) + spread * deviations, normal)
    shift, sides = signal * np.sqrt(information.clip(0))[:, None], options.sides
    nulls = problem.dimension - options.bound
    if options.sparsity:
        # Every signal must beat the largest null: integrate over that one's law.
        bars = np.linspace(0 if sides == 2 else -9, 10, 2001)
        mass = np.diff(none_of(nulls, sides * ndtr(-bars)))
        bars = (bars[1:] + bars[:-1]) / 2
    else:
        each = options.level / problem.dimension
        bars, mass = -ndtri([each / sides]), none_of(nulls, [each])
    beats = ndtr(shift - bars) + (sides - 1) * ndtr(-shift - bars)
    return min(float(mass @ np.average(beats, 0, chances) ** options.bound), 1.0)


def gap_spread(problem: Problem, machines: int) -> float:
    """The standard deviation of a feature's information, if each site lacks it independently."""
    sites = problem.sites[:machines]
    return math.sqrt(sum(one.weight**4 * one.present * (1 - one.present) for one in sites))


def promise_like_pooling(problem: Problem, plan: Plan, machines: int, short: bool) -> Plan:
    """The promise of so many machines: the confidence, unless even pooling them falls short."""
    options = problem.options
    pooled = Pooled().plan(problem.with_options(budget=None, machines=machines))
    chance = pooled.success_probability
    if options.sparsity:
        chance = None if chance is None else min(chance, options.confidence)
    elif chance is not None:
        chance *= options.confidence
    chance = None if short else chance
    return replace(plan, machines=machines, success_probability=chance, warnings=pooled.warnings)


def _shortfall(problem: Problem, machines: int) -> str:
    confidence = problem.options.confidence
    needed = first(
        lambda count: (pooled_success(problem, count) or 0) >= confidence, machines, MOST_MACHINES
    )
    mend = f"{needed:,}" if needed <= MOST_MACHINES else f"not even {MOST_MACHINES:,}"
    return (
        f"even pooling {machines:,} machines falls short of --confidence {confidence:g}: "
        f"{mend} machines would do"
    )
