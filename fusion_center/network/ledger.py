"""The one place that counts: a row for each message, in three layers. See docs/accounting.md."""

from fusion_center.result import NO_MESSAGE, Communication, Direction, Entry, Traffic


class Ledger:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.payload_bits = 0
        self._latest: dict[tuple[str, Direction], Entry] = {}
        self._greetings: dict[str, list[Entry]] = {}
        self._unmeasured = False

    def record(self, entry: Entry) -> None:
        self.entries.append(entry)
        self.payload_bits += entry.payload_bits
        if not entry.round:
            self._greetings.setdefault(entry.node, []).append(entry)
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

    def rename(self, old: str, new: str) -> None:
        """A node's first rows are written before its greeting has told its name."""
        for entry in self._greetings.pop(old, ()):
            entry.node = new
            self._latest.pop((old, entry.direction), None)
            self._latest[new, entry.direction] = entry

    def totals(self) -> Communication:
        return Communication(
            self._traffic("payload_bits"),
            self._traffic("protobuf_bytes"),
            None if self._unmeasured else self._traffic("socket_bytes"),
            messages=sum(entry.kind != NO_MESSAGE for entry in self.entries),
            rounds=max((entry.round for entry in self.entries), default=0),
        )

    def _traffic(self, layer: str) -> Traffic:
        sums = {"down": 0, "up": 0}
        for entry in self.entries:
            sums[entry.direction] += getattr(entry, layer) or 0
        return Traffic(**sums, total=sum(sums.values()))
