"""What the center knows in an adaptive run: an interval for each node and coordinate.

A scoring turns each interval into a column of numbers that add up over nodes. A node's silence is
an interval too, the same for all that it has not mentioned. So the coordinates that nobody has
mentioned share one column, `pool`, and the state follows the votes, not d.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from fusion_center.methods.method import Round, Rounds
from fusion_center.statistics import intervals
from fusion_center.statistics.intervals import Edges
from sparsemeans.arrays import Flags, Floats, Ints
from sparsemeans.queries import EIGHTH, Absent, Cells, Probe, Rescan, Scan
from sparsemeans.v1.node_pb2 import Settings

# (node, cells, whether they are a silence) -> a column for each cell, then one for a missing value.
Scoring: TypeAlias = Callable[[int, Edges, bool], Floats]

# Once one index in so many is mentioned, a table of them all is no larger than the rest of the
# state, and much faster than sorting and searching.
_CROWDED = 16


@dataclass
class _Account:
    """All that one node has said."""

    # The threshold of its last scan, in eighths.
    level: int | None = None
    # What its silence means. This lags the threshold if a limit cut the reply short.
    quiet_below: float = math.inf
    # Sorted. Each index is in one of `replies`.
    told: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    replies: list[tuple[Edges, Cells]] = field(default_factory=list)


class Evidence:
    def __init__(self, settings: Settings, scoring: Scoring, rows: int) -> None:
        self._grid = settings.grid
        self._signed = not settings.direction
        self._scoring = scoring
        self._accounts: dict[int, _Account] = {}
        # The coordinates that have been mentioned, sorted, and their columns less the pool's.
        self.indices: Ints = np.empty(0, dtype=np.int64)
        self._offsets: Floats = np.zeros((rows, 0))
        self.pool: Floats = np.zeros(rows)
        self._place_of: Ints | None = None
        self._all_mentioned = False

    def totals(self, places: Ints | slice = slice(None)) -> Floats:
        """The columns of the mentioned coordinates, or of those at some places among them."""
        return self._offsets[:, places] + self.pool[:, None]

    def level(self, node: int) -> int | None:
        return self._accounts[node].level if node in self._accounts else None

    def is_above(self, node: int, level: int) -> bool:
        """Whether a scan down to `level` would tell anything new."""
        last = self.level(node)
        return last is None or last > level

    def scan(self, node: int, level: int, limit: int | None) -> Scan:
        """The query that takes a node's threshold down to `level`."""
        last = self.level(node)
        if last is None:
            return Scan(self._grid.scan_start - level, limit)
        return Rescan(last - level - 1, limit)

    def untold(self, node: int, indices: Ints) -> Flags:
        account = self._accounts.get(node)
        if account is None or not len(account.told):
            return np.ones(len(indices), dtype=np.bool_)
        if _CROWDED * len(indices) > account.told[-1]:
            told = np.zeros(account.told[-1] + 2, dtype=np.bool_)
            told[account.told] = True
            return ~told.take(indices, mode="clip")
        nearest = account.told.take(account.told.searchsorted(indices), mode="clip")
        unknown: Flags = nearest != indices
        return unknown

    def scanned(self, node: int, above: float, stride: int = 1) -> tuple[Ints, Ints]:
        """The indices that a node has put above a size, and 1 for each that is negative.

        Only multiples of `stride`, a power of 2, and none below the last threshold of its scans.
        """
        indices, cells = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        account = self._accounts.get(node, _Account())
        for edges, reply in account.replies:
            lower, upper = np.array(edges).T
            large = np.append(np.maximum(lower, -upper) >= max(above, account.quiet_below), False)
            if large.any():
                kept = np.flatnonzero(reply.indices.astype(np.uint16) & (stride - 1) == 0)
                kept = kept[large.take(reply.cells[kept], mode="clip")]
                indices.append(reply.indices[kept])
                cells.append(reply.cells[kept])
        return np.concatenate(indices), np.concatenate(cells) & 1

    def gather(self, queries: Round) -> Rounds[dict[int, Cells]]:
        """Run a round of scans and probes, and take in the replies."""
        replies: dict[int, Cells] = yield queries
        # A plain probe is about coordinates that have been mentioned.
        self._mention([replies[n].indices for n in replies if type(queries[n]) is not Probe])
        for node, reply in replies.items():
            account = self._accounts.setdefault(node, _Account())
            query = queries[node]
            if isinstance(query, Scan):
                edges = self._lower(node, account, query, len(reply.indices))
            else:
                edges = intervals.graded(0, self._grid.probe_step, self._grid.probe_centre)
            if isinstance(query, Absent):
                fresh = self.untold(node, reply.indices)
                reply = Cells(reply.indices[fresh], reply.cells[fresh])
            self._add(node, account, edges, reply)
            account.replies.append((edges, Cells(reply.indices, reply.cells.astype(np.int8))))
            # The parts are sorted, which a merge sort exploits.
            account.told = np.sort(np.concatenate([account.told, reply.indices]), kind="stable")
        return replies

    def mention_all(self, dimension: int) -> None:
        """Where most coordinates will be mentioned, it is faster for an index to be its place."""
        self._mention([np.arange(dimension)])
        self._place_of, self._all_mentioned = None, True

    def forget(self, node: int) -> None:
        """Takes effect at the next `rescore`."""
        del self._accounts[node]

    def rescore(self, scoring: Scoring, rows: int) -> None:
        self._scoring = scoring
        self._offsets, self.pool = np.zeros((rows, len(self.indices))), np.zeros(rows)
        for node, account in self._accounts.items():
            self.pool += self._silence(node, account)
            for edges, reply in account.replies:
                self._add(node, account, edges, reply)

    def _lower(self, node: int, account: _Account, query: Scan, count: int) -> Edges:
        """Move the node's silence down to the scan's threshold. Returns the reply's cells."""
        level = query.level_after(self._grid.scan_start if account.level is None else account.level)
        if query.graded:
            edges = intervals.graded(level, self._grid.grade_step)
        else:
            edges = intervals.band(level * EIGHTH, account.quiet_below)
        account.level = level
        if count != query.limit:
            before = self._silence(node, account)
            account.quiet_below = level * EIGHTH
            change = self._silence(node, account) - before
            self.pool += change
            places = self._places(account.told)
            for row, amount in zip(self._offsets, change, strict=True):
                if amount:
                    np.subtract.at(row, places, amount)
        return edges

    def _add(self, node: int, account: _Account, edges: Edges, reply: Cells) -> None:
        columns = self._scoring(node, edges, False) - self._silence(node, account)[:, None]
        # MISSING is past every cell, so it takes the last column.
        places = self._places(reply.indices)
        for row, terms in zip(self._offsets, columns, strict=True):
            if terms.any():
                np.add.at(row, places, terms.take(reply.cells, mode="clip"))

    def _silence(self, node: int, account: _Account) -> Floats:
        if account.quiet_below == math.inf:
            return np.zeros(len(self.pool))
        return self._scoring(node, intervals.silence(account.quiet_below, self._signed), True)[:, 0]

    def _places(self, mentioned: Ints) -> Ints:
        if self._all_mentioned:
            return mentioned
        if self._place_of is None:
            return self.indices.searchsorted(mentioned)
        return self._place_of.take(mentioned)

    def _mention(self, lists: list[Ints]) -> None:
        """Give a column to each index that has none. The lists are sorted."""
        if self._all_mentioned or not any(map(len, lists)):
            return
        lists = [indices for indices in (self.indices, *lists) if len(indices)]
        span = 1 + max(int(indices[-1]) for indices in lists)
        if _CROWDED * sum(map(len, lists)) < span:
            known = np.sort(np.concatenate(lists), kind="stable")
            known = known[np.diff(known, prepend=-1) > 0]
        else:
            seen = np.zeros(span, dtype=np.bool_)
            for indices in lists:
                seen[indices] = True
            known = np.flatnonzero(seen)
        if len(known) == len(self.indices):
            return
        earlier, offsets = self.indices, self._offsets
        self.indices, self._place_of = known, None
        if _CROWDED * len(known) >= span:
            self._place_of = np.empty(span, dtype=np.int64)
            self._place_of[known] = np.arange(len(known))
        self._offsets = np.zeros((len(offsets), len(known)))
        places = self._places(earlier)
        for row, before in zip(self._offsets, offsets, strict=True):
            row[places] = before
