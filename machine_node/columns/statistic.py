"""The best z that a results table's columns give, checked against its other columns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from machine_node.columns.effects import Effects
from machine_node.columns.p_values import (
    CLOSE,
    FEW_DF,
    FROM_P,
    Tested,
    differ,
    not_close,
    reconcile,
    signed,
)
from machine_node.columns.rounding import ENOUGH, Rounded, as_written, spread_rows
from machine_node.columns.scores import z_from_t
from machine_node.reading import MAX_Z, Account
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError

# The z of p = 0.2.
_WEAK = 1.28


class Scores(NamedTuple):
    # Float32, and NaN where a row gives none.
    z: Floats
    # Such that effect = z * unit.
    unit: Floats | None
    standard_errors: bool
    # The rows that have a statistic but no p-value.
    withheld: NDArray[np.bool_]


def to_z(
    columns: dict[str, Floats],
    effects: Effects,
    tested: Tested | None,
    samples: float | None,
    variants: bool,
    account: Account,
) -> Scores:
    effects = effects._replace(se=effects.se and _usable(effects.se))
    stated, direction = _stated(columns, effects, tested is not None, samples, account)
    withheld = np.zeros(len(direction), dtype=bool)
    if stated is None:
        assert tested
        # A genome scan's p is a Wald test's or near one, but edgeR's and Seurat's are not.
        z, fit = signed(tested.size.values, direction), variants
    elif tested is None:
        z, fit = stated.values, True
    else:
        z, fit = reconcile(stated, account.facts["z"], tested, direction, account)
        withheld = np.isnan(tested.size.values) & np.isfinite(stated.values)
        if 2 * withheld.sum() > np.isfinite(stated.values).sum():
            # A column that is mostly empty was filled for some rows, not blanked for others.
            z, withheld = np.where(withheld, stated.values, z), np.zeros_like(withheld)
    z = z.astype(np.float32)
    z[withheld | (np.abs(z) > MAX_Z)] = np.nan
    if effects.se and tested:
        # These mark a fit that failed, whatever p it was given.
        z[effects.se.values < 0] = np.nan
    if "df" in columns and "t" in columns:
        fit &= bool(np.mean(columns["df"] < FEW_DF) < 0.5)
    _note_selection(z, account)
    return Scores(z, *_unit(effects, z, fit), withheld)


def _usable(se: Rounded) -> Rounded:
    """With -1 for a value that is no standard error. A 0 may be a small one, coarsely rounded."""
    rows = np.flatnonzero((se.values <= 0) | np.isinf(se.values))
    if not rows.size:
        return se
    coarse = np.mean(se.relative_error(spread_rows(len(se.values))) > CLOSE) > 0.5
    values = se.values.copy()
    values[rows] = np.where(coarse & (values[rows] == 0), np.nan, -1)
    return se._replace(values=values)


def _stated(
    columns: dict[str, Floats],
    effects: Effects,
    has_p: bool,
    samples: float | None,
    account: Account,
) -> tuple[Rounded | None, Floats]:
    """The z that the columns other than p give, if they give one, and the column with its sign."""
    effect, se = effects
    if "z" in columns:
        if effect is None or _same_signs(columns["z"], effect.values):
            account.facts["z"] = "the z column"
            return as_written(columns["z"]), columns["z"]
        if not (se or has_p or "t" in columns):
            raise InputError("its z and effect disagree in sign: turn one off, as in --columns z=")
        account.notes.append("ignored the z column, whose signs disagree with the effects'")
    if "t" in columns and "df" in columns:
        account.facts["z"] = "t and df, by the tail area"
        t = as_written(columns["t"])
        return t._replace(values=z_from_t(t.values, columns["df"])), t.values
    if effect and se:
        if not has_p and samples and samples < FEW_DF:
            account.notes.append(
                f"with {samples:g} samples, effect / se may overstate z: add a column of p-values"
            )
        if not has_p and _is_coarse(se):
            account.notes.append(
                "its standard errors have too few digits to give z within 5%: export more, "
                "or add a column of p-values"
            )
        account.facts["z"] = "effect / se"
        wald = effect.over(se)
        wald.values[se.values < 0] = np.nan
        return wald, effect.values
    direction = effect.values if effect and "t" not in columns else columns["t"]
    if has_p:
        account.facts["z"] = FROM_P
        return None, direction
    if not samples or samples < 3:
        raise InputError(
            "a t needs its degrees of freedom: add a df or p column, give --samples, "
            "or take it as a z with --columns z=t"
        )
    account.notes.append(f"took t to have n - 2 = {samples - 2:g} degrees of freedom")
    columns["df"] = np.full(len(direction), samples - 2)
    return _stated({"t": direction, "df": columns["df"]}, effects, has_p, samples, account)


def _is_coarse(se: Rounded) -> bool:
    """One or two values, such as 1 throughout, are chosen rather than rounded."""
    rows = spread_rows(len(se.values))
    rows = rows[se.values[rows] > 0]
    varied = len(np.unique(se.values[rows])) > 2
    return varied and bool(np.mean(se.relative_error(rows) > 0.05) > 0.5)


def _same_signs(z: Floats, effect: Floats) -> bool:
    product = z * effect
    return bool(10 * (product < 0).sum() <= (product > 0).sum())


def _note_selection(z: Floats, account: Account) -> None:
    known = len(z) - int(np.isnan(z).sum())
    if known >= ENOUGH and (z > 0).any() and not (z < 0).any():
        account.notes.append(
            "no z is negative: check that the column is signed, and not an odds ratio "
            "(--columns ratio=...) or a chi-square"
        )
    if known >= ENOUGH / 3 and 200 * int((np.abs(z) < _WEAK).sum()) < known:
        account.notes.append(
            "it seems to hold only its significant rows, since hardly a p-value is over 0.2; "
            "such a selection biases the pooled z, so export every row"
        )


def _unit(effects: Effects, z: Floats, fit: bool) -> tuple[Floats | None, bool]:
    """The standard error where it fits z, and else effect / z; and whether to weigh by it."""
    effect, se = effects
    if effect and se:
        rows = spread_rows(len(z))
        rows = rows[(np.abs(z[rows]) > 1) & (se.values[rows] > 0)]
        wald = effect.at(rows).over(se.at(rows))
        # Effects that were shrunk beside a z column, which the p-values do not show.
        short = np.abs(z[rows]) > 1.05 * (np.abs(wald.values) + wald.error(np.arange(rows.size)))
        fit &= not 2 * short.sum() > rows.size
        unit = _mended(effect, se, z) if fit else effect.values / z
        unit = unit if fit else np.where((unit > 0) & (unit < np.inf), unit, se.values)
    elif effect:
        unit = effect.values / z
        if fit:
            rows = np.flatnonzero(np.abs(z) < 0.3)
            unit[rows[(effect.relative_error(rows) > 0.25) | (np.abs(z[rows]) < CLOSE)]] = np.nan
    elif se:
        unit = se.values
    else:
        return None, False
    unit = unit.astype(np.float32)
    usable = (unit > 0) & (unit < np.inf) & ~np.isnan(z)
    if usable.all() or not usable.any():
        return (unit, fit) if usable.any() else (None, False)
    # A feature with a z needs a weight, and 0 / 0 gives none.
    typical = np.median(unit[usable][spread_rows(int(usable.sum()))]) if fit else np.nan
    unit[~usable] = np.where(np.isnan(z[~usable]), np.nan, typical)
    return unit, fit


def _mended(effect: Rounded, se: Rounded, z: Floats) -> Floats:
    """With effect / z for a standard error that the test belies, or that has fewer digits."""
    rows = not_close(effect.values / se.values, z)
    rows = rows[~np.isnan(z[rows])]
    size, wald = np.abs(z[rows]), np.abs(effect.values[rows] / se.values[rows])
    effect_error, se_error = effect.relative_error(rows), se.relative_error(rows)
    # Near 0 the quotient is noise, which may take weight from a feature but must give it none.
    firm = (wald > 1.2 * size) | ((wald > 1) & (np.maximum(wald, size) > 2))
    belied = firm & differ(wald, size, wald * (effect_error + 2 * se_error))
    coarse = (size > 0.5) & ~(se_error <= np.maximum(effect_error, CLOSE))
    size = np.where(belied, np.maximum(size, wald / 20), size)
    mend = belied | coarse
    unit = se.values.astype(np.float32)
    unit[rows[mend]] = np.abs(effect.values[rows[mend]]) / size[mend]
    return unit
