"""Live nodes over gRPC. A run has each of its links to itself, so its socket bytes are its own."""

import asyncio
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fusion_center.network.link import Link
from fusion_center.network.loop import forked, shared_loop
from fusion_center.network.sockets import NewSockets
from fusion_center.network.transport import Lost, Transport
from sparsemeans.addresses import Address
from sparsemeans.descriptors import allow_descriptors
from sparsemeans.errors import RunError
from sparsemeans.limits import MAX_STREAMS, longest_message
from sparsemeans.tls import Identity

# The longest response follows from d, which only a greeting tells. Longer vectors than this cost
# the first node a second connection.
_FIRST_GUESS = 1 << 21


class Links:
    """The links that are open between runs."""

    def __init__(self, identity: Identity | None) -> None:
        self.credentials = identity.for_channel() if identity else None
        self.dimension = _FIRST_GUESS
        self._idle: dict[Address, list[Link]] = {}
        self._lock = threading.Lock()
        self.closed = False

    def take(self, address: Address) -> Link | None:
        with self._lock:
            links = self._idle.get(address)
            return links.pop() if links else None

    def give_back(self, links: Iterable[tuple[Address, Link]]) -> None:
        with self._lock:
            for address, link in links:
                self._idle.setdefault(address, []).append(link)
        if self.closed:
            self.keep_only([])

    def keep_only(self, addresses: Iterable[Address]) -> None:
        with self._lock:
            gone = [self._idle.pop(address) for address in self._idle.keys() - set(addresses)]
        close_links([link for links in gone for link in links])

    def close(self) -> None:
        self.closed = True
        self.keep_only([])


class LiveTransport(Transport):
    def __init__(
        self,
        addresses: Sequence[Address],
        links: Links,
        keep_open: bool,
        names: Sequence[str] | None = None,
    ) -> None:
        # Each link takes gRPC's descriptor and the meter's. Runs may share a pool of links.
        allow_descriptors(2 * len(addresses), times=MAX_STREAMS if keep_open else 1)
        self.names = names or [str(address) for address in addresses]
        self._addresses = addresses
        self._pool = links
        self._keep_open = keep_open
        self._loop = shared_loop()
        self._links: dict[int, Link] = {}
        self._dropped: set[int] = set()
        self._dimension = links.dimension
        self.cancelled = False
        self._tasks: dict[int, asyncio.Task[bytes | Lost]] = {}

    def earlier_hello(self, node: int) -> bytes | None:
        while link := self._pool.take(self._addresses[node]):
            if link.usable:
                # What it carried while idle belongs to no run.
                link.carried()
                self._links[node] = link
                return link.hello
            close_links([link])
        return None

    def exchange(self, requests: Mapping[int, bytes], seconds: float) -> dict[int, bytes | Lost]:
        future = asyncio.run_coroutine_threadsafe(self._exchange(requests, seconds), self._loop)
        try:
            return future.result()
        except (KeyboardInterrupt, SystemExit):
            # The round must let go of its links before they are closed.
            self.cancel()
            future.exception()
            raise

    def expect(self, dimension: int) -> bool:
        if dimension <= self._dimension:
            return False
        self._dimension = self._pool.dimension = dimension
        self._pool.keep_only([])
        return True

    def carried(self, node: int) -> tuple[int, int] | None:
        return self._links[node].carried()

    def drop(self, nodes: Sequence[int]) -> None:
        closing = set(nodes) - self._dropped
        self._dropped |= closing
        links = [self._links[node] for node in closing]
        # What broke this link has broken the idle ones too, and each would cost a run its wait.
        for node in closing:
            while not self._links[node].usable and (idle := self._pool.take(self._addresses[node])):
                links.append(idle)
        close_links(links)

    def finish(self) -> dict[int, tuple[int, int] | None]:
        kept = {n: link for n, link in self._links.items() if self._keep_open and link.usable}
        self.drop(sorted(self._links.keys() - kept.keys()))
        carried = {node: link.carried() for node, link in self._links.items()}
        self._pool.give_back((self._addresses[node], link) for node, link in kept.items())
        return carried

    def cancel(self) -> None:
        """From any thread. The round under way ends at once and is counted; the next one fails."""
        self.cancelled = True
        self._loop.call_soon_threadsafe(self._stop_waiting)

    def _stop_waiting(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def _exchange(
        self, requests: Mapping[int, bytes], seconds: float
    ) -> dict[int, bytes | Lost]:
        if self.cancelled:
            raise RunError("the run was cancelled")
        tasks = self._tasks = {}
        sockets = None
        for node, request in requests.items():
            if node in self._links and node not in self._dropped:
                work = self._links[node].exchange(request)
            else:
                self._dropped.discard(node)
                sockets = sockets or NewSockets()
                longest = longest_message(self._dimension)
                link = Link(self._addresses[node], self._pool.credentials, longest)
                self._links[node], work = link, link.dial(request, sockets)
            tasks[node] = self._loop.create_task(work)
        _, late = await asyncio.wait(tasks.values(), timeout=seconds)
        if late:
            self._stop_waiting()
            await asyncio.wait(late)
        self._tasks = {}
        return {
            node: self._links[node].late(seconds) if task.cancelled() else task.result()
            for node, task in tasks.items()
        }


def for_one_run(
    addresses: Sequence[Address], tls: str | Path | None = None, names: Sequence[str] | None = None
) -> LiveTransport:
    return LiveTransport(addresses, Links(Identity.load(tls)), keep_open=False, names=names)


def close_links(links: Sequence[Link]) -> None:
    async def close_all() -> None:
        await asyncio.gather(*(link.close() for link in links))

    if links and not forked():
        asyncio.run_coroutine_threadsafe(close_all(), shared_loop()).result()
