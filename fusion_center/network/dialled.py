"""A link that the center dials."""

import asyncio
import contextlib
import time
import weakref
from typing import Any

import grpc

from fusion_center.network.link import GOODBYE_SECONDS, Link
from fusion_center.network.sockets import NewSockets
from fusion_center.network.transport import Lost
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.channels import ConnectError, Failure, Route, connect, ready
from sparsemeans.grpc_options import channel_options
from sparsemeans.grpc_status import WRONG_NAME, explain
from sparsemeans.notices import centers_refusal

_METHOD = "/sparsemeans.v1.NodeService/Exchange"
_LOOK_SECONDS = 0.01
# Only a handshake shows us a node's certificate, so a link with TLS serves new runs this long.
_TRUSTED_SECONDS = 3600

# A socket is recognised by its peer, so only one link at a time may be looking for one to it.
_looking: "weakref.WeakValueDictionary[Address, asyncio.Lock]" = weakref.WeakValueDictionary()


class DialledLink(Link):
    def __init__(
        self, address: Address, credentials: grpc.ChannelCredentials | None, longest_response: int
    ) -> None:
        super().__init__()
        self.route: Route | None = None
        # The site's name, if this link's handshake showed that its certificate holds it.
        self.certified: str | None = None
        self._address = address
        self._credentials = credentials
        self._options = channel_options(longest_response)
        self._channel: grpc.aio.Channel | None = None
        self._call: Any = None
        self._idle = False
        self._born = time.monotonic()

    @property
    def usable(self) -> bool:
        return self._idle and not self._call.done()

    @property
    def outdated(self) -> bool:
        return bool(self._credentials) and time.monotonic() - self._born > _TRUSTED_SECONDS

    async def dial(self, greeting: bytes, sockets: NewSockets) -> bytes | Lost:
        role = tls.NODE if self._credentials else None
        try:
            self.route, channel = await connect(
                self._address, role, lambda route: self._attempt(route, sockets)
            )
        except ConnectError as error:
            return Lost(str(error), sent=False)
        return await self._begin(channel, greeting)

    async def dial_site(
        self, greeting: bytes, sockets: NewSockets, known: Route, name: str
    ) -> bytes | Lost:
        """By a route that has worked, and only if the node's certificate holds the name.

        gRPC does not show a client its peer's certificate. It only checks a name that it is given.
        """
        wanted = f"{name}.{tls.NODE}"
        self.route = known._replace(server_name=wanted)
        channel = await self._attempt(self.route, sockets)
        if not isinstance(channel, Failure):
            self.certified = name
            return await self._begin(channel, greeting)
        reason = channel.reason
        if reason == WRONG_NAME:
            reason = f"calls itself {name}, which its certificate does not say"
        elif channel.reached and known.server_name != tls.NODE:
            reason = f"is behind an ingress, which must also route {wanted} to prove its name"
        return Lost(reason, sent=False)

    async def exchange(self, request: bytes) -> bytes | Lost:
        self._idle = False
        try:
            await self._call.write(request)
            self.connected = True
            response = await self._call.read()
            if isinstance(response, bytes):
                self._idle = True
                return response
        except (grpc.RpcError, asyncio.InvalidStateError):
            pass
        return Lost(explain(await self._call.code(), await self._call.details()), self.connected)

    async def close(self) -> None:
        if self.usable:
            # Ending the stream first means that the node's last bytes arrive, and are counted.
            with contextlib.suppress(TimeoutError, grpc.RpcError, asyncio.InvalidStateError):
                async with asyncio.timeout(GOODBYE_SECONDS):
                    if self.refusal:
                        await self._call.write(centers_refusal(self.refusal))
                    await self._call.done_writing()
                    await self._call.code()
        self._idle = False
        if self._channel:
            await self._channel.close(None)
        self._stop_metering()
        self._channel = self._call = None

    async def _begin(self, channel: grpc.aio.Channel, greeting: bytes) -> bytes | Lost:
        self._channel, self._call = channel, channel.stream_stream(_METHOD)()
        response = await self.greet(greeting)
        if not self.connected and await self._call.code() == grpc.StatusCode.INTERNAL:
            # A write that comes after the call's end hides its status. A silent call is told it.
            self._call = channel.stream_stream(_METHOD)(iter(()))
            return Lost(explain(await self._call.code(), await self._call.details()), sent=False)
        return response

    async def _attempt(self, route: Route, sockets: NewSockets) -> grpc.aio.Channel | Failure:
        """Connect, and find the socket as soon as there is one: a handshake may be slow."""
        meter = connecting = None
        try:
            async with _looking.setdefault(route.endpoint, asyncio.Lock()):
                channel = route.channel(self._credentials, self._options)
                connecting = asyncio.create_task(ready(channel))
                while sockets.visible and not meter and not connecting.done():
                    since = time.monotonic()
                    await asyncio.wait([connecting], timeout=_LOOK_SECONDS)
                    meter = sockets.meter(route.endpoint, None if connecting.done() else since)
            self._meters += [meter] if meter else []
            outcome = await connecting
        except asyncio.CancelledError:
            if connecting:
                connecting.cancel()
                await asyncio.gather(connecting, return_exceptions=True)
                await channel.close(None)
            raise
        if not meter and not (isinstance(outcome, Failure) and not outcome.reached):
            self._measured = False
        return outcome
