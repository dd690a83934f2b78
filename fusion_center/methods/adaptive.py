"""The adaptive method: sequential if K is known, else screening. Its bits are a forecast."""

import dataclasses
import math

from fusion_center.methods.method import Finding, Method, Rounds, Sites
from fusion_center.methods.pooled import promise_like_pooling
from fusion_center.methods.problem import Problem
from fusion_center.methods.screening import plan as screening
from fusion_center.methods.screening.rounds import Screening, screening_settings
from fusion_center.methods.sequential import plan as sequential
from fusion_center.methods.sequential.rounds import Search, search_settings
from fusion_center.result import Plan
from fusion_center.statistics.pooling import z_cut
from sparsemeans.queries import EIGHTH
from sparsemeans.v1.node_pb2 import Settings


class Adaptive(Method):
    def plan(self, problem: Problem) -> Plan:
        return plan_adaptive(problem)[0]

    def settings(self, problem: Problem, plan: Plan) -> Settings:
        return (search_settings if problem.options.sparsity else screening_settings)(problem, plan)

    def run(self, sites: Sites, problem: Problem, plan: Plan) -> Rounds[Finding]:
        return (Search if problem.options.sparsity else Screening)(sites, problem).run(plan)


def plan_adaptive(problem: Problem) -> tuple[Plan, float]:
    """The plan, and its cost as `--minimize` counts it."""
    options = problem.options
    machines = options.machines or problem.available
    if options.sparsity:
        machines, level, bits, cost = sequential.design(problem, machines)
        reach, threshold, short = None, level * EIGHTH, bits >= (options.budget or math.inf)
    else:
        reach, threshold, bits, cost = screening.forecast(problem, machines)
        short = reach is None
    plan = Plan(
        method="adaptive",
        rule=options.rule,
        machines=machines,
        threshold=threshold,
        reach=reach and max(reach, z_cut(options, problem.dimension)),
        expected_bits=float(round(min(bits, options.budget or bits))),
    )
    # The promise is for signals at the SNR, which a reach chosen otherwise may leave out.
    other_reach = reach and (options.reach or reach > screening.reach_wanted(problem, machines))
    plan = promise_like_pooling(problem, plan, machines, short or bool(other_reach))
    if short:
        warning = f"--budget {options.budget} is likely to run out before --confidence is reached"
        plan = dataclasses.replace(plan, warnings=(*plan.warnings, warning))
    return plan, cost
