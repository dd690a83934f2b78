"""Which nodes take part in a run: greet them, admit those that fit, and replace those that fail."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

from google.protobuf.message import DecodeError

from fusion_center.network.dispatcher import Dispatcher
from fusion_center.network.transport import Transport
from fusion_center.result import NodeStatus
from sparsemeans.errors import InputError, RunError
from sparsemeans.limits import MAX_DIMENSION, MAX_NAME_BYTES
from sparsemeans.names import is_name
from sparsemeans.queries import Query
from sparsemeans.terminal import first_few
from sparsemeans.v1.node_pb2 import ExchangeResponse, Hello

# The one release that does not tell its version.
FIRST_VERSION = "0.1.0"
_SHOWN = ("dimension", "missing", "dropped", "centre", "scale")


class Membership:
    def __init__(self, dispatcher: Dispatcher, quorum: int) -> None:
        self.names = dispatcher.names
        # Every node that has greeted, those that may be asked now, and why others may not.
        self.hellos: dict[int, Hello] = {}
        self.live: dict[int, Hello] = {}
        self.failed: dict[int, str] = {}
        self._dispatcher = dispatcher
        self._quorum = quorum
        # Of the nodes that have greeted, those of the lowest rank take part first.
        self.rank: Mapping[int, float] = {}
        self._size = 0
        self._instances: dict[int, int] = {}
        self._named: dict[str, int] = {}
        # Nodes are tried in their order, so this many from the first.
        self.contacted = 0
        # Once a run is under way, a spare with other features is left out instead of ending it.
        self.strict = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._dispatcher.drop(self.failed)
        self._dispatcher.finish()

    @property
    def available(self) -> int:
        return len(self.names) - len(self.failed)

    @property
    def fewest_samples(self) -> int:
        return max(1, int(min(hello.samples for hello in self.live.values())))

    @property
    def first(self) -> Hello:
        return next(iter(self.hellos.values()))

    def enrol(self, size: int | None = None) -> None:
        """Bring so many nodes in, if they remain. Raises RunError if they are below the quorum."""
        self._size = self._size if size is None else size
        wanted, tries = max(self._size, self._quorum), 0
        while (lacking := wanted - len(self._working())) > 0 and self.contacted < len(self.names):
            # Each try may cost a wait, so from the third on try more than are lacking.
            start, extra = self.contacted, 4 ** max(tries - 1, 0) - 1
            self.contacted = min(start + lacking + extra, len(self.names))
            self._greet(range(start, self.contacted))
            tries += 1
        working = self._working()
        if len(working) < self._quorum:
            raise RunError(self._too_few(len(working)))
        self.live.clear()
        self.live.update((node, self.hellos[node]) for node in working[: self._size])

    def ask(self, queries: Mapping[int, Query[Any]]) -> dict[int, Any]:
        """One round's replies. A node that fails is replaced by a spare."""
        for node, query in queries.items():
            if node in self.live and not query.known_to(self.live[node]):
                raise RunError(
                    f"{self.names[node]} cannot answer the query `{query.name}`, which needs "
                    f"version {query.since()}: upgrade it, or leave it out"
                )
        replies, failures = self._dispatcher.deliver(queries, self.live)
        for node, reason in failures.items():
            self.exclude(node, reason)
        if self._dispatcher.timed_out:
            self.roll_call()
        if self.failed:
            self.enrol()
            self._dispatcher.drop(self.failed)
        return replies

    def exclude(self, node: int, reason: str) -> None:
        self.live.pop(node, None)
        self.failed[node] = reason

    def roll_call(self) -> None:
        """After one node has hung, find all others that have in one wait, not a wait each."""
        for node, response in self._dispatcher.greet(self._working()).items():
            if isinstance(response, str):
                self.exclude(node, response)

    def _working(self) -> list[int]:
        working = [node for node in self.hellos if node not in self.failed]
        return sorted(working, key=lambda node: self.rank.get(node, math.inf))

    def _greet(self, nodes: Sequence[int]) -> None:
        transport = self._dispatcher.transport
        earlier = {node: kept for node in nodes if (kept := transport.earlier_hello(node))}
        responses = (
            self._dispatcher.greet([node for node in nodes if node not in earlier]) | earlier
        )
        hellos = {node: _parse(responses[node]) for node in nodes}
        usable = {node: hello for node, hello in hellos.items() if isinstance(hello, Hello)}
        if again := transport.to_reopen(usable):
            self._dispatcher.drop(again)
            hellos |= {node: _parse(one) for node, one in self._dispatcher.greet(again).items()}
        for node, hello in hellos.items():
            if reason := hello if isinstance(hello, str) else self._admit(node, hello):
                self.exclude(node, reason)

    def _admit(self, node: int, hello: Hello) -> str | None:
        twin = self._instances.setdefault(hello.instance, node)
        if twin != node:
            return f"is the same node as {self.names[twin]}, so it counts once"
        if refusal := self._dispatcher.transport.refusal(node, hello.name):
            called = hello.name and hello.name != self.names[node]
            return f"({hello.name}) {refusal}" if called else refusal
        if hello.name and (duplicate := self._take_name(node, hello.name)):
            return duplicate
        if self.hellos and (misfit := self._misfit(hello)):
            if self.strict:
                raise InputError(f"{self.names[node]} {misfit}")
            return misfit
        self.hellos[node] = hello
        return None

    def _take_name(self, node: int, name: str) -> str | None:
        """From here on the node is listed by its name, unless another has greeted by it."""
        if self._named.setdefault(name.lower(), node) != node:
            return f"calls itself {name}, as another node does, so it counts once"
        if name != self.names[node]:
            if name in self.names:
                self._dispatcher.rename(self.names.index(name), f"{name} (dialled in)")
            self._dispatcher.rename(node, name)
        return None

    def _misfit(self, hello: Hello) -> str | None:
        first = self.first
        if (hello.dimension, hello.fingerprint) == (first.dimension, first.fingerprint):
            return None
        other = self.names[next(iter(self.hellos))]
        mend = "give every node the same features, with --catalog from `fusion-center catalog`"
        if hello.dimension != first.dimension:
            return f"has d = {hello.dimension} but {other} has d = {first.dimension}: {mend}"
        return f"lists other features, or in another order, than {other}: {mend}"

    def _too_few(self, working: int) -> str:
        causes = [f"{self.names[node]} {reason}" for node, reason in sorted(self.failed.items())]
        because = f": {first_few(causes, 3, '; ')}" if causes else ""
        if not working:
            return f"no node is answering{because}"
        return f"only {working} nodes are answering, fewer than --min-nodes {self._quorum}{because}"


def survey(transport: Transport, timeout: float) -> list[NodeStatus]:
    """Greet every node afresh."""
    with Membership(Dispatcher(transport, timeout), quorum=0) as membership:
        membership.strict = False
        membership.enrol(len(transport.names))
        # An open link says nothing of whether its node has hung since.
        membership.roll_call()
    statuses = []
    for node, name in enumerate(membership.names):
        peer = transport.peer(node) if transport.peer(node) != name else None
        if node in membership.failed:
            statuses.append(NodeStatus(address=name, peer=peer, problem=membership.failed[node]))
            continue
        hello = membership.hellos[node]
        said = {field: getattr(hello, field) for field in _SHOWN}
        said |= {"peer": peer, "version": hello.version or FIRST_VERSION}
        statuses.append(NodeStatus(address=name, samples=hello.samples or None, **said))
    return statuses


def _parse(response: bytes | str) -> Hello | str:
    """The node's hello, or why it has none."""
    if isinstance(response, str):
        return response
    try:
        hello = ExchangeResponse.FromString(response).hello
    except DecodeError:
        return "sent garbage for a greeting"
    sizes = hello.samples, hello.effective_samples, hello.unit, hello.scale, hello.inflation
    sensible = (
        2 <= hello.dimension <= MAX_DIMENSION
        and hello.missing <= hello.dimension
        and max(hello.longest_label, hello.longest_locus) <= MAX_NAME_BYTES
        and all(0 <= number < math.inf for number in sizes)
        and (hello.unit or not hello.standard_errors)
        and (hello.samples or not hello.samples_vary)
        and math.isfinite(hello.centre)
        and (not hello.name or is_name(hello.name))
    )
    return hello if sensible else "sent a greeting that makes no sense"
