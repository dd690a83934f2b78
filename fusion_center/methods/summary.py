"""A finished run, put together as a Result."""

import dataclasses
import math

from fusion_center.methods.features import Description
from fusion_center.methods.method import Finding, Sites
from fusion_center.methods.problem import Problem
from fusion_center.options import Options
from fusion_center.result import (
    Analysis,
    Communication,
    DroppedRows,
    Entry,
    Failure,
    Nodes,
    Plan,
    Result,
    SiteSummary,
)
from sparsemeans.flags import flag_name
from sparsemeans.v1.node_pb2 import Hello
from sparsemeans.version import VERSION


def summarise(
    sites: Sites,
    problem: Problem,
    finding: Finding,
    description: Description,
    contacted: int,
    communication: Communication,
    ledger: list[Entry],
) -> Result:
    plan, (features, pooled, doubts, landscape, all_features) = finding.plan, description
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
        warnings=[
            *_losses(failed, plan, len(sites.live)),
            *plan.warnings,
            *finding.warnings,
            *doubts,
        ],
        ledger=ledger,
        sites=[
            _site(sites.names[node], sites.hellos[node], finding.agreement.get(node))
            for node in sorted({*pooled, *sites.live})
        ],
        analysis=_analysis(problem.options, next(iter(sites.hellos.values())), finding.cut),
        landscape=landscape,
        all_features=all_features,
    )


def _site(name: str, hello: Hello, agreement: float | None) -> SiteSummary:
    return SiteSummary(
        name=name,
        samples=hello.samples or None,
        effective_samples=hello.effective_samples or None,
        matched=max(hello.dimension - hello.missing - hello.unshared, 0),
        unshared=hello.unshared if hello.version else None,
        missing=hello.missing,
        flipped=hello.flipped if hello.version else None,
        dropped=hello.dropped,
        drops=[DroppedRows(drop.reason, drop.rows) for drop in hello.drops],
        inflation=hello.inflation if hello.version else None,
        genomic_control=hello.genomic_control,
        agreement=None if agreement is None or math.isnan(agreement) else float(agreement),
    )


def _analysis(options: Options, hello: Hello, cut: float | None) -> Analysis:
    flags = [
        flag_name(field.name) + f" {value}" * (value is not True)
        for field in dataclasses.fields(options)
        if (value := getattr(options, field.name)) != field.default
    ]
    analysis = Analysis(
        version=VERSION,
        options=flags,
        fingerprint=hello.fingerprint.hex() or None,
        alternative=options.alternative,
        confidence=options.confidence,
    )
    if cut is None:
        return analysis
    return dataclasses.replace(
        analysis,
        test="fdr" if options.fdr else "p-threshold" if options.p_threshold else "bonferroni",
        level=options.p_threshold or options.level,
        cut=float(cut),
    )


def _losses(failed: list[Failure], plan: Plan, left: int) -> list[str]:
    if not failed:
        return []
    chance = plan.success_probability
    summary = f"{len(failed)} of the nodes failed, and the run went on with {plan.machines}"
    if left < plan.machines:
        summary += f" ({left} by its end)"
    if chance is not None:
        summary += f", for a chance of success of {math.floor(chance * 1e4) / 1e4:g}"
    return [*(f"{one.address} {one.reason}" for one in failed[:10]), summary]
