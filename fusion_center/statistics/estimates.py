"""From pooled z to an effect in the data's units, and to a p-value."""

import math
from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import log_ndtr

from fusion_center.options import Options
from fusion_center.statistics.pooling import strength
from sparsemeans.arrays import Floats, Ints


def stack(
    rows: Mapping[int, float | Floats], nodes: Collection[int], places: Ints | slice
) -> Floats:
    """A row for each site: its numbers at those places, or its only one. NaN if it gave none."""
    given = (np.asarray(rows.get(node, np.nan)) for node in nodes)
    picked = [np.atleast_1d(row[places] if row.ndim else row) for row in given]
    return np.array(np.broadcast_arrays(*picked), dtype=np.float64)


def unit_of(weight: Floats, stderr: Floats) -> Floats:
    """The effect for each unit of pooled z; NaN if a site with any weight has no standard error.

    If each site's z is effect / stderr + noise, pooled z is effect / unit + noise. So unit times
    pooled z is unbiased under any weights, and unit is its standard error.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        per_stderr = np.where(weight > 0, weight / stderr, 0).sum(axis=0)
        unit: Floats = np.linalg.norm(weight, axis=0) / per_stderr
    return unit


def fixed_effect(
    z: Floats, weight: Floats, stderr: Floats, null: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The estimate and its standard error, given pooled z's centre and scale without a signal."""
    (centre, scale), unit = null, unit_of(weight, stderr)
    with np.errstate(invalid="ignore"):
        pooled = np.nansum(weight * z, axis=0) / np.linalg.norm(weight, axis=0)
    return (pooled - centre) * unit, scale * unit


def neg_log10_p(z: Floats, options: Options) -> Floats:
    return height_of(strength(z, options), options)


def height_of(strengths: Floats, options: Options) -> Floats:
    """-log10 p, for z that have been turned the way that the alternative asks."""
    log_p = np.minimum(log_ndtr(-strengths) + math.log(options.sides), 0)
    heights: Floats = np.abs(log_p) / math.log(10)
    return heights
