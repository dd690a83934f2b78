"""The baseline: every node sends its whole vector, and the center tests the pooled z."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from fusion_center.methods.fetching import fetch_weights
from fusion_center.methods.method import Examined, Finding, Method, Rounds, Sites, ask_all
from fusion_center.methods.problem import MOST_MACHINES, Problem
from fusion_center.result import Plan
from fusion_center.statistics.binomial import first, none_of
from fusion_center.statistics.checks import check_sparse, pooled_null
from fusion_center.statistics.pooling import best, pooled_z, significant, strength
from sparsemeans.errors import InputError, RunError
from sparsemeans.queries import Everything
from sparsemeans.v1.node_pb2 import Settings

_FLOAT_BITS = 32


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
        z = pooled_z(values, weights)
        held = ~reduce(np.logical_and, map(np.isnan, values.values()))
        null, warnings = pooled_null(options, z[held])
        centre, scale = null
        if options.sparsity:
            strengths = np.where(held, strength(z, options), -np.inf)
            indices, tied = best(strengths, options.sparsity, options.seed)
            if tied:
                warnings.append(f"{tied} indices tie at the cut: --seed chose among them")
        else:
            indices = significant((z - centre) / scale * held, options, problem.dimension)
            warnings += check_sparse(len(indices), problem.dimension)
        if len(values) < plan.machines:
            chance = pooled_success(problem, len(values))
            plan = replace(plan, machines=len(values), success_probability=chance)
        return Finding(
            plan=plan,
            indices=indices,
            values={node: vector[indices] for node, vector in values.items()},
            weights={n: w[indices] if isinstance(w, np.ndarray) else w for n, w in weights.items()},
            null=null,
            warnings=warnings,
            examined=Examined(
                everywhere, np.where(held, (z - centre) / scale, np.nan), values, weights
            ),
        )


def pooled_success(problem: Problem, machines: int) -> float | None:
    """The chance of exactly the true support; None without the SNR, or K or a bound on it."""
    options, signal = problem.options, problem.signal
    if signal is None or options.bound is None:
        return None
    shift, sides = signal * math.sqrt(machines), options.sides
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
    return min(float(mass @ beats**options.bound), 1.0)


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
