"""`fusion-center serve`."""

import argparse
import contextlib

from fusion_center.network.discovery import Discovery
from sparsemeans.command_line import add_listening
from sparsemeans.errors import RunError
from sparsemeans.terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    nodes = parser.add_argument_group("the nodes")
    Discovery.add_flags(nodes.add_mutually_exclusive_group(required=True))
    add_listening(parser, 50050).add_argument(
        "--metrics", metavar="HOST:PORT", help="serve Prometheus metrics there, over plain HTTP"
    )


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.service.metrics import Metrics
    from fusion_center.service.server import serve
    from sparsemeans import event_loop
    from sparsemeans.serving import listening_address
    from sparsemeans.tls import Identity

    identity = Identity.load(arguments.tls)
    protected = bool(identity) or arguments.insecure
    address = listening_address(arguments.listen, protected)
    discovery = Discovery.from_flags(arguments)
    # A name may have no addresses until its nodes start.
    with contextlib.suppress(RunError):
        discovery.look_up()
    metrics = Metrics()
    if arguments.metrics:
        exposed = metrics.expose(listening_address(arguments.metrics, protected))
        tell(f"metrics on http://{exposed}/metrics")
    event_loop.run(serve(discovery, address, identity, metrics))
