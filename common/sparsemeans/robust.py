"""The centre and scale of the bulk of some z-scores, whatever a few signals do."""

import math

import numpy as np

from sparsemeans.arrays import Floats

_CLIP = 2.0
_TAIL = math.erfc(_CLIP / math.sqrt(2))
# The variance of a standard normal clipped at +-_CLIP.
_CLIPPED_VARIANCE = (
    1 - _TAIL - _CLIP * math.sqrt(2 / math.pi) * math.exp(-(_CLIP**2) / 2) + _CLIP**2 * _TAIL
)
ENOUGH = 4096
# The median of a chi-square with one degree of freedom.
_NULL_MEDIAN = 0.45493642
_ENOUGH_FOR_LAMBDA = 1 << 22


def centre_and_scale(z: Floats, enough: int = ENOUGH) -> tuple[float, float]:
    """Huber's proposal 2, which unlike the MAD also suits coarsely rounded values.

    NaN is skipped, a long vector is thinned evenly, and no values at all give (0, 1).
    """
    bulk = z[:: max(1, len(z) // enough)].astype(np.float64)
    bulk = bulk[~np.isnan(bulk)]
    if not bulk.size:
        return 0.0, 1.0
    centre, scale = float(np.sort(bulk)[bulk.size // 2]), 1.0
    for _ in range(100):
        clipped = bulk.clip(centre - _CLIP * scale, centre + _CLIP * scale)
        before, centre = scale, float(clipped.mean())
        scale = float(clipped.std()) / math.sqrt(_CLIPPED_VARIANCE)
        if abs(scale - before) <= 1e-3 * before:
            break
    return centre, scale


def inflation(z: Floats) -> float:
    """Devlin and Roeder's lambda: the median of z^2 against noise's. 0 with no values."""
    thinned = z[:: max(1, len(z) // _ENOUGH_FOR_LAMBDA)]
    sizes = thinned[~np.isnan(thinned)]
    lower, upper = _middle(np.abs(sizes, out=sizes))
    return (lower * lower + upper * upper) / 2 / _NULL_MEDIAN


def median(scratch: Floats) -> float:
    """Reorders its input, and is 0 for none. NumPy's own takes six times as long."""
    return sum(_middle(scratch)) / 2


def _middle(scratch: Floats) -> tuple[float, float]:
    if not (count := len(scratch)):
        return 0.0, 0.0
    scratch.partition(count // 2)
    return float(scratch[: (count + 1) // 2].max()), float(scratch[count // 2])
