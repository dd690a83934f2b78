"""A normal value of which only an interval is known, and the intervals that cells stand for."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from sparsemeans.arrays import Floats
from sparsemeans.queries import EIGHTH, TOP_GRADE

# The (lower, upper) of each cell, in the order of the cells' numbers.
Edges: TypeAlias = tuple[tuple[float, float], ...]


@lru_cache(maxsize=256)
def graded(offset: int, step: int, centre: int = 0) -> Edges:
    """A scan's cells, outward from +-offset, or a probe's, from its centre. All in eighths."""
    levels = [(offset + grade * step) * EIGHTH for grade in range(TOP_GRADE + 1)]
    middle = centre * EIGHTH
    return tuple(
        cell
        for near, far in zip(levels, [*levels[1:], math.inf], strict=True)
        for cell in ((middle + near, middle + far), (middle - far, middle - near))
    )


def band(threshold: float, quiet_below: float) -> Edges:
    """A rescan's cells."""
    return (threshold, quiet_below), (-quiet_below, -threshold)


def silence(quiet_below: float, signed: bool) -> Edges:
    """The one cell of a value that no scan has reported."""
    return ((-quiet_below if signed else -math.inf, quiet_below),)


def probe_middles(step: int) -> Floats:
    """The middle of each cell of a probe centred on 0, then NaN for a missing value."""
    distances = (np.arange(TOP_GRADE + 1) + 0.5) * step * EIGHTH
    return np.append(np.outer(distances, [1, -1]), np.nan)


def tail(level: int, sides: int) -> float:
    """The chance that noise passes a scan's threshold."""
    return sides * 0.5 * math.erfc(level * EIGHTH / math.sqrt(2))


def log_mass(lower: ArrayLike, upper: ArrayLike) -> Floats:
    """log P(lower < Z < upper), exact far into either tail."""
    lower, upper = np.asarray(lower), np.asarray(upper)
    mirrored = lower > 0
    near = log_ndtr(np.where(mirrored, -lower, upper))
    far = log_ndtr(np.where(mirrored, -upper, lower))
    # An empty interval gets a tiny mass, so that ratios of such masses stay finite.
    mass: Floats = near + np.log(-np.expm1(np.minimum(far - near, -1e-12)))
    return mass


def mean_and_variance(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Of a standard normal, given that it lies in the interval."""
    mass = log_mass(lower, upper) + 0.5 * math.log(2 * math.pi)
    lower, upper = lower.clip(-1e6, 1e6), upper.clip(-1e6, 1e6)
    at_lower, at_upper = np.exp(-0.5 * lower**2 - mass), np.exp(-0.5 * upper**2 - mass)
    mean = at_lower - at_upper
    return mean, (1 + lower * at_lower - upper * at_upper - mean**2).clip(0, 1)


def log_sum(logs: Floats) -> Floats:
    """log of the sum of exp down the first axis. SciPy's own takes ten times as long to call."""
    if len(logs) == 1:
        only: Floats = logs[0]
        return only
    peak = logs.max(axis=0, initial=-1e300)
    total: Floats = peak + np.log(np.exp(logs - peak).sum(axis=0) + 1e-300)
    return total
