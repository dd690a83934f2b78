"""Opening a gRPC channel: which address to use, what to call the peer, and by which proxy."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import grpc

from sparsemeans.addresses import Address
from sparsemeans.errors import InputError, RunError
from sparsemeans.grpc_options import GrpcOptions
from sparsemeans.grpc_status import UNREACHABLE, WRONG_NAME, why_no_connection

# An address that has neither answered nor failed by then is raced by the host's next one.
_HEAD_START_SECONDS = 1.0
_State = grpc.ChannelConnectivity


class ConnectError(RunError):
    """Its message follows the peer's name."""


class Failure(NamedTuple):
    """In place of a channel. An exception's frames would keep gRPC's descriptors open."""

    reason: str

    @property
    def reached(self) -> bool:
        """Whether something answered at the address."""
        return not self.reason.startswith(UNREACHABLE)


class Route(NamedTuple):
    # Numeric, unless a proxy is to look it up.
    endpoint: Address
    # What the peer's certificate must hold, which is also sent as the TLS server name.
    server_name: str | None
    # HTTP/2's :authority.
    authority: str
    proxy: str | None = None

    def channel(
        self, credentials: grpc.ChannelCredentials | None, options: GrpcOptions
    ) -> grpc.aio.Channel:
        settings = dict(options) | {"grpc.default_authority": self.authority}
        target = self.endpoint.target
        if self.proxy:
            settings |= {"grpc.enable_http_proxy": 1, "grpc.http_proxy": self.proxy}
            target = f"dns:///{self.endpoint}"
        if not credentials:
            return grpc.aio.insecure_channel(target, list(settings.items()))
        settings["grpc.ssl_target_name_override"] = self.server_name or ""
        return grpc.aio.secure_channel(target, credentials, list(settings.items()))


Attempt = Callable[[Route], Awaitable[grpc.aio.Channel | Failure]]


async def connect(
    address: Address, role: str | None, attempt: Attempt, proxy: str | None = None
) -> tuple[Route, grpc.aio.Channel]:
    """The first route that works. `role` is None without TLS. Raises ConnectError."""
    try:
        as_given = proxy or address.numeric
        endpoints = [address] if as_given else await asyncio.to_thread(address.resolve)
    except OSError:
        raise ConnectError("has a host name that does not resolve") from None
    routes = [Route(endpoint, role, role or str(address), proxy) for endpoint in endpoints]
    route, first = await _race(routes, attempt)
    if not isinstance(first, Failure):
        return route, first
    if role and first.reached and not address.numeric:
        # An ingress routes by the host's name, and gRPC can only send the name that it checks.
        routes = [Route(endpoint, address.host, str(address), proxy) for endpoint in endpoints]
        route, second = await _race(routes, attempt)
        if not isinstance(second, Failure):
            return route, second
        if second.reason == WRONG_NAME != first.reason:
            raise ConnectError(
                f"is behind an ingress, and has a certificate that lacks the name {address.host}: "
                f"issue one with --host {address.host}"
            )
    raise ConnectError(first.reason)


async def ready(channel: grpc.aio.Channel) -> grpc.aio.Channel | Failure:
    """The channel, once it has connected. Otherwise it is closed."""
    try:
        state = channel.get_state(try_to_connect=True)
        for passing in (_State.IDLE, _State.CONNECTING):
            if state == passing:
                await channel.wait_for_state_change(passing)
                state = channel.get_state()
        if state != _State.TRANSIENT_FAILURE:
            return channel
        # Only a call is told the cause. It fails without leaving this host.
        check: Any = channel.unary_unary("/grpc.health.v1.Health/Check")
        details = await check(b"").details()
    except asyncio.CancelledError:
        await channel.close(None)
        raise
    await channel.close(None)
    return Failure(why_no_connection(details or ""))


async def _race(
    routes: Sequence[Route], attempt: Attempt
) -> tuple[Route, grpc.aio.Channel | Failure]:
    """The first to connect, or else the failure that got furthest."""
    if len(routes) == 1:
        return routes[0], await attempt(routes[0])
    waiting, failures = list(routes), []
    running: dict[asyncio.Future[grpc.aio.Channel | Failure], Route] = {}
    try:
        while waiting or running:
            if waiting:
                route = waiting.pop(0)
                running[asyncio.ensure_future(attempt(route))] = route
            done, _ = await asyncio.wait(
                running,
                timeout=_HEAD_START_SECONDS if waiting else None,
                return_when=asyncio.FIRST_COMPLETED,
            )
            for task in done:
                route, outcome = running.pop(task), task.result()
                if not isinstance(outcome, Failure):
                    return route, outcome
                failures.append((route, outcome))
        return max(failures, key=lambda failure: failure[1].reached)
    finally:
        for task in running:
            task.cancel()
        for loser in await asyncio.gather(*running, return_exceptions=True):
            if isinstance(loser, grpc.aio.Channel):
                await loser.close(None)


def proxy_for(address: Address) -> str | None:
    """The URL of the HTTP CONNECT proxy that `https_proxy` and `no_proxy` choose, if any."""
    url = os.environ.get("https_proxy", os.environ.get("HTTPS_PROXY"))
    if not url or address.loopback:
        return None
    from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

    if proxy_bypass_environment(str(address)):
        return None
    scheme, _, rest = url.rpartition("://")
    if scheme.lower() not in ("", "http"):
        raise InputError(
            f"https_proxy is a {scheme}:// proxy, and gRPC speaks only to http:// ones: "
            f"change it, or add {address.host} to no_proxy"
        )
    return f"http://{rest.rstrip('/')}"
