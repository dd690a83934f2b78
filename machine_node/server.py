"""A node behind gRPC. Messages pass as raw bytes, so that the node sees exactly what was sent."""

import asyncio

import grpc

from machine_node.node import CapReachedError, Node, Responder
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.errors import SparseMeansError, WireError
from sparsemeans.limits import MAX_STREAMS, longest_query
from sparsemeans.serving import Server

# A stream that has not greeted by then is only holding a place.
_GREETING_SECONDS = 10


async def start_server(
    node: Node, address: Address, identity: tls.Identity | None = None
) -> tuple[Server, Address]:
    exchange = _Service(node, identity is not None).exchange
    handler: grpc.RpcMethodHandler[bytes, bytes] = grpc.stream_stream_rpc_method_handler(exchange)
    longest = longest_query(node.hello.dimension)
    server = Server("sparsemeans.v1.NodeService", {"Exchange": handler}, longest)
    return server, await server.start(address, identity)


class _Service:
    def __init__(self, node: Node, secure: bool) -> None:
        self._node = node
        self._secure = secure
        self._streams = 0

    async def exchange(self, _: object, context: "grpc.aio.ServicerContext[bytes, bytes]") -> None:
        if self._secure and not tls.has_role(context, tls.CENTER):
            await context.abort(
                grpc.StatusCode.PERMISSION_DENIED, "only a center's certificate is admitted"
            )
        if self._streams >= MAX_STREAMS:
            await context.abort(
                grpc.StatusCode.RESOURCE_EXHAUSTED, f"it already serves {MAX_STREAMS} streams"
            )
        self._streams += 1
        try:
            responder = Responder(self._node, context.peer())
            request = await asyncio.wait_for(context.read(), _GREETING_SECONDS)
            while isinstance(request, bytes):
                await context.write(responder.respond(request))
                request = await context.read()
        except TimeoutError:
            await context.abort(grpc.StatusCode.DEADLINE_EXCEEDED, "no greeting came")
        except WireError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        except CapReachedError as error:
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, str(error))
        except SparseMeansError as error:
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))
        finally:
            self._streams -= 1
