"""Plans for Top-L and thresholding: hand the problem to its rule, and say where it falls short."""

import dataclasses
from functools import lru_cache

from fusion_center.methods.problem import MOST_MACHINES, Problem, Profile
from fusion_center.methods.voting.appendix import choose_as_simulated
from fusion_center.methods.voting.exact import choose_exactly, machines_needed
from fusion_center.methods.voting.success import outlook, plan_of
from fusion_center.methods.voting.theorems import plan_by_theorem
from fusion_center.methods.voting.vote_rule import VoteRule
from fusion_center.result import Plan


@lru_cache(maxsize=64)
def plan_one_shot(problem: Problem) -> Plan:
    rule = problem.options.rule
    if rule == "theorem":
        return _with_warnings(problem, plan_by_theorem(problem))
    choose = choose_exactly if rule == "exact" else choose_as_simulated
    return _with_warnings(problem, plan_of(*choose(problem)))


def reassess(problem: Problem, plan: Plan, voters: tuple[Profile, ...]) -> Plan:
    """The same rule at the sites that did reply. A theorem's promise does not survive a loss."""
    machines = len(voters)
    if problem.options.rule != "exact":
        voters = problem.asked(machines)
    if machines == plan.machines and sorted(voters) == sorted(problem.asked(machines)):
        return plan
    problem = dataclasses.replace(problem, sites=voters * (set(voters) != {Profile()}))
    return _with_warnings(problem, plan_of(VoteRule.of(problem, plan), machines))


def _with_warnings(problem: Problem, plan: Plan) -> Plan:
    options, warnings = problem.options, []
    if options.snr:
        chance = plan.success_probability
        if chance is None:
            chance = outlook(VoteRule.of(problem, plan), plan.machines).chance
        if chance < options.confidence:
            warnings.append(_shortfall(problem, plan, chance))
    elif plan.vote_cut and plan.vote_cut > plan.machines:
        warnings.append(
            f"no index can get a significant vote from {plan.machines} machines: "
            "add machines, ask each for fewer indices, or give --sparsity"
        )
    if options.noise != "gaussian" and not plan.theorem:
        warnings.append(
            f"the plan takes each node's mean of {options.noise} samples as Gaussian: "
            "only --theorem 3 covers other noise"
        )
    return dataclasses.replace(plan, warnings=tuple(warnings))


def _shortfall(problem: Problem, plan: Plan, chance: float) -> str:
    options = problem.options
    event = "success" if options.bound else "finding each signal"
    # Rounded down, so that a near miss does not read as the confidence itself.
    shown = f"{int(chance * 1e4) / 1e4:g}"
    shortfall = (
        f"the chance of {event} is only {shown} with {plan.machines:,} machines, "
        f"below --confidence {options.confidence:g}"
    )
    if options.rule != "exact":
        return f"{shortfall}: --rule exact aims at the confidence"
    needed = machines_needed(problem.with_options(budget=None))
    if needed is None:
        return f"{shortfall}: not even {MOST_MACHINES:,} machines would do"
    if options.budget and needed <= (options.machines or problem.available):
        return f"{shortfall}: raise --budget"
    return f"{shortfall}: {needed:,} machines would do" + bool(options.budget) * " without --budget"
