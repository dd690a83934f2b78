"""The Python API. Options are keywords with the flags' names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from fusion_center.hosting.memory import MemoryTransport, sites_of
from fusion_center.methods.method import Method
from fusion_center.methods.own import as_method
from fusion_center.network.dispatcher import Dispatcher
from fusion_center.network.live import Links, LiveTransport, for_one_run
from fusion_center.network.membership import Membership
from fusion_center.options import Options
from fusion_center.result import Result
from fusion_center.run import run
from sparsemeans.addresses import parse_addresses
from sparsemeans.errors import InputError
from sparsemeans.tls import Identity


def estimate(
    nodes: Sequence[str] | ArrayLike, *, tls: str | Path | None = None, **options: Any
) -> Result:
    """Find the non-zero coordinates of the nodes' common mean.

    `nodes` is a list of "HOST:PORT", or an M x d array with a node in each row, which runs the
    same protocol in memory. `tls` is the folder of the center's certificates.

    Raises InputError for a wrong call, and RunError if the nodes cannot give an answer.
    """
    samples = options.pop("samples", None)
    checked, method = _options_and_method(options)
    if isinstance(nodes, Sequence) and all(isinstance(node, str) for node in nodes):
        if samples is not None:
            raise InputError("samples is not for live nodes: give each its own --samples")
        return run(for_one_run(parse_addresses(nodes), tls), checked, method=method)
    if tls:
        raise InputError("tls is for live nodes, not for an array: drop it")
    return run(MemoryTransport(sites_of(nodes, samples)), checked, method=method)


def connect(addresses: Sequence[str], *, tls: str | Path | None = None) -> "Cluster":
    """Open a connection to each node, to keep between runs. Raises RunError if none answers."""
    return Cluster(addresses, tls)


class Cluster:
    """Made by `connect`. Threads may share it: each run has its own connections and ledger."""

    def __init__(self, addresses: Sequence[str], tls: str | Path | None = None) -> None:
        self._addresses = parse_addresses(addresses)
        self._links = Links(Identity.load(tls))
        try:
            with Membership(Dispatcher(self._transport(), Options.timeout), quorum=1) as membership:
                membership.enrol(len(self._addresses))
        except BaseException:
            self.close()
            raise

    def estimate(self, **options: Any) -> Result:
        """As `fusion_center.estimate`. A node that was lost since the last run is dialled again."""
        checked, method = _options_and_method(options)
        return run(self._transport(), checked, method=method)

    def close(self) -> None:
        self._links.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _transport(self) -> LiveTransport:
        if self._links.closed:
            raise InputError("this cluster is closed: call connect again")
        return LiveTransport(self._addresses, self._links, keep_open=True)


def _options_and_method(keywords: dict[str, Any]) -> tuple[Options, Method | None]:
    own = None if isinstance(keywords.get("method", ""), str) else as_method(keywords.pop("method"))
    return Options.from_keywords(keywords), own
