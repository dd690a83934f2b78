"""A node behind gRPC. Messages pass as raw bytes, so that the node sees exactly what was sent."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, field

import grpc

from machine_node.node import CapReachedError, Node, Responder
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.errors import RunError, SparseMeansError, WireError
from sparsemeans.limits import MAX_STREAMS, longest_query
from sparsemeans.notices import notice_in
from sparsemeans.serving import Server
from sparsemeans.terminal import tell

# A stream this long silent is only holding a place. If it has greeted, it may keep the place
# until another needs it.
_SILENT_SECONDS = 10
_GREETING_SECONDS = 1
# A proxy may put all of a center's streams on one connection. The limit only keeps one careless
# client from taking every place.
_STREAMS_A_CONNECTION = MAX_STREAMS - 4


async def start_server(
    node: Node, address: Address, identity: tls.Identity | None = None
) -> tuple[Server, Address]:
    exchange = _Service(node, identity).exchange
    handler: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(exchange)
    longest = longest_query(node.hello.dimension)
    server = Server("sparsemeans.v1.NodeService", {"Exchange": handler}, longest)
    return server, await server.start(address, identity)


async def _turn_away(
    context: "grpc.aio.ServicerContext[bytes, bytes]", code: grpc.StatusCode, reason: str
) -> None:
    """Let the greeting arrive first: a client whose write fails loses the reason."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_GREETING_SECONDS):
            await context.read()
    await context.abort(code, reason)


@dataclass(eq=False)
class _Stream:
    peer: str
    limit: asyncio.Timeout
    last_heard: float = field(default_factory=time.monotonic)


class _Service:
    def __init__(self, node: Node, identity: tls.Identity | None) -> None:
        self._node = node
        self._identity = identity
        self._streams: set[_Stream] = set()

    async def exchange(self, _: object, context: "grpc.aio.ServicerContext[bytes, bytes]") -> None:
        caller = tls.Holder.calling(context) if self._identity else None
        if caller and tls.CENTER not in caller.roles:
            reason = "only a center's certificate is admitted"
            await _turn_away(context, grpc.StatusCode.PERMISSION_DENIED, reason)
        stream = _Stream(context.peer(), asyncio.timeout(_SILENT_SECONDS))
        if refusal := self._admit(stream):
            await _turn_away(context, grpc.StatusCode.RESOURCE_EXHAUSTED, refusal)
        try:
            await self._answer(stream, caller, context)
        except TimeoutError:
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "the stream was long silent")
        except WireError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except CapReachedError as error:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))
        except SparseMeansError as error:
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))

    async def _answer(
        self,
        stream: _Stream,
        caller: tls.Holder | None,
        context: "grpc.aio.ServicerContext[bytes, bytes]",
    ) -> None:
        responder = Responder(self._node, stream.peer)
        try:
            async with stream.limit:
                while isinstance(request := await context.read(), bytes):
                    stream.last_heard = time.monotonic()
                    if stream.limit.when() and stream in self._streams:
                        stream.limit.reschedule(None)
                    if refusal := notice_in(request).refusal:
                        tell(f"warning: the center at {stream.peer} says that this node {refusal}")
                        return
                    self._check_dates(caller)
                    await context.write(responder.respond(request))
        finally:
            self._streams.discard(stream)

    def _check_dates(self, caller: tls.Holder | None) -> None:
        """A connection may outlive the certificates that opened it."""
        if caller and caller.lapse:
            raise RunError(f"the center {caller.lapse}")
        if self._identity and self._identity.holder.lapse:
            self._identity.refresh()
            if lapse := self._identity.holder.lapse:
                raise RunError(f"it {lapse}")

    def _admit(self, stream: _Stream) -> str | None:
        """Why there is no room, if there is none."""
        neighbours = {other for other in self._streams if other.peer == stream.peer}
        for rivals, most, refusal in (
            (neighbours, _STREAMS_A_CONNECTION, "one connection may have {} streams"),
            (self._streams, MAX_STREAMS, "it already serves {} streams: try again"),
        ):
            if len(rivals) >= most:
                quietest = min(rivals, key=lambda other: other.last_heard)
                if time.monotonic() - quietest.last_heard < _SILENT_SECONDS:
                    return refusal.format(most)
                self._streams.remove(quietest)
                if not quietest.limit.expired():
                    quietest.limit.reschedule(0)
        self._streams.add(stream)
        return None
