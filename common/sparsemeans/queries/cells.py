"""The adaptive protocol's queries. Each places a node's values in cells of the real line.

A cell is one small number, 2 * grade + negative. The grade counts steps away from a threshold or
a centre, and the last grade has no upper end. In a run that looks for negative means, the node
negates its values first.
"""

import hashlib
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from sparsemeans.arrays import Ints
from sparsemeans.bits import BitReader, BitWriter, count_length
from sparsemeans.indexsets import longest_set, read_set, write_set
from sparsemeans.queries.query import AtIndices, Packed, Wire
from sparsemeans.v1 import node_pb2

EIGHTH = 0.125
TOP_GRADE = 15
# The cell of a feature that the site lacks.
MISSING = 2 * (TOP_GRADE + 1)


class Cells(NamedTuple):
    indices: Ints
    cells: Ints


@dataclass(frozen=True)
class Scan(Packed[Cells]):
    """The indices above a threshold `drop` eighths below the grid's start, with their grades."""

    kind = node_pb2.KIND_SCAN
    graded: ClassVar[bool] = True
    drop: int
    # In a limited run, only this many of the largest are sent.
    limit: int | None = None

    def level_after(self, level: int) -> int:
        return level - self.drop

    def write(self, writer: BitWriter, wire: Wire) -> None:
        writer.count(self._whole(self.drop, 0, wire.settings.grid.scan_start))
        if self.limit is not None:
            writer.count(self._whole(self.limit, 0, wire.dimension))

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        grid = wire.settings.grid
        drop = reader.count(grid.scan_start)
        return cls(drop, reader.count(wire.dimension) if grid.limited else None)

    def write_reply(self, writer: BitWriter, reply: Cells, wire: Wire) -> None:
        # Grades vary in length, so the count is sent under either coding.
        writer.count(len(reply.indices))
        write_set(writer, reply.indices, wire.dimension, wire.compact)
        if wire.sign_bits:
            writer.numbers(reply.cells & 1, 1)
        if self.graded:
            writer.unary(reply.cells >> 1)

    def read_reply(self, reader: BitReader, wire: Wire) -> Cells:
        count = reader.count(self._most(wire))
        indices = read_set(reader, count, wire.dimension, wire.compact)
        cells = reader.numbers(count, wire.sign_bits)
        if self.graded:
            cells += 2 * reader.unary(count, TOP_GRADE)
        return Cells(indices, cells)

    def longest_reply(self, wire: Wire) -> int:
        most = self._most(wire)
        beside_each = wire.sign_bits + (TOP_GRADE + 1) * self.graded
        indices = longest_set(most, wire.dimension, wire.compact)
        return count_length(most) + indices + most * beside_each

    def _most(self, wire: Wire) -> int:
        return wire.dimension if self.limit is None else self.limit


class Rescan(Scan):
    """What a scan means to a node that has had one: go `drop` + 1 eighths below the last.

    The new band is narrow, so there are no grades.
    """

    graded = False

    def level_after(self, level: int) -> int:
        return level - self.drop - 1


@dataclass(frozen=True)
class Absent(Packed[Cells]):
    """The features that the site lacks, each in the cell MISSING."""

    kind = node_pb2.KIND_ABSENT

    def write(self, writer: BitWriter, wire: Wire) -> None:
        """There is nothing to say."""

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        return cls()

    def write_reply(self, writer: BitWriter, reply: Cells, wire: Wire) -> None:
        write_set(writer, reply.indices, wire.dimension, compact=True)

    def read_reply(self, reader: BitReader, wire: Wire) -> Cells:
        indices = read_set(reader, wire.hello.missing, wire.dimension, compact=True)
        return Cells(indices, np.full(len(indices), MISSING))

    def longest_reply(self, wire: Wire) -> int:
        missing, d = wire.hello.missing, wire.dimension
        return longest_set(min(missing, d - missing), d, compact=True)


class Probe(AtIndices[Cells]):
    kind = node_pb2.KIND_PROBE

    def write_reply(self, writer: BitWriter, reply: Cells, wire: Wire) -> None:
        present = reply.cells != MISSING
        wire.write_present(writer, present)
        cells = reply.cells[present]
        writer.numbers(cells & 1, 1)
        writer.unary(cells >> 1)

    def read_reply(self, reader: BitReader, wire: Wire) -> Cells:
        present = wire.read_present(reader, len(self.indices))
        count = int(present.sum())
        cells = np.full(len(present), MISSING)
        cells[present] = reader.numbers(count, 1) + 2 * reader.unary(count, TOP_GRADE)
        return Cells(self.indices, cells)

    def longest_reply(self, wire: Wire) -> int:
        asked = len(self.indices)
        return wire.longest_present(asked) + asked * (TOP_GRADE + 2)


class Sample(Probe):
    """A probe of one random index from each of some equal stretches. Only their count is sent."""

    kind = node_pb2.KIND_SAMPLE

    @classmethod
    def draw(cls, count: int, dimension: int, seed: int) -> Self:
        # SHAKE, not NumPy's generator, whose streams may change between the two ends' versions.
        noise = hashlib.shake_128(seed.to_bytes(8, "little")).digest(4 * count)
        starts = np.arange(count + 1) * dimension // max(count, 1)
        return cls(starts[:-1] + np.frombuffer(noise, dtype="<u4") % np.diff(starts))

    def write(self, writer: BitWriter, wire: Wire) -> None:
        writer.count(len(self.indices))

    @classmethod
    def read(cls, reader: BitReader, wire: Wire) -> Self:
        return cls.draw(reader.count(wire.dimension), wire.dimension, wire.settings.seed)
