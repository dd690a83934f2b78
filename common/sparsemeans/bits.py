"""Bit strings, and the few primitive codes that every message is built from.

Writers and readers hold one Python integer. Short arrays are packed by integer arithmetic,
which beats NumPy's call overhead; long ones go through NumPy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsemeans.arrays import Flags, Ints
from sparsemeans.errors import WireError

_SHORT = 48


class Bits(NamedTuple):
    """A bit string as it travels: first bit highest, then zeros up to a whole byte."""

    data: bytes
    length: int

    def __str__(self) -> str:
        return "".join(f"{byte:08b}" for byte in self.data)[: self.length]

    @property
    def padding(self) -> int:
        return -self.length % 8

    @classmethod
    def of(cls, value: int, length: int) -> "Bits":
        return cls((value << (-length % 8)).to_bytes((length + 7) // 8), length)

    @classmethod
    def padded(cls, data: bytes, padding: int) -> "Bits":
        if padding and (padding > 7 or not data or data[-1] & ((1 << padding) - 1)):
            raise WireError(f"the payload does not end in {padding} bits of padding")
        return cls(data, 8 * len(data) - padding)


def width_for(choices: int) -> int:
    """ceil(log2(choices)): the bits that tell one of that many things."""
    return (choices - 1).bit_length()


def count_length(count: int) -> int:
    """The length of `BitWriter.count`."""
    return 2 * (count + 1).bit_length() - 1


def counts_length(values: Ints) -> int:
    """The length of `BitWriter.counts`."""
    return 2 * int(_exponents(values + 1).sum()) + len(values)


class BitWriter:
    def __init__(self) -> None:
        self._value = 0
        self._length = 0

    def bits(self) -> Bits:
        return Bits.of(self._value, self._length)

    def number(self, value: int, width: int) -> None:
        self._value = self._value << width | value
        self._length += width

    def count(self, count: int) -> None:
        """Any number from 0 up, as the Elias gamma code of count + 1."""
        self.number(count + 1, count_length(count))

    def numbers(self, values: Ints, width: int) -> None:
        if len(values) <= _SHORT:
            packed = 0
            for value in values.tolist():
                packed = packed << width | value
            self.number(packed, width * len(values))
            return
        digits = np.empty((len(values), width), dtype=np.uint8)
        narrow = values.astype(np.min_scalar_type((1 << width) - 1))
        for place in range(width):
            digits[:, place] = narrow >> (width - 1 - place) & 1
        self._digits(digits.ravel())

    def unary(self, values: Ints) -> None:
        """Each value as that many zeros and a one."""
        if len(values) <= _SHORT:
            packed = length = 0
            for value in values.tolist():
                packed = packed << (value + 1) | 1
                length += value + 1
            self.number(packed, length)
            return
        ends = np.cumsum(values + 1)
        digits = np.zeros(ends[-1], dtype=np.uint8)
        digits[ends - 1] = 1
        self._digits(digits)

    def counts(self, values: Ints) -> None:
        """The bits of `count` for each value, but all the lengths before all the digits."""
        widths = _exponents(values + 1)
        self.unary(widths)
        self._digits((np.repeat(values + 1, widths) >> _places(widths) & 1).astype(np.uint8))

    def raw(self, data: bytes) -> None:
        self.number(int.from_bytes(data), 8 * len(data))

    def _digits(self, digits: NDArray[np.uint8]) -> None:
        self.number(
            int.from_bytes(np.packbits(digits).tobytes()) >> (-len(digits) % 8), len(digits)
        )


class BitReader:
    """Reads what `BitWriter` wrote. No read allocates more than the bits at hand can fill."""

    def __init__(self, bits: Bits) -> None:
        self._value = int.from_bytes(bits.data) >> bits.padding
        self.remaining = bits.length

    def number(self, width: int) -> int:
        self._need(width)
        self.remaining -= width
        value = self._value >> self.remaining
        self._value ^= value << self.remaining
        return value

    def count(self, at_most: int) -> int:
        zeros = self.remaining - self._value.bit_length()
        count = self.number(2 * zeros + 1) - 1
        if count > at_most:
            raise WireError(f"a count is above its limit of {at_most}")
        return count

    def numbers(self, count: int, width: int) -> Ints:
        packed = self.number(count * width)
        if not width:
            return np.zeros(count, dtype=np.int64)
        if count <= _SHORT:
            mask, places = (1 << width) - 1, range((count - 1) * width, -1, -width)
            return np.array([packed >> place & mask for place in places], dtype=np.int64)
        if width <= 8:
            columns = _digits(Bits.of(packed, count * width)).view(np.uint8).reshape(count, width).T
            narrow: NDArray[np.uint8] = columns[0].copy()
            for digits in columns[1:]:
                narrow += narrow
                narrow += digits
            return narrow.astype(np.int64)
        # Each number lies within the eight bytes from the one in which it starts.
        data = Bits.of(packed, count * width).data + bytes(7)
        windows = np.ndarray(len(data) - 7, ">i8", data, strides=(1,))
        starts = np.arange(0, count * width, width)
        values: Ints = windows[starts >> 3] >> (64 - width - (starts & 7)) & (1 << width) - 1
        return values

    def unary(self, count: int, at_most: int) -> Ints:
        if self._value.bit_count() < count:
            raise WireError("the message ends early")
        if count <= _SHORT:
            value, remaining, runs = self._value, self.remaining, []
            for _ in range(count):
                one = value.bit_length() - 1
                runs.append(remaining - one - 1)
                value, remaining = value ^ (1 << one), one
            self._value, self.remaining = value, remaining
            values, largest = np.array(runs, dtype=np.int64), max(runs, default=0)
        else:
            ones = np.flatnonzero(_digits(Bits.of(self._value, self.remaining)))[:count]
            self.number(int(ones[-1]) + 1)
            values = ones.copy()
            values[1:] -= ones[:-1] + 1
            largest = int(values.max())
        if largest > at_most:
            raise WireError(f"a number is above its limit of {at_most}")
        return values

    def counts(self, count: int, at_most: int) -> Ints:
        widths = self.unary(count, (at_most + 1).bit_length() - 1)
        length = int(widths.sum())
        terms = _digits(Bits.of(self.number(length), length)).astype(np.int64) << _places(widths)
        sums = np.concatenate([[0], terms.cumsum()])[widths.cumsum()]
        values: Ints = (1 << widths) + np.diff(sums, prepend=0) - 1
        if count and values.max() > at_most:
            raise WireError(f"a number is above its limit of {at_most}")
        return values

    def raw(self, size: int) -> bytes:
        return self.number(8 * size).to_bytes(size)

    def finish(self) -> None:
        if self.remaining:
            raise WireError(f"{self.remaining} bits follow the end of the message")

    def _need(self, width: int) -> None:
        if width > self.remaining:
            raise WireError("the message ends early")


def _digits(bits: Bits) -> Flags:
    # As booleans, which NumPy searches several times faster than bytes.
    return np.unpackbits(np.frombuffer(bits.data, dtype=np.uint8), count=bits.length).view(np.bool_)


def _exponents(values: Ints) -> Ints:
    """floor(log2), of values from 1 up."""
    exponents: Ints = np.frexp(values)[1].astype(np.int64) - 1
    return exponents


def _places(widths: Ints) -> Ints:
    """Each digit's place in its own number, for numbers of these widths laid end to end."""
    places: Ints = np.repeat(widths.cumsum(), widths) - 1 - np.arange(widths.sum())
    return places
