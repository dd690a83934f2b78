"""The baseline: every node sends its whole vector, and the center tests the pooled z."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from fusion_center.planning.binomial import first, none_of
from fusion_center.planning.exact import MOST_MACHINES
from fusion_center.planning.problem import Plan, Problem
from sparsemeans.errors import InputError

_FLOAT_BITS = 32


def plan_pooled(problem: Problem) -> Plan:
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
