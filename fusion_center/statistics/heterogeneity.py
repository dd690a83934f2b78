"""How well the sites agree. Arrays have a row for each site, and weight 0 where it has no z."""

import numpy as np
from scipy.special import chdtrc, ndtri

from sparsemeans.arrays import Floats, Ints

# The chance, for each feature, of calling a site an outlier when all agree.
_OUTLIER_LEVEL = 0.01


def agreement(z: Floats, weight: Floats) -> dict[str, Floats]:
    """Cochran's Q on the z scale, where a site's mean is its weight times a common effect."""
    freedom = np.count_nonzero(weight, axis=0) - 1.0
    freedom[freedom < 1] = np.nan
    effect = (weight * z).sum(axis=0) / np.maximum((weight**2).sum(axis=0), 1e-300)
    q = ((z - weight * effect) ** 2).sum(axis=0)
    return {
        "heterogeneity": 1 - freedom / np.maximum(q, freedom),
        "heterogeneity_p": chdtrc(freedom, q),
    }


def drivers(z: Floats, weight: Floats, cut: float) -> Ints:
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
