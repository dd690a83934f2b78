"""What the plots show around the found features: a bounded sample of those that did not pass."""

import math

import numpy as np

from fusion_center.methods.details import (
    Columns,
    errors_to_ask,
    fetch_errors,
    fetch_texts,
    listed,
    on_one_scale,
    tells,
)
from fusion_center.methods.method import Examined, Finding, Rounds, Sites
from fusion_center.methods.problem import Problem
from fusion_center.result import Dot, Landscape, Quantile
from fusion_center.statistics.estimates import fixed_effect, height_of, neg_log10_p, stack
from fusion_center.statistics.pooling import strength
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import Loci
from sparsemeans.robust import inflation

MAX_DOTS = 2000
# Placing the dots may cost about this share of the bits that the method spent.
SHARE_OF_BITS = 0.08
# Loci spread over the whole list, which give the chromosomes their lengths.
_LANDMARKS = 120
_QUANTILES = 200
# What one usually takes, beyond its index.
_LOCUS_BITS, _UNIT_BITS = 128, 10


def survey(
    sites: Sites, problem: Problem, finding: Finding, spent: float
) -> Rounds[Landscape | None]:
    examined, plan, options = finding.examined, finding.plan, problem.options
    if examined is None or plan is None:
        return None
    known = ~np.isnan(examined.z)
    others = np.flatnonzero(known & ~np.isin(examined.indices, finding.indices))
    strengths = strength(examined.z, options)
    ranked = others[np.argsort(-strengths[others], kind="stable")]
    allowance = SHARE_OF_BITS * spent
    complete = len(examined.indices) == problem.dimension
    columns: Columns = {}
    if any(tells(hello, Loci) for hello in sites.live.values()):
        columns = yield from _with_loci(sites, problem, examined, ranked, allowance)
    if not np.isfinite(columns.get("position", [])).any():
        allowance -= len(columns.get("z", ())) * _LOCUS_BITS
        columns = yield from _with_estimates(sites, problem, finding, ranked, allowance)
    columns["neg_log10_p"] = neg_log10_p(columns["z"], options)
    rows = zip(*(listed(name, column) for name, column in columns.items()), strict=True)
    cut, reach = listed("", height_of(np.array([finding.cut, plan.reach], dtype=float), options))
    return Landscape(
        examined=int(known.sum()),
        dots=[Dot(**dict(zip(columns, row, strict=True))) for row in rows],
        cut=cut,
        reach=reach,
        quantiles=_quantiles(strengths[known], problem) if complete else [],
        inflation=inflation(examined.z) if complete else None,
    )


def _with_loci(
    sites: Sites, problem: Problem, examined: Examined, ranked: Ints, allowance: float
) -> Rounds[Columns]:
    dimension = problem.dimension
    room = min(int(allowance / (_LOCUS_BITS + width_for(dimension))), MAX_DOTS)
    count = min(_LANDMARKS, room // 2, dimension - len(examined.indices))
    marks = np.linspace(0, dimension - 1, count).round().astype(np.int64)
    places = _choose(ranked, room - len(marks))
    indices = np.union1d(examined.indices[places], marks)
    z = np.full(len(indices), np.nan)
    z[np.searchsorted(indices, examined.indices[places])] = examined.z[places]
    loci = (yield from fetch_texts(sites, indices, Loci)) if len(indices) else {}
    return {"z": z} | {name: loci[name] for name in ("chromosome", "position") if name in loci}


def _with_estimates(
    sites: Sites, problem: Problem, finding: Finding, ranked: Ints, allowance: float
) -> Rounds[Columns]:
    assert finding.examined
    most = chosen = part_of(finding.examined, _choose(ranked, MAX_DOTS))
    asked = sum(map(len, errors_to_ask(sites, most.values, most.weights).values()))
    if (cost := asked * (_UNIT_BITS + width_for(problem.dimension))) > max(allowance, 0):
        chosen = part_of(finding.examined, _choose(ranked, int(len(most.z) * allowance / cost)))
    indices, z, values, weights = chosen
    if not len(indices) or not values or not on_one_scale(sites, list(values)):
        return {"z": most.z}
    errors = yield from fetch_errors(sites, indices, values, weights)
    site_z, weight, stderr = (stack(one, values, slice(None)) for one in (values, weights, errors))
    estimate, _ = fixed_effect(site_z, np.where(np.isnan(site_z), 0, weight), stderr, finding.null)
    return {"z": z, "estimate": estimate}


def part_of(examined: Examined, places: Ints) -> Examined:
    indices, z, values, weights = examined
    return Examined(
        indices[places],
        z[places],
        {node: row[places] for node, row in values.items()},
        {n: one[places] if isinstance(one, np.ndarray) else one for n, one in weights.items()},
    )


def _choose(ranked: Ints, room: int) -> Ints:
    return np.sort(ranked[_thinning(len(ranked), room)])


def _thinning(size: int, count: int) -> Ints:
    """So many ranks from 0: each of the first, and ever fewer later, as heights crowd together."""
    count = max(min(count, size), 0)
    ranks: Ints = np.geomspace(1, size - count + 1, count).round().astype(np.int64)
    return ranks + np.arange(count) - 1


def _quantiles(strengths: Floats, problem: Problem) -> list[Quantile]:
    size = len(strengths)
    ranks = _thinning(size, _QUANTILES) + 1
    heights = height_of(np.sort(strengths)[size - ranks], problem.options)
    return [
        Quantile(math.log10((size + 1) / rank), height)
        for rank, height in zip(ranks.tolist(), heights.tolist(), strict=True)
    ]
