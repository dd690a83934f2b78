"""`machine-node request`."""

import argparse
from pathlib import Path

from sparsemeans.names import checked_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s DIR --name SITE"
    parser.add_argument("folder", type=Path, metavar="DIR", help="the site's folder for --tls")
    parser.add_argument("--name", required=True, metavar="SITE", help="the site's name")


def run(arguments: argparse.Namespace) -> None:
    from sparsemeans import keys, tls

    name, folder, key = checked_name(arguments.name), arguments.folder, keys.new_key()
    request = f"{name}.csr"
    keys.write_folder(
        folder, {tls.KEY_FILE: keys.key_text(key), request: keys.signing_request(name, key)}
    )
    print(
        f"Send {folder / request} to the CA's holder. {folder / tls.KEY_FILE} stays here.\n"
        f"Put the {tls.AUTHORITY_FILE} and {tls.CERTIFICATE_FILE} that come back in {folder}."
    )
