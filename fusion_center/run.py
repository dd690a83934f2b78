"""One run, start to end: greet, plan, let a method talk, and put the result together."""

import copy
import dataclasses
import math
from types import MappingProxyType
from typing import Any, TypeVar

from fusion_center.methods.choice import BuiltIn
from fusion_center.methods.features import describe
from fusion_center.methods.method import Exclude, Method, Reserve, Rounds, Sites
from fusion_center.methods.own import check_plan, check_round, check_rounds, checked
from fusion_center.methods.problem import Problem, Profile, profiles_of
from fusion_center.methods.summary import summarise
from fusion_center.network.dispatcher import Dispatcher
from fusion_center.network.ledger import Ledger
from fusion_center.network.membership import Membership
from fusion_center.network.transport import Transport
from fusion_center.options import Options
from fusion_center.result import Plan, Result
from fusion_center.statistics import checks
from fusion_center.statistics.weights import check_weighting, weigh
from sparsemeans.errors import InputError
from sparsemeans.terminal import first_few
from sparsemeans.v1.node_pb2 import Hello

T = TypeVar("T")


def run(
    transport: Transport,
    options: Options,
    ledger: Ledger | None = None,
    method: Method | None = None,
) -> Result:
    """A caller that brings the `ledger` can watch it grow, and keeps it if the run fails."""
    dispatcher = Dispatcher(transport, options.timeout, ledger)
    membership = Membership(dispatcher, options.min_nodes)
    method = method or BuiltIn()
    with membership:
        problem, plan = _enrol_and_plan(membership, options, method)
        dispatcher.settings = method.settings(problem, plan)
        dispatcher.budget = options.budget or math.inf
        sites = Sites(
            membership.names,
            MappingProxyType(membership.hellos),
            MappingProxyType(membership.live),
            MappingProxyType(membership.failed),
            copy.copy(dispatcher.settings),
            dispatcher.bits_left,
            lambda: dispatcher.withheld,
            options.weights,
        )
        greeted = {sites.names[node]: hello for node, hello in sites.live.items()}
        warnings = check_weighting(greeted, options.weights) + checks.check_sites(greeted, options)
        finding = _talk(method.run(sites, problem, plan), membership, dispatcher)
        finding = checked(finding, problem.dimension)
        warnings += [*finding.warnings, *checks.check_bound(len(finding.indices), options)]
        if dispatcher.withheld and not isinstance(method, BuiltIn):
            warnings.append(
                f"--budget {options.budget} held back {dispatcher.withheld} of the method's "
                "queries, so its answer rests on fewer replies than it asked for"
            )
        if unheard := transport.unheard_of(membership.names):
            warnings.append(f"--admit lists sites that took no part: {first_few(unheard)}")
        plan = _as_promised(problem, finding.plan or plan)
        finding = dataclasses.replace(finding, plan=plan, warnings=warnings)
        if options.values and options.rule != "exact" and not finding.values:
            membership.enrol(len(sites.names))  # Algorithm 3 asks all M, however few voted.
        describing = describe(sites, problem, finding, dispatcher.ledger.payload_bits)
        description = _talk(describing, membership, dispatcher)
    ledger = dispatcher.ledger
    return summarise(
        sites, problem, finding, description, membership.contacted, ledger.totals(), ledger.entries
    )


def plan_run(transport: Transport, options: Options) -> Plan:
    """What `run` would do."""
    with Membership(Dispatcher(transport, options.timeout), options.min_nodes) as membership:
        return _enrol_and_plan(membership, options, BuiltIn())[1]


def _talk(rounds: Rounds[T], membership: Membership, dispatcher: Dispatcher) -> T:
    check_rounds(rounds)
    replies: Any = None
    dispatcher.reserved = 0
    while True:
        try:
            step = rounds.send(replies)
        except StopIteration as stop:
            outcome: T = stop.value
            return outcome
        dispatcher.time_left()  # A loop that sends nothing must end too.
        if isinstance(step, Reserve):
            dispatcher.reserved, replies = step.bits, {}
            continue
        check_round(step, membership.hellos)
        for node, query in step.items():
            if isinstance(query, Exclude):
                membership.exclude(node, query.reason)
        replies = membership.ask({n: q for n, q in step.items() if not isinstance(q, Exclude)})


def _enrol_and_plan(
    membership: Membership, options: Options, method: Method
) -> tuple[Problem, Plan]:
    """Learn d from one node. Greet only as many more as the plan needs, unless sites may differ."""
    listed = len(membership.names)
    if options.min_nodes > listed:
        raise InputError(f"--min-nodes {options.min_nodes} is more than the {listed} nodes given")
    membership.enrol(1)
    problem = Problem(membership.first.dimension, listed, options, membership.fewest_samples)
    problem = _with_sites(membership, problem)
    plan = method.plan(problem)
    while True:
        check_plan(plan)
        membership.enrol(plan.machines)
        samples, enrolled = membership.fewest_samples, len(membership.live)
        met = _with_sites(membership, problem)
        covered = options.rule != "theorem" or samples >= problem.samples
        if enrolled == plan.machines and covered and met == problem:
            break
        met = dataclasses.replace(met, samples=samples, **_within(membership, options))
        try:
            problem, plan = met, method.plan(met)
        except InputError:
            # No theorem covers so few machines. The method reports what they can promise.
            if enrolled == plan.machines:
                raise
            break
    membership.enrol(plan.machines)
    membership.strict = False
    return problem, _as_promised(problem, plan)


def _with_sites(membership: Membership, problem: Problem) -> Problem:
    """If any site has a size or gaps, greet all, so as to ask the most informative first.

    The paper's rules take the sites as they are listed.
    """
    options, hellos = problem.options, membership.hellos
    if options.rule == "exact" and any(map(_may_differ, hellos.values())):
        membership.enrol(len(membership.names))
    # Refuses a weighting that some site cannot serve, before it is used.
    check_weighting({membership.names[n]: hello for n, hello in hellos.items()}, options.weights)
    if options.rule != "exact" or not any(map(_may_differ, hellos.values())):
        return problem
    profiles = profiles_of(hellos, options.weights)
    actual = profiles_of(hellos, "auto") if options.weights == "equal" else profiles
    membership.rank = {node: -profile.information for node, profile in actual.items()}
    order = sorted(membership.live, key=membership.rank.__getitem__)
    return dataclasses.replace(
        problem,
        sites=tuple(profiles[node] for node in order) * (set(profiles.values()) != {Profile()}),
        irregular=actual != profiles or bool(weigh(hellos, hellos, options.weights).varying),
        **_within(membership, options),
    )


def _may_differ(hello: Hello) -> bool:
    """A bare, complete vector of z gives no reason to prefer another site."""
    return hello.samples > 1 or hello.unit not in (0, 1) or hello.unit_varies or hello.missing > 0


def _within(membership: Membership, options: Options) -> dict[str, Any]:
    """The fields of a Problem that change when nodes fail."""
    machines = options.machines and min(options.machines, membership.available)
    options = dataclasses.replace(options, machines=machines)
    return {"available": membership.available, "options": options}


def _as_promised(problem: Problem, plan: Plan) -> Plan:
    return dataclasses.replace(plan, success_probability=None) if problem.irregular else plan
