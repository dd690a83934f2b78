"""The flags that say where live nodes are, and the way to reach them for one command."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fusion_center.network.discovery import Discovery
from sparsemeans.errors import InputError
from sparsemeans.terminal import tell

if TYPE_CHECKING:
    from fusion_center.network.transport import Transport


class _OtherSources:
    """Takes the flags that stand in place of live nodes, and so exclude every flag for those."""

    def __init__(self, *groups: Any) -> None:
        self._groups = groups

    def add_argument(self, *names: str, **details: Any) -> None:
        action = self._groups[0].add_argument(*names, **details)
        # argparse obeys groups that overlap, but has no public way to make them.
        for group in self._groups[1:]:
            group._group_actions.append(action)


def add_node_flags(where: Any) -> _OtherSources:
    dialled, accept, wait_for, admit = (where.add_mutually_exclusive_group() for _ in range(4))
    Discovery.add_flags(dialled)
    accept.add_argument("--accept", metavar="HOST:PORT", help="take nodes that dial in there")
    wait_for.add_argument("--wait-for", type=int, metavar="N", help="begin once N have dialled in")
    admit.add_argument("--admit", metavar="FILE", help="use only the sites that it names")
    return _OtherSources(dialled, accept, wait_for, admit)


def add_arguments(where: Any) -> Any:
    """Returns where to add another source of sites."""
    sources = add_node_flags(where)
    sources.add_argument("--center", metavar="HOST:PORT", help="ask a running center")
    where.add_argument("--tls", metavar="DIR", help="the center's certificates, or a client's")
    where.add_argument("--insecure", action="store_true", help="--accept beyond loopback, no TLS")
    return sources


def discovery(arguments: argparse.Namespace, otherwise: str = "") -> Discovery:
    """The nodes to dial, once the flags are known to agree."""
    dialled = Discovery.from_flags(arguments)
    if arguments.accept is None and not dialled.given:
        raise InputError(
            f"one of --nodes, --nodes-file, --dns or --accept is required{otherwise}: "
            "say where the sites are"
        )
    if arguments.wait_for is not None and arguments.accept is None:
        raise InputError("--wait-for counts nodes that dial in: add --accept, or drop it")
    if arguments.wait_for is not None and arguments.wait_for < 1:
        raise InputError(f"--wait-for must be above 0, not {arguments.wait_for}")
    return dialled


@contextlib.contextmanager
def transport(arguments: argparse.Namespace) -> "Iterator[Transport]":
    files = ", --data, --sites" if "data" in arguments else ""
    dialled = discovery(arguments, f", or else --center{files}")
    if arguments.accept is not None and arguments.wait_for is None:
        raise InputError("--accept must know how many nodes will dial in: add --wait-for N")
    from fusion_center.network.live_nodes import LiveNodes
    from sparsemeans.tls import Identity

    identity = Identity.load(arguments.tls)
    with contextlib.closing(LiveNodes(dialled, identity, arguments.admit)) as nodes:
        if arguments.accept is not None:
            from sparsemeans.serving import listening_address

            address = listening_address(arguments.accept, bool(identity) or arguments.insecure)
            address = nodes.accept(address, arguments.wait_for, news=lambda _: None)
            tell(f"working: waiting for {arguments.wait_for} to dial in at {address}")
        links = nodes.transport(arguments.timeout, keep_open=False)
        yield links
        if nodes.reception and (late := sorted(nodes.reception.known - set(links.names))):
            tell(f"warning: {', '.join(late)} dialled in too late to take part: raise --wait-for")
