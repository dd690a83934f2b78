"""The `machine-node` command."""

from collections.abc import Sequence

from sparsemeans import command_line

_COMMANDS = {
    "serve": "answer a fusion center's questions about one site's data",
    "inspect": "show how a file is understood",
    "request": "make this site's key, and a request for its certificate",
}


def main(argv: Sequence[str] | None = None) -> int:
    about = "One site of a sparsemeans cluster."
    return command_line.main("machine-node", "machine_node.commands", about, _COMMANDS, argv)
