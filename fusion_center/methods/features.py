"""From found indices to features: their names, pooled estimates, and how well the sites agree."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType
from scipy.special import ndtri

from fusion_center.methods.details import (
    Columns,
    fetch_errors,
    fetch_texts,
    fetch_total_samples,
    listed,
    on_one_scale,
)
from fusion_center.methods.fetching import fetch_values, fetch_weights
from fusion_center.methods.landscape import part_of, survey
from fusion_center.methods.method import Finding, Rounds, Sites
from fusion_center.methods.problem import Problem
from fusion_center.result import FEATURE_COLUMNS, Feature, Landscape
from fusion_center.statistics import heterogeneity
from fusion_center.statistics.estimates import fixed_effect, neg_log10_p, stack, unit_of
from fusion_center.statistics.weights import weigh
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.queries import Loci, Names
from sparsemeans.terminal import first_few

# Values worked on at once, which bounds the memory that a table of every feature takes.
_BLOCK = 1 << 17


class Description(NamedTuple):
    features: list[Feature]
    # The nodes whose values they pool.
    pooled: list[int]
    warnings: list[str]
    landscape: Landscape | None
    all_features: Columns | None


class _Table(NamedTuple):
    columns: Columns
    # Of the sites that it pools.
    values: dict[int, Floats]
    errors: Mapping[int, float | Floats]
    warnings: list[str]


def describe(sites: Sites, problem: Problem, finding: Finding, spent: int) -> Rounds[Description]:
    """`spent` is the payload bits that the finding took."""
    withheld = sites.withheld()
    found = yield from _tabulate(sites, problem, finding)
    features = _features(found)
    warnings, every = found.warnings + _check_driven(features, found.columns), None
    if problem.options.all_features:
        table = yield from _tabulate(sites, problem, _all_examined(finding))
        every = {name: table.columns[name] for name in FEATURE_COLUMNS if name in table.columns}
        warnings += [warning for warning in table.warnings if warning not in warnings]
    if sites.withheld() > withheld:
        warnings.append("--budget left too little for all of the values, units and names")
    landscape = yield from survey(sites, problem, finding, spent)
    return Description(features, list(found.values), warnings, landscape, every)


def _all_examined(finding: Finding) -> Finding:
    if (examined := finding.examined) is None:
        raise InputError("this method gives no Finding.examined: drop --all-features")
    if np.isnan(examined.z).any():
        examined = part_of(examined, np.flatnonzero(~np.isnan(examined.z)))
    indices, _, values, weights = examined
    return Finding(indices=indices, values=values, weights=weights, null=finding.null)


def _tabulate(sites: Sites, problem: Problem, finding: Finding) -> Rounds[_Table]:
    """What matters most is asked first, in case a budget runs out."""
    indices, values, weights = finding.indices, finding.values, finding.weights
    given = {"index": indices, "votes": finding.votes, "sign": finding.signs}
    columns: Columns = {name: column for name, column in given.items() if column is not None}
    if not len(indices):
        return _Table(columns, dict(sorted(values.items())), {}, [])
    if problem.options.values and not values:
        values = yield from fetch_values(sites, indices)
    columns |= yield from fetch_texts(sites, indices, Names, Loci)
    if finding.fit:
        # The fit gave each site one weight, and the estimate's unit must follow it.
        weights = weights or sites.weigh(values).of
    if values:
        weights = weights or (yield from fetch_weights(sites, values, indices))
        values = {node: values[node] for node in sorted(weights)}
    if not values:
        return _Table(columns, {}, {}, [])
    finding = dataclasses.replace(finding, values=values, weights=weights)
    warnings = _check_counts(sites, list(values))
    if on_one_scale(sites, list(values)):
        errors = yield from fetch_errors(sites, indices, values, weights)
    else:
        errors = dict.fromkeys(values, np.nan)
        warnings.append("the sites' units seem to differ, so there are no estimates, only z and p")
    if silent := [sites.names[node] for node in values if node not in errors]:
        warnings.append(
            f"no standard errors came from {first_few(silent)}, so "
            + ("there are no estimates" if finding.fit else "estimates are of the other sites")
            + "; z and p are of all"
        )
    step = max(_BLOCK // len(values), 1)
    blocks = [
        _statistics(sites, problem, finding, errors, slice(start, start + step))
        for start in range(0, len(indices), step)
    ]
    for name in list(blocks[0]):
        columns[name] = np.concatenate([block.pop(name) for block in blocks])
    if finding.fit is None:
        columns["samples"] = yield from fetch_total_samples(sites, indices, values)
    return _Table(columns, values, errors, warnings)


def _statistics(
    sites: Sites,
    problem: Problem,
    finding: Finding,
    errors: Mapping[int, float | Floats],
    block: slice,
) -> Columns:
    nodes, (centre, scale) = list(finding.values), finding.null
    site_z, weight, stderr = (
        stack(rows, nodes, block) for rows in (finding.values, finding.weights, errors)
    )
    absent = np.isnan(site_z)
    if finding.fit:
        # A censored value still took part.
        raw, spread = (column[block] for column in finding.fit)
        z, unit = (raw - centre) / (spread * scale), unit_of(weight, stderr)
        columns = {"estimate": (raw - centre) * unit, "stderr": spread * scale * unit}
    else:
        site_z, weight = np.where(absent, 0, site_z), np.where(absent, 0, weight)
        raw = (weight * site_z).sum(axis=0) / np.maximum(np.linalg.norm(weight, axis=0), 1e-300)
        z = (raw - centre) / scale
        answered = np.array([[node in errors] for node in nodes])
        estimate, error = fixed_effect(site_z, weight * answered, stderr, finding.null)
        columns = {"estimate": estimate, "stderr": error}
        if len(nodes) > 1:
            columns |= _between_sites(sites, problem, finding, site_z, weight, stderr)
    signs = np.where(absent, b"?", np.where(site_z < 0, b"-", b"+"))
    directions = np.ascontiguousarray(signs.T).view(f"S{len(nodes)}").ravel()
    height = neg_log10_p(z, problem.options)
    return columns | {
        "sign": np.where(z < 0, -1, 1),
        "z": z,
        "p_value": 10**-height,
        "neg_log10_p": height,
        "directions": directions.astype(StringDType()),
    }


def _between_sites(
    sites: Sites, problem: Problem, finding: Finding, z: Floats, weight: Floats, stderr: Floats
) -> Columns:
    nodes, options, (centre, scale) = list(finding.values), problem.options, finding.null
    precision = _precision(sites, nodes, weight, stderr)
    effect, error = heterogeneity.random_effects(z, precision)
    random_z = (effect / error - centre) / scale
    unit = error * scale * np.linalg.norm(precision, axis=0) * unit_of(precision, stderr)
    cut = -ndtri(options.tail(problem.dimension)) * scale
    names = np.array([*(sites.names[node] for node in nodes), ""], dtype=StringDType())
    height = neg_log10_p(random_z, options)
    driver, chance = heterogeneity.drivers(z, weight, precision, cut)
    return heterogeneity.agreement(z, precision) | {
        "driven_by": names[driver],
        "outlier_p": chance,
        "random_estimate": random_z * unit,
        "random_stderr": unit,
        "random_p_value": 10**-height,
        "random_neg_log10_p": height,
        "leave_one_out_z": (heterogeneity.weakest_without_one(z, weight) - centre) / scale,
    }


def _precision(sites: Sites, nodes: list[int], weight: Floats, stderr: Floats) -> Floats:
    """What a site's z grows with, whatever it is weighted by: 1 / its error, if all have one."""
    present = weight > 0
    if sites.weigh(nodes).weighting == "equal":
        weight = present * stack(weigh(sites.hellos, nodes, "site").of, nodes, slice(None))
    if not all(sites.hellos[node].standard_errors for node in nodes):
        return weight
    inverse = np.where(present, 1 / stderr, 0)
    return np.where(np.isnan(inverse).any(axis=0), weight, inverse)


def _features(table: _Table) -> list[Feature]:
    lists = {
        name: listed(name, column)
        for name, column in table.columns.items()
        if name in FEATURE_COLUMNS
    }
    if table.values and lists["index"]:
        site_z, stderr = np.broadcast_arrays(
            *(stack(rows, table.values, slice(None)) for rows in (table.values, table.errors))
        )
        lists["site_z"] = list(map(tuple, site_z.T.tolist()))
        lists["site_stderr"] = list(map(tuple, stderr.T.tolist()))
    rows = zip(*lists.values(), strict=True)
    return [Feature(**dict(zip(lists, row, strict=True))) for row in rows]


def _check_counts(sites: Sites, nodes: list[int]) -> list[str]:
    uncounted = [sites.names[node] for node in nodes if not sites.hellos[node].samples]
    weights = sites.weigh(nodes)
    basis = "equal" if weights.basis == "equal" else "from the standard errors"
    return [
        f"no sample count from {first_few(uncounted)}, so the weights are {basis}: "
        "give one with --samples or in the --sites list"
    ] * (
        0 < len(uncounted) < len(nodes)
        and sites.weighting in ("auto", "site")
        and weights.weighting != "inverse-variance"
    )


def _check_driven(features: list[Feature], columns: Columns) -> list[str]:
    """Among many features chance alone marks a few, so a warning takes more than a mark does."""
    driven = [
        f"{one.name or one.index} by {one.driven_by}"
        for one, chance in zip(features, columns.get("outlier_p", ()), strict=False)
        if one.driven_by and chance * len(features) < heterogeneity.OUTLIER_LEVEL
    ]
    return [f"driven by one site, so check it there: {first_few(driven)}"] * bool(driven)
