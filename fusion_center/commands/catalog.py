"""`fusion-center catalog`."""

import argparse
import sys
import tempfile
from pathlib import Path

from fusion_center.output.files import check_outputs
from sparsemeans.errors import InputError
from sparsemeans.flags import add_flags, from_flags
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE... [--out FILE] [options]"
    parser.add_argument("files", nargs="+", metavar="FILE", help="the sites' files or catalogs")
    parser.add_argument("--out", metavar="FILE", help="write it there instead of to stdout")
    add_flags(parser, ReadOptions, skip={"catalog", "samples", "sigma"})


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.hosting.local import write_catalog

    check_outputs({"--out": arguments.out}, arguments.files)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(arguments.out or Path(folder, "catalog"))
        count = write_catalog(arguments.files, out, from_flags(ReadOptions, arguments))
        if count is None:
            raise InputError(
                "these files name no features, so they need no catalog: serve them as is"
            )
        if not arguments.out:
            sys.stdout.buffer.write(out.read_bytes())
    tell(f"{count:,} features: start each node with --catalog {arguments.out or 'FILE'}")
