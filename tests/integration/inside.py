"""Real nodes and centers on real sockets, but inside the test's process, where they start at once
and their timeouts can be scaled down."""

import asyncio
import contextlib
from datetime import UTC, datetime

import pytest

from fusion_center.network.discovery import Discovery
from fusion_center.network.ledger import Ledger
from fusion_center.network.live_nodes import LiveNodes
from fusion_center.network.loop import on_loop
from fusion_center.network.membership import survey
from fusion_center.options import Options
from fusion_center.run import run
from machine_node.dial import Dialler
from machine_node.node import Node
from machine_node.server import start_server
from machine_node.site import synthetic_site
from sparsemeans import keys, tls
from sparsemeans.addresses import Address
from sparsemeans.tls import Identity
from tests.integration.processes import PATIENCE

SITES = ["kyoto", "lima", "oslo"]
ANY_PORT = Address("127.0.0.1", 0)
FAR_OFF = datetime(2999, 1, 1, tzinfo=UTC)


class Tripwire(Ledger):
    """Calls `strike` once, as soon as the round has been counted."""

    def __init__(self, after_round, strike):
        super().__init__()
        self._after_round, self._strike = after_round, strike

    def record(self, entry):
        super().record(entry)
        if self._strike and entry.round == self._after_round:
            strike, self._strike = self._strike, None
            strike()


class Center:
    def __init__(self, nodes, wait_for, tls, admit):
        discovery = Discovery(",".join(nodes) or None, None, None)
        self.nodes = LiveNodes(discovery, _identity(tls), admit and str(admit))
        self.news = []
        self.address = wait_for and str(self.nodes.accept(ANY_PORT, wait_for, self.news.append))

    @property
    def present(self):
        return self.nodes.reception.present

    @property
    def sites(self):
        return on_loop(self.nodes.reception.sites(PATIENCE, lambda: False))

    def estimate(self, keep_open=True, ledger=None, **options):
        return run(self.nodes.transport(PATIENCE, keep_open), Options(**options), ledger)

    def problems(self):
        """Of each node, by what it is listed as."""
        statuses = survey(self.nodes.transport(PATIENCE, keep_open=True), PATIENCE)
        return {status.address: status.problem for status in statuses}


class Inside(contextlib.ExitStack):
    """A node is a replica of `model`. Unlike the command, it does not check its name or role."""

    def __init__(self, model):
        super().__init__()
        self.model = model

    def center(self, nodes=(), wait_for=None, tls=None, admit=None):
        center = Center(nodes, wait_for, tls, admit)
        self.callback(center.nodes.close)
        return center

    def listening(self, replica, name="", tls=None, listen=ANY_PORT, **rules):
        """Returns its address."""
        node = self._node(replica, name, rules)
        server, address = on_loop(start_server(node, listen, _identity(tls)))
        self.callback(lambda: on_loop(server.stop(0)))
        return str(address)

    def dialling(self, replica, name, center, tls=None, **rules):
        """Returns what stops it."""
        dialler = Dialler(self._node(replica, name, rules), Address.parse(center), _identity(tls))

        async def start():
            return asyncio.create_task(dialler.run())

        async def cancel():
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

        def stop():
            on_loop(cancel())

        task = on_loop(start())
        self.callback(stop)
        return stop

    def _node(self, replica, name, rules):
        node = Node(synthetic_site(self.model, replica), **rules)
        node.hello.name = name
        return node


def _identity(tls):
    return tls if isinstance(tls, Identity) else Identity.load(tls)


def unchecked(folder):
    """An identity whose files reach gRPC as they are, so that only the peer can object."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(keys, "inspect", lambda *_: ([tls.NODE, tls.CENTER, tls.CLIENT], FAR_OFF))
        return Identity(folder)
