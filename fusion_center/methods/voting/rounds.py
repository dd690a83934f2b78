"""The paper's Algorithms 1 and 2: every node votes once, and the most voted win."""

import dataclasses

import numpy as np
from scipy.special import ndtr

from fusion_center.methods.method import Finding, Method, Rounds, Sites, ask_all
from fusion_center.methods.problem import Problem, profiles_of
from fusion_center.methods.voting.doubts import scrutinise
from fusion_center.methods.voting.plan import plan_one_shot, reassess
from fusion_center.result import Plan
from fusion_center.statistics.censored import fit_censored
from fusion_center.statistics.checks import far_too_many
from fusion_center.statistics.pooling import best
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import RunError
from sparsemeans.fixedpoint import FixedPoint
from sparsemeans.queries import Above, Top, Values, Votes
from sparsemeans.v1.node_pb2 import Settings


class Voting(Method):
    def plan(self, problem: Problem) -> Plan:
        return plan_one_shot(problem)

    def settings(self, problem: Problem, plan: Plan) -> Settings:
        options = problem.options
        script = [Top.kind if plan.top else Above.kind]
        script += [Values.kind] * (options.values and not options.one_round)
        settings = problem.settings(options.values or options.one_round, script=script)
        if plan.threshold_format:
            written = settings.threshold_format
            written.upper, written.precision = plan.threshold_format
            settings.votes_carry_values = options.one_round
            limit = plan.reply_limit or _usual_and_too_many(problem, plan)[1]
            settings.reply_limit = min(limit, problem.dimension)
            if plan.reply_limit:
                settings.grid.limited = True
        elif plan.top and options.sparsity and plan.top < options.sparsity:
            # Remark 2: were each to send its very largest, the weaker signals would get no votes.
            settings.draw_from, settings.seed = options.sparsity, options.seed
        return settings

    def run(self, sites: Sites, problem: Problem, plan: Plan) -> Rounds[Finding]:
        options, settings = problem.options, sites.settings
        asking = ask_all(sites, Top(plan.top)) if plan.top else _above(sites, problem, plan)
        replies = yield from asking
        if not replies:
            raise RunError(f"--budget {options.budget} pays for no node's votes: raise it")
        profiles = profiles_of(sites.hellos, sites.weighting)
        voters = {node: profiles[node] for node in replies}
        plan = reassess(problem, plan, tuple(voters.values()))
        indices, votes, signs = _tally(list(replies.values()), settings.direction)
        won, warnings = _winners(problem, plan, votes)
        indices, votes, signs = indices[won], votes[won], signs[won]
        cast = sum(len(reply.indices) for reply in replies.values())
        plan, doubts = scrutinise(sites, problem, plan, voters, votes, cast)
        warnings += doubts
        found = Finding(plan=plan, indices=indices, votes=votes, signs=signs, warnings=warnings)
        if not options.one_round:
            return found
        number_format = FixedPoint(settings.value_format.upper, settings.value_format.precision)
        values = {node: _values_at(indices, reply) for node, reply in replies.items()}
        if any(number_format.saturated(sent).any() for sent in values.values()):
            warnings.append(
                "a value is too large for one round's range, so its estimate is too small: "
                "use --values without --one-round"
            )
        values = {node: number_format.midpoint(sent) for node, sent in values.items()}
        weights = sites.weigh(values).of
        fit = fit_censored(values, weights, plan.threshold or 0.0, settings.direction)
        return dataclasses.replace(found, values=values, fit=fit, warnings=warnings)


def _usual_and_too_many(problem: Problem, plan: Plan) -> tuple[float, int]:
    expected = problem.dimension * problem.options.sides * float(ndtr(-(plan.threshold or 0)))
    return expected, far_too_many(expected, problem.dimension, problem.options.bound)


def _above(sites: Sites, problem: Problem, plan: Plan) -> Rounds[dict[int, Votes]]:
    assert plan.threshold is not None
    expected, too_many = _usual_and_too_many(problem, plan)

    def objection(reply: Votes) -> str | None:
        if len(reply.indices) < too_many:
            return None
        return (
            f"has {too_many:,} or more values above {plan.threshold:g}, far too many for unit "
            f"noise, which gives {expected:.3g}"
        )

    return ask_all(sites, Above(plan.threshold), objection)


def _tally(replies: list[Votes], direction: int) -> tuple[Ints, Ints, Ints]:
    """Each index that got a vote, its votes, and their sign. Opposite votes do not add up."""
    indices, places, votes = np.unique(
        np.concatenate([reply.indices for reply in replies]),
        return_inverse=True,
        return_counts=True,
    )
    if direction:
        return indices, votes, np.full(len(indices), direction)
    negative = np.concatenate([reply.negative for reply in replies if reply.negative is not None])
    against = np.bincount(places[negative > 0], minlength=len(indices))
    return indices, np.maximum(against, votes - against), np.where(2 * against > votes, -1, 1)


def _winners(problem: Problem, plan: Plan, votes: Ints) -> tuple[Ints, list[str]]:
    options, warnings = problem.options, []
    eligible = np.flatnonzero(votes >= (1 if options.sparsity else plan.vote_cut or 1))
    chosen, tied = best(votes[eligible], options.bound or len(eligible), options.seed)
    won: Ints = eligible[chosen]
    if tied:
        fewest = votes[won].min()
        warnings.append(
            f"{tied:,} indices tie at the cut with {fewest} vote{'s' if fewest > 1 else ''}: "
            "--seed chose among them"
        )
    if options.sparsity and len(won) < options.sparsity:
        warnings.append(
            f"only {len(won)} indices got a vote, fewer than --sparsity {options.sparsity}: "
            "the signal may be weaker than stated"
        )
    return won, warnings


def _values_at(indices: Ints, reply: Votes) -> Floats:
    assert reply.values is not None
    values = np.full(len(indices), np.nan)
    _, here, there = np.intersect1d(indices, reply.indices, assume_unique=True, return_indices=True)
    values[here] = reply.values[there]
    return values
