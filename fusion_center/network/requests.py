"""A query as the bytes that a node gets, with the run's settings where it needs them."""

from typing import Any, NamedTuple

from sparsemeans.queries import Query, Wire
from sparsemeans.settings import settings_bits
from sparsemeans.v1.node_pb2 import ExchangeRequest, Settings


class Request(NamedTuple):
    data: bytes
    # With a node's first query, this includes the settings that the plan chose.
    payload_bits: int
    # The kinds that the node will take its next queries to be.
    script: tuple[int, ...]


def encode_request(query: Query[Any], wire: Wire, script: tuple[int, ...] | None) -> Request:
    """`script` is None if the node has not heard of this run yet."""
    settings = None
    setup = settings_bits(wire.settings, wire.dimension) if script is None else 0
    if script is None or (script and script[0] != query.kind):
        # A spare joins the script part of the way through; a skipped step starts it afresh.
        script = tuple(wire.settings.script)
        script = script[script.index(query.kind) :] if query.kind in script else ()
        settings = Settings()
        settings.CopyFrom(wire.settings)
        del settings.script[: len(settings.script) - len(script)]
    bits = query.encode(wire, tagged=not script)
    request = ExchangeRequest(payload=bits.data, padding=bits.padding, settings=settings)
    return Request(request.SerializeToString(), setup + bits.length, script[1:])
