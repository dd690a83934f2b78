"""Raw numbers as z-scores: one vector, or samples of one group or two.

Everything goes tile by tile, so that a long vector needs little memory beside the result.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from machine_node.columns.scores import z_from_t
from machine_node.reading import MAX_Z, Account, Reading, counted
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.limits import MAX_DIMENSION
from sparsemeans.reading import ReadOptions

_TILE_WIDTH = 1 << 15
_TILE_CELLS = 1 << 18


class Samples(NamedTuple):
    """A samples-by-features matrix that need not be in memory. NaN is an empty cell."""

    size: int
    dimension: int
    tile: Callable[[slice, slice], Floats]

    @classmethod
    def of(cls, matrix: Floats) -> "Samples":
        return cls(len(matrix), matrix.shape[1], lambda rows, columns: matrix[rows, columns])


class _Moments(NamedTuple):
    size: Floats
    mean: Floats
    # The sum of squared distances from the mean.
    scatter: Floats


def standardise(
    groups: list[Samples], options: ReadOptions, account: Account, named: bool = False
) -> Reading:
    """Tests one group's mean against 0, or the second group's against the first's."""
    dimension, size = groups[0].dimension, sum(group.size for group in groups)
    if not size or not 2 <= dimension <= MAX_DIMENSION:
        raise InputError(
            f"it holds {counted(dimension if size else 0, 'feature')}: "
            f"a site needs from 2 to {MAX_DIMENSION:,}"
        )
    if size == 1:
        return _vector(groups[0], options, account, named)
    account.facts["read as"] = f"{size:,} samples of {dimension:,} features"
    account.facts["z"] = "from --sigma" if options.sigma else "from Student's t, by its tail area"
    if _looks_like_counts(groups[0]):
        account.notes.append(
            "it looks like raw counts, which a t-test does not fit: normalise them and take "
            "logarithms, or give the results of DESeq2 or edgeR"
        )
    z, unit = np.empty(dimension, np.float32), np.empty(dimension, np.float32)
    missing, fullest = size * dimension, 0
    for columns in _spans(dimension, _TILE_WIDTH):
        with np.errstate(all="ignore"):
            moments = [_moments(group, columns) for group in groups]
            z[columns], unit[columns] = _test(moments, options.sigma)
        sizes = np.sum([group.size for group in moments], axis=0)
        missing, fullest = missing - int(sizes.sum()), max(fullest, int(sizes.max()))
    if missing:
        account.notes.append(f"left out {counted(missing, 'empty cell')}")
    account.drop(int(np.isnan(z).sum()), "with too few values or no spread")
    return Reading(z, float(unit[0]) if unit.min() == unit.max() else unit, fullest)


def _looks_like_counts(group: Samples) -> bool:
    """None is negative, and they are whole numbers past any score's or span many magnitudes."""
    values = group.tile(slice(0, min(group.size, 64)), slice(0, min(group.dimension, 4096)))
    values = values[np.isfinite(values)]
    if values.size < 50 or values.min() < 0 or values.max() <= 20:
        return False
    typical = np.median(values[values > 0])
    whole = (values % 1 == 0).all()
    return bool(values.max() > (3 if whole else 100) * typical)


def _vector(vector: Samples, options: ReadOptions, account: Account, named: bool) -> Reading:
    noise = options.sigma / (options.samples or 1) ** 0.5 if options.sigma else 1.0
    account.facts["read as"] = f"a vector of {vector.dimension:,} features"
    account.facts["z"] = f"each value over a noise of {noise:g}"
    if options.sigma and options.samples:
        account.notes.append(f"took each value as a mean, with noise sigma / sqrt(n) = {noise:g}")
    z = np.empty(vector.dimension, np.float32)
    for columns in _spans(vector.dimension, _TILE_CELLS):
        values = vector.tile(slice(0, 1), columns)[0]
        usable = (np.abs(values) <= MAX_Z * noise) | (named & np.isnan(values))
        if (bad := np.flatnonzero(~usable)).size:
            value = "NaN or empty" if np.isnan(values[bad[0]]) else _too_large(values[bad[0]])
            raise InputError(
                f"the value at index {columns.start + bad[0]} is {value}: mend it, "
                "or give a table of named features, which may lack some"
            )
        z[columns] = values / noise
    if named:
        account.drop(int(np.isnan(z).sum()), "with no value")
    return Reading(z, noise)


def _moments(group: Samples, columns: slice) -> _Moments:
    width = columns.stop - columns.start
    size, total, squares = np.zeros((3, width))
    # Sums are taken about each feature's first value, so that a large mean costs no precision.
    origin = np.full(width, np.nan)
    for rows in _spans(group.size, _TILE_CELLS // width):
        tile = group.tile(rows, columns)
        if (huge := np.abs(tile) > MAX_Z).any():
            row, column = np.argwhere(huge)[0]
            raise InputError(
                f"a value of feature {columns.start + column} is {_too_large(tile[row, column])}: "
                "mend it or leave it empty"
            )
        present = ~np.isnan(tile)
        origin = np.where(size, origin, tile[present.argmax(axis=0), np.arange(width)])
        shifted = np.where(present, tile - origin, 0)
        size += present.sum(axis=0)
        total += shifted.sum(axis=0)
        squares += np.square(shifted).sum(axis=0)
    return _Moments(size, origin + total / size, squares - total**2 / size)


def _test(groups: list[_Moments], sigma: float | None) -> tuple[Floats, Floats]:
    """Each feature's z, and the unit that turns it back into the effect."""
    effect = groups[1].mean - groups[0].mean if len(groups) == 2 else groups[0].mean
    sizes = np.array([group.size for group in groups])
    df = sizes.sum(axis=0) - len(groups)
    noise = sigma or np.sqrt(np.sum([group.scatter for group in groups], axis=0) / df)
    stderr = noise * np.sqrt((1 / sizes).sum(axis=0))
    z = effect / stderr
    z[~(np.abs(z) <= MAX_Z)] = np.nan
    if sigma:
        return z, np.where(np.isnan(z), np.nan, stderr)
    z = z_from_t(z, df)
    return z, np.where(z == 0, stderr, effect / z)


def _too_large(value: float) -> str:
    return "infinite" if np.isinf(value) else f"too large ({value:g})"


def _spans(length: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
