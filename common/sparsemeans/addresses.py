"""HOST:PORT, with an IPv6 host in brackets."""

import ipaddress
import re
import socket
from collections.abc import Iterable
from typing import NamedTuple

from sparsemeans.errors import InputError

_FORM = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]{1,253})):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: object) -> "Address":
        match = _FORM.fullmatch(text.strip()) if isinstance(text, str) else None
        if not match or int(match[3]) > 65535:
            raise InputError(f"{text!r} is not an address: write HOST:PORT, as in 127.0.0.1:50051")
        return cls(match[1] or match[2], int(match[3]))

    @property
    def numeric(self) -> bool:
        try:
            ipaddress.ip_address(self.host)
        except ValueError:
            return False
        return True

    @property
    def loopback(self) -> bool:
        """As far as can be told without a look-up."""
        if self.numeric:
            return ipaddress.ip_address(self.host).is_loopback
        return self.host.lower() == "localhost"

    @property
    def target(self) -> str:
        """How to name a numeric address to gRPC so that it looks nothing up."""
        return f"ipv6:{self}" if ":" in self.host else f"ipv4:{self}"

    def resolve(self) -> list["Address"]:
        """Every numeric address of the host, IPv4 first. Raises OSError if there is none."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except UnicodeError:
            raise OSError("that is not a valid host name") from None
        hosts = {ipaddress.ip_address(entry[4][0]) for entry in found}
        in_order = sorted(hosts, key=lambda host: (host.version, host.packed))
        return [Address(str(host), self.port) for host in in_order]


def parse_addresses(given: Iterable[object]) -> list[Address]:
    """From a list, or from one string with commas or spaces between them."""
    parts = given.replace(",", " ").split() if isinstance(given, str) else given
    addresses = [Address.parse(part) for part in parts]
    if not addresses:
        raise InputError("no nodes were given: list them as HOST:PORT,HOST:PORT")
    return addresses
