"""Live nodes over gRPC. A run has each of its links to itself, so its socket bytes are its own."""

import asyncio
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from fusion_center.network.admission import NOT_LISTED, admits
from fusion_center.network.dialled import DialledLink
from fusion_center.network.joined import JoinedLink, Site
from fusion_center.network.link import Link
from fusion_center.network.loop import forked, on_loop, shared_loop
from fusion_center.network.sockets import NewSockets
from fusion_center.network.transport import Lost, Transport
from sparsemeans.addresses import Address
from sparsemeans.descriptors import allow_descriptors
from sparsemeans.errors import RunError
from sparsemeans.grpc_status import LOST, TOO_LONG
from sparsemeans.limits import MAX_STREAMS, longest_message
from sparsemeans.tls import CENTER, Identity
from sparsemeans.v1.node_pb2 import Hello

# A node is dialled at an address, or has dialled in as a site.
Place: TypeAlias = Address | Site

# The longest response follows from d, which only a greeting tells. Longer vectors than this cost
# the first node a second connection.
_FIRST_GUESS = 1 << 21


class Links:
    """The links that are open between runs."""

    def __init__(self, identity: Identity | None) -> None:
        if identity:
            identity.require(CENTER)
            identity.refresh()
        self.identity = identity
        self.dimension = _FIRST_GUESS
        self._idle: dict[Address, list[DialledLink]] = {}
        self._lock = threading.Lock()
        self.closed = False

    def take(self, place: Place) -> Link | None:
        if isinstance(place, Site):
            return place.take()
        with self._lock:
            links = self._idle.get(place)
            return links.pop() if links else None

    def give_back(self, links: Iterable[tuple[Place, Link]]) -> None:
        with self._lock:
            for place, link in links:
                if isinstance(place, Site) and isinstance(link, JoinedLink):
                    place.give_back(link)
                elif isinstance(place, Address) and isinstance(link, DialledLink):
                    self._idle.setdefault(place, []).append(link)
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
        places: Sequence[Place],
        links: Links,
        keep_open: bool,
        names: Sequence[str] | None = None,
        admitted: Collection[str] | None = None,
    ) -> None:
        # Each link takes gRPC's descriptor and the meter's. Runs may share a pool of links.
        allow_descriptors(2 * len(places), times=MAX_STREAMS if keep_open else 1)
        self.names = list(names or (p.name if isinstance(p, Site) else str(p) for p in places))
        self._places = places
        self._pool = links
        self._keep_open = keep_open
        self._admitted = admitted
        self._loop = shared_loop()
        self._links: dict[int, Link] = {}
        self._dropped: set[int] = set()
        # Links from before this run, which it has yet to hear from.
        self._untried: set[int] = set()
        # What a node's next link must show: the name in its certificate, or the same greeting.
        self._claims: dict[int, str] = {}
        self._same_hello: dict[int, bytes] = {}
        self._dimension = links.dimension
        self._sized = False
        self.cancelled = False
        self._tasks: dict[int, asyncio.Task[bytes | Lost]] = {}

    def earlier_hello(self, node: int) -> bytes | None:
        if node in self._links:
            return None
        while link := self._pool.take(self._places[node]):
            if link.usable and link.hello and not (isinstance(link, DialledLink) and link.outdated):
                # What it carried while idle belongs to no run.
                link.carried()
                self._links[node], self._same_hello[node] = link, link.hello
                self._untried.add(node)
                if isinstance(link, DialledLink) and link.certified:
                    self._claims[node] = link.certified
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

    def to_reopen(self, hellos: Mapping[int, Hello]) -> list[int]:
        dimension = next((hello.dimension for hello in hellos.values()), 0)
        outgrown = not self._sized and dimension > self._dimension
        self._sized |= bool(hellos)
        if outgrown:
            self._dimension = self._pool.dimension = dimension
            self._pool.keep_only([])
        again = []
        for node, hello in hellos.items():
            if isinstance(self._places[node], Address):
                unproven = self._pool.identity and hello.name and node not in self._claims
                if unproven:
                    self._claims[node] = hello.name
                again += [node] if unproven or outgrown else []
        return again

    def refusal(self, node: int, name: str) -> str | None:
        place, link = self._places[node], self._links[node]
        proven = place.name if isinstance(place, Site) else self._claims.get(node, name)
        if name.lower() != proven.lower():
            link.refusal = f"has changed its name from {proven}"
        elif not admits(self._admitted, name or str(place)):
            link.refusal = NOT_LISTED if name else f"has no name, and its address {NOT_LISTED}"
        return link.refusal

    def unheard_of(self, names: Sequence[str]) -> list[str]:
        admitted = set(self._admitted or ())
        unheard = admitted - {*map(str.lower, names), *(str(p).lower() for p in self._places)}
        # A node that has not greeted goes by its address, and may be any of them.
        nameless = sum(
            name == str(place) and name.lower() not in admitted
            for name, place in zip(names, self._places, strict=True)
        )
        return sorted(unheard) if len(unheard) > nameless else []

    def peer(self, node: int) -> str | None:
        link, place = self._links.get(node), self._places[node]
        if isinstance(place, Address):
            return str(place)
        return link.peer if isinstance(link, JoinedLink) else None

    def carried(self, node: int) -> tuple[int, int] | None:
        return self._links[node].carried() if node in self._links else (0, 0)

    def drop(self, nodes: Sequence[int]) -> None:
        closing = (self._links.keys() & nodes) - self._dropped
        self._dropped |= closing
        links = [self._links[node] for node in closing]
        # What broke this link has broken the idle ones too, and each would cost a run its wait.
        for node in closing:
            while not self._links[node].usable and (idle := self._pool.take(self._places[node])):
                links.append(idle)
        close_links(links)

    def finish(self) -> dict[int, tuple[int, int] | None]:
        if not self._keep_open:
            # A spare that dialled in has cost its handshake.
            for node, place in enumerate(self._places):
                if isinstance(place, Site) and node not in self._links:
                    self._links |= {node: spare} if (spare := place.take(fresh=True)) else {}
        kept = {n: link for n, link in self._links.items() if self._keep_open and link.usable}
        self.drop(sorted(self._links.keys() - kept.keys()))
        carried = {node: link.carried() for node, link in self._links.items()}
        self._pool.give_back((self._places[node], link) for node, link in kept.items())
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
        sockets = credentials = None
        for node, request in requests.items():
            place = self._places[node]
            if node in self._links and node not in self._dropped:
                work = self._links[node].exchange(request)
            elif isinstance(place, Site):
                self._links.pop(node, None)
                work = self._await_link(node, place, request)
            else:
                if not sockets:
                    sockets, identity = NewSockets(), self._pool.identity
                    credentials = identity.for_channel() if identity else None
                link = DialledLink(place, credentials, longest_message(self._dimension))
                last, self._links[node] = self._links.get(node), link
                if isinstance(last, DialledLink) and last.route and node in self._claims:
                    work = link.dial_site(request, sockets, last.route, self._claims[node])
                else:
                    work = link.dial(request, sockets)
            tasks[node] = self._loop.create_task(work)
        _, late = await asyncio.wait(tasks.values(), timeout=seconds)
        if late:
            self._stop_waiting()
            await asyncio.wait(late)
        self._tasks = {}
        return {node: self._outcome(node, task, seconds) for node, task in tasks.items()}

    async def _await_link(self, node: int, site: Site, greeting: bytes) -> bytes | Lost:
        link = await site.acquire()
        if isinstance(link, Lost):
            return link
        if link.hello:
            link.carried()
        self._links[node] = link
        if node not in self._dropped:
            self._untried.add(node)
        return await link.greet(greeting)

    def _outcome(self, node: int, task: asyncio.Task[bytes | Lost], seconds: float) -> bytes | Lost:
        untried, reopened = node in self._untried, node in self._dropped
        self._untried.discard(node)
        self._dropped.discard(node)
        if task.cancelled():
            reason = f"did not answer within {seconds:.2g} s (raise --timeout if it is only slow)"
            return Lost(reason, node in self._links and self._links[node].connected, timed_out=True)
        response = task.result()
        if isinstance(response, Lost):
            if not untried or not response.reason.startswith(LOST):
                return response
            if isinstance(site := self._places[node], Site):
                site.expect_back()
            return response._replace(stale=True)
        if reopened and self._same_hello.get(node, response) != response:
            return Lost("has restarted since the last run, and will be used by the next")
        if len(response) > longest_message(self._dimension):
            return Lost(TOO_LONG)
        return response


def for_one_run(
    addresses: Sequence[Address], tls: str | Path | None = None, names: Sequence[str] | None = None
) -> LiveTransport:
    return LiveTransport(addresses, Links(Identity.load(tls)), keep_open=False, names=names)


def close_links(links: Sequence[Link]) -> None:
    async def close_all() -> None:
        await asyncio.gather(*(link.close() for link in links))

    if links and not forked():
        on_loop(close_all())
