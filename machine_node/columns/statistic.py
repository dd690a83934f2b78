"""The best z that a results table's columns give, checked against its other columns."""

import numpy as np
import polars as pl

from machine_node.columns.scores import z_from_log_p, z_from_t
from machine_node.reading import MAX_Z, Account
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError

# Below this many samples, effect / se is too far from normal to pass without a word.
_FEW_SAMPLES = 30
# Rows enough to judge a column by.
_ENOUGH = 30


def to_z(
    frame: pl.DataFrame, samples: float | None, account: Account
) -> tuple[Floats, Floats | None]:
    """Float32 z, NaN where a row gives none, and the unit for which effect = z * unit."""
    columns = {c.name: c.to_numpy() for c in frame.select(pl.col(pl.Float64))}
    with np.errstate(all="ignore"):
        if "se" in columns:
            se = columns["se"]
            columns["se"] = np.where((se > 0) & (se < np.inf), se, np.nan)
        z, account.facts["z"] = _choose(columns, samples, account)
        z = np.where(np.abs(z) <= MAX_Z, z, np.nan).astype(np.float32)
        unit = _unit(columns, z)
    if (z > 0).sum() >= _ENOUGH and not (z < 0).any():
        account.notes.append(
            "no z is negative: check that the column is signed, and not an odds ratio "
            "(--columns ratio=...) or a chi-square"
        )
    return z, unit


def _choose(
    columns: dict[str, Floats], samples: float | None, account: Account
) -> tuple[Floats, str]:
    if "z" in columns:
        if "effect" not in columns or _same_signs(columns["z"], columns["effect"]):
            return _checked(columns["z"], "the z column", columns, account)
        if not columns.keys() & {"se", "log_p", "t"}:
            raise InputError("its z and effect disagree in sign: turn one off, as in --columns z=")
        account.notes.append("ignored the z column, whose signs disagree with the effects'")
    if "t" in columns and "df" in columns:
        return z_from_t(columns["t"], columns["df"]), "t and df, by the tail area"
    if "effect" in columns and "se" in columns:
        if "log_p" not in columns and samples and samples < _FEW_SAMPLES:
            account.notes.append(
                f"with {samples:g} samples, effect / se may overstate z: add a column of p-values"
            )
        return _checked(columns["effect"] / columns["se"], "effect / se", columns, account)
    if "log_p" in columns:
        signed = columns["t" if "t" in columns else "effect"]
        return np.sign(signed) * z_from_log_p(
            columns["log_p"]
        ), "the p-value, with the effect's sign"
    if not samples or samples < 3:
        raise InputError(
            "a t needs its degrees of freedom: add a df or p column, give --samples, "
            "or take it as a z with --columns z=t"
        )
    account.notes.append(f"took t to have n - 2 = {samples - 2:g} degrees of freedom")
    return z_from_t(columns["t"], np.full(len(columns["t"]), samples - 2)), "t, by its tail area"


def _checked(
    z: Floats, source: str, columns: dict[str, Floats], account: Account
) -> tuple[Floats, str]:
    """The p-values show when a supposed z is really a t with few degrees of freedom."""
    if "log_p" not in columns:
        return z, source
    log_p = columns["log_p"]
    telling = np.flatnonzero((np.abs(z) > 2) & (log_p > -700) & np.isfinite(z))
    telling = telling[:: 1 + telling.size // 10_000]
    if not telling.size:
        return z, source
    # The weaker half of these rows, since even a t with many degrees of freedom has a long tail.
    telling = telling[np.abs(z[telling]) <= np.median(np.abs(z[telling]))]
    agreement = float(np.median(z_from_log_p(log_p[telling]) / np.abs(z[telling])))
    if 0.3 < agreement < 0.95:
        account.notes.append(f"{source} overstates what the p-values say, as a t does: used those")
        return np.sign(z) * z_from_log_p(log_p), "the p-value, with the effect's sign"
    if not 0.95 <= agreement <= 1.1:
        account.notes.append(f"used {source}, which disagrees with the p-values: check the columns")
    return z, source


def _same_signs(z: Floats, effect: Floats) -> bool:
    product = z * effect
    return bool(10 * (product < 0).sum() <= (product > 0).sum())


def _unit(columns: dict[str, Floats], z: Floats) -> Floats | None:
    if "effect" not in columns and "se" not in columns:
        return None
    unit = columns["effect"] / z if "effect" in columns else columns["se"]
    if "se" in columns:
        unit = np.where(unit > 0, unit, columns["se"])
    unit = unit.astype(np.float32)
    unit[~((unit > 0) & np.isfinite(unit) & np.isfinite(z))] = np.nan
    return unit
