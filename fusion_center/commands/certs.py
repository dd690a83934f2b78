"""`fusion-center certs`."""

import argparse
import os
import re
from pathlib import Path

from sparsemeans.errors import InputError
from sparsemeans.names import checked_name
from sparsemeans.terminal import table, tell

_MOST_DAYS = 3650
_HOST = re.compile(r"(?=.*[A-Za-z])[\w-]{1,63}(\.[\w-]{1,63})*", re.ASCII)
_ROLE = re.compile(r"(^|\.)sparsemeans-(node|center|client)$", re.IGNORECASE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DIR [(--role ROLE | --sign CSR) --out DIR] [options]"
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="gets ca, node, center and client, where missing"
    )
    parser.add_argument(
        "--role", choices=("node", "center", "client"), help="issue one more from the CA in DIR"
    )
    parser.add_argument(
        "--sign", type=Path, metavar="CSR", help="the same for a signing request; needs --name"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for that one")
    parser.add_argument("--name", metavar="NAME", help="the site or person that it names")
    parser.add_argument(
        "--host", nargs="+", metavar="NAME", help="its host names, if an ingress routes by them"
    )
    parser.add_argument(
        "--days", type=int, default=365, metavar="N", help="how long they are valid (default 365)"
    )


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.network.certificates import AUTHORITY_FOLDER, ROLES, Authority, read_request

    _check(arguments)
    key = read_request(arguments.sign, arguments.name) if arguments.sign else None
    root: Path = arguments.folder
    home = root / AUTHORITY_FOLDER
    missing = {role: root / role for role in ROLES if not os.path.lexists(root / role)}
    wanted = {arguments.role: arguments.out} if arguments.role else missing

    if os.path.lexists(home):
        authority = Authority.load(home)
    elif arguments.role or len(missing) < len(ROLES):
        # What a new CA signed, the holders of the other certificates would refuse.
        raise InputError(f"there is no CA in {home}: put it back, or start one in an empty folder")
    else:
        authority = Authority.create()
        authority.save(home)
        tell(f"made a CA in {home}: whoever holds its key can take any role, so keep it apart")
    if not wanted:
        tell(f"{root} has every role, and is unchanged: issue more with --role and --out")
        return
    holder = {"name": arguments.name, "hosts": arguments.host or (), "key": key}
    rows = [
        (folder, role, authority.issue(role, folder, arguments.days, **holder).date())
        for role, folder in wanted.items()
    ]
    print(table(("folder", "role", "expires"), rows, "<<<"))


def _check(arguments: argparse.Namespace) -> None:
    if not 1 <= arguments.days <= _MOST_DAYS:
        raise InputError(f"--days must be from 1 to {_MOST_DAYS:,}, not {arguments.days}")
    if arguments.sign:
        if arguments.name is None or arguments.out is None:
            raise InputError("--sign needs --name, for whom you vouch, and --out: give both")
        arguments.role = arguments.role or "node"
    if (arguments.role is None) != (arguments.out is None):
        raise InputError("--role and --out go together: give both, or neither")
    if arguments.role is None and (arguments.name is not None or arguments.host):
        raise InputError("--name and --host are for one certificate: add --role and --out")
    if arguments.name is not None:
        checked_name(arguments.name)
    for host in arguments.host or ():
        if not _HOST.fullmatch(host) or _ROLE.search(host):
            raise InputError(f"--host {host} is not a host's DNS name: write it as hub.example.org")
