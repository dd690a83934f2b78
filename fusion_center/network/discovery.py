"""Where the nodes are: a list, a file, or a DNS name. A file and a name are read anew each time."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sparsemeans.addresses import Address, parse_addresses
from sparsemeans.errors import InputError, RunError

_LONGEST_FILE = 1 << 24


@dataclass(frozen=True)
class Discovery:
    nodes: str | None
    nodes_file: str | None
    dns: str | None

    @staticmethod
    def add_flags(sources: Any) -> None:
        """`sources` is a mutually exclusive group of a parser."""
        sources.add_argument("--nodes", metavar="HOST:PORT,...", help="live nodes")
        sources.add_argument("--nodes-file", metavar="FILE", help="the same, one on each line")
        sources.add_argument("--dns", metavar="NAME:PORT", help="a node at each address of a name")

    @classmethod
    def from_flags(cls, arguments: argparse.Namespace) -> Self:
        return cls(arguments.nodes, arguments.nodes_file, arguments.dns)

    @property
    def given(self) -> bool:
        return (self.nodes, self.nodes_file, self.dns) != (None, None, None)

    def look_up(self) -> list[Address]:
        if self.dns is not None:
            return _expand(Address.parse(self.dns))
        if self.nodes_file is not None:
            return parse_addresses(read_list(self.nodes_file, "--nodes-file"))
        return [] if self.nodes is None else parse_addresses(self.nodes)


def _expand(name: Address) -> list[Address]:
    try:
        addresses = name.resolve()
    except OSError:
        raise RunError(
            f"--dns {name} has no addresses: start the nodes, or correct the name"
        ) from None
    # A host with both kinds of address is still one node.
    return [one for one in addresses if (":" in one.host) == (":" in addresses[0].host)]


def read_list(path: str, flag: str) -> str:
    """The words of a file, without its comments."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LONGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {flag} {path} ({error.strerror}): check it") from None
    if len(data) > _LONGEST_FILE:
        raise InputError(f"{flag} {path} is over 16 MiB: give a list of nodes")
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = data.decode(encoding, errors="replace").splitlines()
    return " ".join(line.partition("#")[0] for line in lines)
