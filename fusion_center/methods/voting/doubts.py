"""Whether the votes that came bear out the plan, whose chance rests on normal noise."""

import dataclasses
import math

from fusion_center.methods.method import Sites
from fusion_center.methods.problem import Problem, Profile
from fusion_center.methods.voting.success import noise_reaches
from fusion_center.methods.voting.vote_rule import VoteRule
from fusion_center.result import Plan
from fusion_center.statistics.checks import site_null
from sparsemeans.arrays import Ints

# Noise's votes must pass their mean by this share, and by so many standard deviations.
_MATTERS, _RARE = 0.25, 6
# The ratio of weights up to which the paper's rules may take sites as equal, and the share missing.
_ALIKE, _COMPLETE = 1.05, 0.99


def scrutinise(
    sites: Sites, problem: Problem, plan: Plan, voters: dict[int, Profile], winning: Ints, cast: int
) -> tuple[Plan, list[str]]:
    """The plan, without its chance if that does not hold; and any warnings.

    `winning` has each winner's votes, out of `cast` in all.
    """
    options, asked = problem.options, list(voters.values())
    stated = plan.success_probability is not None
    warnings = problem.doubts() + _unlike_the_paper(problem, asked)
    if not options.assume_gaussian and len(winning) and (stated or not options.sparsity):
        strays = cast - int(winning.sum())
        warnings += _too_many(problem, plan, strays) or _too_few(problem, plan, winning, strays)
    rescaled = any(site_null(sites.hellos[node]) != (0, 1) for node in voters)
    # A signal may go unseen for a cause that the votes do not show: it is held by few sites, or
    # heavy tails crowd it out of the top L. With K known that leaves a weak winner in its place.
    hidden = any(site.present < 1 for site in asked) or (plan.top and not options.assume_gaussian)
    if warnings or rescaled or (hidden and len(winning) < (options.max_sparsity or 0)):
        plan = dataclasses.replace(plan, success_probability=None)
    return plan, warnings


def _too_few(problem: Problem, plan: Plan, winning: Ints, strays: int) -> list[str]:
    options, votes = problem.options, int(winning.min())
    chance = noise_reaches(problem, plan.machines, votes, strays + votes)
    promised = min(plan.success_probability or 1, options.confidence)
    # The paper's rules are run below their reach on purpose, where weak winners are no news.
    expected = options.rule != "exact" and promised < options.confidence
    if expected or chance <= (1 - promised if options.bound else options.level):
        return []
    return [
        f"the weakest winner has {votes} vote{'s' * (votes > 1)} of {plan.machines}, which stray "
        "values or heavy tails could give, so no chance is stated: ask more machines, or use "
        "--method adaptive"
    ]


def _too_many(problem: Problem, plan: Plan, strays: int) -> list[str]:
    # Signals that lose have votes too, so this needs their number to be bounded.
    if plan.top or plan.success_probability is None:
        return []
    expected = plan.machines * VoteRule.of(problem, plan).usual_nulls
    if strays <= expected + max(_MATTERS * expected, _RARE * math.sqrt(expected + 1)):
        return []
    return [
        f"{strays:,} votes went to other indices, where normal noise gives {expected:,.0f}: the "
        "tails are heavy or there are more signals, so no chance is stated; use --method adaptive"
    ]


def _unlike_the_paper(problem: Problem, asked: list[Profile]) -> list[str]:
    if problem.options.rule == "exact":
        return []
    weights, present = zip(*asked, strict=True)
    flaws = ["differ in size"] * (max(weights) > _ALIKE * min(weights))
    flaws += ["lack some features"] * (min(present) < _COMPLETE)
    return [
        f"--rule {problem.options.rule} assumes equal and complete sites, but these "
        f"{' and '.join(flaws)}, so no chance is stated: --rule exact plans for them as they are"
    ] * bool(flaws)
