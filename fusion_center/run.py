"""One run, start to end: greet, plan, let a protocol talk, and put the result together."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

from fusion_center.courier import Courier
from fusion_center.ledger import Ledger
from fusion_center.options import Options
from fusion_center.planning.auto import make_plan
from fusion_center.planning.problem import Plan, Problem
from fusion_center.protocols import checks
from fusion_center.protocols.conversation import Conversation, Finding, Panel, base_settings
from fusion_center.protocols.features import describe
from fusion_center.protocols.one_shot import vote
from fusion_center.protocols.pooled import pool
from fusion_center.protocols.pooling import weigh
from fusion_center.protocols.screen import screen
from fusion_center.protocols.search import search
from fusion_center.result import Failure, Nodes, Result
from fusion_center.roster import Roster
from fusion_center.transport.transport import Transport
from sparsemeans.errors import InputError

T = TypeVar("T")


def run(transport: Transport, options: Options, ledger: Ledger | None = None) -> Result:
    """A caller that brings the `ledger` can watch it grow, and keeps it if the run fails."""
    courier = Courier(transport, options.timeout, ledger)
    roster = Roster(courier, options.min_nodes)
    panel = roster.panel

    def talk(conversation: Conversation[T]) -> T:
        replies: Any = None
        while True:
            try:
                queries = conversation.send(replies)
            except StopIteration as stop:
                outcome: T = stop.value
                return outcome
            replies = courier.deliver(queries, panel)
            if courier.timed_out:
                roster.roll_call()
            if panel.failed:
                roster.seat()
                courier.drop(panel.failed)

    with roster:
        problem, plan = _seat_and_plan(roster, options)
        checks.check_sites(panel)
        panel.settings = base_settings(options)
        panel.bits_left = options.budget or math.inf
        finding = talk(_protocol(problem, plan)(panel, problem, plan))
        checks.check_bound(panel, len(finding.indices), options)
        if options.values and options.rule != "exact" and not finding.values:
            roster.seat(len(panel.names))  # Algorithm 3 asks all M, however few voted.
        features, pooled = talk(describe(panel, problem, finding))
    failed = [Failure(panel.names[node], reason) for node, reason in sorted(panel.failed.items())]
    return Result(
        dimension=problem.dimension,
        support=finding.indices.tolist(),
        features=features,
        plan=finding.plan,
        communication=courier.ledger.totals(),
        nodes=Nodes(
            available=len(panel.names),
            contacted=roster.contacted,
            failed=failed,
            pooled=[panel.names[node] for node in pooled],
            weights=weigh(panel, pooled or panel.live).basis,
        ),
        warnings=[*_losses(failed, finding.plan), *finding.plan.warnings, *panel.warnings],
        ledger=courier.ledger.entries,
    )


def plan_run(transport: Transport, options: Options) -> Plan:
    """What `run` would do."""
    with Roster(Courier(transport, options.timeout), options.min_nodes) as roster:
        return _seat_and_plan(roster, options)[1]


def _seat_and_plan(roster: Roster, options: Options) -> tuple[Problem, Plan]:
    """Learn d from one node, and greet only as many more as the plan needs."""
    listed = len(roster.panel.names)
    if options.min_nodes > listed:
        raise InputError(f"--min-nodes {options.min_nodes} is more than the {listed} nodes given")
    roster.seat(1)
    problem = Problem(roster.first.dimension, listed, options, _fewest_samples(roster.panel))
    plan = make_plan(problem)
    while True:
        roster.seat(plan.machines)
        samples, seated = _fewest_samples(roster.panel), len(roster.panel.live)
        if seated == plan.machines and (options.rule != "theorem" or samples >= problem.samples):
            break
        if seated < plan.machines and options.machines:
            options = dataclasses.replace(options, machines=seated)
        smaller = Problem(problem.dimension, roster.available, options, samples)
        try:
            problem, plan = smaller, make_plan(smaller)
        except InputError:
            # No theorem covers so few machines. The protocol reports what they can promise.
            if seated == plan.machines:
                raise
            break
    roster.strict = False
    return problem, plan


def _protocol(
    problem: Problem, plan: Plan
) -> Callable[[Panel, Problem, Plan], Conversation[Finding]]:
    adaptive = search if problem.options.sparsity else screen
    return {"top-l": vote, "threshold": vote, "pooled": pool, "adaptive": adaptive}[plan.method]


def _fewest_samples(panel: Panel) -> int:
    return max(1, int(min(hello.samples for hello in panel.live.values())))


def _losses(failed: list[Failure], plan: Plan) -> list[str]:
    if not failed:
        return []
    chance = plan.success_probability
    summary = f"{len(failed)} of the nodes failed, and the run went on with {plan.machines}"
    if chance is not None:
        summary += f", for a chance of success of {math.floor(chance * 1e4) / 1e4:g}"
    return [*(f"{one.address} {one.reason}" for one in failed[:10]), summary]
