"""From found indices to features: their names, pooled estimates, and how well the sites agree."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtri

from fusion_center.planning.problem import Problem
from fusion_center.protocols.conversation import Conversation, Finding, Panel
from fusion_center.protocols.pooling import pooled_z, strength, weigh
from fusion_center.protocols.values import fetch_labels, fetch_units, fetch_values
from fusion_center.result import Feature
from sparsemeans.arrays import Floats, Ints

# The chance, for each feature, of calling a site an outlier when all agree.
_OUTLIER_LEVEL = 0.01


def describe(
    panel: Panel, problem: Problem, finding: Finding
) -> Conversation[tuple[list[Feature], list[int]]]:
    """The features, and the nodes whose values they pool."""
    indices, values = finding.indices, finding.values
    if not len(indices):
        return [], list(values)
    columns: dict[str, Any] = {"index": indices, "votes": finding.votes, "sign": finding.signs}
    was_short, panel.short = panel.short, False
    if problem.options.values and not values:
        values = yield from fetch_values(panel, indices)
    if any(hello.longest_label for hello in panel.live.values()):
        labels = [_name_and_allele(label) for label in (yield from fetch_labels(panel, indices))]
        unknown = [None] * (len(indices) - len(labels))
        columns["name"] = [name for name, _ in labels] + unknown
        columns["allele"] = [allele or None for _, allele in labels] + unknown
    if values:
        units = yield from fetch_units(panel, list(values), indices)
        columns |= _statistics(panel, problem, finding, values, units)
    if panel.short:
        panel.warnings.append("--budget left too little for all of the values, units and names")
    panel.short |= was_short
    lists = {name: _listed(column) for name, column in columns.items() if column is not None}
    rows = zip(*lists.values(), strict=True)
    features = [Feature(**dict(zip(lists, row, strict=True))) for row in rows]
    _warn_of_driven(panel, features)
    return features, list(values)


def _name_and_allele(label: str) -> tuple[str, str]:
    """The last tab parts them, since a name may hold tabs itself."""
    name, tab, allele = label.rpartition("\t")
    return (name, allele) if tab else (label, "")


def _statistics(
    panel: Panel,
    problem: Problem,
    finding: Finding,
    values: dict[int, Floats],
    units: dict[int, Floats],
) -> dict[str, Any]:
    basis, weights = weigh(panel, values)
    uncounted = [panel.names[node] for node in values if not panel.hellos[node].samples]
    if 0 < len(uncounted) < len(values):
        panel.warnings.append(
            f"no sample count from {_first_few(uncounted)}, so the weights are "
            f"{'equal' if basis == 'equal' else 'from the standard errors'}: "
            "give one with --samples or in the --sites list"
        )
    site_z = np.array(list(values.values()), dtype=np.float64)
    site_stderr = np.array([units[node] for node in values], dtype=np.float64)
    # A censored value still took part.
    took_part = ~np.isnan(site_z) | (finding.fit is not None)
    weight = np.array([weights[node] for node in values])[:, None] * took_part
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
    log_p = np.minimum(log_ndtr(-strength(z, options)) + math.log(options.sides), 0)
    columns = {
        "sign": np.where(z < 0, -1, 1),
        "estimate": (raw - centre) * unit,
        "stderr": spread * scale * unit,
        "z": z,
        "p_value": np.exp(log_p),
        "neg_log10_p": np.abs(log_p) / math.log(10),
        "directions": [row.tobytes().decode() for row in _directions(site_z.T)],
        "site_z": list(map(tuple, site_z.T.tolist())),
        "site_stderr": list(map(tuple, site_stderr.T.tolist())),
    }
    if finding.fit is None and len(values) > 1:
        cut = -ndtri(options.level / (options.sides * problem.dimension))
        columns |= _agreement(np.nan_to_num(site_z), weight)
        drivers = _drivers(np.nan_to_num(site_z), weight, cut * scale).tolist()
        names = [panel.names[node] for node in values]
        columns["driven_by"] = [names[row] if row >= 0 else None for row in drivers]
    return columns


def _directions(z: Floats) -> Any:
    return np.where(np.isnan(z), b"?", np.where(z < 0, b"-", b"+"))


def _agreement(z: Floats, weight: Floats) -> dict[str, Floats]:
    """Cochran's Q on the z scale, where a site's mean is its weight times a common effect."""
    freedom = np.count_nonzero(weight, axis=0) - 1.0
    freedom[freedom < 1] = np.nan
    effect = (weight * z).sum(axis=0) / np.maximum((weight**2).sum(axis=0), 1e-300)
    q = ((z - weight * effect) ** 2).sum(axis=0)
    return {
        "heterogeneity": 1 - freedom / np.maximum(q, freedom),
        "heterogeneity_p": chdtrc(freedom, q),
    }


def _drivers(z: Floats, weight: Floats, cut: float) -> Ints:
    """The site that stands out from the others, if they miss the cut without it; else -1."""
    total = (weight * z).sum(axis=0)
    others = np.maximum((weight**2).sum(axis=0) - weight**2, 1e-12)
    effect_without = (total - weight * z) / others
    excess = np.sign(total) * (z - weight * effect_without) / np.sqrt(1 + weight**2 / others)
    row, columns = excess.argmax(axis=0), np.arange(z.shape[1])
    sites = np.count_nonzero(weight, axis=0)
    outlier = excess[row, columns] > -ndtri(_OUTLIER_LEVEL / np.maximum(sites, 1))
    needed = (np.sign(total) * effect_without * np.sqrt(others))[row, columns] < cut
    return np.where(sites == 1, weight.argmax(axis=0), np.where(outlier & needed, row, -1))


def _warn_of_driven(panel: Panel, features: list[Feature]) -> None:
    driven = [
        f"{feature.name or feature.index} by {feature.driven_by}"
        for feature in features
        if feature.driven_by
    ]
    if driven:
        panel.warnings.append(f"driven by one site, so check it there: {_first_few(driven)}")


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:5]) + f" and {len(items) - 5} more" * (len(items) > 5)


def _listed(column: Any) -> list[Any]:
    """Plain Python values, with None for the numbers that JSON lacks."""
    if isinstance(column, list):
        return column
    return [value if math.isfinite(value) else None for value in column.tolist()]
