"""Nodes inside this process. The bytes are those that would cross gRPC; only sockets are absent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fusion_center.network.transport import Lost, Transport
from machine_node.node import Node, Responder
from machine_node.site import Site
from sparsemeans.errors import InputError, SparseMeansError
from sparsemeans.limits import MAX_DIMENSION
from sparsemeans.reading import ReadOptions


class MemoryTransport(Transport):
    """Serves one run: `fusion_center.run.run(MemoryTransport(sites), options)`."""

    def __init__(self, sites: Sequence[Site], names: Sequence[str] | None = None) -> None:
        self.names = names or [f"row {row}" for row in range(len(sites))]
        self._sites = sites
        self._responders: dict[int, Responder] = {}

    def exchange(self, requests: Mapping[int, bytes], seconds: float) -> dict[int, bytes | Lost]:
        return {node: self._respond(node, request) for node, request in requests.items()}

    def drop(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            self._responders.pop(node, None)

    def _respond(self, node: int, request: bytes) -> bytes | Lost:
        if node not in self._responders:
            self._responders[node] = Responder(Node(self._sites[node]))
        try:
            return self._responders[node].respond(request)
        except SparseMeansError as error:
            return Lost(f"refused: {error}")


def sites_of(array: Any, samples: Any = None) -> list[Site]:
    """A site for each row of an M x d array with unit noise. NaN is a feature that it lacks."""
    if np.ma.is_masked(array):
        raise InputError("the array has masked values: fill them with NaN")
    try:
        matrix = np.asarray(array)
    except ValueError:
        raise InputError("the rows differ in length: give an M x d array, a node a row") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu" or not len(matrix):
        raise InputError(
            "give addresses, Paths, data frames or an M x d array of real numbers, a node a row, "
            f"not {matrix.dtype} of shape {matrix.shape}"
        )
    if not 2 <= matrix.shape[1] <= MAX_DIMENSION:
        raise InputError(f"d must be from 2 to {MAX_DIMENSION:,}, not {matrix.shape[1]:,}")
    with np.errstate(over="ignore"):
        matrix = matrix.astype(np.float32, copy=False)
    for row, z in enumerate(matrix):
        if np.isfinite(z).all():
            continue
        if np.isinf(z).any():
            raise InputError(
                f"row {row} is infinite or past float32 at index {np.isinf(z).argmax()}: "
                "every value must be a finite number, or NaN where it is missing"
            )
        if np.isnan(z).all():
            raise InputError(f"row {row} is NaN throughout: leave it out")
    counts = sample_counts(samples, len(matrix))
    return [
        Site(z, samples=count, samples_given=count is not None)
        for z, count in zip(matrix, counts, strict=True)
    ]


def sample_counts(samples: Any, sites: int) -> Sequence[int | None]:
    """What `samples=` gives each site: one count for all, or one for each."""
    if samples is None:
        return [None] * sites
    counts = np.asarray(samples, dtype=object)
    if counts.shape not in ((), (sites,)):
        raise InputError(f"samples has {counts.size:,} counts for {sites:,} sites: give one each")
    return [
        ReadOptions(samples=int(n) if isinstance(n, float) and n.is_integer() else n).samples
        for n in np.broadcast_to(counts, sites)
    ]
