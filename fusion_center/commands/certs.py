"""`fusion-center certs`."""

import argparse
import os
from pathlib import Path

from sparsemeans.errors import InputError
from sparsemeans.terminal import table, tell

_MOST_DAYS = 3650


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DIR [--role ROLE --out DIR] [--days N]"
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="gets ca, node, center and client, where missing"
    )
    parser.add_argument(
        "--role", choices=("node", "center", "client"), help="issue one more from the CA in DIR"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for that one")
    parser.add_argument(
        "--days", type=int, default=365, metavar="N", help="how long they are valid (default 365)"
    )


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.network.certificates import AUTHORITY_FOLDER, ROLES, Authority

    if not 1 <= arguments.days <= _MOST_DAYS:
        raise InputError(f"--days must be from 1 to {_MOST_DAYS:,}, not {arguments.days}")
    if (arguments.role is None) != (arguments.out is None):
        raise InputError("--role and --out go together: give both, or neither")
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
    rows = [
        (folder, role, authority.issue(role, folder, arguments.days).date())
        for role, folder in wanted.items()
    ]
    print(table(("folder", "role", "expires"), rows, "<<<"))
