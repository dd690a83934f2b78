"""Bit strings, and the few primitive codes that every message is built from.

A string is one Python integer, first bit highest. Short arrays are packed by integer arithmetic,
which beats NumPy's call overhead; long ones go through NumPy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsemeans.arrays import Ints
from sparsemeans.errors import WireError

_SHORT = 48


class Bits(NamedTuple):
    value: int
    length: int

    def __str__(self) -> str:
        return format(self.value, f"0{self.length}b") if self.length else ""

    def to_bytes(self) -> bytes:
        """The bits, then zeros up to a whole byte."""
        return (self.value << (-self.length % 8)).to_bytes((self.length + 7) // 8)

    @classmethod
    def from_bytes(cls, data: bytes, length: int) -> "Bits":
        padding = 8 * len(data) - length
        if not 0 <= padding < 8 or (data and data[-1] & ((1 << padding) - 1)):
            raise WireError(f"{len(data)} bytes do not hold exactly {length} bits")
        return cls(int.from_bytes(data) >> padding, length)


def width_for(choices: int) -> int:
    """ceil(log2(choices)): the bits that tell one of that many things."""
    return (choices - 1).bit_length()


def count_length(count: int) -> int:
    """The length of `BitWriter.count`."""
    return 2 * (count + 1).bit_length() - 1


class BitWriter:
    def __init__(self) -> None:
        self._value = 0
        self._length = 0

    def bits(self) -> Bits:
        return Bits(self._value, self._length)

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
        for place in range(width):
            digits[:, place] = values >> (width - 1 - place) & 1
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

    def raw(self, data: bytes) -> None:
        self.number(int.from_bytes(data), 8 * len(data))

    def _digits(self, digits: NDArray[np.uint8]) -> None:
        self.number(
            int.from_bytes(np.packbits(digits).tobytes()) >> (-len(digits) % 8), len(digits)
        )


class BitReader:
    """Reads what `BitWriter` wrote. No read allocates more than the bits at hand can fill."""

    def __init__(self, bits: Bits) -> None:
        self._value, self.remaining = bits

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
        digits = _digits(Bits(packed, count * width)).reshape(count, width)
        values = np.zeros(count, dtype=np.int64)
        for column in digits.T:
            values <<= 1
            values |= column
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
            ones = np.flatnonzero(_digits(Bits(self._value, self.remaining)))[:count]
            self.number(int(ones[-1]) + 1)
            values = ones.copy()
            values[1:] -= ones[:-1] + 1
            largest = int(values.max())
        if largest > at_most:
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


def _digits(bits: Bits) -> NDArray[np.uint8]:
    return np.unpackbits(np.frombuffer(bits.to_bytes(), dtype=np.uint8), count=bits.length)
