"""NumPy's own format: a vector, or a samples-by-features matrix. Pickles are never loaded."""

import tokenize
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from machine_node.columns.adjustment import adjusted
from machine_node.columns.samples import Samples, standardise
from machine_node.reading import Account, Reading
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions


def read_npy(path: Path, options: ReadOptions, account: Account) -> Reading:
    if options.for_results or options.group_column or options.design:
        given = options.for_results or ("--design" if options.design else "--group-column")
        raise InputError(f"a .npy file has no named columns: drop {given}")
    array = _mapped(path)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise InputError(
            f"it holds {array.ndim} axes of {array.dtype.name}: "
            "save a vector or a matrix of real numbers"
        )
    account.facts["format"] = f".npy, {array.dtype.name}"
    transposed = array.ndim == 2 and features_in_rows(array.shape, options, account)

    def matrix() -> NDArray[Any]:
        # Mapped anew for each tile, since pages count as a process's memory while they are mapped.
        mapped = np.atleast_2d(_mapped(path))
        return mapped.T if transposed else mapped

    def tile(rows: slice, columns: slice) -> Floats:
        return np.array(matrix()[rows, columns], dtype=np.float64)

    size, dimension = matrix().shape
    reading = standardise([Samples(size, dimension, tile)], options, account)
    return adjusted(reading, options, account)


def features_in_rows(shape: tuple[int, ...], options: ReadOptions, account: Account) -> bool:
    """For bare numbers: a row is a sample, unless told otherwise or there is only one column."""
    if options.features_in:
        return options.features_in == "rows"
    if shape[0] > shape[1] > 1:
        account.notes.append(
            f"took the {shape[0]:,} rows as samples and the {shape[1]:,} columns as features; "
            "--features-in says which they are"
        )
    return shape[1] == 1


def _mapped(path: Path) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        if "Python objects" in str(error):
            raise InputError("it holds a pickle, which is never loaded: save numbers") from None
        raise InputError("the .npy file is damaged or cut short: save it again") from None
    return array
