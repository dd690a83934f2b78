"""What every query has in common. One class holds both ends' view of one kind of exchange."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from sparsemeans.arrays import Flags, Ints
from sparsemeans.bits import BitReader, Bits, BitWriter, count_length, width_for
from sparsemeans.errors import InputError, WireError
from sparsemeans.fixedpoint import MAX_WIDTH, FixedPoint
from sparsemeans.indexsets import is_index_set, longest_set, read_set, write_set
from sparsemeans.v1 import node_pb2
from sparsemeans.v1.node_pb2 import Hello, Kind, Settings

Reply = TypeVar("Reply")

# What a node answers if its greeting does not say: release 0.1.0's kinds, from 1 to 10.
_FIRST_KINDS = 0b111_1111_1110
_KINDS: dict[int, type["Query[Any]"]] = {}


class Wire:
    """All that the two ends of one link agree on, and that a payload's layout may depend on."""

    def __init__(self, settings: Settings, hello: Hello) -> None:
        if abs(settings.direction) > 1:
            raise WireError("the direction must be -1, 0 or 1")
        self.settings = settings
        self.hello = hello
        self.dimension = hello.dimension
        self.compact = not settings.fixed_coding
        self.sign_bits = 0 if settings.direction else 1

    @property
    def threshold_format(self) -> FixedPoint:
        return _checked(self.settings.threshold_format)

    @property
    def value_format(self) -> FixedPoint:
        return _checked(self.settings.value_format)

    def write_indices(self, writer: BitWriter, indices: Ints) -> None:
        """A set of any size. Under fixed coding, as in the paper, the message's end tells it."""
        if self.compact:
            writer.count(len(indices))
        write_set(writer, indices, self.dimension, self.compact)

    def read_indices(self, reader: BitReader, at_most: int, bits_beside_each: int = 0) -> Ints:
        if self.compact:
            count = reader.count(at_most)
        else:
            count = reader.remaining // (width_for(self.dimension) + bits_beside_each)
            if count > at_most:
                raise WireError(f"a count is above its limit of {at_most}")
        return read_set(reader, count, self.dimension, self.compact)

    def longest_indices(self, at_most: int) -> int:
        count = count_length(at_most) if self.compact else 0
        return count + longest_set(at_most, self.dimension, self.compact)

    def write_present(self, writer: BitWriter, present: Flags) -> None:
        """Which of the features asked about this site has. Free for a site that has them all."""
        if self.hello.missing:
            absent = np.flatnonzero(~present)
            writer.count(len(absent))
            write_set(writer, absent, len(present), compact=True)

    def read_present(self, reader: BitReader, asked: int) -> Flags:
        present = np.ones(asked, dtype=np.bool_)
        if self.hello.missing:
            present[read_set(reader, reader.count(asked), asked, compact=True)] = False
        return present

    def longest_present(self, asked: int) -> int:
        return count_length(asked) + longest_set(asked, asked, True) if self.hello.missing else 0


class Query(ABC, Generic[Reply]):
    kind: ClassVar[Kind]

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @classmethod
    def known_to(cls, hello: Hello) -> bool:
        return bool((hello.kinds or _FIRST_KINDS) >> cls.kind & 1)

    @classmethod
    def since(cls) -> str:
        """The first release whose nodes answer this."""
        return "0.1.0" if cls.known_to(Hello()) else "0.2.0"

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def encode(self, wire: Wire, tagged: bool) -> Bits:
        writer = BitWriter()
        if tagged:
            writer.count(self.kind - 1)
        self.write(writer, wire)
        return writer.bits()

    def _whole(self, number: int, lowest: int, highest: int) -> int:
        """A number of this query. A node would misread or refuse any other."""
        if not isinstance(number, int | np.integer) or not lowest <= number <= highest:
            raise InputError(
                f"{type(self).__name__} needs a whole number from {lowest} to {highest}, "
                f"not {number!r}"
            )
        return int(number)

    @abstractmethod
    def write(self, writer: BitWriter, wire: Wire) -> None: ...

    @classmethod
    @abstractmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self: ...

    @abstractmethod
    def encode_reply(self, reply: Reply, wire: Wire) -> Bits: ...

    @abstractmethod
    def decode_reply(self, bits: Bits, wire: Wire) -> Reply: ...

    @abstractmethod
    def longest_reply(self, wire: Wire) -> int:
        """The most bits that a reply can take, which is what a budget must set aside."""


class Packed(Query[Reply]):
    """A query whose reply is packed bit by bit."""

    def encode_reply(self, reply: Reply, wire: Wire) -> Bits:
        writer = BitWriter()
        self.write_reply(writer, reply, wire)
        return writer.bits()

    def decode_reply(self, bits: Bits, wire: Wire) -> Reply:
        reader = BitReader(bits)
        reply = self.read_reply(reader, wire)
        reader.finish()
        return reply

    @abstractmethod
    def write_reply(self, writer: BitWriter, reply: Reply, wire: Wire) -> None: ...

    @abstractmethod
    def read_reply(self, reader: BitReader, wire: Wire) -> Reply: ...


@dataclass(frozen=True, eq=False)
class AtIndices(Packed[Reply]):
    """A question about each of some features."""

    indices: Ints

    def __post_init__(self) -> None:
        object.__setattr__(self, "indices", np.asarray(self.indices))

    def write(self, writer: BitWriter, wire: Wire) -> None:
        # Any others would be coded as some other set, and the replies taken for theirs.
        if not is_index_set(self.indices, wire.dimension):
            raise InputError(
                f"{type(self).__name__} needs whole numbers from 0 to {wire.dimension - 1}, "
                "sorted and distinct: use numpy.unique"
            )
        wire.write_indices(writer, self.indices.astype(np.int64, copy=False))

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        return cls(wire.read_indices(reader, wire.dimension))


def every_kind() -> int:
    """As `Hello.kinds` gives them."""
    return sum(1 << kind for kind in _KINDS)


def decode_query(bits: Bits, wire: Wire, implied: int | None) -> Query[Any]:
    """`implied` is the kind that the run's script calls for, if any."""
    reader = BitReader(bits)
    kind = reader.count(len(_KINDS) - 1) + 1 if implied is None else implied
    if kind not in _KINDS:
        raise WireError(f"there is no query of kind {kind}")
    query = _KINDS[kind].read(reader, wire)
    reader.finish()
    return query


def _checked(message: node_pb2.FixedPoint) -> FixedPoint:
    number_format = FixedPoint(message.upper, message.precision)
    if not 2 <= number_format.width <= MAX_WIDTH or abs(message.precision) > MAX_WIDTH:
        raise WireError(f"U = {message.upper}, P = {message.precision} is not a usable format")
    return number_format
