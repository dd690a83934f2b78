"""Sets of indices below d, when the reader already knows how many there are.

`fixed` is the paper's code: ceil(log2 d) bits each. `compact` is a Rice code of the gaps between
the sorted indices, with all the remainders before all the quotients so that both vectorise. A set
of more than d / 2 travels as its complement, and a set so small that Rice could lose, as fixed.

Rice suits indices that fall at random. Those of a genome scan come in clusters, so a larger set
starts with a bit that says whether its gaps are in the gamma code instead, if that is shorter.
"""

import math
from functools import lru_cache

import numpy as np

from sparsemeans.arrays import Ints
from sparsemeans.bits import BitReader, BitWriter, counts_length, width_for
from sparsemeans.errors import WireError

_MAY_CLUSTER = 16


def is_index_set(indices: Ints, dimension: int) -> bool:
    if indices.ndim != 1 or not indices.size:
        return indices.ndim == 1
    whole = indices.dtype.kind in "iu"
    return bool(
        whole and indices[0] >= 0 and indices[-1] < dimension and (indices[1:] > indices[:-1]).all()
    )


def write_set(writer: BitWriter, indices: Ints, dimension: int, compact: bool) -> None:
    """`indices` must be sorted and distinct."""
    if compact and 2 * len(indices) > dimension:
        indices = _complement(indices, dimension)
    shift = _rice_shift(len(indices), dimension) if compact else None
    if shift is None:
        writer.numbers(indices, width_for(dimension))
        return
    if len(indices) < _MAY_CLUSTER:
        _write_few(writer, indices.tolist(), shift)
        return
    gaps = indices.copy()
    gaps[1:] -= indices[:-1] + 1
    quotients = gaps >> shift
    clustered = counts_length(gaps) < len(gaps) * (shift + 1) + int(quotients.sum())
    writer.number(clustered, 1)
    if clustered:
        writer.counts(gaps)
        return
    writer.numbers(gaps & ((1 << shift) - 1), shift)
    writer.unary(quotients)


def read_set(reader: BitReader, count: int, dimension: int, compact: bool) -> Ints:
    if compact and 2 * count > dimension:
        return _complement(read_set(reader, dimension - count, dimension, compact), dimension)
    shift = _rice_shift(count, dimension) if compact else None
    if shift is None:
        indices = reader.numbers(count, width_for(dimension))
        if count > 1 and (indices[1:] <= indices[:-1]).any():
            raise WireError("indices are repeated or out of order")
    elif count < _MAY_CLUSTER:
        indices = _read_few(reader, count, dimension, shift)
    else:
        if reader.number(1):
            steps = reader.counts(count, dimension)
        else:
            steps = reader.numbers(count, shift)
            steps += reader.unary(count, dimension >> shift) << shift
        steps[1:] += 1
        indices = steps.cumsum()
    if count and indices[-1] >= dimension:
        raise WireError(f"index {indices[-1]} is out of range for d = {dimension}")
    return indices


def longest_set(count: int, dimension: int, compact: bool) -> int:
    """The most bits that a set of `count` indices or fewer can take."""
    if not compact:
        return count * width_for(dimension)
    count = min(count, dimension // 2)
    shift = _rice_shift(count, dimension)
    if shift is None:
        return count * width_for(dimension)
    # Among dense sets, a slightly smaller one can take the next shift and be longer with it.
    return max(_longest(count, dimension, shift), _longest(count, dimension, shift + (shift < 3)))


def typical_set(count: int, dimension: int, compact: bool) -> float:
    """The mean bits of a set of `count` indices drawn at random, to within about a bit."""
    if compact:
        count = min(count, dimension - count)
    shift = _rice_shift(count, dimension) if compact else None
    if shift is None:
        return count * width_for(dimension)
    return _typical(count, dimension, shift)


def _write_few(writer: BitWriter, indices: list[int], shift: int) -> None:
    """The same Rice code in plain integers: on a node that has just woken, NumPy is slower."""
    remainders = quotients = length = 0
    last = -1
    for index in indices:
        quotient, remainder = divmod(index - last - 1, 1 << shift)
        remainders = remainders << shift | remainder
        quotients = quotients << quotient + 1 | 1
        last, length = index, length + quotient + 1
    writer.number(remainders << length | quotients, len(indices) * shift + length)


def _read_few(reader: BitReader, count: int, dimension: int, shift: int) -> Ints:
    remainders, mask = reader.number(count * shift), (1 << shift) - 1
    indices, last = [], -1
    for quotient in reader.unary(count, dimension >> shift).tolist():
        count -= 1
        last += 1 + (quotient << shift | remainders >> count * shift & mask)
        indices.append(last)
    return np.array(indices, dtype=np.int64)


@lru_cache(maxsize=4096)
def _rice_shift(count: int, dimension: int) -> int | None:
    if not count:
        return None
    near = (dimension // count).bit_length()
    shifts = range(max(0, near - 3), near + 1)
    shift = min(shifts, key=lambda shift: _typical(count, dimension, shift))
    return shift if _longest(count, dimension, shift) <= count * width_for(dimension) else None


def _longest(count: int, dimension: int, shift: int) -> int:
    return count * (shift + 1) + ((dimension - count) >> shift) + (count >= _MAY_CLUSTER)


def _typical(count: int, dimension: int, shift: int) -> float:
    # The gaps are close to geometric, and then so are their quotients.
    log_carry = (1 << shift) * math.log1p(-(count + 1) / (dimension + 1))
    return count * (shift + 1 + 1 / math.expm1(-log_carry)) + (count >= _MAY_CLUSTER)


def _complement(indices: Ints, dimension: int) -> Ints:
    absent = np.ones(dimension, dtype=np.bool_)
    absent[indices] = False
    return np.flatnonzero(absent)
