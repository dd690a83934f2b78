"""Plans for the adaptive method. It decides as it goes, so its expected bits are a forecast."""

import dataclasses
import math
from functools import lru_cache

import numpy as np

from fusion_center.planning import screen
from fusion_center.planning.binomial import first
from fusion_center.planning.pooled import plan_pooled, pooled_success
from fusion_center.planning.problem import Plan, Problem
from fusion_center.planning.search import Market, opening_rung, signal_sizes
from sparsemeans.queries import EIGHTH
from sparsemeans.v1.node_pb2 import Grid

# Few searches cost more than this many times their forecast.
_UNLUCKY = 5


def plan_adaptive(problem: Problem) -> tuple[Plan, float]:
    """The plan, and its cost as `--minimize` counts it."""
    options = problem.options
    machines = options.machines or problem.available
    if options.sparsity:
        paced = thrifty(problem)
        bits, exchanges = _forecast(paced, machines)
        if paced.options.minimize == "wire" and options.snr and not options.machines:
            machines = min(machines, max(math.ceil(2 * exchanges), _ample(problem)))
        rung = search_grid(paced, machines).scan_start
        cost = bits + exchanges * problem.exchange_price
    else:
        rung, bits, cost, _ = screen.design(problem, machines, screen.z_cut(problem))
    plan = Plan(
        method="adaptive",
        rule=options.rule,
        machines=machines,
        threshold=rung * EIGHTH,
        expected_bits=float(round(min(bits, options.budget or bits))),
    )
    short = bits >= (options.budget or math.inf)
    plan = revise(problem, plan, machines, short)
    if short:
        warning = f"--budget {options.budget} is likely to run out before --confidence is reached"
        plan = dataclasses.replace(plan, warnings=(*plan.warnings, warning))
    return plan, cost


def thrifty(problem: Problem) -> Problem:
    """A budget is in payload bits, so a search that a budget may cut short spares those first."""
    options = problem.options
    if not options.budget:
        return problem
    bits, _ = _forecast(problem, options.machines or problem.available)
    if options.budget > _UNLUCKY * bits:
        return problem
    return dataclasses.replace(problem, options=dataclasses.replace(options, minimize="payload"))


def revise(problem: Problem, plan: Plan, machines: int, short: bool) -> Plan:
    """The promise of so many machines: the confidence, unless even pooling them falls short."""
    options = dataclasses.replace(problem.options, budget=None, machines=machines)
    pooled = plan_pooled(dataclasses.replace(problem, options=options))
    chance = pooled.success_probability
    if options.sparsity:
        chance = None if chance is None else min(chance, options.confidence)
    elif chance is not None:
        chance *= options.confidence
    return dataclasses.replace(
        plan,
        machines=machines,
        success_probability=None if short else chance,
        warnings=pooled.warnings,
    )


def search_grid(problem: Problem, machines: int) -> Grid:
    sizes = signal_sizes(problem, machines)
    market = Market.of(problem)
    # The llr is linear in the value, so a stronger signal needs no finer cells to be settled.
    size = sizes[0] if len(sizes) == 1 else 1.0
    return Grid(
        scan_start=opening_rung(market, sizes[-1], machines),
        grade_step=round(min(0.75, max(0.375, 1.5 / size)) / EIGHTH),
        probe_step=round(max(0.75, size / 4) / EIGHTH),
        probe_centre=round(size / 2 / EIGHTH) if market.sides == 1 else 0,
    )


def _ample(problem: Problem) -> int:
    """So many machines that a search will all but never run out of them."""
    enough = 1 - (1 - problem.options.confidence) / 100
    return 2 * first(
        lambda count: (pooled_success(problem, count) or 0) >= enough, 1, problem.available
    )


def _forecast(problem: Problem, machines: int) -> tuple[float, float]:
    """Payload bits and exchanges. Without an SNR, for a signal of middling size."""
    assert problem.options.sparsity
    sizes = signal_sizes(problem, machines)
    risk = 1 - problem.options.confidence
    market = Market.of(problem)
    return _follow(market, sizes[(len(sizes) - 1) // 2], machines, problem.options.sparsity, risk)


@lru_cache(maxsize=64)
def _follow(
    market: Market, size: float, machines: int, sparsity: int, risk: float
) -> tuple[float, float]:
    """Follow the scans down, paying the price of each for as long as a signal is unfound."""
    start = opening_rung(market, size, machines)
    last, waiting, unfound = None, machines, 1.0
    cost = exchanges = 0.0
    while last != 0 and (searching := 1 - (1 - unfound) ** sparsity) > risk:
        wave = market.best_wave(size, start, waiting, last)
        caught = 1 - (1 - wave.catch) ** wave.machines
        # The probes that follow a wave cost about as much again.
        cost += searching * 2 * wave.machines * wave.bits
        exchanges += searching * (wave.machines + 1 + 2 / size**2)
        unfound *= 1 - caught
        waiting -= wave.machines
        if not waiting:
            last, waiting = wave.rung, machines
    settling = math.log(market.dimension * sparsity / risk) / size**2
    cost += settling * float(market.probe_bits(np.array(float(sparsity))))
    exchanges += settling
    return max(cost - exchanges * market.exchange_price, 0), exchanges
