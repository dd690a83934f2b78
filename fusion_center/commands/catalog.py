"""`fusion-center catalog`."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from fusion_center.hosting.site_list import SiteFile, read_site_list
from fusion_center.output.files import check_outputs
from fusion_center.output.progress import files_read, progress
from sparsemeans.errors import InputError
from sparsemeans.flags import add_flags, from_flags
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (FILE... | --sites CSV) [--out FILE] [options]"
    parser.add_argument("files", nargs="*", metavar="FILE", help="the sites' files or catalogs")
    parser.add_argument("--sites", metavar="CSV", help="the same, from a list with flags for each")
    parser.add_argument("--out", metavar="FILE", help="write it there instead of to stdout")
    parser.add_argument(
        "--format", type=int, choices=(1, 2), default=2, help="1 is for nodes of 0.1.0 (default 2)"
    )
    add_flags(parser, ReadOptions, skip={"catalog", "samples", "sigma"})


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.hosting.catalog import Source, write_catalog

    if bool(arguments.files) == bool(arguments.sites):
        raise InputError("give either the sites' files or --sites")
    files = [SiteFile(name, Path(name)) for name in arguments.files]
    files = files or read_site_list(Path(arguments.sites))
    check_outputs({"--out": arguments.out}, [arguments.sites, *(file.path for file in files)])
    options = from_flags(ReadOptions, arguments)
    sources = [Source(str(file.path), file.path, file.options(options)) for file in files]
    with tempfile.TemporaryDirectory() as folder:
        out = Path(arguments.out or Path(folder, "catalog"))
        with progress():
            count = write_catalog(sources, out, options, arguments.format, files_read(len(files)))
        if count is None:
            raise InputError(
                "these files name no features, so they need no catalog: serve them as is"
            )
        if not arguments.out:
            with out.open("rb") as written:
                shutil.copyfileobj(written, sys.stdout.buffer)
    tell(f"{count:,} features: start each node with --catalog {arguments.out or 'FILE'}")
