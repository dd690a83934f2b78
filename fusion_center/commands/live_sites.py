"""The flags that say where live nodes are, and the way to reach them for one command."""

import argparse
import contextlib
from collections.abc import Iterator
from typing import Any

from fusion_center.network.discovery import Discovery
from fusion_center.network.transport import Transport


def add_arguments(where: Any) -> Any:
    """Returns the group of flags of which only one may be given."""
    sources = where.add_mutually_exclusive_group(required=True)
    Discovery.add_flags(sources)
    sources.add_argument("--center", metavar="HOST:PORT", help="ask a running center")
    where.add_argument("--tls", metavar="DIR", help="the center's certificates, or a client's")
    return sources


@contextlib.contextmanager
def transport(arguments: argparse.Namespace) -> Iterator[Transport]:
    from fusion_center.network.live import for_one_run

    yield for_one_run(Discovery.from_flags(arguments).look_up(), arguments.tls)
