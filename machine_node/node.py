"""A node without I/O: a request's bytes in, the response's bytes out."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from machine_node.answers import Run
from machine_node.site import Site
from machine_node.vector import Vector
from sparsemeans.arrays import Floats
from sparsemeans.bits import Bits
from sparsemeans.errors import SparseMeansError, WireError
from sparsemeans.queries import Wire, decode_query
from sparsemeans.queries.query import every_kind
from sparsemeans.robust import centre_and_scale, inflation, median
from sparsemeans.v1.node_pb2 import Drop, ExchangeRequest, ExchangeResponse, Hello
from sparsemeans.version import VERSION

_LARGEST_FLOAT = 3e38


class CapReachedError(SparseMeansError):
    """The reply would reveal more bits than the data's owner allows."""


class Node:
    """One site, and its owner's rules. All of the node's streams share it."""

    def __init__(
        self,
        site: Site,
        max_bits: int | None = None,
        log: Callable[[dict[str, Any]], None] | None = None,
    ) -> None:
        self.site = site
        self.vector = Vector(site.z)
        self.hello = _hello(site)
        self.log = log
        self._max_bits = max_bits
        self._revealed = 0

    def reveal(self, bits: int) -> None:
        if self._max_bits is not None and self._revealed + bits > self._max_bits:
            raise CapReachedError(f"its owner's --max-bits {self._max_bits} forbids this reply")
        self._revealed += bits


class Responder:
    """One stream's end at the node."""

    def __init__(self, node: Node, peer: str = "") -> None:
        self._node = node
        self._peer = peer
        self._greeted = False
        self._run: Run | None = None
        self._queries_so_far = 0

    def respond(self, data: bytes) -> bytes:
        """Raises WireError or CapReachedError, after which the stream must end."""
        record: dict[str, Any] = {"peer": self._peer, "request_bytes": len(data)}
        try:
            response = self._respond(data, record).SerializeToString()
            record["response_bytes"] = len(response)
        except SparseMeansError as error:
            record["refused"] = str(error)
            raise
        finally:
            if self._node.log:
                self._node.log(record)
        return response

    def _respond(self, data: bytes, record: dict[str, Any]) -> ExchangeResponse:
        node = self._node
        try:
            request = ExchangeRequest.FromString(data)
        except DecodeError:
            raise WireError("the request is not an ExchangeRequest") from None
        if request.greeting:
            self._greeted = True
            record["kind"] = "hello"
            return ExchangeResponse(hello=node.hello)
        if self._greeted and request.HasField("settings"):
            if len(UnknownFieldSet(request.settings)) or len(
                UnknownFieldSet(request.settings.grid)
            ):
                raise WireError(f"it runs {VERSION}, which lacks a setting of this run: upgrade it")
            self._run = Run(node.site, node.vector, Wire(request.settings, node.hello))
            self._queries_so_far = 0
        if self._run is None:
            raise WireError("a query must follow a greeting, and the first must carry settings")
        wire, turn = self._run.wire, self._queries_so_far
        self._queries_so_far += 1
        script = wire.settings.script
        bits = Bits.padded(request.payload, request.padding)
        implied = script[turn] if turn < len(script) else None
        query = self._run.interpret(decode_query(bits, wire, implied))
        record.update(kind=query.name, query=vars(query), query_bits=bits.length)
        reply = query.encode_reply(self._run.answer(query), wire)
        node.reveal(reply.length)
        record["reply_bits"] = reply.length
        return ExchangeResponse(payload=reply.data, padding=reply.padding)


def _hello(site: Site) -> Hello:
    centre, scale = centre_and_scale(site.z)
    typical_unit = _typical(site.unit)
    baseline, compared = site.contrast or ("", "")
    varying = site.counts is not None or isinstance(site.effective_counts, np.ndarray)
    return Hello(
        dimension=len(site.z),
        instance=int.from_bytes(os.urandom(8)),
        fingerprint=site.fingerprint,
        samples=site.samples or 0,
        unit=typical_unit,
        unit_varies=bool(typical_unit) and isinstance(site.unit, np.ndarray),
        missing=int(np.count_nonzero(np.isnan(site.z))),
        dropped=site.dropped,
        longest_label=site.longest_label,
        centre=centre,
        scale=scale,
        version=VERSION,
        kinds=every_kind(),
        samples_given=site.samples_given,
        standard_errors=site.standard_errors and bool(typical_unit),
        effective_samples=_typical(site.effective_counts),
        samples_vary=varying and bool(site.samples),
        flipped=site.flipped,
        unshared=site.unshared,
        drops=[Drop(reason=reason, rows=rows) for reason, rows in site.drops.items()],
        inflation=min(site.corrected_inflation or inflation(site.z), _LARGEST_FLOAT),
        genomic_control=site.corrected_inflation is not None,
        longest_locus=site.longest_locus,
        baseline=baseline,
        compared=compared,
    )


def _typical(values: float | Floats | None) -> float:
    """The median of those that are known, or 0."""
    if not isinstance(values, np.ndarray):
        return values or 0.0
    return median(values[values > 0])
