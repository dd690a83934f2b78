"""How a search for K signals starts, and a forecast of its cost."""

import math
from functools import lru_cache

import numpy as np

from fusion_center.methods.pooled import pooled_success
from fusion_center.methods.problem import Problem
from fusion_center.methods.sequential.costs import CostModel, signal_sizes, typical_weight
from fusion_center.statistics.binomial import first

# Few searches cost more than this many times their forecast.
_UNLUCKY = 5


def design(problem: Problem, machines: int) -> tuple[int, int, float, float]:
    """The machines to ask, the first threshold in eighths, the payload bits and the cost."""
    options, paced = problem.options, thrifty(problem)
    bits, exchanges = _forecast(paced, machines)
    if paced.options.minimize == "wire" and options.snr and not options.machines:
        machines = min(machines, max(math.ceil(2 * exchanges), _ample(problem)))
    strongest = signal_sizes(paced, machines)[-1] * typical_weight(problem.asked(machines))
    level = CostModel.of(paced).best_wave(strongest, machines).level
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
    weight = typical_weight(problem.asked(machines))
    # Unequal sites are taken as so many of the typical weight.
    alike = max(round(problem.information(machines) / weight**2), 1)
    size = sizes[(len(sizes) - 1) // 2] * weight
    return _follow(costs, size, alike, problem.options.sparsity, risk)


@lru_cache(maxsize=64)
def _follow(
    costs: CostModel, size: float, machines: int, sparsity: int, risk: float
) -> tuple[float, float]:
    """Follow the scans down, paying the price of each for as long as a signal is unfound."""
    last, waiting, unfound = None, machines, 1.0
    cost = exchanges = 0.0
    while last != 0 and (searching := 1 - (1 - unfound) ** sparsity) > risk:
        wave = costs.best_wave(size, waiting, last)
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
