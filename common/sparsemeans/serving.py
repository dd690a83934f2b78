"""What the node's server and the center's share: binding safely, health, reflection, stopping."""

import asyncio
import signal
import socket
from collections.abc import Sequence
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from sparsemeans.addresses import Address
from sparsemeans.errors import InputError
from sparsemeans.grpc_options import server_options
from sparsemeans.limits import MAX_STREAMS
from sparsemeans.tls import Identity

# Calls under way get this long to finish at shutdown.
_GRACE_SECONDS = 0.5


def listening_address(text: str, protected: bool) -> Address:
    """Resolve a --listen, and refuse one that would expose data by accident or is in use."""
    given = Address.parse(text)
    try:
        address = given.resolve()[0]
        if not protected and not address.loopback:
            raise InputError(
                f"{given} can be reached from other hosts: add --tls DIR, "
                "or --insecure on a network that you trust"
            )
        # gRPC would not say why it cannot bind.
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        socket.create_server(address, family=family).close()
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0].lower()
        raise InputError(f"cannot listen on {given} ({cause}): choose another address") from None
    return address


class Server:
    """One gRPC service on one address. It must be made inside a running event loop."""

    def __init__(
        self,
        service: str,
        methods: dict[str, "grpc.RpcMethodHandler[Any, Any]"],
        longest_request: int,
        joined: bool = False,
    ) -> None:
        self._service = service
        self._watch: asyncio.Task[None] | None = None
        self._server = grpc.aio.server(
            handlers=[grpc.method_handlers_generic_handler(service, methods)],
            options=server_options(longest_request, joined),
            # Room above the service's own limit, so that a full server still answers for health.
            maximum_concurrent_rpcs=None if joined else 4 * MAX_STREAMS,
        )

    async def start(self, address: Address, identity: Identity | None) -> Address:
        """Returns the address with the port that was bound."""
        status = health.aio.HealthServicer()
        await status.set(self._service, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(status, self._server)
        services = (self._service, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(services, self._server)
        try:
            if identity:
                port = self._server.add_secure_port(str(address), identity.for_server())
            else:
                port = self._server.add_insecure_port(str(address))
        except RuntimeError:
            raise InputError(f"cannot listen on {address}: choose another address") from None
        await self._server.start()
        if identity:
            self._watch = asyncio.create_task(identity.watch())
        return Address(address.host, port)

    async def stop(self, grace: float = _GRACE_SECONDS) -> None:
        """Take no more calls. A second stop may shorten the grace of the first."""
        if self._watch:
            self._watch.cancel()
        await self._server.stop(grace)


def stop_signal() -> asyncio.Event:
    """Set by SIGTERM and SIGINT from now on."""
    stopped, loop = asyncio.Event(), asyncio.get_running_loop()
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        try:
            loop.add_signal_handler(signal_number, stopped.set)
        except NotImplementedError:
            # Windows' loop has no handlers of its own.
            signal.signal(signal_number, lambda *_: loop.call_soon_threadsafe(stopped.set))
    return stopped


async def serve_until_stopped(servers: Sequence[Server], ready: str) -> None:
    """Print `ready` once SIGTERM and SIGINT would be obeyed, and wait for either."""
    stopped = stop_signal()
    print(ready, flush=True)
    await stopped.wait()
    await asyncio.gather(*(server.stop() for server in servers))
