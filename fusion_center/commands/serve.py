"""`fusion-center serve`."""

import argparse
import contextlib

from fusion_center.commands import live_sites
from sparsemeans.command_line import add_listening
from sparsemeans.errors import InputError, RunError
from sparsemeans.terminal import tell

# Just under the 30 s that Kubernetes allows by default.
_DRAIN_SECONDS = 25.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    live_sites.add_node_flags(parser.add_argument_group("the nodes"))
    add_listening(parser, 50050)
    service = parser.add_argument_group("the service")
    service.add_argument(
        "--metrics", metavar="HOST:PORT", help="serve Prometheus metrics there, over plain HTTP"
    )
    service.add_argument("--log-runs", metavar="FILE", help="append a JSON line for each run")
    service.add_argument(
        "--drain",
        type=float,
        default=_DRAIN_SECONDS,
        metavar="SECONDS",
        help=f"how long runs may go on after SIGTERM (default {_DRAIN_SECONDS:g})",
    )


def run(arguments: argparse.Namespace) -> None:
    discovery = live_sites.discovery(arguments)
    if not 0 <= arguments.drain <= 86400:
        raise InputError(f"--drain must be from 0 to 86400, not {arguments.drain:g}")
    from fusion_center.network.live_nodes import LiveNodes
    from fusion_center.service.metrics import Metrics
    from fusion_center.service.runs import Runs
    from fusion_center.service.server import Listening, serve
    from sparsemeans import event_loop, tls
    from sparsemeans.serving import listening_address

    identity = tls.Identity.load(arguments.tls, tls.CENTER)
    protected = bool(identity) or arguments.insecure
    listening = Listening(
        listening_address(arguments.listen, protected),
        None if arguments.accept is None else listening_address(arguments.accept, protected),
        arguments.wait_for,
        arguments.drain,
    )
    # A name may have no addresses until its nodes start.
    with contextlib.suppress(RunError):
        discovery.look_up()
    nodes, metrics = LiveNodes(discovery, identity, arguments.admit), Metrics()
    metrics.joined.set_function(lambda: len(nodes.reception.present) if nodes.reception else 0)
    runs = Runs(metrics, arguments.log_runs)
    if arguments.metrics:
        exposed = metrics.expose(listening_address(arguments.metrics, protected))
        tell(f"metrics on http://{exposed}/metrics")
    event_loop.run(serve(nodes, listening, identity, runs))
