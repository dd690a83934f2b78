"""`machine-node serve`."""

import argparse
import dataclasses
import gc
import hashlib
import os
import socket
from typing import TYPE_CHECKING

from sparsemeans.command_line import add_listening
from sparsemeans.errors import InputError
from sparsemeans.flags import add_flags, flag_name, from_flags
from sparsemeans.reading import ReadOptions
from sparsemeans.synthetic import Model
from sparsemeans.terminal import tell

if TYPE_CHECKING:
    from machine_node.site import Site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--data FILE | --synthetic) [options]"
    source = parser.add_argument_group("the site").add_mutually_exclusive_group(required=True)
    source.add_argument("--data", metavar="FILE", help="a vector, a matrix or a table of results")
    source.add_argument("--synthetic", action="store_true", help="a sample of the paper's model")
    add_listening(parser, 50051)
    rules = parser.add_argument_group("the owner's rules")
    rules.add_argument(
        "--max-bits", type=int, metavar="BITS", help="reveal no more payload bits until restarted"
    )
    rules.add_argument("--log-queries", metavar="FILE", help="append a JSON line for each query")
    add_flags(parser, ReadOptions)
    add_flags(parser, Model, skip={"samples"})["synthetic data"].add_argument(
        "--replica", type=int, metavar="N", help="picks the noise (default: by host and port)"
    )


def run(arguments: argparse.Namespace) -> None:
    for name in ("max_bits", "replica"):
        if (getattr(arguments, name) or 0) < 0:
            raise InputError(f"{flag_name(name)} must be 0 or more")
    # Starting is mostly imports, and looking for garbage among them adds a seventh to it.
    gc.disable()
    from machine_node.node import Node
    from machine_node.query_log import QueryLog
    from machine_node.server import start_server
    from sparsemeans import event_loop
    from sparsemeans.serving import listening_address, serve_until_stopped
    from sparsemeans.tls import Identity

    gc.freeze()
    gc.enable()
    identity = Identity.load(arguments.tls)
    address = listening_address(arguments.listen, bool(identity) or arguments.insecure)
    site = _synthetic(arguments, address.port) if arguments.synthetic else _from_file(arguments)
    for note in site.notes:
        tell(f"warning: {note}")
    log = QueryLog(arguments.log_queries) if arguments.log_queries else None

    async def serve() -> None:
        server, bound = await start_server(Node(site, arguments.max_bits, log), address, identity)
        await serve_until_stopped([server], f"listening on {bound}")

    event_loop.run(serve())


def _from_file(arguments: argparse.Namespace) -> "Site":
    from machine_node.load import load_site

    _refuse(Model, arguments, "--data")
    return load_site(arguments.data, from_flags(ReadOptions, arguments))


def _synthetic(arguments: argparse.Namespace, port: int) -> "Site":
    from machine_node.site import synthetic_site

    _refuse(ReadOptions, arguments, "--synthetic")
    arguments.samples = 1 if arguments.samples is None else arguments.samples
    model = from_flags(Model, arguments)
    replica = arguments.replica
    if replica is None:
        # Replicas of one service differ in their host's name, and neighbours in their port.
        place = f"{socket.gethostname()}:{port or -os.getpid()}"
        replica = int.from_bytes(hashlib.sha256(place.encode()).digest()[:6])
    tell(f"replica {replica} of a mean planted at {model.truth()[0][:20].tolist()}")
    return synthetic_site(model, replica)


def _refuse(settings: type, arguments: argparse.Namespace, source: str) -> None:
    for field in dataclasses.fields(settings):
        if field.name != "samples" and getattr(arguments, field.name) != field.default:
            raise InputError(f"{flag_name(field.name)} does not apply to {source}: drop it")
