"""The Python API. Options are keywords with the flags' names."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from fusion_center.hosting.notebook import held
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
from sparsemeans.flags import field_types
from sparsemeans.reading import ReadOptions
from sparsemeans.tls import Identity


def estimate(nodes: Any, *, tls: str | Path | None = None, **options: Any) -> Result:
    """Find the non-zero coordinates of the nodes' common mean.

    `nodes` is a list of "HOST:PORT", and `tls` the folder of the center's certificates. Or it is
    the sites' data, on which the same protocol runs in memory:

    - a list, or a dict by site, of Paths, of data frames, or of pandas Series of z;
    - an M x d array or data frame of z, with a site in each row and NaN for what it lacks.

    Data also takes the flags for reading files, and `samples` may have a count for each site.

    Raises InputError for a wrong call, and RunError if the nodes cannot give an answer.
    """
    reading = {name: options.pop(name) for name in field_types(ReadOptions) if name in options}
    checked, method = _options_and_method(options)
    if isinstance(nodes, Sequence) and all(isinstance(node, str) for node in nodes):
        listed = [nodes] if isinstance(nodes, str) else nodes
        if files := [one for one in listed if ":" not in one and os.path.lexists(one)]:
            raise InputError(f"strings are addresses: give the file as Path({files[0]!r})")
        addresses = parse_addresses(nodes)
        if reading:
            raise InputError(f"{min(reading)} is not for live nodes: give it to each node instead")
        return run(for_one_run(addresses, tls), checked, method=method)
    if tls:
        raise InputError("tls is for live nodes, not for data: drop it")
    transport, notes = held(nodes, reading)
    result = run(transport, checked, method=method)
    return dataclasses.replace(result, warnings=[*notes, *result.warnings])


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
    given = keywords.get("method", "")
    if isinstance(given, str) and ":" in given:
        raise InputError(f"in Python, import {given} and give method= the class or an object of it")
    own = None if isinstance(given, str) else as_method(keywords.pop("method"))
    return Options.from_keywords(keywords), own
