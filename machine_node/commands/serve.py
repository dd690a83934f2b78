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
from sparsemeans.names import checked_name
from sparsemeans.reading import ReadOptions
from sparsemeans.synthetic import Model
from sparsemeans.terminal import tell

if TYPE_CHECKING:
    from machine_node.site import Site
    from sparsemeans.tls import Identity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--data FILE | --synthetic) [options]"
    source = parser.add_argument_group("the site").add_mutually_exclusive_group(required=True)
    source.add_argument("--data", metavar="FILE", help="a vector, a matrix or a table of results")
    source.add_argument("--synthetic", action="store_true", help="a sample of the paper's model")
    parser.add_argument(
        "--cache", metavar="DIR", help="keep the prepared vector there, for a quick restart"
    )
    network = add_listening(parser, 50051)
    network.add_argument(
        "--dial", metavar="HOST:PORT", help="open no port, and dial a center's --accept instead"
    )
    network.add_argument("--name", metavar="SITE", help="the site's (default: its certificate's)")
    rules = parser.add_argument_group("the owner's rules")
    rules.add_argument(
        "--max-bits", type=int, metavar="BITS", help="reveal no more payload bits until restarted"
    )
    rules.add_argument("--log-queries", metavar="FILE", help="append a JSON line for each query")
    add_flags(parser, ReadOptions)
    add_flags(parser, Model, skip={"samples"})["synthetic data"].add_argument(
        "--replica", type=int, metavar="N", help="picks the noise (default: by name, or address)"
    )


def run(arguments: argparse.Namespace) -> None:
    for name in ("max_bits", "replica"):
        if (getattr(arguments, name) or 0) < 0:
            raise InputError(f"{flag_name(name)} must be 0 or more")
    # Starting is mostly imports, and looking for garbage among them adds a seventh to it.
    gc.disable()
    from machine_node.dial import center_to_dial, dial_until_stopped
    from machine_node.node import Node
    from machine_node.server import start_server
    from sparsemeans import event_loop, tls
    from sparsemeans.json_log import JsonLog
    from sparsemeans.serving import listening_address, serve_until_stopped

    gc.freeze()
    gc.enable()
    identity = tls.Identity.load(arguments.tls, tls.NODE)
    protected = bool(identity) or arguments.insecure
    if {"--listen", "--dial"} <= arguments.typed:
        raise InputError("a node that dials opens no port: drop --listen or --dial")
    dials = arguments.dial is not None and "--listen" not in arguments.typed
    name = _name(arguments.name, identity, dials)
    if dials:
        address = center_to_dial(arguments.dial, protected)
    else:
        address = listening_address(arguments.listen, protected)
    # Replicas of one service differ in their host's name, and neighbours in their port.
    place = name or f"{socket.gethostname()}:{address.port or -os.getpid()}"
    site = _synthetic(arguments, place) if arguments.synthetic else _from_file(arguments)
    for note in site.notes:
        tell(f"warning: {note}")
    path = arguments.log_queries
    log = JsonLog(path, "--log-queries", "query log") if path else None
    node = Node(site, arguments.max_bits, log)
    node.hello.name = name

    async def listen() -> None:
        server, bound = await start_server(node, address, identity)
        await serve_until_stopped([server], f"listening on {bound}")

    event_loop.run(dial_until_stopped(node, address, identity) if dials else listen())


def _name(given: str | None, identity: "Identity | None", dials: bool) -> str:
    certified = identity.holder.name if identity else None
    if given is None:
        if dials and not certified:
            raise InputError("a node that dials needs a name: add --name SITE")
        return certified or ""
    checked_name(given)
    if certified and given.lower() != certified.lower():
        raise InputError(
            f"--name {given} is not {certified}, the name in this site's certificate: "
            "drop --name, or get a certificate for it"
        )
    if identity and not certified and not dials:
        raise InputError(
            f"{identity.flag} names no site, so a center would refuse --name {given}: "
            "drop it, or get a certificate with `machine-node request`"
        )
    return certified or given


def _from_file(arguments: argparse.Namespace) -> "Site":
    from machine_node.load import load_site

    _refuse(Model, arguments, "--data")
    return load_site(arguments.data, from_flags(ReadOptions, arguments), arguments.cache)


def _synthetic(arguments: argparse.Namespace, place: str) -> "Site":
    from machine_node.site import synthetic_site

    _refuse(ReadOptions, arguments, "--synthetic")
    if "--cache" in arguments.typed:
        raise InputError("--cache does not apply to --synthetic: drop it")
    arguments.samples = 1 if arguments.samples is None else arguments.samples
    model = from_flags(Model, arguments)
    replica = arguments.replica
    if replica is None:
        replica = int.from_bytes(hashlib.sha256(place.encode()).digest()[:6])
    tell(f"replica {replica} of a mean planted at {model.truth()[0][:20].tolist()}")
    return synthetic_site(model, replica)


def _refuse(settings: type, arguments: argparse.Namespace, source: str) -> None:
    for field in dataclasses.fields(settings):
        if field.name != "samples" and getattr(arguments, field.name) != field.default:
            raise InputError(f"{flag_name(field.name)} does not apply to {source}: drop it")
