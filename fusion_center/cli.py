"""The `fusion-center` command."""

from collections.abc import Sequence

from sparsemeans import command_line

_COMMANDS = {
    "demo": "find a planted signal on 64 local nodes, and compare the methods' costs",
    "estimate": "find the non-zero coordinates, from live nodes or from files",
    "plan": "show what a run would ask and cost",
    "simulate": "sweep a setting, or redraw the paper's figures",
    "nodes": "greet each node and show what it holds",
    "serve": "run the center as a gRPC service",
    "catalog": "write the feature list that sites align to",
    "certs": "make a small CA and the certificates for mutual TLS",
}


def main(argv: Sequence[str] | None = None) -> int:
    about = "Find the few non-zero coordinates of a mean spread over many machines."
    return command_line.main("fusion-center", "fusion_center.commands", about, _COMMANDS, argv)
