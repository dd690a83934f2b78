"""A finished run, put together as a Result."""

import math

from fusion_center.methods.features import Description
from fusion_center.methods.method import Finding, Sites
from fusion_center.methods.problem import Problem
from fusion_center.result import Communication, Entry, Failure, Nodes, Plan, Result


def summarise(
    sites: Sites,
    problem: Problem,
    finding: Finding,
    description: Description,
    contacted: int,
    communication: Communication,
    ledger: list[Entry],
) -> Result:
    plan, (features, pooled, doubts) = finding.plan, description
    assert plan
    failed = [Failure(sites.names[node], reason) for node, reason in sorted(sites.failed.items())]
    weights = sites.weigh(pooled or sites.live)
    return Result(
        dimension=problem.dimension,
        support=finding.indices.tolist(),
        features=features,
        plan=plan,
        communication=communication,
        nodes=Nodes(
            available=len(sites.names),
            contacted=contacted,
            failed=failed,
            pooled=[sites.names[node] for node in pooled],
            weights=weights.basis,
            weighting=weights.weighting,
        ),
        warnings=[*_losses(failed, plan), *plan.warnings, *finding.warnings, *doubts],
        ledger=ledger,
    )


def _losses(failed: list[Failure], plan: Plan) -> list[str]:
    if not failed:
        return []
    chance = plan.success_probability
    summary = f"{len(failed)} of the nodes failed, and the run went on with {plan.machines}"
    if chance is not None:
        summary += f", for a chance of success of {math.floor(chance * 1e4) / 1e4:g}"
    return [*(f"{one.address} {one.reason}" for one in failed[:10]), summary]
