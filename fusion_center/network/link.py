"""One connection to one node, with one stream on it. It is never reopened: a node that restarted
may hold other data. Messages pass as raw bytes, so that even garbage is counted."""

from abc import ABC, abstractmethod

from fusion_center.network.sockets import Meter
from fusion_center.network.transport import Lost

GOODBYE_SECONDS = 1.0


class Link(ABC):
    def __init__(self) -> None:
        self.hello: bytes | None = None
        # Why the center will not use the node, which is told so when the link is closed.
        self.refusal: str | None = None
        # Whether a request can have left.
        self.connected = False
        # Several, if it took several tries to connect.
        self._meters: list[Meter] = []
        self._measured = True
        self._charged = (0, 0)

    @property
    @abstractmethod
    def usable(self) -> bool: ...

    @abstractmethod
    async def exchange(self, request: bytes) -> bytes | Lost: ...

    @abstractmethod
    async def close(self) -> None: ...

    async def greet(self, greeting: bytes) -> bytes | Lost:
        response = await self.exchange(greeting)
        if not isinstance(response, Lost):
            self.hello = response
        return response

    def carried(self) -> tuple[int, int] | None:
        """Socket bytes down and up since the last call."""
        down = up = 0
        for meter in self._meters:
            if not (totals := meter.totals()):
                return None
            down, up = down + totals[0], up + totals[1]
        if not self._measured or (self.connected and not down):
            return None
        before, self._charged = self._charged, (down, up)
        return down - before[0], max(up - before[1], 0)

    def _stop_metering(self, hang_up: bool = True) -> None:
        for meter in self._meters:
            meter.close(hang_up)
