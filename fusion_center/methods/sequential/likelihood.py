"""What one site's cells say of "signal" against "zero": log likelihood ratios."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fusion_center.statistics.contamination import huber_cap, least_favourable
from fusion_center.statistics.intervals import Edges, log_mass
from sparsemeans.arrays import Floats


class SiteModel(NamedTuple):
    # A signal's mean at this site, for each size and sign.
    means: tuple[float, ...]
    # The centre and scale of its noise.
    null: tuple[float, float]
    # The chance that it lacks the feature, where that could be what the cell means.
    absent: float
    # If strays are allowed for: the least that one of its values must still be able to say.
    least_cap: float | None


@lru_cache(maxsize=4096)
def log_ratios(edges: Edges, site: SiteModel, counts: bool) -> Floats:
    """A column for each cell, then one for a missing value.

    The rows are the ratios under normal noise for each mean; the same allowing for strays, if
    that is asked for; and last `counts`.
    """
    centre, scale = site.null
    lower, upper = (np.array(edges).T - centre) / scale
    shifts = np.array([0, *site.means])[:, None] / scale
    normal = _or_absent(log_mass(lower - shifts, upper - shifts), site.absent)
    rows = list(normal[1:] - normal[0])
    if site.least_cap is not None:
        for shift in shifts[1:, 0].tolist():
            cap = max(huber_cap(abs(shift)), site.least_cap)
            zero, signal = _or_absent(least_favourable(lower, upper, shift, cap), site.absent)
            rows.append(signal - zero)
    ratios = np.zeros((len(rows) + 1, len(edges) + 1))
    ratios[:-1, :-1], ratios[-1] = rows, counts
    return ratios


def _or_absent(log_masses: Floats, absent: float) -> Floats:
    if not absent:
        return log_masses
    either: Floats = np.logaddexp(log_masses + math.log(max(1 - absent, 1e-300)), math.log(absent))
    return either
