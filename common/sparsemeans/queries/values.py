"""Queries for what a site holds at given indices: values, their units, and their names."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sparsemeans.arrays import Floats
from sparsemeans.bits import BitReader, Bits, BitWriter, count_length, counts_length, width_for
from sparsemeans.errors import WireError
from sparsemeans.limits import MAX_NAMES_AT_ONCE, longest_message
from sparsemeans.queries.query import AtIndices, Packed, Query, Wire
from sparsemeans.v1 import node_pb2

_FLOAT32 = np.dtype("<f4")

# A unit travels as log2 of its ratio to the site's typical one, to 14 parts in 10,000. Its code is
# 0 if it is unknown, else 1, 2, 3... for 0, -1, 1... steps.
_UNIT_STEPS_PER_DOUBLING = 256
_UNIT_LOW_BITS = 6
_UNIT_CODES = 1 << 16
_COUNT_CODES = 1 << 40
# So that a rounded value is exact in a float32.
_FINEST_ROUNDING = 12


class Values(AtIndices[Floats]):
    """The paper's Algorithm 3. The reply is Approx(Trunc(z)), with NaN for a missing feature."""

    kind = node_pb2.KIND_VALUES

    def write_reply(self, writer: BitWriter, reply: Floats, wire: Wire) -> None:
        present = ~np.isnan(reply)
        wire.write_present(writer, present)
        writer.numbers(wire.value_format.trunc(reply[present]), wire.value_format.width)

    def read_reply(self, reader: BitReader, wire: Wire) -> Floats:
        present = wire.read_present(reader, len(self.indices))
        codes = reader.numbers(int(present.sum()), wire.value_format.width)
        values = np.full(len(present), np.nan)
        values[present] = wire.value_format.approx(codes)
        return values

    def longest_reply(self, wire: Wire) -> int:
        asked = len(self.indices)
        return wire.longest_present(asked) + asked * wire.value_format.width


class Exact(AtIndices[Floats]):
    kind = node_pb2.KIND_EXACT

    def write_reply(self, writer: BitWriter, reply: Floats, wire: Wire) -> None:
        writer.raw(reply.astype(_FLOAT32, copy=False).tobytes())

    def read_reply(self, reader: BitReader, wire: Wire) -> Floats:
        return _floats(reader.raw(4 * len(self.indices)), wire)

    def longest_reply(self, wire: Wire) -> int:
        return 32 * len(self.indices)


@dataclass(frozen=True)
class Everything(Query[Floats]):
    kind = node_pb2.KIND_EVERYTHING

    def write(self, writer: BitWriter, wire: Wire) -> None:
        """There is nothing to say."""

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        return cls()

    # The reply is whole bytes, and too long to be worth a detour through an integer.
    def encode_reply(self, reply: Floats, wire: Wire) -> Bits:
        return Bits(reply.astype(_FLOAT32, copy=False).tobytes(), 32 * len(reply))

    def decode_reply(self, bits: Bits, wire: Wire) -> Floats:
        if bits.length != self.longest_reply(wire):
            raise WireError(f"{bits.length} bits are not {wire.dimension} float32 values")
        return _floats(bits.data, wire)

    def longest_reply(self, wire: Wire) -> int:
        return 32 * wire.dimension


@dataclass(frozen=True)
class Rounded(Packed[Floats]):
    """Every value, to the nearest multiple of 2^-precision. From `LARGEST` up it is infinite."""

    kind = node_pb2.KIND_ROUNDED
    LARGEST: ClassVar[int] = 1 << 10
    precision: int

    def write(self, writer: BitWriter, wire: Wire) -> None:
        writer.count(self.precision)

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        return cls(reader.count(_FINEST_ROUNDING))

    def write_reply(self, writer: BitWriter, reply: Floats, wire: Wire) -> None:
        present = ~np.isnan(reply)
        wire.write_present(writer, present)
        values = reply[present].clip(-self.LARGEST, self.LARGEST)
        steps = np.rint(values * 2.0**self.precision).astype(np.int64)
        codes = 2 * np.abs(steps) - (steps > 0)
        # Exponential Golomb, of the order that suits these values.
        lengths = np.bincount(np.frexp(codes)[1], minlength=self._widest + 1)
        orders = np.arange(self._widest + 1)
        beyond = np.maximum(orders - orders[:, None], 0)
        order = int(((orders[:, None] + np.maximum(2 * beyond, 1)) @ lengths).argmin())
        if counts_length(codes >> order) + order * len(codes) > (self._widest + 1) * len(codes):
            order = self._widest
        writer.count(order)
        writer.counts(codes >> order)
        writer.numbers(codes % (1 << order), order)

    def read_reply(self, reader: BitReader, wire: Wire) -> Floats:
        present = wire.read_present(reader, wire.dimension)
        order, most = reader.count(self._widest), 2 * self.LARGEST << self.precision
        codes = reader.counts(int(present.sum()), most >> order) << order
        codes += reader.numbers(len(codes), order)
        sizes = ((codes + 1) // 2 * 2.0**-self.precision).astype(np.float32)
        sizes[sizes >= self.LARGEST] = np.inf
        values = np.full(len(present), np.nan, dtype=np.float32)
        values[present] = np.where(codes % 2, sizes, -sizes)
        return values

    def longest_reply(self, wire: Wire) -> int:
        d = wire.dimension
        return wire.longest_present(d) + count_length(self._widest) + d * (self._widest + 1)

    @property
    def _widest(self) -> int:
        return (2 * self.LARGEST << self.precision).bit_length()


class Units(AtIndices[Floats]):
    kind = node_pb2.KIND_UNITS

    @staticmethod
    def typical(hello: node_pb2.Hello) -> float:
        return hello.unit

    def write_reply(self, writer: BitWriter, reply: Floats, wire: Wire) -> None:
        known = reply > 0
        doublings = np.log2(reply[known].astype(np.float64) / self.typical(wire.hello))
        steps = np.rint(doublings * _UNIT_STEPS_PER_DOUBLING)
        folded = np.abs(2 * steps) + (steps >= 0)
        codes = np.zeros(len(reply), dtype=np.int64)
        codes[known] = np.where(folded < _UNIT_CODES, folded, 0)
        writer.counts(codes >> _UNIT_LOW_BITS)
        writer.numbers(codes % (1 << _UNIT_LOW_BITS), _UNIT_LOW_BITS)

    def read_reply(self, reader: BitReader, wire: Wire) -> Floats:
        codes = reader.counts(len(self.indices), _UNIT_CODES >> _UNIT_LOW_BITS) << _UNIT_LOW_BITS
        codes += reader.numbers(len(codes), _UNIT_LOW_BITS)
        steps = np.where(codes % 2, 1, -1) * (codes // 2)
        ratios = np.exp2(steps / _UNIT_STEPS_PER_DOUBLING)
        return np.where(codes, self.typical(wire.hello) * ratios, np.nan)

    def longest_reply(self, wire: Wire) -> int:
        return len(self.indices) * (count_length(_UNIT_CODES >> _UNIT_LOW_BITS) + _UNIT_LOW_BITS)


class Sizes(Units):
    """Effective sample counts, which only weigh and so need not be exact."""

    kind = node_pb2.KIND_SIZES

    @staticmethod
    def typical(hello: node_pb2.Hello) -> float:
        return hello.effective_samples or hello.samples


class Counts(AtIndices[Floats]):
    """Sample counts, as whole steps from the site's typical one. NaN where unknown."""

    kind = node_pb2.KIND_COUNTS

    def write_reply(self, writer: BitWriter, reply: Floats, wire: Wire) -> None:
        steps = np.rint(reply.astype(np.float64)) - round(wire.hello.samples)
        folded = np.abs(2 * steps) + (steps >= 0)
        writer.counts(np.where(folded <= _COUNT_CODES, folded, 0).astype(np.int64))

    def read_reply(self, reader: BitReader, wire: Wire) -> Floats:
        codes = reader.counts(len(self.indices), _COUNT_CODES)
        steps = np.where(codes % 2, 1.0, -1.0) * (codes // 2)
        return np.where(codes, round(wire.hello.samples) + steps, np.nan)

    def longest_reply(self, wire: Wire) -> int:
        return len(self.indices) * count_length(_COUNT_CODES)


class Names(AtIndices[list[str]]):
    kind = node_pb2.KIND_NAMES

    @staticmethod
    def longest(hello: node_pb2.Hello) -> int:
        return hello.longest_label

    @classmethod
    def at_once(cls, hello: node_pb2.Hello) -> int:
        """The most that one query may ask for."""
        fitting = longest_message(hello.dimension) // (cls.longest(hello) + 2)
        return max(fitting, MAX_NAMES_AT_ONCE) if hello.version else MAX_NAMES_AT_ONCE

    def write_reply(self, writer: BitWriter, reply: list[str], wire: Wire) -> None:
        labels = [label.encode() for label in reply]
        writer.numbers(
            np.array([len(label) for label in labels], np.int64), self._length_width(wire)
        )
        writer.raw(b"".join(labels))

    def read_reply(self, reader: BitReader, wire: Wire) -> list[str]:
        ends = reader.numbers(len(self.indices), self._length_width(wire)).cumsum().tolist()
        text = reader.raw(ends[-1] if ends else 0)
        try:
            return [text[start:end].decode() for start, end in zip([0, *ends], ends, strict=False)]
        except UnicodeDecodeError:
            raise WireError("a name is not UTF-8") from None

    def longest_reply(self, wire: Wire) -> int:
        return len(self.indices) * (self._length_width(wire) + 8 * self.longest(wire.hello))

    def _length_width(self, wire: Wire) -> int:
        return width_for(self.longest(wire.hello) + 1)


class Loci(Names):
    """Each variant's chromosome, position and other allele, parted by tabs. Any may be empty."""

    kind = node_pb2.KIND_LOCI

    @staticmethod
    def longest(hello: node_pb2.Hello) -> int:
        return hello.longest_locus


def _floats(data: bytes, wire: Wire) -> Floats:
    values = np.frombuffer(data, dtype=_FLOAT32)
    if not np.isfinite(values).all():
        if np.isinf(values).any() or np.isnan(values).sum() > wire.hello.missing:
            raise WireError("a value is not finite")
        # Arithmetic on a signalling NaN would raise warnings later.
        return np.where(np.isnan(values), np.float32("nan"), values)
    return values
