"""The paper's Algorithms 1 and 2: every node votes once, and the most voted win."""

import numpy as np
from scipy.special import ndtr

from fusion_center.planning.one_shot import reassess
from fusion_center.planning.problem import Plan, Problem
from fusion_center.protocols.censored import fit_censored
from fusion_center.protocols.conversation import (
    Conversation,
    Finding,
    Panel,
    ask_all,
    far_too_many,
    value_format,
)
from fusion_center.protocols.pooling import best, weigh
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import RunError
from sparsemeans.fixedpoint import FixedPoint
from sparsemeans.queries import Above, Top, Values, Votes


def vote(panel: Panel, problem: Problem, plan: Plan) -> Conversation[Finding]:
    options, settings = problem.options, panel.settings
    settings.script.append(Top.kind if plan.top else Above.kind)
    if options.values or options.one_round:
        settings.value_format.CopyFrom(value_format(options, problem.dimension))
    if options.values and not options.one_round:
        settings.script.append(Values.kind)
    replies = yield from (_top if plan.top else _above)(panel, problem, plan)
    if not replies:
        raise RunError(f"--budget {options.budget} pays for no node's votes: raise it")
    if len(replies) != plan.machines:
        plan = reassess(problem, plan, len(replies))
    indices, votes, signs = _tally(list(replies.values()), settings.direction)
    won = _winners(panel, problem, plan, votes)
    indices, votes, signs = indices[won], votes[won], signs[won]
    if not options.one_round:
        return Finding(plan=plan, indices=indices, votes=votes, signs=signs)
    number_format = FixedPoint(settings.value_format.upper, settings.value_format.precision)
    values = {node: _values_at(indices, reply) for node, reply in replies.items()}
    if any(number_format.saturated(sent).any() for sent in values.values()):
        panel.warnings.append(
            "a value is too large for one round's range, so its estimate is too small: "
            "use --values without --one-round"
        )
    values = {node: number_format.midpoint(sent) for node, sent in values.items()}
    weights = weigh(panel, values).of
    fit = fit_censored(values, weights, plan.threshold or 0.0, settings.direction)
    return Finding(plan=plan, indices=indices, votes=votes, signs=signs, values=values, fit=fit)


def _top(panel: Panel, problem: Problem, plan: Plan) -> Conversation[dict[int, Votes]]:
    assert plan.top
    options = problem.options
    if options.sparsity and plan.top < options.sparsity:
        # Remark 2: were each to send its very largest, the weaker signals would get no votes.
        panel.settings.draw_from = options.sparsity
        panel.settings.seed = options.seed
    return ask_all(panel, Top(plan.top))


def _above(panel: Panel, problem: Problem, plan: Plan) -> Conversation[dict[int, Votes]]:
    assert plan.threshold is not None
    assert plan.threshold_format
    options, settings = problem.options, panel.settings
    settings.threshold_format.upper, settings.threshold_format.precision = plan.threshold_format
    settings.votes_carry_values = options.one_round
    expected = problem.dimension * options.sides * float(ndtr(-plan.threshold))
    too_many = far_too_many(expected, problem.dimension, options.bound)
    settings.reply_limit = min(plan.reply_limit or too_many, problem.dimension)

    def objection(reply: Votes) -> str | None:
        if len(reply.indices) < too_many:
            return None
        return (
            f"has {too_many:,} or more values above {plan.threshold:g}, far too many for unit "
            f"noise, which gives {expected:.3g}"
        )

    return ask_all(panel, Above(plan.threshold), objection)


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


def _winners(panel: Panel, problem: Problem, plan: Plan, votes: Ints) -> Ints:
    options = problem.options
    eligible = np.flatnonzero(votes >= (1 if options.sparsity else plan.vote_cut or 1))
    chosen, tied = best(votes[eligible], options.bound or len(eligible), options.seed)
    won: Ints = eligible[chosen]
    if tied:
        fewest = votes[won].min()
        panel.warnings.append(
            f"{tied:,} indices tie at the cut with {fewest} vote{'s' if fewest > 1 else ''}: "
            "--seed chose among them"
        )
    if options.sparsity and len(won) < options.sparsity:
        panel.warnings.append(
            f"only {len(won)} indices got a vote, fewer than --sparsity {options.sparsity}: "
            "the signal may be weaker than stated"
        )
    return won


def _values_at(indices: Ints, reply: Votes) -> Floats:
    assert reply.values is not None
    values = np.full(len(indices), np.nan)
    _, here, there = np.intersect1d(indices, reply.indices, assume_unique=True, return_indices=True)
    values[here] = reply.values[there]
    return values
