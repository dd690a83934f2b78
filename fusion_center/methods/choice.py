"""Choose the method: the cheapest that reaches the confidence, else the likeliest to succeed."""

import contextlib
import dataclasses
import pkgutil
from functools import lru_cache

from fusion_center.methods.adaptive import plan_adaptive
from fusion_center.methods.method import Finding, Method, Rounds, Sites
from fusion_center.methods.pooled import Pooled
from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.plan import plan_one_shot
from fusion_center.options import METHODS
from fusion_center.result import Plan
from sparsemeans.errors import InputError
from sparsemeans.v1.node_pb2 import Settings

# The adaptive method's cost is only a forecast, and it takes more rounds. It must clearly win.
_ADAPTIVE_HANDICAP = 1.25


class BuiltIn(Method):
    """Whichever of our methods the options call for."""

    def plan(self, problem: Problem) -> Plan:
        # No plan depends on the seed, so repeated runs share one.
        return make_plan(problem.with_options(seed=0))

    def settings(self, problem: Problem, plan: Plan) -> Settings:
        return _named(plan.method).settings(problem, plan)

    def run(self, sites: Sites, problem: Problem, plan: Plan) -> Rounds[Finding]:
        return _named(plan.method).run(sites, problem, plan)


def _named(name: str) -> Method:
    method: Method = pkgutil.resolve_name(f"{__package__}.{METHODS[name]}")()
    return method


@lru_cache(maxsize=64)
def make_plan(problem: Problem) -> Plan:
    options = problem.options
    if len(options.methods) == 1:
        (name,) = options.methods
        return dataclasses.replace(_named(name).plan(problem), method=name)
    if "adaptive" not in options.methods:
        return plan_one_shot(problem)
    adaptive, cost = plan_adaptive(problem)
    # Where none reaches the confidence, the adaptive method comes as near as pooling does.
    offers = [(cost * _ADAPTIVE_HANDICAP, adaptive)]
    with contextlib.suppress(InputError):
        pooled = Pooled().plan(problem)
        offers.append((_cost(problem, pooled), pooled))
    # Votes cannot be made robust to a stray value, so they are for those who trust the model.
    trusting = options.assume_gaussian or options.coding == "fixed"
    if trusting and options.snr and options.bound and "threshold" in options.methods:
        with contextlib.suppress(InputError):
            one_shot = plan_one_shot(problem)
            if (one_shot.success_probability or 0) >= options.confidence:
                # Fixed coding is the paper's count, which is wanted for the paper's methods.
                exact_count = options.coding == "fixed"
                offers.append((0 if exact_count else _cost(problem, one_shot), one_shot))
    return min(offers, key=lambda offer: offer[0])[1]


def _cost(problem: Problem, plan: Plan) -> float:
    return plan.expected_bits + plan.machines * problem.exchange_price
