"""The one place that counts: a row for each message, in three layers. See docs/accounting.md."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

Direction: TypeAlias = Literal["down", "up"]

# The kind of a row that holds socket bytes alone: those of a connection that carried no message
# in that direction.
NO_MESSAGE = "none"


@dataclass(slots=True)
class Entry:
    # 0 is the handshake.
    round: int
    node: str
    direction: Direction
    kind: str
    payload_bits: int
    protobuf_bytes: int
    # What the socket carried in this direction since the node's previous row.
    socket_bytes: int | None = None


@dataclass(frozen=True)
class Traffic:
    down: int
    up: int
    total: int


@dataclass(frozen=True)
class Communication:
    payload_bits: Traffic
    protobuf_bytes: Traffic
    # None where it cannot be measured.
    socket_bytes: Traffic | None
    messages: int
    rounds: int


class Ledger:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.payload_bits = 0
        self._latest: dict[tuple[str, Direction], Entry] = {}
        self._unmeasured = False

    def record(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.payload_bits += entry.payload_bits
        self._latest[entry.node, entry.direction] = entry

    def record_socket(self, node: str, carried: tuple[int, int] | None) -> None:
        """Charge the bytes down and up since the last reading to the node's latest messages."""
        if carried is None:
            self._unmeasured = True
            return
        directions: tuple[Direction, Direction] = ("down", "up")
        for direction, count in zip(directions, carried, strict=True):
            if count and (node, direction) not in self._latest:
                self.record(Entry(0, node, direction, NO_MESSAGE, 0, 0))
            if entry := self._latest.get((node, direction)):
                entry.socket_bytes = (entry.socket_bytes or 0) + count

    def totals(self) -> Communication:
        down = [entry for entry in self.entries if entry.direction == "down"]
        up = [entry for entry in self.entries if entry.direction == "up"]
        sockets = _traffic((e.socket_bytes or 0 for e in down), (e.socket_bytes or 0 for e in up))
        return Communication(
            _traffic((e.payload_bits for e in down), (e.payload_bits for e in up)),
            _traffic((e.protobuf_bytes for e in down), (e.protobuf_bytes for e in up)),
            None if self._unmeasured else sockets,
            messages=sum(entry.kind != NO_MESSAGE for entry in self.entries),
            rounds=max((entry.round for entry in self.entries), default=0),
        )


def _traffic(down: Iterable[int], up: Iterable[int]) -> Traffic:
    sent, received = sum(down), sum(up)
    return Traffic(sent, received, sent + received)
