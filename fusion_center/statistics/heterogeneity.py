"""How well the sites agree. Arrays have a row for each site, and 0 where it has no z.

A site's z has the mean `precision` times the effect, so `precision` is 1 / its standard error, up
to a factor. `weight` is what the run's test gives it, which may be something else.
"""

import numpy as np
from scipy.special import chdtrc, ndtr

from sparsemeans.arrays import Floats, Ints

# The chance, for each feature, of calling a site an outlier when all agree.
OUTLIER_LEVEL = 0.01
_TINY = 1e-300


def agreement(z: Floats, precision: Floats) -> dict[str, Floats]:
    """I^2, and the p-value of Cochran's Q."""
    q, freedom = _cochran(z, precision)
    return {
        "heterogeneity": 1 - freedom / np.maximum(q, freedom),
        "heterogeneity_p": chdtrc(freedom, q),
    }


def random_effects(z: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """DerSimonian and Laird's mean effect and its standard error, in units of 1 / precision."""
    q, freedom = _cochran(z, precision)
    information = precision**2
    total = np.maximum(information.sum(axis=0), _TINY)
    slope = (information * _others(information)).sum(axis=0) / total
    between = np.fmax(q - freedom, 0) / np.maximum(slope, _TINY)
    discount = 1 / (1 + information * between)
    total = np.maximum((discount * information).sum(axis=0), _TINY)
    return (discount * precision * z).sum(axis=0) / total, total**-0.5


def weakest_without_one(z: Floats, weight: Floats) -> Floats:
    """The pooled z without the site that helps it most; NaN if only one has the feature."""
    sign = np.where((weight * z).sum(axis=0) < 0, -1, 1)
    weakest = np.where(weight > 0, sign * _without_each(z, weight), np.inf).min(axis=0)
    return np.where(np.count_nonzero(weight, axis=0) > 1, sign * weakest, np.nan)


def drivers(z: Floats, weight: Floats, precision: Floats, cut: float) -> tuple[Ints, Floats]:
    """The site that stands out from the others, if they miss the cut without it, else -1; and the
    chance that one stands out so far when all agree.
    """
    sign = np.sign((weight * z).sum(axis=0))
    others = np.maximum(_others(precision**2), _TINY)
    expected = precision * _others(precision * z) / others
    excess = sign * (z - expected) / np.sqrt(1 + precision**2 / others)
    row, columns = excess.argmax(axis=0), np.arange(z.shape[1])
    sites = np.count_nonzero(weight, axis=0)
    chance = np.where(sites == 1, 0, sites * ndtr(-excess[row, columns]))
    needed = sign * _without_each(z, weight)[row, columns] < cut
    row = np.where((chance < OUTLIER_LEVEL) & needed, row, -1)
    return np.where(sites == 1, weight.argmax(axis=0), row), chance


def _cochran(z: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Q and its degrees of freedom, which are NaN for a single site."""
    freedom = np.count_nonzero(precision, axis=0) - 1.0
    freedom[freedom < 1] = np.nan
    effect = (precision * z).sum(axis=0) / np.maximum((precision**2).sum(axis=0), _TINY)
    return ((z - precision * effect) ** 2).sum(axis=0), freedom


def _without_each(z: Floats, weight: Floats) -> Floats:
    without: Floats = _others(weight * z) / np.sqrt(np.maximum(_others(weight**2), _TINY))
    return without


def _others(terms: Floats) -> Floats:
    """For each row, the sum of the others. Taking it from the total would lose the small ones."""
    sums = np.zeros_like(terms)
    np.cumsum(terms[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
    return sums
