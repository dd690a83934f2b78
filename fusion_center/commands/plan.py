"""`fusion-center plan`: what a run would ask and cost, beside the other ways to do it."""

import argparse
import dataclasses
import json
import math
from collections.abc import Callable

from fusion_center.methods.problem import Problem
from fusion_center.options import Options
from fusion_center.result import Plan
from sparsemeans.errors import InputError
from sparsemeans.flags import POSITIVE, Checked, add_flags, between, flag, from_flags
from sparsemeans.terminal import table, tell

_GROUP = "the cluster"
_HEADER = ("", "method", "machines", "top", "threshold", "vote cut", "success", "payload bits")


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Cluster(Checked):
    dimension: int | None = flag(None, _GROUP, "the vector's length", "D", between(2, 2**40))
    available: int | None = flag(None, _GROUP, "the nodes on hand", "M", between(1, 10**7))
    samples: int = flag(1, _GROUP, "each node's samples, for Theorem 3", "N", POSITIVE)
    center: str | None = flag(None, _GROUP, "or plan for a running center's nodes", "HOST:PORT")
    tls: str | None = flag(None, _GROUP, "a client's certificates for it", "DIR")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _Cluster)
    add_flags(parser, Options, skip=("min_nodes", "all_features"))
    parser.add_argument("--json", action="store_true", help="print the chosen plan as JSON")


def run(arguments: argparse.Namespace) -> None:
    if "--dimension" in arguments.typed and not {"--center", "--tls"} & arguments.typed:
        arguments.center = arguments.tls = None
    cluster, options = from_flags(_Cluster, arguments), from_flags(Options, arguments)
    if cluster.center is not None:
        if cluster != _Cluster(center=cluster.center, tls=cluster.tls):
            raise InputError("a center knows its cluster: drop --dimension, --available, --samples")
        from fusion_center.service.client import plan_at

        plan = plan_at(cluster.center, options, cluster.tls)
        problem = None if arguments.json else _problem_at(cluster.center, options, cluster.tls)
    else:
        if cluster.dimension is None or cluster.available is None:
            raise InputError(
                "a plan needs a cluster: give --dimension and --available, or --center"
            )
        if cluster.tls:
            raise InputError("--tls is for a running center: give --center or drop it")
        problem = Problem(cluster.dimension, cluster.available, options, cluster.samples)
        from fusion_center.methods.choice import make_plan

        plan = make_plan(problem)
    if arguments.json:
        print(json.dumps(plan.to_dict(), indent=2))
    else:
        print(_table({"chosen": plan} | (_alternatives(problem) if problem else {})))
        if problem and plan.reach and "adaptive" in options.methods:
            print(f"\n{_reaches(problem, plan.reach)}")
        if problem and options.rule.startswith("simulation"):
            print(f"\n{_sufficiency(problem)}")
    for warning in plan.warnings:
        tell(f"warning: {warning}")


def _problem_at(center: str, options: Options, tls: str | None) -> Problem | None:
    """The center's working nodes. None if too few of them are left to compare plans on."""
    from fusion_center.service.client import nodes_at

    nodes = [node for node in nodes_at(center, options.timeout, tls) if not node.problem]
    if len(nodes) < (options.machines or 1):
        return None
    samples = max(1, int(min(node.samples or 1 for node in nodes)))
    return Problem(nodes[0].dimension or 0, len(nodes), options, samples)


def _sufficiency(problem: Problem) -> str:
    from fusion_center.methods.voting.appendix import sufficient_snr

    snr = sufficient_snr(problem)
    bound = f"r = {snr:.3g}" if math.isfinite(snr) else "none"
    return f"Appendix B's sufficient SNR with {problem.available:,} machines: {bound}"


def _reaches(problem: Problem, chosen: float) -> str:
    from fusion_center.methods.choice import make_plan
    from fusion_center.statistics.pooling import z_cut

    cut, rows = z_cut(problem.options, problem.dimension), []
    for times in (1, 1.25, 1.5, 2, 2.5, 3):
        free = problem.with_options(method="adaptive", budget=None, reach=times * cut)
        rows.append([f"{times * cut:.2f}", f"{times:g}", f"{make_plan(free).expected_bits:,.0f}"])
    return (
        f"The chosen plan finds each feature whose pooled |z| is at least {chosen:.2f}. "
        f"With --reach:\n\n{table(('reach', 'times the cut', 'payload bits'), rows)}"
    )


def _alternatives(problem: Problem) -> dict[str, Plan | str]:
    """Each other way's plan, or why it has none."""
    from fusion_center.methods.choice import make_plan
    from fusion_center.methods.voting.plan import plan_one_shot
    from fusion_center.methods.voting.theorems import THEOREMS, verdict

    # The others answer the same question, free of the options that pick a method.
    unset = dict.fromkeys(("theorem", "threshold", "machines"))
    with_top = problem.with_options(method="auto", rule="exact", one_round=False, **unset)
    free = with_top.with_options(top=None)
    plans: dict[str, Plan | str] = {}
    if "threshold" in free.options.methods:
        plans["exact one-shot"] = _attempt(plan_one_shot, free)
        for name in THEOREMS:
            found = verdict(with_top, name)
            plans[f"Theorem {name}"] = found if isinstance(found, Plan) else f"needs {found}"
    for label, method in (("adaptive", "adaptive"), ("pooling", "pooled")):
        plans[label] = _attempt(make_plan, free.with_options(method=method))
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
    top = f"<= {plan.reply_limit:,}" if plan.reply_limit else plan.top and f"{plan.top:,}"
    cells = [plan.method, f"{plan.machines:,}", top, threshold, plan.vote_cut, success]
    return [
        name,
        *("-" if cell is None else str(cell) for cell in cells),
        f"{plan.expected_bits:,.0f}",
    ]
