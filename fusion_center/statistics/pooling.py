"""The pooled analysis that every method's answer is held to: weighted z, then a test or a rank."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from fusion_center.options import Options
from sparsemeans.arrays import Floats, Ints


def pooled_z(values: Mapping[int, Floats], weights: Mapping[int, float | Floats]) -> Floats:
    """Stouffer's weighted z over the sites that have each feature; 0 where none has."""
    size = len(next(iter(values.values())))
    total, squares = np.zeros(size), np.zeros(size)
    everywhere: float | Floats = 0.0
    for node, z in values.items():
        weight = np.asarray(weights[node], dtype=np.float64)
        absent = np.isnan(z)
        if absent.any():
            weight = np.where(absent, 0, weight)
            z = np.where(absent, 0, z)
        total += weight * z
        if weight.ndim:
            squares += weight**2
        else:
            everywhere += weight**2
    z_pooled: Floats = total / np.sqrt(np.maximum(squares + everywhere, 1e-300))
    return z_pooled


def strength(z: Floats, options: Options) -> Floats:
    """How far each z points the way that the alternative asks."""
    return np.abs(z) if options.sides == 2 else z if options.alternative == "greater" else -z


def z_cut(options: Options, dimension: int, rank: int = 1) -> float:
    """The strength that passes: under --fdr, Benjamini and Hochberg's at that rank."""
    rank = min(max(rank, 1), dimension) if options.fdr else 1
    return -float(ndtri(min(options.tail(dimension) * rank, 0.5)))


def significant(z: Floats, options: Options, dimension: int, allowance: float = 0.0) -> Ints:
    """The sorted positions that pass, as some of `dimension` tests of which the rest do not."""
    strengths = strength(z, options) + allowance
    tail = options.tail(dimension)
    passing = np.flatnonzero(strengths > -ndtri(tail * (dimension if options.fdr else 1)))
    ranked = passing[np.argsort(-strengths[passing], kind="stable")]
    if options.fdr:
        # Benjamini and Hochberg's step-up: the last rank that meets its own bar.
        meets = strengths[ranked] > -ndtri(tail * np.arange(1, len(ranked) + 1))
        ranked = ranked[: np.flatnonzero(meets).max(initial=-1) + 1]
    return np.sort(ranked[: options.max_sparsity])


def best(scores: Floats | Ints, count: int, seed: int) -> tuple[Ints, int]:
    """The sorted positions of the `count` highest, and how many tied across the cut.

    Ties are broken at random: breaking them by position would favour low indices.
    """
    if len(scores) <= count:
        return np.arange(len(scores)), 0
    cut = np.partition(scores, -count)[-count]
    chosen = np.flatnonzero(scores >= cut)
    if len(chosen) == count:
        return chosen, 0
    above, tied = np.flatnonzero(scores > cut), np.flatnonzero(scores == cut)
    drawn = np.random.default_rng(seed).choice(tied, count - len(above), replace=False)
    return np.sort(np.concatenate([above, drawn])), len(tied)
