"""The links of nodes that dialled in, and the sites that they belong to."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote

import grpc

from fusion_center.network.link import GOODBYE_SECONDS, Link
from fusion_center.network.sockets import accepted_meter
from fusion_center.network.transport import Lost
from sparsemeans.grpc_options import sign_of_life_seconds
from sparsemeans.grpc_status import LOST
from sparsemeans.notices import more_streams, refusal_in
from sparsemeans.tls import Holder

# A node whose link we ended, or which broke under our hands, is probably dialling again.
_REJOIN_SECONDS = 3.0


class JoinedLink(Link):
    def __init__(self, site: "Site", context: Any, port: int, holder: Holder | None) -> None:
        super().__init__()
        self.peer = unquote(context.peer()).partition(":")[2]
        meter = accepted_meter(self.peer, port)
        self.holder = holder
        self.ended = False
        self.born = self._asked = time.monotonic()
        self._site = site
        self._context = context
        self._meters = [meter] if meter else []
        self._measured = bool(meter)
        self._idle = True
        self._limit = asyncio.timeout(None)
        self._response: asyncio.Future[bytes | Lost] | None = None
        self._writing = asyncio.Lock()
        self._writes: set[asyncio.Task[None]] = set()
        self._closing = False

    @property
    def usable(self) -> bool:
        return self._idle and not self.ended and not self._closing

    def share_connection(self) -> None:
        """A proxy has put another stream on it, so its bytes are no longer this link's."""
        self._measured = False

    async def serve(self, welcome: tuple[tuple[str, str], ...], added: Callable[[], None]) -> None:
        """Take responses until either end closes. This is the life of the node's call."""
        try:
            with contextlib.suppress(TimeoutError, grpc.aio.BaseError):
                async with self._limit:
                    async with self._writing:
                        self._site.add(self)
                        added()
                        await self._context.send_initial_metadata(welcome)
                    while isinstance(response := await self._context.read(), bytes):
                        if not self._deliver(response):
                            self.refusal = "sent a message that nobody had asked for"
                            break
                        del response
        finally:
            self.ended = True
            self._deliver(Lost(LOST))
            self._site.remove(self)

    async def exchange(self, request: bytes) -> bytes | Lost:
        self._idle, self._asked = False, time.monotonic()
        if self.ended:
            return Lost(LOST, sent=False)
        waiting: asyncio.Future[bytes | Lost] = asyncio.Future()
        self._response = waiting
        self.send(request)
        self.connected = True
        while not (await asyncio.wait([waiting], timeout=sign_of_life_seconds()))[0]:
            self.send(more_streams(0))
        response, self._response = waiting.result(), None
        if isinstance(response, Lost):
            return response
        if refusal := refusal_in(response):
            self._site.expect_back()
            return Lost(f"refused: {refusal}")
        self._idle = True
        return response

    def send(self, message: bytes) -> None:
        """In a task of its own, because gRPC allows no second write after a cancelled one."""

        async def write() -> None:
            async with self._writing:
                if not self.ended:
                    with contextlib.suppress(grpc.aio.BaseError):
                        await self._context.write(message)

        self._writes.add(task := asyncio.create_task(write()))
        task.add_done_callback(self._writes.discard)

    def end(self, refusal: str | None = None) -> None:
        self.refusal = refusal or self.refusal
        if not self.ended and not self._closing:
            self._closing = True
            self._site.expect_back()
            self._limit.reschedule(0)

    async def close(self) -> None:
        polite = self.usable
        self.end()
        if not polite:
            self._site.end_fresh_links(before=self._asked)
        # The node hangs up once it has read the stream's end. Only then are the counts final.
        deadline = time.monotonic() + (GOODBYE_SECONDS if polite else 0)
        pause = 0.001
        while self._measured and self._meters[0].open and time.monotonic() < deadline:
            await asyncio.sleep(pause := min(2 * pause, 0.05))
        self.forget()

    def forget(self) -> None:
        # The connection may be a proxy's, with other streams on it.
        self._stop_metering(hang_up=not any(meter.open for meter in self._meters))

    def _deliver(self, response: bytes | Lost) -> bool:
        if self._response is None or self._response.done():
            return False
        self._response.set_result(response)
        return True


class Site:
    """A name, and the streams that its node has open. Only `take` and `give_back` may be called
    from outside the event loop."""

    GONE = "has lost its connection, and has not dialled in again"

    def __init__(self, name: str) -> None:
        self.name = name
        # Of the certificate with which it last dialled in.
        self.holder: Holder | None = None
        self.session = ""
        self.links: set[JoinedLink] = set()
        self.left = time.monotonic()
        self.alive_until = 0.0
        # Links that no run holds: those that have served one, and those that have not.
        self._used: deque[JoinedLink] = deque()
        self._fresh: deque[JoinedLink] = deque()
        self._expected_until = 0.0
        # Links that the node has been asked for. A link that ends may have lost such a request.
        self._promised = 0
        self._loop = asyncio.get_running_loop()
        self._waiting: set[asyncio.Event] = set()

    @property
    def certified(self) -> bool:
        return bool(self.holder and self.holder.name)

    def add(self, link: JoinedLink) -> None:
        self.links.add(link)
        self._fresh.append(link)
        self._promised = max(self._promised - 1, 0)
        self._wake()

    def remove(self, link: JoinedLink) -> None:
        self.links.discard(link)
        self.left, self._promised = time.monotonic(), 0
        for idle in (self._used, self._fresh):
            with contextlib.suppress(ValueError):
                idle.remove(link)
                link.forget()
        self._wake()

    def expect_back(self) -> None:
        self._expected_until = time.monotonic() + _REJOIN_SECONDS

    def end_fresh_links(self, before: float) -> None:
        """What broke one link has broken those too that were waiting for their first run."""
        for link in list(self._fresh):
            if link.born < before:
                link.end()

    def take(self, fresh: bool = False) -> JoinedLink | None:
        try:
            return (self._fresh if fresh else self._used).pop()
        except IndexError:
            return None

    def give_back(self, link: JoinedLink) -> None:
        (self._used if link.hello else self._fresh).append(link)
        self._loop.call_soon_threadsafe(lambda: self.remove(link) if link.ended else self._wake())

    async def acquire(self) -> JoinedLink | Lost:
        """A link for one run alone. If all are taken, the node is asked for another."""
        changed = asyncio.Event()
        self._waiting.add(changed)
        try:
            while True:
                while link := self.take(fresh=True) or self.take():
                    if link.usable:
                        return link
                    link.forget()
                if self.links and self._promised < len(self._waiting):
                    self._promised += 1
                    next(iter(self.links)).send(more_streams(1))
                patience = None if self.links else self._expected_until - time.monotonic()
                if patience is not None and patience <= 0:
                    return Lost((self.holder and self.holder.lapse) or self.GONE, sent=False)
                changed.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(patience):
                        await changed.wait()
        finally:
            self._waiting.discard(changed)

    def _wake(self) -> None:
        for waiting in self._waiting:
            waiting.set()
