"""`fusion-center nodes`."""

import argparse
import dataclasses
import json

from fusion_center.commands import live_sites
from fusion_center.options import Options
from fusion_center.result import SCHEMA_VERSION, NodeStatus
from sparsemeans.errors import RunError
from sparsemeans.terminal import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    live_sites.add_arguments(parser)
    parser.add_argument("--timeout", type=float, default=Options.timeout, metavar="SECONDS")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> None:
    nodes = _survey(arguments, Options(timeout=arguments.timeout).timeout)
    if arguments.json:
        listed = [dataclasses.asdict(node) for node in nodes]
        print(json.dumps({"schema_version": SCHEMA_VERSION, "nodes": listed}, indent=2))
    else:
        header = (
            "node",
            "d",
            "samples",
            "missing",
            "dropped",
            "centre",
            "scale",
            "version",
            "state",
        )
        print(table(header, map(_row, nodes), "<>>>>>><<"))
    if unusable := [node for node in nodes if node.problem]:
        raise RunError(
            f"{len(unusable)} of {len(nodes)} nodes cannot be used: "
            f"{unusable[0].address} {unusable[0].problem}"
        )


def _survey(arguments: argparse.Namespace, timeout: float) -> list[NodeStatus]:
    if arguments.center is not None:
        from fusion_center.service.client import nodes_at

        return nodes_at(arguments.center, timeout, arguments.tls)

    from fusion_center.network.membership import survey

    with live_sites.transport(arguments) as transport:
        return survey(transport, timeout)


def _row(node: NodeStatus) -> list[str]:
    if node.problem:
        return [node.address, *[""] * 7, node.problem]
    counts = (node.dimension, node.samples, node.missing, node.dropped)
    shown = ["" if count is None else f"{count:,.0f}" for count in counts]
    spread = (f"{node.centre:.2f}", f"{node.scale:.2f}")
    return [node.address, *shown, *spread, node.version or "", "ready"]
