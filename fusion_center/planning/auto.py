"""Choose the method: the cheapest that reaches the confidence, else the likeliest to succeed."""

import contextlib
import dataclasses
from functools import lru_cache

from fusion_center.planning.adaptive import plan_adaptive
from fusion_center.planning.one_shot import plan_one_shot
from fusion_center.planning.pooled import plan_pooled
from fusion_center.planning.problem import Plan, Problem
from sparsemeans.errors import InputError

# The adaptive method's cost is only a forecast, and it takes more rounds. It must clearly win.
_ADAPTIVE_HANDICAP = 1.25


def make_plan(problem: Problem) -> Plan:
    # No plan depends on the seed, so repeated runs share one.
    options = dataclasses.replace(problem.options, seed=0)
    return _choose(dataclasses.replace(problem, options=options))


@lru_cache(maxsize=64)
def _choose(problem: Problem) -> Plan:
    options = problem.options
    if options.methods == {"pooled"}:
        return plan_pooled(problem)
    if "adaptive" not in options.methods:
        return plan_one_shot(problem)
    adaptive, cost = plan_adaptive(problem)
    if options.methods == {"adaptive"}:
        return adaptive
    # Where none reaches the confidence, the adaptive method comes as near as pooling does.
    offers = [(cost * _ADAPTIVE_HANDICAP, adaptive)]
    with contextlib.suppress(InputError):
        pooled = plan_pooled(problem)
        offers.append((_cost(problem, pooled), pooled))
    if options.snr and options.bound and "threshold" in options.methods:
        with contextlib.suppress(InputError):
            one_shot = plan_one_shot(problem)
            if (one_shot.success_probability or 0) >= options.confidence:
                # Fixed coding is the paper's count, which is wanted for the paper's methods.
                exact_count = options.coding == "fixed"
                offers.append((0 if exact_count else _cost(problem, one_shot), one_shot))
    return min(offers, key=lambda offer: offer[0])[1]


def _cost(problem: Problem, plan: Plan) -> float:
    return plan.expected_bits + plan.machines * problem.exchange_price
