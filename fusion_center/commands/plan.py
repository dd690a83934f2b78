"""`fusion-center plan`: what a run would ask and cost, beside the other ways to do it."""

import argparse
import dataclasses
import json
from collections.abc import Callable

from fusion_center.options import Options
from fusion_center.planning.problem import Plan, Problem
from sparsemeans.errors import InputError
from sparsemeans.flags import POSITIVE, add_flags, between, check_flags, flag, from_flags
from sparsemeans.terminal import table, tell

_GROUP = "the cluster"
_HEADER = ("", "method", "machines", "top", "threshold", "vote cut", "success", "payload bits")


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Cluster:
    dimension: int | None = flag(None, _GROUP, "the vector's length", "D", between(2, 2**40))
    available: int | None = flag(None, _GROUP, "the nodes on hand", "M", between(1, 10**7))
    samples: int = flag(1, _GROUP, "each node's samples, for Theorem 3", "N", POSITIVE)
    center: str | None = flag(None, _GROUP, "or plan for a running center's nodes", "HOST:PORT")
    tls: str | None = flag(None, _GROUP, "a client's certificates for it", "DIR")

    def __post_init__(self) -> None:
        check_flags(self)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _Cluster)
    add_flags(parser, Options, skip=("min_nodes",))
    parser.add_argument("--json", action="store_true", help="print the chosen plan as JSON")


def run(arguments: argparse.Namespace) -> None:
    cluster, options = from_flags(_Cluster, arguments), from_flags(Options, arguments)
    problem = None
    if cluster.center is not None:
        if cluster != _Cluster(center=cluster.center, tls=cluster.tls):
            raise InputError("a center knows its cluster: drop --dimension, --available, --samples")
        from fusion_center.service.client import plan_at

        plan = plan_at(cluster.center, options, cluster.tls)
    else:
        if cluster.dimension is None or cluster.available is None:
            raise InputError(
                "a plan needs a cluster: give --dimension and --available, or --center"
            )
        if cluster.tls:
            raise InputError("--tls is for a running center: give --center or drop it")
        problem = Problem(cluster.dimension, cluster.available, options, cluster.samples)
        from fusion_center.planning.auto import make_plan

        plan = make_plan(problem)
    if arguments.json:
        print(json.dumps(plan.to_dict(), indent=2))
    else:
        print(_table({"chosen": plan} | (_alternatives(problem) if problem else {})))
    for warning in plan.warnings:
        tell(f"warning: {warning}")


def _alternatives(problem: Problem) -> dict[str, Plan | str]:
    """Each other way's plan, or why it has none."""
    from fusion_center.planning.one_shot import plan_one_shot
    from fusion_center.planning.pooled import plan_pooled
    from fusion_center.planning.theorems import THEOREMS, verdict

    # The others answer the same question, free of the options that pick a method.
    options = dataclasses.replace(
        problem.options, method="auto", rule="exact", theorem=None, threshold=None, machines=None
    )
    with_top = dataclasses.replace(problem, options=dataclasses.replace(options, one_round=False))
    free = dataclasses.replace(problem, options=dataclasses.replace(with_top.options, top=None))
    plans: dict[str, Plan | str] = {}
    if "threshold" in free.options.methods:
        plans["exact one-shot"] = _attempt(plan_one_shot, free)
        for name in THEOREMS:
            found = verdict(with_top, name)
            plans[f"Theorem {name}"] = found if isinstance(found, Plan) else f"needs {found}"
    plans["pooling"] = _attempt(plan_pooled, free)
    return plans


def _table(plans: dict[str, Plan | str]) -> str:
    rows = [_row(name, plan) for name, plan in plans.items() if isinstance(plan, Plan)]
    text = table(_HEADER, rows, "<<")
    if reasons := [(name, why) for name, why in plans.items() if isinstance(why, str)]:
        text += "\n\n" + table(("does not apply", "why"), reasons, "<<")
    return text


def _attempt(planner: Callable[[Problem], Plan], problem: Problem) -> Plan | str:
    try:
        return planner(problem)
    except InputError as error:
        return str(error)


def _row(name: str, plan: Plan) -> list[str]:
    chance = plan.success_probability
    # Rounded down, so that no plan reads as certain.
    success = None if chance is None else f"{min(int(chance * 1e5 + 1e-6), 99_999) / 1e5:.5f}"
    if plan.theorem and success:
        success = f">= {success}"
    threshold = None if plan.threshold is None else f"{plan.threshold:g}"
    cells = [plan.method, f"{plan.machines:,}", plan.top, threshold, plan.vote_cut, success]
    return [
        name,
        *("-" if cell is None else str(cell) for cell in cells),
        f"{plan.expected_bits:,.0f}",
    ]
