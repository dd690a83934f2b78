"""All of a center's live nodes: those that it dials, then those that dial in."""

from collections.abc import Callable

from fusion_center.network.admission import read_admitted
from fusion_center.network.discovery import Discovery
from fusion_center.network.live import Links, LiveTransport, Place
from fusion_center.network.loop import on_loop
from fusion_center.network.reception import Reception
from sparsemeans.addresses import Address
from sparsemeans.errors import RunError
from sparsemeans.tls import Identity


class LiveNodes:
    """Its methods block, so they are for any thread but the event loop's."""

    def __init__(self, discovery: Discovery, identity: Identity | None, admit: str | None) -> None:
        read_admitted(admit)
        self.reception: Reception | None = None
        self._discovery = discovery
        self._admit = admit
        self._links = Links(identity)

    def accept(
        self, address: Address, wait_for: int | None, news: Callable[[str], None]
    ) -> Address:
        """Take nodes that dial in. Returns the address with the port that was bound."""
        reception = Reception(self._links.identity, wait_for, self._admit, news)
        address = on_loop(reception.start(address))
        self.reception = reception
        return address

    def transport(
        self, seconds: float, keep_open: bool, given_up: Callable[[], bool] = lambda: False
    ) -> LiveTransport:
        """For one run. It waits at most `seconds` for nodes to dial in."""
        addresses = self._discovery.look_up()
        self._links.keep_only(addresses)
        places: list[Place] = [*addresses]
        if self.reception:
            places += on_loop(self.reception.sites(seconds, given_up))
            if not places:
                raise RunError(f"no node has dialled in: {self.reception.why_absent()}")
        return LiveTransport(places, self._links, keep_open, admitted=read_admitted(self._admit))

    def close(self) -> None:
        self._links.close()
        if self.reception:
            on_loop(self.reception.close())
