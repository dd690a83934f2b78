"""`machine-node inspect`."""

import argparse

from sparsemeans.flags import add_flags, from_flags
from sparsemeans.reading import ReadOptions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument("file", metavar="FILE", help="one site's data")
    add_flags(parser, ReadOptions)


def run(arguments: argparse.Namespace) -> None:
    from machine_node.load import describe_file

    print(describe_file(arguments.file, from_flags(ReadOptions, arguments)))
