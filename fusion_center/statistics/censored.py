"""Values in one round, the paper's open question (Remark 3).

Only values past the threshold are sent, so their mean is too large. But each silence says that a
value is inside the threshold, and the likelihood of both together has no such bias.
"""

import math
from collections.abc import Mapping

import numpy as np

from fusion_center.statistics.intervals import mean_and_variance
from sparsemeans.arrays import Floats


def fit_censored(
    values: Mapping[int, Floats], weights: Mapping[int, float], threshold: float, direction: int
) -> tuple[Floats, Floats]:
    """The maximum-likelihood estimate of what pooled z would average, and its standard error.

    NaN is a silence. The log-likelihood is concave, so Newton's method finds its one peak.
    """
    z = np.array(list(values.values()))
    shares = np.array([weights[node] for node in values])[:, None]
    shares /= math.hypot(*shares[:, 0])
    silent = np.isnan(z)
    lower = -math.inf if direction > 0 else -threshold
    upper = math.inf if direction < 0 else threshold
    mean = np.nansum(shares * z, axis=0)
    for _ in range(100):
        expected = shares * mean
        offset, variance = mean_and_variance(lower - expected, upper - expected)
        score = (shares * np.where(silent, offset, z - expected)).sum(axis=0)
        information = (shares**2 * np.where(silent, 1 - variance, 1)).sum(axis=0)
        # No step moves a site's mean by more than its noise, which keeps it from overshooting.
        step = (score / information).clip(-1 / shares.max(), 1 / shares.max())
        mean += step
        if np.abs(step).max(initial=0) < 1e-9:
            break
    return mean, information**-0.5
