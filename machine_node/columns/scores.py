"""Other statistics as z-scores. Tails are kept as logarithms, so that none underflows."""

import math

import numpy as np

from sparsemeans.arrays import Floats


def z_from_log_p(log_p: Floats) -> Floats:
    """|z| for the natural logarithm of a two-sided p-value."""
    from scipy import special

    size: Floats = log_p - math.log(2)
    np.abs(special.ndtri_exp(size, out=size), out=size)
    return size


def z_from_t(t: Floats, df: Floats) -> Floats:
    """The z with the same tail area. With few samples it is far smaller than t."""
    from scipy import special

    with np.errstate(all="ignore"):
        tail = special.stdtr(df, -np.abs(t))
        log_p = np.log(2 * tail)
        far = tail < 1e-300
        # The leading term of the incomplete beta function, whose relative error is below 1 / t^2.
        half, odds = df[far] / 2, t[far] ** 2 / df[far]
        log_p[far] = (
            np.log1p(1 / odds) / 2
            - half * np.log1p(odds)
            - np.log(half)
            - special.betaln(half, 0.5)
        )
    z: Floats = np.sign(t) * z_from_log_p(log_p)
    return z
