"""The searches that queries make of a site's z. Each works in chunks, to need little memory."""

import zlib
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sparsemeans.arrays import Floats, Ints

_CHUNK = 1 << 16
# The largest few are kept in order, so that a Top-L round does not grow with d.
_SHORTEST_HEAD, _LONGEST_HEAD = 16, 1 << 16


class Vector:
    """A `direction` of 1 searches z, -1 searches -z, and 0 searches |z|. NaN is never found."""

    def __init__(self, z: Floats) -> None:
        self.z = z
        self._heads: dict[int, Ints] = {}

    @cached_property
    def salt(self) -> int:
        """Differs between sites but not between runs: it keeps their random choices apart."""
        return zlib.crc32(self.z[:4096].tobytes())

    def above(self, threshold: float, direction: int) -> Ints:
        found = [(sizes > threshold).nonzero()[0] + at for at, sizes in self._chunks(direction)]
        return np.concatenate(found)

    def top(self, count: int, direction: int) -> Ints:
        """The indices of the `count` largest, largest first."""
        head = self._heads.get(direction)
        if head is None or len(head) < count:
            head = self._largest(max(count, _SHORTEST_HEAD), direction)
            if len(head) <= _LONGEST_HEAD:
                self._heads[direction] = head
        return head[:count]

    def keep_largest(self, indices: Ints, count: int, direction: int) -> Ints:
        """At most `count` of some sorted indices, still sorted."""
        return indices if len(indices) <= count else np.sort(self._rank(indices, direction)[:count])

    def _largest(self, count: int, direction: int) -> Ints:
        best, floor = np.empty(0, dtype=np.int64), -np.inf
        for at, sizes in self._chunks(direction):
            indices = np.concatenate([best, (sizes >= floor).nonzero()[0] + at])
            if len(indices) > count:
                held = oriented(self.z[indices], direction, fold=True)
                floor = np.partition(held, -count)[-count]
                indices = indices[held >= floor]
            # Only a crowd of ties makes it worth ranking before the end.
            best = self._rank(indices, direction)[:count] if len(indices) > 2 * count else indices
        return self._rank(best, direction)[:count]

    def _rank(self, indices: Ints, direction: int) -> Ints:
        # Ties go by a hash. Were it by index, every node would vote for the same low indices.
        mixed = (indices.astype(np.uint64) + np.uint64(self.salt << 32)) * np.uint64(
            0x9E3779B97F4A7C15
        )
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
        return indices[np.lexsort((mixed, -oriented(self.z[indices], direction, fold=True)))]

    def _chunks(self, direction: int) -> Iterator[tuple[int, Floats]]:
        for at in range(0, len(self.z), _CHUNK):
            yield at, oriented(self.z[at : at + _CHUNK], direction, fold=True)


def oriented(values: Floats, direction: int, fold: bool = False) -> Floats:
    """The values as a run sees them. In a two-sided run, `fold` gives their sizes."""
    if direction < 0:
        return -values
    return np.abs(values) if fold and not direction else values
