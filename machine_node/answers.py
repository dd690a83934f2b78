"""A node's side of one run: a query in, its reply out."""

from functools import cached_property
from typing import Any

import numpy as np

from machine_node.site import LazyTexts, Site
from machine_node.vector import Vector, oriented
from sparsemeans import queries
from sparsemeans.arrays import Flags, Floats, Ints
from sparsemeans.errors import WireError
from sparsemeans.queries import EIGHTH, MISSING, TOP_GRADE, Cells, Query, Votes, Wire


class Run:
    def __init__(self, site: Site, vector: Vector, wire: Wire) -> None:
        self.wire = wire
        self._site = site
        self._vector = vector
        self._settings = wire.settings
        self._direction = wire.settings.direction
        # The threshold of the last scan, in eighths.
        self._level = wire.settings.grid.scan_start
        self._scanned = False

    def interpret(self, query: Query[Any]) -> Query[Any]:
        if self._scanned and isinstance(query, queries.Scan):
            return queries.Rescan(query.drop, query.limit)
        return query

    def answer(self, query: Query[Any]) -> Any:
        match query:
            case queries.Top():
                return self._top(query.count)
            case queries.Above():
                return self._above(query.threshold)
            case queries.Scan():
                return self._scan(query)
            case queries.Probe():
                return self._probe(query.indices)
            case queries.Values() | queries.Exact():
                return self._site.z[query.indices]
            case queries.Absent():
                absent = np.flatnonzero(np.isnan(self._site.z))
                return Cells(absent, np.full(len(absent), MISSING))
            case queries.Everything() | queries.Rounded():
                return self._site.z
            case queries.Units() | queries.Counts():
                return self._beside_z(query)[query.indices]
            case queries.Names():
                return self._texts(query)

    def _top(self, count: int) -> Votes:
        indices = self._vector.top(max(count, self._settings.draw_from), self._direction)
        if len(indices) > count:
            rng = np.random.default_rng([self._settings.seed, self._vector.salt])
            indices = rng.choice(indices, count, replace=False)
        return self._votes(np.array(sorted(indices.tolist()), dtype=np.int64))

    def _above(self, threshold: float) -> Votes:
        indices = self._vector.above(threshold, self._direction)
        if limit := self._settings.reply_limit:
            indices = self._vector.keep_largest(indices, limit, self._direction)
        if self._settings.votes_carry_values:
            return Votes(indices, values=self._site.z[indices])
        return self._votes(indices)

    def _votes(self, indices: Ints) -> Votes:
        if self._direction:
            return Votes(indices)
        return Votes(indices, (self._site.z[indices] < 0).astype(np.int64))

    def _scan(self, query: queries.Scan) -> Cells:
        self._level, self._scanned = query.level_after(self._level), True
        if self._level < 0:
            raise WireError("a scan's threshold is below 0")
        threshold = self._level * EIGHTH
        indices = self._vector.above(threshold, self._direction)
        indices = indices[~self._told[indices]]
        if query.limit is not None:
            indices = self._vector.keep_largest(indices, query.limit, self._direction)
        self._told[indices] = True
        values = oriented(self._site.z[indices], self._direction)
        cells = (values < 0).astype(np.int64)
        if query.graded:
            cells += 2 * _grades(np.abs(values) - threshold, self._settings.grid.grade_step)
        return Cells(indices, cells)

    def _probe(self, indices: Ints) -> Cells:
        self._told[indices] = True
        grid = self._settings.grid
        offsets = oriented(self._site.z[indices], self._direction) - grid.probe_centre * EIGHTH
        cells = 2 * _grades(np.abs(offsets), grid.probe_step) + (offsets <= 0)
        cells[np.isnan(offsets)] = MISSING
        return Cells(indices, cells)

    @cached_property
    def _told(self) -> Flags:
        """The indices that scans and probes have covered, which later scans leave out."""
        return np.zeros(self.wire.dimension, dtype=np.bool_)

    def _beside_z(self, query: queries.Units | queries.Counts) -> Floats:
        site, hello = self._site, self.wire.hello
        if type(query) is queries.Units:
            if not isinstance(site.unit, np.ndarray) or not hello.unit_varies:
                raise WireError("this site's features have no units of their own")
            return site.unit
        if not hello.samples_vary:
            raise WireError("this site's features have no sample counts of their own")
        effective = site.effective_counts if isinstance(query, queries.Sizes) else None
        held = next(one for one in (effective, site.counts, hello.samples) if one is not None)
        return np.broadcast_to(held, len(site.z))

    def _texts(self, query: queries.Names) -> list[str]:
        indices = query.indices
        labels = self._site.loci if isinstance(query, queries.Loci) else self._site.labels
        if labels is None:
            raise WireError(f"this site's features have no {query.name}")
        if len(indices) > (most := query.at_once(self.wire.hello)):
            raise WireError(f"ask for at most {most} names at once")
        if isinstance(labels, LazyTexts):
            return labels.take(indices)
        return [labels[index] for index in indices.tolist()]


def _grades(distances: Floats, step: int) -> Ints:
    if not step:
        raise WireError("the grid's steps must be above 0")
    width = step * EIGHTH
    # fmin also turns NaN into a number that can be cast.
    return (np.fmin(distances, TOP_GRADE * width) / width).astype(np.int64)
