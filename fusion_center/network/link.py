"""One connection to one node, with one stream on it. It is never reopened: a node that restarted
may hold other data. Messages pass as raw bytes, so that even garbage is counted."""

import asyncio
import contextlib
import weakref
from typing import Any

import grpc

from fusion_center.network.sockets import Meter, NewSockets
from fusion_center.network.transport import Lost
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.grpc_options import channel_options
from sparsemeans.grpc_status import UNREACHABLE, explain

_METHOD = "/sparsemeans.v1.NodeService/Exchange"
_GOODBYE_SECONDS = 1.0

# A socket is recognised by its peer, so only one link at a time may be dialling that peer.
_dialling: "weakref.WeakValueDictionary[Address, asyncio.Lock]" = weakref.WeakValueDictionary()


class Link:
    def __init__(
        self, address: Address, credentials: grpc.ChannelCredentials | None, longest_response: int
    ) -> None:
        self.hello: bytes | None = None
        self._address = address
        self._credentials = credentials
        self._options = channel_options(longest_response, tls.NODE if credentials else None)
        self._channel: grpc.aio.Channel | None = None
        self._call: Any = None
        self._meter: Meter | None = None
        self._totals: tuple[int, int] | None = (0, 0)
        self._charged = (0, 0)
        self._connected = False
        self._idle = False

    @property
    def usable(self) -> bool:
        return self._idle and not self._call.done()

    async def dial(self, greeting: bytes, sockets: NewSockets) -> bytes | Lost:
        try:
            address = self._address
            endpoints = [address] if address.numeric else await asyncio.to_thread(address.resolve)
        except OSError:
            return Lost("has a host name that does not resolve", sent=False)
        for endpoint in endpoints:
            async with _dialling.setdefault(endpoint, asyncio.Lock()):
                response = await self._dial(endpoint, greeting, sockets)
            if not isinstance(response, Lost):
                self.hello = response
                break
            if self._totals != (0, 0) or self._meter:
                break
            await self.close()
        return response

    async def exchange(self, request: bytes) -> bytes | Lost:
        self._idle = False
        try:
            await self._call.write(request)
            self._connected = True
            response = await self._call.read()
            if isinstance(response, bytes):
                self._idle = True
                return response
        except (grpc.RpcError, asyncio.InvalidStateError):
            pass
        code, details = await self._call.code(), await self._call.details()
        return Lost(explain(code, details, self.hello is not None), self._connected)

    def late(self, seconds: float) -> Lost:
        reason = f"did not answer within {seconds:.2g} s (raise --timeout if it is only slow)"
        return Lost(reason, self._connected, timed_out=True)

    def carried(self) -> tuple[int, int] | None:
        """Socket bytes down and up since the last call."""
        if self._meter:
            self._totals = self._meter.totals()
        if self._totals is None:
            return None
        (down, up), self._charged = self._charged, self._totals
        return self._totals[0] - down, max(self._totals[1] - up, 0)

    async def close(self) -> None:
        if self.usable:
            # Ending the stream first means that the node's last bytes arrive, and are counted.
            with contextlib.suppress(TimeoutError, grpc.RpcError, asyncio.InvalidStateError):
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    await self._call.done_writing()
                    await self._call.code()
        self._idle = False
        if self._channel:
            await self._channel.close(None)
        if self._meter:
            self._totals = self._meter.close()
        self._channel = self._meter = self._call = None

    async def _dial(self, endpoint: Address, greeting: bytes, sockets: NewSockets) -> bytes | Lost:
        if self._credentials:
            channel = grpc.aio.secure_channel(endpoint.target, self._credentials, self._options)
        else:
            channel = grpc.aio.insecure_channel(endpoint.target, self._options)
        self._channel, self._call = channel, channel.stream_stream(_METHOD)()
        response: bytes | Lost | None = None
        try:
            response = await self.exchange(greeting)
        finally:
            if not (isinstance(response, Lost) and response.reason.startswith(UNREACHABLE)):
                self._meter = sockets.meter(endpoint)
                # A dial that timed out with no socket to show never got through.
                if not self._meter and response is not None:
                    self._totals = None
        return response
