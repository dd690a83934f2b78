"""Results under unknown headings, or none, which must not pass for a matrix of samples."""

import itertools

import numpy as np

from machine_node.columns.rounding import spread_rows
from machine_node.columns.scores import z_from_log_p
from machine_node.formats.table import Table
from sparsemeans.arrays import Floats


def refuse_results(table: Table, values: Floats, labelled: bool) -> None:
    """Samples of the same features are alike. An effect, its standard error and its p are not."""
    values = values[spread_rows(len(values))]
    values = values[:, ~np.isnan(values).all(axis=0)]
    negative, outside = (values < 0).sum(axis=0), ((values < 0) | (values > 1)).sum(axis=0)
    with np.errstate(invalid="ignore"):
        fractional = (values % 1 > 0).any(axis=0)
    # Were two columns alike, all these would fall in one with a chance of 2^-20.
    many = max(20, len(values) / 4)
    unlike = (fractional & (outside == 0)).any() and outside.max() >= many
    if labelled and values.size:
        unlike |= negative.min() == 0 and negative.max() >= many
        unlike |= _has_a_derived_column(values)
    if unlike:
        heading = "" if table.header else "add a header, or "
        raise table.refusal(
            "its columns look like results, not like samples of one kind",
            f"{heading}name them as in --columns name=1,effect=3,se=4; "
            "--features-in says that they are samples",
        )


def _has_a_derived_column(values: Floats) -> bool:
    """Whether, among a few columns, one follows from two others as results do."""
    values = values[~np.isnan(values).any(axis=1)][:200]
    if len(values) < 8 or values.shape[1] > 10:
        return False
    with np.errstate(all="ignore"):
        return any(_follows(*three) for three in itertools.permutations(values.T, 3))


def _follows(first: Floats, second: Floats, third: Floats) -> bool:
    """As the middle of an interval, on either scale, or as the p-value of effect / se."""
    relations = [
        np.abs(low + high - 2 * middle) < (high - low) / 10
        for low, high, middle in ((first, second, third), np.log([first, second, third]))
    ]
    if ((third >= 0) & (third <= 1)).all():
        wald = np.abs(first / second)
        relations.append(np.abs(z_from_log_p(np.log(third)) - wald) < wald / 20)
    return any(np.mean(holds) > 0.9 for holds in relations)
