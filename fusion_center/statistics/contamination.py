"""Normal noise of which a small share may be anything at all: stray values, or heavy tails.

Among all such laws for "zero" and for "signal", one pair is the hardest to tell apart (Huber, A
robust version of the probability ratio test, 1965). Its likelihood ratio is the normal one, clipped
above and below, so no one value can say more than so much.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from fusion_center.statistics.intervals import log_mass
from sparsemeans.arrays import Floats

# About what Student's t with 3 to 5 degrees of freedom has in excess, in each tail.
STRAY_SHARE = 0.005
# A bound on the cap: a value can say no more than that it is not a stray.
_HIGHEST_CAP = -math.log(STRAY_SHARE)


@lru_cache(maxsize=4096)
def huber_cap(size: float) -> float:
    """The log ratio at which to clip, for a signal of this size."""
    # A fixed share, all on one side, could mimic a faint enough signal outright.
    share = STRAY_SHARE * min(size, 1)
    low, high = 0.0, _HIGHEST_CAP
    for _ in range(40):
        cap = (low + high) / 2
        low, high = (cap, high) if (1 - share) * _total_mass(size, cap) > 1 else (low, cap)
    return high


def least_favourable(lower: Floats, upper: Floats, mean: float, cap: float) -> Floats:
    """The log chance of each interval: a row under "zero", then one under a signal of `mean`."""
    if mean < 0:
        lower, upper, mean = -upper, -lower, -mean
    bend = _bend(mean, cap)

    def under_zero(lower: Floats, upper: Floats) -> Floats:
        # Past the bend, noise is as likely as the signal is, less the cap.
        core = _log_mass_or_none(lower, np.minimum(upper, bend))
        tail = _log_mass_or_none(np.maximum(lower, bend) - mean, upper - mean) - cap
        mass: Floats = np.logaddexp(core, tail) - math.log(_total_mass(mean, cap))
        return mass

    # The two laws are mirror images about half of the mean.
    return np.array([under_zero(lower, upper), under_zero(mean - upper, mean - lower)])


def _bend(size: float, cap: float) -> float:
    """The value at which the normal log ratio reaches the cap."""
    return size / 2 + cap / size


def _total_mass(size: float, cap: float) -> float:
    bend = _bend(size, cap)
    return float(ndtr(bend) + ndtr(size - bend) * math.exp(-cap))


def _log_mass_or_none(lower: Floats, upper: Floats) -> Floats:
    # An interval of no width still gets log_mass's tiny share, which keeps ratios finite.
    empty = lower > upper
    return np.where(empty, -np.inf, log_mass(np.where(empty, 0, lower), np.where(empty, 1, upper)))
