"""Each row's effect and standard error, on the scale where 0 is no effect: a ratio's logarithm."""

from typing import NamedTuple

import numpy as np

from machine_node.columns.rounding import Rounded, as_written, spread_rows
from machine_node.reading import Account
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError

# This many positive effects around 1, and no other, are no accident.
_SEVERAL = 10


class Effects(NamedTuple):
    effect: Rounded | None
    se: Rounded | None


def find_effects(
    columns: dict[str, Floats], by_p: Floats | None, level: float, trusted: bool, account: Account
) -> Effects:
    """`level` is that of the intervals. A `trusted` effect is the owner's word for a difference."""
    ratio = "effect" not in columns and "ratio" in columns
    if ratio:
        columns["effect"] = columns.pop("ratio")
        if 10 * (columns["effect"] < 0).sum() > (columns["effect"] > 0).sum():
            raise InputError(
                "its ratios are often negative: if they are logarithms, give the column as "
                "--columns effect=..."
            )
    elif "effect" in columns and not trusted and _is_ratio(columns, by_p, level):
        account.facts["effect"] = "the logarithm of the column, which holds ratios"
        ratio = True
    return _on_scale(columns, level, ratio)


def _on_scale(columns: dict[str, Floats], level: float, ratio: bool) -> Effects:
    found = {c: as_written(columns[c]) for c in columns.keys() & {"effect", "se", "lower", "upper"}}
    effect = found["effect"].log() if ratio else found.get("effect")
    if "se" in found or "lower" not in found or effect is None:
        return Effects(effect, found.get("se"))
    from scipy import special

    lower, upper = found["lower"], found["upper"]
    # Some tools give an odds ratio's interval beside its logarithm, and some the reverse.
    if _within(effect.values, np.log(lower.values), np.log(upper.values)) >= _within(
        effect.values, lower.values, upper.values
    ) + (0 if ratio else 0.5):
        lower, upper = lower.log(), upper.log()
    if _within(effect.values, lower.values, upper.values) < 0.5:
        raise InputError(
            "its effects lie outside their intervals: name the right columns, as in "
            "--columns effect=B,lower=L,upper=U"
        )
    width = -2 * special.ndtri((1 - level) / 2)
    se = (upper.values - lower.values) / width
    return Effects(
        effect, Rounded(se, lambda rows: (lower.error(rows) + upper.error(rows)) / width)
    )


def _within(values: Floats, lower: Floats, upper: Floats) -> float:
    known = np.isfinite(values)
    return int(((lower <= values) & (values <= upper)).sum()) / max(1, int(known.sum()))


def _is_ratio(columns: dict[str, Floats], by_p: Floats | None, level: float) -> bool:
    """Effects that are never negative may be ratios. The p-values tell, or the intervals do."""
    rows = spread_rows(len(columns["effect"]))
    rows = rows[np.isfinite(columns["effect"][rows])]
    effect = columns["effect"][rows]
    if not rows.size or np.fmin.reduce(columns["effect"]) < 0:
        return False
    some = {role: values[rows] for role, values in columns.items()}
    if "z" in some:
        by_p = np.abs(columns["z"])
    as_difference = as_ratio = np.nan
    if by_p is not None:
        as_difference, as_ratio = (_misfit(some, by_p[rows], level, log) for log in (False, True))
    elif "lower" in some:
        as_difference, as_ratio = (_lopsidedness(some, log) for log in (False, True))
    if 2 * as_ratio < as_difference:
        return True
    around_one = rows.size >= _SEVERAL and 0.1 < np.mean(effect > 1) < 0.9
    # An even interval does not clear a ratio, which may have one by the delta method.
    cleared = by_p is not None and 2 * as_difference < as_ratio
    if around_one and 0.8 < np.median(effect) < 1.25 and not cleared:
        raise InputError(
            "its effects are all positive and lie around 1, so they may be ratios or differences: "
            "give the column as --columns ratio=... or --columns effect=..."
        )
    return False


def _misfit(some: dict[str, Floats], size: Floats, level: float, ratio: bool) -> float:
    """How far the effects are from giving each row's |z|."""
    effect, se = _on_scale(some, level, ratio)
    assert effect
    if se:
        return _typical(np.abs(np.abs(effect.values / se.values) - size))
    if len(size) < _SEVERAL:
        return np.nan
    # The weakest tests have effects near 0, whatever their standard errors.
    weakest = np.argsort(size)[: max(3, len(size) // 10)]
    return _typical(np.abs(effect.values[weakest])) / _typical(np.abs(effect.values))


def _lopsidedness(some: dict[str, Floats], ratio: bool) -> float:
    effect, lower, upper = (
        np.log(some[role]) if ratio else some[role] for role in ("effect", "lower", "upper")
    )
    return _typical(np.abs((lower + upper) / 2 - effect) / (upper - lower))


def _typical(values: Floats) -> np.float64:
    known = values[np.isfinite(values)]
    return np.float64(np.median(known) if 2 * known.size > values.size else np.nan)
