"""From found indices to features: their names, pooled estimates, and how well the sites agree."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from fusion_center.methods.fetching import fetch_labels, fetch_units, fetch_values, fetch_weights
from fusion_center.methods.method import Finding, Rounds, Sites
from fusion_center.methods.problem import Problem
from fusion_center.result import Feature
from fusion_center.statistics.heterogeneity import agreement, drivers
from fusion_center.statistics.pooling import pooled_z, strength
from sparsemeans.arrays import Floats
from sparsemeans.terminal import first_few


class Description(NamedTuple):
    features: list[Feature]
    # The nodes whose values they pool.
    pooled: list[int]
    warnings: list[str]


def describe(sites: Sites, problem: Problem, finding: Finding) -> Rounds[Description]:
    indices, values = finding.indices, finding.values
    if not len(indices):
        return Description([], list(values), [])
    columns: dict[str, Any] = {"index": indices, "votes": finding.votes, "sign": finding.signs}
    withheld = sites.withheld()
    warnings: list[str] = []
    if problem.options.values and not values:
        values = yield from fetch_values(sites, indices)
    if any(hello.longest_label for hello in sites.live.values()):
        labels = [_name_and_allele(label) for label in (yield from fetch_labels(sites, indices))]
        unknown = [None] * (len(indices) - len(labels))
        columns["name"] = [name for name, _ in labels] + unknown
        columns["allele"] = [allele or None for _, allele in labels] + unknown
    if values:
        weights = finding.weights or (yield from fetch_weights(sites, values, indices))
        values = {node: values[node] for node in weights}
        finding = dataclasses.replace(finding, weights=weights)
    if values:
        units = yield from fetch_units(sites, list(values), indices)
        warnings += _check_counts(sites, list(values))
        columns |= _statistics(sites, problem, finding, values, units)
    if sites.withheld() > withheld:
        warnings.append("--budget left too little for all of the values, units and names")
    lists = {name: _listed(column) for name, column in columns.items() if column is not None}
    rows = zip(*lists.values(), strict=True)
    features = [Feature(**dict(zip(lists, row, strict=True))) for row in rows]
    return Description(features, list(values), warnings + _check_driven(features))


def _name_and_allele(label: str) -> tuple[str, str]:
    """The last tab parts them, since a name may hold tabs itself."""
    name, tab, allele = label.rpartition("\t")
    return (name, allele) if tab else (label, "")


def _statistics(
    sites: Sites,
    problem: Problem,
    finding: Finding,
    values: dict[int, Floats],
    units: dict[int, Floats],
) -> dict[str, Any]:
    weights = finding.weights
    site_z = np.array(list(values.values()), dtype=np.float64)
    site_stderr = np.array([units[node] for node in values], dtype=np.float64)
    # A censored value still took part.
    took_part = ~np.isnan(site_z) | (finding.fit is not None)
    weight = np.array([weights[node] * row for node, row in zip(values, took_part, strict=True)])
    raw, spread = finding.fit or (pooled_z(values, weights), 1.0)
    centre, scale = finding.null
    z = (raw - centre) / (spread * scale)
    # If each site's z is effect / stderr + noise, pooled z is effect / unit + noise.
    known = ~np.isnan(site_stderr)
    with np.errstate(divide="ignore", invalid="ignore"):
        per_stderr = np.where(known, weight / site_stderr, 0).sum(axis=0)
        unit = np.linalg.norm(weight, axis=0) / per_stderr
    unit[(took_part & ~known).any(axis=0)] = np.nan
    options = problem.options
    directions = np.where(np.isnan(site_z), b"?", np.where(site_z < 0, b"-", b"+"))
    log_p = np.minimum(log_ndtr(-strength(z, options)) + math.log(options.sides), 0)
    columns = {
        "sign": np.where(z < 0, -1, 1),
        "estimate": (raw - centre) * unit,
        "stderr": spread * scale * unit,
        "z": z,
        "p_value": np.exp(log_p),
        "neg_log10_p": np.abs(log_p) / math.log(10),
        "directions": [row.tobytes().decode() for row in directions.T],
        "site_z": list(map(tuple, site_z.T.tolist())),
        "site_stderr": list(map(tuple, site_stderr.T.tolist())),
    }
    if finding.fit is None and len(values) > 1:
        cut = -ndtri(options.tail(problem.dimension))
        columns |= agreement(np.nan_to_num(site_z), weight)
        rows = drivers(np.nan_to_num(site_z), weight, cut * scale).tolist()
        names = [sites.names[node] for node in values]
        columns["driven_by"] = [names[row] if row >= 0 else None for row in rows]
    return columns


def _check_counts(sites: Sites, nodes: list[int]) -> list[str]:
    uncounted = [sites.names[node] for node in nodes if not sites.hellos[node].samples]
    basis = "equal" if sites.weigh(nodes).basis == "equal" else "from the standard errors"
    return [
        f"no sample count from {first_few(uncounted)}, so the weights are {basis}: "
        "give one with --samples or in the --sites list"
    ] * (0 < len(uncounted) < len(nodes))


def _check_driven(features: list[Feature]) -> list[str]:
    driven = [f"{one.name or one.index} by {one.driven_by}" for one in features if one.driven_by]
    return [f"driven by one site, so check it there: {first_few(driven)}"] * bool(driven)


def _listed(column: Any) -> list[Any]:
    """Plain Python values, with None for the numbers that JSON lacks."""
    if isinstance(column, list):
        return column
    return [value if math.isfinite(value) else None for value in column.tolist()]
