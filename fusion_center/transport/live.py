"""Live nodes over gRPC. A run has each of its links to itself, so its socket bytes are its own."""

import asyncio
import concurrent.futures
import threading
from collections.abc import Coroutine, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from fusion_center.transport.link import Link
from fusion_center.transport.loop import shared_loop
from fusion_center.transport.sockets import NewSockets
from fusion_center.transport.transport import Lost
from sparsemeans.addresses import Address
from sparsemeans.descriptors import allow_descriptors
from sparsemeans.errors import RunError
from sparsemeans.limits import longest_message
from sparsemeans.tls import Identity

T = TypeVar("T")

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


class LiveTransport:
    def __init__(
        self,
        addresses: Sequence[Address],
        links: Links,
        keep_open: bool,
        names: Sequence[str] | None = None,
    ) -> None:
        # Each link takes gRPC's descriptor and the meter's.
        allow_descriptors(2 * len(addresses))
        self.names = names or [str(address) for address in addresses]
        self._addresses = addresses
        self._pool = links
        self._keep_open = keep_open
        self._loop = shared_loop()
        self._links: dict[int, Link] = {}
        self._dropped: set[int] = set()
        self._dimension = links.dimension
        self.cancelled = False
        self._waiting: concurrent.futures.Future[Any] | None = None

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
        return self._wait_for(self._exchange(requests, seconds))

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
        close_links([self._links[node] for node in closing])

    def finish(self) -> dict[int, tuple[int, int] | None]:
        kept = {n: link for n, link in self._links.items() if self._keep_open and link.usable}
        self.drop(sorted(self._links.keys() - kept.keys()))
        carried = {node: link.carried() for node, link in self._links.items()}
        self._pool.give_back((self._addresses[node], link) for node, link in kept.items())
        return carried

    def cancel(self) -> None:
        """From any thread."""
        self.cancelled = True
        if self._waiting:
            self._waiting.cancel()

    def _wait_for(self, work: Coroutine[Any, Any, T]) -> T:
        self._waiting = future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            if self.cancelled:
                future.cancel()
            return future.result()
        except concurrent.futures.CancelledError:
            raise RunError("the run was cancelled") from None
        finally:
            future.cancel()

    async def _exchange(
        self, requests: Mapping[int, bytes], seconds: float
    ) -> dict[int, bytes | Lost]:
        tasks: dict[int, asyncio.Task[bytes | Lost]] = {}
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
        try:
            _, late = await asyncio.wait(tasks.values(), timeout=seconds)
        finally:
            for task in tasks.values():
                task.cancel()
        if late:
            await asyncio.wait(late)
        return {
            node: self._links[node].late(seconds) if task in late else task.result()
            for node, task in tasks.items()
        }


def close_links(links: Sequence[Link]) -> None:
    async def close_all() -> None:
        await asyncio.gather(*(link.close() for link in links))

    if links:
        asyncio.run_coroutine_threadsafe(close_all(), shared_loop()).result()
