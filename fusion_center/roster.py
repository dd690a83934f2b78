"""Which nodes take part in a run: greet them, admit those that fit, and replace those that fail."""

import math
from collections.abc import Sequence
from typing import Self

from google.protobuf.message import DecodeError

from fusion_center.courier import Courier
from fusion_center.protocols.conversation import Panel
from fusion_center.result import NodeStatus
from fusion_center.transport.transport import Transport
from sparsemeans.errors import InputError, RunError
from sparsemeans.limits import MAX_DIMENSION, MAX_NAME_BYTES
from sparsemeans.v1.node_pb2 import ExchangeResponse, Hello

_NAMED = 3
_SHOWN = ("dimension", "missing", "dropped", "centre", "scale")


class Roster:
    def __init__(self, courier: Courier, quorum: int) -> None:
        self.panel = Panel(courier.transport.names)
        self._courier = courier
        self._quorum = quorum
        self._size = 0
        self._instances: dict[int, int] = {}
        # Nodes are tried in their order, so this many from the first.
        self.contacted = 0
        # Once a run is under way, a spare with other features is left out instead of ending it.
        self.strict = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._courier.drop(self.panel.failed)
        self._courier.finish()

    @property
    def available(self) -> int:
        return len(self.panel.names) - len(self.panel.failed)

    @property
    def first(self) -> Hello:
        return next(iter(self.panel.hellos.values()))

    def seat(self, size: int | None = None) -> None:
        """Fill the panel as far as nodes remain. Raises RunError if they are below the quorum."""
        panel = self.panel
        self._size = self._size if size is None else size
        wanted, tries = max(self._size, self._quorum), 0
        while (lacking := wanted - len(self._working())) > 0 and self.contacted < len(panel.names):
            # Each try may cost a wait, so from the third on try more than are lacking.
            start, extra = self.contacted, 4 ** max(tries - 1, 0) - 1
            self.contacted = min(start + lacking + extra, len(panel.names))
            self._greet(range(start, self.contacted))
            tries += 1
        working = self._working()
        if len(working) < self._quorum:
            raise RunError(self._too_few(len(working)))
        panel.live = {node: panel.hellos[node] for node in working[: self._size]}

    def roll_call(self) -> None:
        """After one node has hung, find all others that have in one wait, not a wait each."""
        for node, response in self._courier.greet(self._working()).items():
            if isinstance(response, str):
                self.panel.exclude(node, response)

    def _working(self) -> list[int]:
        return [node for node in self.panel.hellos if node not in self.panel.failed]

    def _greet(self, nodes: Sequence[int]) -> None:
        transport = self._courier.transport
        earlier = {node: kept for node in nodes if (kept := transport.earlier_hello(node))}
        responses = self._courier.greet([node for node in nodes if node not in earlier]) | earlier
        hellos = {node: _parse(responses[node]) for node in nodes}
        usable = [hello for hello in hellos.values() if isinstance(hello, Hello)]
        if usable and not self.panel.hellos and transport.expect(usable[0].dimension):
            self._courier.drop(nodes)
            self._greet(nodes)
            return
        for node, hello in hellos.items():
            if reason := hello if isinstance(hello, str) else self._admit(node, hello):
                self.panel.exclude(node, reason)

    def _admit(self, node: int, hello: Hello) -> str | None:
        panel = self.panel
        twin = self._instances.setdefault(hello.instance, node)
        if twin != node:
            return f"is the same node as {panel.names[twin]}, so it counts once"
        if panel.hellos and (misfit := self._misfit(hello)):
            if self.strict:
                raise InputError(f"{panel.names[node]} {misfit}")
            return misfit
        panel.hellos[node] = hello
        return None

    def _misfit(self, hello: Hello) -> str | None:
        first = self.first
        if (hello.dimension, hello.fingerprint) == (first.dimension, first.fingerprint):
            return None
        other = self.panel.names[next(iter(self.panel.hellos))]
        mend = "give every node the same features, with --catalog from `fusion-center catalog`"
        if hello.dimension != first.dimension:
            return f"has d = {hello.dimension} but {other} has d = {first.dimension}: {mend}"
        return f"lists other features, or in another order, than {other}: {mend}"

    def _too_few(self, working: int) -> str:
        panel = self.panel
        causes = [f"{panel.names[node]} {reason}" for node, reason in sorted(panel.failed.items())]
        more = f"; and {len(causes) - _NAMED} more" * (len(causes) > _NAMED)
        because = f": {'; '.join(causes[:_NAMED])}{more}" if causes else ""
        if not working:
            return f"no node is answering{because}"
        return f"only {working} nodes are answering, fewer than --min-nodes {self._quorum}{because}"


def survey(transport: Transport, timeout: float) -> list[NodeStatus]:
    """Greet every node afresh."""
    with Roster(Courier(transport, timeout), quorum=0) as roster:
        roster.strict = False
        roster.seat(len(transport.names))
        # An open link says nothing of whether its node has hung since.
        roster.roll_call()
    statuses = []
    for node, name in enumerate(roster.panel.names):
        if node in roster.panel.failed:
            statuses.append(NodeStatus(address=name, problem=roster.panel.failed[node]))
            continue
        hello = roster.panel.hellos[node]
        said = {field: getattr(hello, field) for field in _SHOWN}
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
    sensible = (
        2 <= hello.dimension <= MAX_DIMENSION
        and hello.missing <= hello.dimension
        and hello.longest_label <= MAX_NAME_BYTES
        and all(0 <= number < math.inf for number in (hello.samples, hello.unit, hello.scale))
        and math.isfinite(hello.centre)
    )
    return hello if sensible else "sent a greeting that makes no sense"
