"""How a search for K signals starts, and a forecast of its cost."""

import math
from functools import lru_cache

import numpy as np

from fusion_center.methods.pooled import pooled_success
from fusion_center.methods.problem import Problem
from fusion_center.methods.sequential.costs import CostModel, opening_level, signal_sizes
from fusion_center.statistics.binomial import first
from sparsemeans.queries import EIGHTH
from sparsemeans.v1.node_pb2 import Grid

# Few searches cost more than this many times their forecast.
_UNLUCKY = 5


def design(problem: Problem, machines: int) -> tuple[int, int, float, float]:
    """The machines to ask, the first threshold in eighths, the payload bits and the cost."""
    options, paced = problem.options, thrifty(problem)
    bits, exchanges = _forecast(paced, machines)
    if paced.options.minimize == "wire" and options.snr and not options.machines:
        machines = min(machines, max(math.ceil(2 * exchanges), _ample(problem)))
    level = search_grid(paced, machines).scan_start
    return machines, level, bits, bits + exchanges * problem.exchange_price


def thrifty(problem: Problem) -> Problem:
    """A budget is in payload bits, so a search that a budget may cut short spares those first."""
    options = problem.options
    if not options.budget:
        return problem
    bits, _ = _forecast(problem, options.machines or problem.available)
    if options.budget > _UNLUCKY * bits:
        return problem
    return problem.with_options(minimize="payload")


def search_grid(problem: Problem, machines: int) -> Grid:
    sizes = signal_sizes(problem, machines)
    costs = CostModel.of(problem)
    # The llr is linear in the value, so a stronger signal needs no finer cells to be settled.
    size = sizes[0] if len(sizes) == 1 else 1.0
    return Grid(
        scan_start=opening_level(costs, sizes[-1], machines),
        grade_step=round(min(0.75, max(0.375, 1.5 / size)) / EIGHTH),
        probe_step=round(max(0.75, size / 4) / EIGHTH),
        probe_centre=round(size / 2 / EIGHTH) if costs.sides == 1 else 0,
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
    costs = CostModel.of(problem)
    return _follow(costs, sizes[(len(sizes) - 1) // 2], machines, problem.options.sparsity, risk)


@lru_cache(maxsize=64)
def _follow(
    costs: CostModel, size: float, machines: int, sparsity: int, risk: float
) -> tuple[float, float]:
    """Follow the scans down, paying the price of each for as long as a signal is unfound."""
    start = opening_level(costs, size, machines)
    last, waiting, unfound = None, machines, 1.0
    cost = exchanges = 0.0
    while last != 0 and (searching := 1 - (1 - unfound) ** sparsity) > risk:
        wave = costs.best_wave(size, start, waiting, last)
        caught = 1 - (1 - wave.catch) ** wave.machines
        # The probes that follow a wave cost about as much again.
        cost += searching * 2 * wave.machines * wave.bits
        exchanges += searching * (wave.machines + 1 + 2 / size**2)
        unfound *= 1 - caught
        waiting -= wave.machines
        if not waiting:
            last, waiting = wave.level, machines
    settling = math.log(costs.dimension * sparsity / risk) / size**2
    cost += settling * float(costs.probe_bits(np.array(float(sparsity))))
    exchanges += settling
    return max(cost - exchanges * costs.exchange_price, 0), exchanges
