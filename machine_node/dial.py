"""A node that opens no port: it dials its center, and answers on the streams that it opened."""

import asyncio
import contextlib
import os
import random
from typing import Any

import grpc

from machine_node.node import Node, Responder
from sparsemeans import joining, tls
from sparsemeans.addresses import Address
from sparsemeans.channels import ConnectError, connect, proxy_for, ready
from sparsemeans.errors import InputError, SparseMeansError
from sparsemeans.grpc_options import channel_options
from sparsemeans.grpc_status import explain
from sparsemeans.limits import MAX_STREAMS, longest_query
from sparsemeans.notices import nodes_refusal, notice_in
from sparsemeans.serving import stop_signal
from sparsemeans.terminal import tell

# The pause between dials doubles from the first to the longest. A random part of up to a half is
# left out, so that the sites of a center that restarts do not all come back at once.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 4.0
# To connect and be admitted.
_JOIN_SECONDS = 30


def center_to_dial(text: str, protected: bool) -> Address:
    address = Address.parse(text)
    if not protected and not address.loopback:
        raise InputError(
            f"{address} may be another host: add --tls DIR, "
            "or --insecure on a network that you trust"
        )
    proxy_for(address)
    return address


async def dial_until_stopped(node: Node, center: Address, identity: tls.Identity | None) -> None:
    stopped = stop_signal()
    print(f"dialling {center} as {node.hello.name}", flush=True)
    async with asyncio.TaskGroup() as tasks:
        running = [tasks.create_task(Dialler(node, center, identity).run())]
        running += [tasks.create_task(identity.watch())] if identity else []
        await stopped.wait()
        for task in running:
            task.cancel()


class Dialler:
    def __init__(self, node: Node, center: Address, identity: tls.Identity | None) -> None:
        self._node = node
        self._center = center
        self._identity = identity
        self._proxy = proxy_for(center)
        self._whom = f"the center at {center}"
        if self._proxy:
            # A proxy's URL may hold a password.
            self._whom += f" (by the proxy {self._proxy.split('//', 1)[1].rpartition('@')[2]})"
        self._streams = 0
        self._pause = _FIRST_PAUSE
        self._news = ""

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            async with asyncio.TaskGroup() as streams:
                self._open(1, streams, os.urandom(8).hex())
            await asyncio.sleep(self._pause * random.uniform(0.5, 1))
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def _open(self, count: int, streams: asyncio.TaskGroup, session: str) -> None:
        for _ in range(min(count, MAX_STREAMS - self._streams)):
            self._streams += 1
            streams.create_task(self._stream(streams, session))

    async def _stream(self, streams: asyncio.TaskGroup, session: str) -> None:
        try:
            ending = await self._join(streams, session)
        except ConnectError as error:
            ending = str(error)
        except TimeoutError:
            ending = f"did not answer within {_JOIN_SECONDS} s"
        finally:
            self._streams -= 1
        if not self._streams:
            if self._identity and (lapse := self._identity.holder.lapse):
                ending = f"cannot admit this node, which {lapse}"
            self._report(f"{self._whom} {ending}; dialling again")

    async def _join(self, streams: asyncio.TaskGroup, session: str) -> str:
        """Serve one stream on a connection of its own. Returns how the center ended it."""
        credentials = self._identity.for_channel() if self._identity else None
        options = channel_options(longest_query(self._node.hello.dimension), joined=True)
        metadata = ((joining.SITE, self._node.hello.name), (joining.SESSION, session))
        async with contextlib.AsyncExitStack() as stack:
            async with asyncio.timeout(_JOIN_SECONDS):
                _, channel = await connect(
                    self._center,
                    tls.CENTER if credentials else None,
                    lambda route: ready(route.channel(credentials, options)),
                    self._proxy,
                )
                stack.push_async_callback(channel.close, None)
                method: Any = channel.stream_stream(f"/{joining.SERVICE}/{joining.METHOD}")
                call = method(metadata=metadata)
                admitted = joining.ADMITTED in await call.initial_metadata()
            if admitted:
                self._pause = _FIRST_PAUSE
                self._report(f"joined {self._whom}")
            with contextlib.suppress(grpc.RpcError, asyncio.InvalidStateError):
                await self._answer(call, streams, session)
            code, details = await call.code(), await call.details()
        if code == grpc.StatusCode.UNIMPLEMENTED:
            return "takes no nodes there: dial its --accept address"
        return "has closed the connection" if code == grpc.StatusCode.OK else explain(code, details)

    async def _answer(self, call: Any, streams: asyncio.TaskGroup, session: str) -> None:
        responder = Responder(self._node, str(self._center))
        while isinstance(request := await call.read(), bytes):
            notice = notice_in(request)
            if notice.HasField("more_streams"):
                self._open(notice.more_streams, streams, session)
                continue
            try:
                response = responder.respond(request)
            except SparseMeansError as error:
                await call.write(nodes_refusal(str(error)))
                await call.done_writing()
                # The call has no status until all that the center sent has been read.
                while isinstance(await call.read(), bytes):
                    pass
                return
            await call.write(response)

    def _report(self, news: str) -> None:
        if news != self._news:
            self._news = news
            tell(news)
