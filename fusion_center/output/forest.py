"""The geometry of a forest plot: each site's 95% interval for one feature, then the pooled one."""

import math
from typing import NamedTuple

from fusion_center.result import Feature

MAX_SITES = 24
_Z_95 = 1.959964


class Interval(NamedTuple):
    site: str
    value: float
    # Percent of the plot's width.
    low: float
    middle: float
    high: float


class Forest(NamedTuple):
    feature: Feature
    # "estimate", or "z" where some site gave no units.
    scale: str
    sites: list[Interval]
    pooled: Interval | None
    # By random effects, if the plot is in the data's units.
    random: Interval | None
    # Where 0 lies, in percent.
    zero: float
    # Sites that gave no value, and sites left out for room.
    missing: int
    hidden: int


def forest(feature: Feature, sites: list[str]) -> Forest | None:
    """None if no site gave a value."""
    stderrs = feature.site_stderr or [math.nan] * len(feature.site_z)
    rows = [
        row for row in zip(sites, feature.site_z, stderrs, strict=False) if math.isfinite(row[1])
    ]
    if not rows:
        return None
    shown = _typical(rows, feature.driven_by)
    pooled = feature.estimate, feature.stderr
    in_units = None not in pooled and all(0 < stderr < math.inf for *_, stderr in rows)
    points = [(site, z * se, se) if in_units else (site, z, 1.0) for site, z, se in shown]
    value, stderr = pooled if in_units else (feature.z, 1.0)
    if value is not None and stderr is not None:
        points.append(("pooled", value, stderr))
        if in_units and feature.random_estimate is not None and feature.random_stderr:
            points.append(("random effects", feature.random_estimate, feature.random_stderr))
    low = min(0, *(value - _Z_95 * stderr for _, value, stderr in points))
    high = max(0, *(value + _Z_95 * stderr for _, value, stderr in points))

    def place(value: float) -> float:
        return round(2 + 96 * (value - low) / (high - low), 1)

    intervals = [
        Interval(site, value, *(place(value + side * _Z_95 * stderr) for side in (-1, 0, 1)))
        for site, value, stderr in points
    ]
    fixed, random, *_ = *intervals[len(shown) :], None, None
    return Forest(
        feature,
        "estimate" if in_units else "z",
        intervals[: len(shown)],
        fixed,
        random,
        place(0),
        missing=len(sites) - len(rows),
        hidden=len(rows) - len(shown),
    )


def _typical(
    rows: list[tuple[str, float, float]], driver: str | None
) -> list[tuple[str, float, float]]:
    """All the sites if they fit; else evenly spaced ranks of z, so that the spread stays honest."""
    if len(rows) <= MAX_SITES:
        return rows
    ranks = {round(step * (len(rows) - 1) / (MAX_SITES - 1)) for step in range(MAX_SITES)}
    ranked = enumerate(sorted(rows, key=lambda row: row[1]))
    return [row for rank, row in ranked if rank in ranks or row[0] == driver]
