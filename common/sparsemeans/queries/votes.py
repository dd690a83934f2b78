"""The paper's two ways to vote: the top L (Algorithm 1), and all above a threshold (2)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import BitReader, BitWriter, width_for
from sparsemeans.errors import InputError, WireError
from sparsemeans.indexsets import longest_set, read_set, write_set
from sparsemeans.queries.query import Packed, Wire
from sparsemeans.v1.node_pb2 import KIND_ABOVE, KIND_TOP


class Votes(NamedTuple):
    indices: Ints
    # 1 for each vote for a negative mean. None in a one-sided run.
    negative: Ints | None = None
    values: Floats | None = None


@dataclass(frozen=True)
class Top(Packed[Votes]):
    kind = KIND_TOP
    count: int

    def write(self, writer: BitWriter, wire: Wire) -> None:
        count = self._whole(self.count, 1, wire.dimension)
        writer.number(count - 1, width_for(count))

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        count = reader.number(reader.remaining) + 1
        if count > wire.dimension:
            raise WireError(f"L is above the dimension, {wire.dimension}")
        return cls(count)

    def write_reply(self, writer: BitWriter, reply: Votes, wire: Wire) -> None:
        write_set(writer, reply.indices, wire.dimension, wire.compact)
        if reply.negative is not None:
            writer.numbers(reply.negative, 1)

    def read_reply(self, reader: BitReader, wire: Wire) -> Votes:
        count = self._sent(wire)
        indices = read_set(reader, count, wire.dimension, wire.compact)
        return Votes(indices, reader.numbers(count, 1) if wire.sign_bits else None)

    def longest_reply(self, wire: Wire) -> int:
        count = self._sent(wire)
        return longest_set(count, wire.dimension, wire.compact) + count * wire.sign_bits

    def _sent(self, wire: Wire) -> int:
        return min(self.count, wire.dimension - wire.hello.missing)


@dataclass(frozen=True)
class Above(Packed[Votes]):
    kind = KIND_ABOVE
    threshold: float

    def write(self, writer: BitWriter, wire: Wire) -> None:
        number_format = wire.threshold_format
        if not abs(self.threshold) < (highest := 2.0 ** (number_format.upper + 1)):
            raise InputError(
                f"Above needs a threshold below {highest:g}, not {self.threshold}: lower it, or "
                "give a wider threshold_format from the method's `settings`"
            )
        writer.numbers(number_format.trunc(np.array([self.threshold])), number_format.width)

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        number_format = wire.threshold_format
        return cls(float(number_format.approx(reader.numbers(1, number_format.width))[0]))

    def write_reply(self, writer: BitWriter, reply: Votes, wire: Wire) -> None:
        wire.write_indices(writer, reply.indices)
        if reply.values is not None:
            writer.numbers(wire.value_format.trunc(reply.values), wire.value_format.width)
        elif reply.negative is not None:
            writer.numbers(reply.negative, 1)

    def read_reply(self, reader: BitReader, wire: Wire) -> Votes:
        indices = wire.read_indices(reader, self._limit(wire), self._bits_beside_each(wire))
        if not wire.settings.votes_carry_values:
            return Votes(indices, reader.numbers(len(indices), 1) if wire.sign_bits else None)
        values = wire.value_format.approx(reader.numbers(len(indices), wire.value_format.width))
        return Votes(
            indices, np.signbit(values).astype(np.int64) if wire.sign_bits else None, values
        )

    def longest_reply(self, wire: Wire) -> int:
        limit = self._limit(wire)
        return wire.longest_indices(limit) + limit * self._bits_beside_each(wire)

    @staticmethod
    def _limit(wire: Wire) -> int:
        return min(wire.settings.reply_limit or wire.dimension, wire.dimension)

    @staticmethod
    def _bits_beside_each(wire: Wire) -> int:
        return wire.value_format.width if wire.settings.votes_carry_values else wire.sign_bits
