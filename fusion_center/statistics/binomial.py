"""Binomial laws, at a cost that does not grow with the number of trials."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, gammaln, xlog1py, xlogy

from sparsemeans.arrays import Floats

# Outcomes kept on each side of the mean. They span at least six standard deviations.
_REACH = 18


def exceeds(count: ArrayLike, trials: int, chance: ArrayLike) -> Floats:
    """P(Bin(trials, chance) > count), for any whole count."""
    possible, certain = np.less(count, trials), np.less(count, 0)
    inside = np.multiply(count, possible & ~certain)
    tail: Floats = betainc(inside + 1, max(trials, 1) - inside, chance) * possible
    return np.maximum(tail, certain)


def outcomes(trials: int, chance: ArrayLike) -> tuple[Floats, Floats]:
    """Counts and their weights along a new last axis, for taking a mean over Bin(trials, chance).

    A narrow law is listed whole; a wide one at steps of a third of a standard deviation.
    """
    p = np.asarray(chance, dtype=np.float64)[..., None]
    step = np.maximum(np.ceil(np.sqrt(trials * p * (1 - p)) / 3), 1)
    lowest = np.maximum(np.minimum(np.round(trials * p) - _REACH * step, trials - 2 * _REACH), 0)
    listed = lowest + step * np.arange(min(trials, 2 * _REACH) + 1)
    counts = np.minimum(listed, trials)
    log_mass = xlogy(counts, p) + xlog1py(trials - counts, -p)
    log_mass -= gammaln(counts + 1) + gammaln(trials - counts + 1)
    weights = np.exp(log_mass - log_mass.max(axis=-1, keepdims=True)) * (listed <= trials)
    return counts, weights / weights.sum(axis=-1, keepdims=True)


def none_of(tries: int, chance: ArrayLike) -> Floats:
    """(1 - chance)^tries, without losing a tiny chance to rounding."""
    result: Floats = np.exp(xlog1py(tries, -np.minimum(chance, 1.0)))
    return result


def first(holds: Callable[[int], bool], lowest: int, highest: int) -> int:
    """By bisection, the first number in the range from which `holds`; one past it if none."""
    return lowest + bisect_left(range(lowest, highest + 1), True, key=holds)
