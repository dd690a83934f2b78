"""A node without I/O: a request's bytes in, the response's bytes out."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from machine_node.answers import Run
from machine_node.site import Site
from machine_node.vector import Vector
from sparsemeans.bits import Bits
from sparsemeans.errors import SparseMeansError, WireError
from sparsemeans.queries import Wire, decode_query
from sparsemeans.robust import centre_and_scale
from sparsemeans.v1.node_pb2 import ExchangeRequest, ExchangeResponse, Hello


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
    typical_unit = site.unit
    if isinstance(typical_unit, np.ndarray):
        known = typical_unit[typical_unit > 0]
        typical_unit = float(np.median(known)) if known.size else None
    return Hello(
        dimension=len(site.z),
        instance=int.from_bytes(os.urandom(8)),
        fingerprint=site.fingerprint,
        samples=site.samples or 0,
        unit=typical_unit or 0,
        unit_varies=bool(typical_unit) and isinstance(site.unit, np.ndarray),
        missing=int(np.count_nonzero(np.isnan(site.z))),
        dropped=site.dropped,
        longest_label=site.longest_label,
        centre=centre,
        scale=scale,
    )
