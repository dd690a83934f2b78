"""The p-values beside the z that the other columns state. Where they differ, p is the test."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from machine_node.columns.rounding import ENOUGH, Digits, Rounded, spread_rows, with_extremes
from machine_node.columns.scores import z_from_log_p
from machine_node.reading import Account, counted
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import InputError

FROM_P = "the p-value, with the effect's sign"
# Two z this close are the same.
CLOSE = 0.01
# From this many degrees of freedom a t passes for a z, as in every meta-analysis of genome scans.
_MANY_DF = 100
# Below this many, a standard error is too noisy to be a weight.
FEW_DF = 30
_UNDERFLOW = math.log(1e-299)


class Tested(NamedTuple):
    """|z| by the p-values."""

    size: Rounded
    # Where the true p may be far smaller.
    bounded: NDArray[np.bool_]


def from_p(log_p: Floats, bounded: NDArray[np.bool_], written_as_log: bool) -> Tested:
    sample = with_extremes(log_p[~bounded] if bounded.any() else log_p)
    digits = Digits.of(sample / math.log(10) if written_as_log else np.exp(sample))
    if digits.absolute and not written_as_log:
        # Among p-values of three places, 0 is under 0.0005 and has not underflowed.
        log_p = np.where(bounded & (log_p < _UNDERFLOW), math.log(digits.absolute / 2), log_p)
    size = z_from_log_p(log_p)

    def error(rows: Ints) -> Floats:
        if written_as_log:
            slack = digits.error(log_p[rows] / math.log(10)) * math.log(10)
        else:
            p = np.exp(np.maximum(log_p[rows], _UNDERFLOW))
            slack = -np.log1p(-np.minimum(digits.error(p) / p, 0.5))
        return z_from_log_p(log_p[rows] - slack) - size[rows]

    return Tested(Rounded(size, error), bounded)


def signed(size: Floats, direction: Floats) -> Floats:
    """An effect rounded to 0 has lost its sign, unless the column writes -0."""
    z: Floats = np.copysign(size, direction)
    z[np.isnan(direction)] = np.nan
    zeros = np.flatnonzero(direction == 0)
    if not np.signbit(direction[zeros]).any():
        z[zeros] = np.where(size[zeros] < 1, 0, np.nan)
    return z


def differ(one: Floats, other: Floats, error: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(one - other) > error + CLOSE)


def not_close(scratch: Floats, other: Floats) -> Ints:
    """The rows where they differ or either is NaN. The first is overwritten."""
    scratch -= other
    return np.flatnonzero(~(np.abs(scratch, out=scratch) <= CLOSE))


def reconcile(
    stated: Rounded, source: str, tested: Tested, direction: Floats, account: Account
) -> tuple[Floats, bool]:
    """Each row's z, and whether the standard errors are still fit to be weights."""
    z, by_p = stated.values, tested.size.values
    bounded = tested.bounded | _at_a_floor(z, by_p)
    rows = spread_rows(len(z))
    rows = rows[np.isfinite(z[rows] * by_p[rows]) & ~bounded[rows]]
    if _is_one_sided(np.abs(z[rows]), by_p[rows]):
        return z, True
    df, understated = _compare(stated, source, tested.size, rows)
    if df < _MANY_DF or understated:
        account.facts["z"] = FROM_P
        if understated:
            account.notes.append(
                f"{source} understates what the p-values say, as shrunken effects do: "
                "used those, and the standard errors are no weights"
            )
        size = by_p if understated else np.where(bounded, np.fmin(by_p, np.abs(z)), by_p)
        return signed(size, direction), df >= FEW_DF and not understated
    rows = not_close(np.abs(z), by_p)
    rows = rows[~np.isnan(by_p[rows]) & ~(bounded[rows] & np.isfinite(z[rows]))]
    rows = rows[np.isfinite(direction[rows])]
    size, error, p_error = np.abs(z[rows]), stated.error(rows), tested.size.error(rows)
    # What a t of about that many degrees of freedom would give.
    least = np.sqrt(df / 1.5 * np.log1p(size**2 / df * 1.5)) if df < math.inf else size
    corrected = differ(np.clip(by_p[rows], least, size), by_p[rows], error + p_error)
    rows = rows[corrected | (error > np.maximum(p_error, CLOSE)) | ~np.isfinite(size)]
    if rows.size:
        account.facts["z"] += f"; for {counted(rows.size, 'feature')}, {FROM_P}"
        z = z.copy()
        z[rows] = signed(by_p, direction)[rows]
    return z, True


def _compare(stated: Rounded, source: str, by_p: Rounded, rows: Ints) -> tuple[float, bool]:
    """The degrees of freedom that would explain the p-values, and whether they say more."""
    size, p_size = np.abs(stated.values[rows]), by_p.values[rows]
    error = stated.error(rows) + by_p.error(rows)
    telling = np.maximum(size, p_size) > 1
    if not telling.any():
        return math.inf, False
    usual = float(np.median(p_size[telling] / size[telling]))
    apart = differ(size, p_size, error)[telling].mean() > 0.5
    if apart and rows.size >= ENOUGH and (usual < 0.3 or _rank_correlation(size, p_size) < 0.5):
        raise InputError(
            f"its p-values do not fit {source}, as when they are adjusted, one-sided or of another "
            "test: turn them off with --columns p=, or name the right ones as in "
            "--columns effect=B,p=P"
        )
    # To first order z = t - t (t^2 + 1) / (4 df). A t shows in every row, a correction in a few.
    shortfall = 4 * (size - p_size - error) / (size * (size**2 + 1))
    inverse = float(np.quantile(np.nan_to_num(shortfall[telling]).clip(0, 1), 0.2))
    return 1 / inverse if inverse > 1e-9 else math.inf, bool(apart and usual > 1.05)


def _at_a_floor(z: Floats, by_p: Floats) -> NDArray[np.bool_]:
    """Tools stop at 2.2e-16, at the least float, or at a floor that unlike rows then share."""
    strong = np.flatnonzero(by_p > 8)
    top = strong[by_p[strong] == by_p[strong].max(initial=0)]
    floored: NDArray[np.bool_] = by_p > 36.9
    if top.size and (8.2 < by_p[top[0]] < 8.31 or np.ptp(np.abs(z[top])) > 0.1):
        floored[top] = True
    return floored


def _is_one_sided(size: Floats, by_p: Floats) -> bool:
    """Halved p-values, which would otherwise pass for a stronger test."""
    from scipy import special

    halved = -special.ndtri(special.ndtr(-size.clip(0, 30)) / 2)
    return len(size) >= ENOUGH and bool(np.mean(np.abs(halved - by_p) < 2 * CLOSE) > 0.9)


def _rank_correlation(one: Floats, other: Floats) -> float:
    return float(np.corrcoef(one.argsort().argsort(), other.argsort().argsort())[0, 1])
