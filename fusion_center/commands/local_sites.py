"""The flags that give sites as files, and a run on local nodes that serve them."""

import argparse
import dataclasses
import importlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fusion_center.hosting.site_list import SiteFile, distinct, notes_by_site, read_site_list
from fusion_center.network.transport import Transport
from fusion_center.output.progress import files_read
from fusion_center.result import Result
from sparsemeans.errors import InputError
from sparsemeans.flags import from_flags
from sparsemeans.reading import ReadOptions


def add_arguments(sources: Any) -> None:
    sources.add_argument("--data", nargs="+", metavar="FILE", help="start a local node for each")
    sources.add_argument(
        "--sites", metavar="CSV", help="the same, from a list with any flags for each"
    )


def files(arguments: argparse.Namespace) -> list[SiteFile]:
    if arguments.data is None and arguments.sites is None:
        if from_flags(ReadOptions, arguments) != ReadOptions():
            raise InputError(
                "the flags for reading files need --data or --sites: give them to the nodes"
            )
        return []
    if "--tls" in arguments.typed:
        raise InputError("--tls is for live nodes or a center, not for local files: drop it")
    if arguments.data:
        return distinct([SiteFile(name, Path(name)) for name in arguments.data])
    return distinct(read_site_list(Path(arguments.sites)))


def estimate(
    arguments: argparse.Namespace, files: list[SiteFile], ask: Callable[[Transport], Result]
) -> Result:
    from fusion_center.hosting.local import files_hosted

    reading = from_flags(ReadOptions, arguments)
    with files_hosted([(file.path, file.options(reading)) for file in files]) as hosts:
        # These load while the nodes do.
        from fusion_center.network.live import for_one_run

        importlib.import_module("fusion_center.run")
        addresses, notes = hosts.wait(files_read(len(files)))
        names = [file.name for file in files]
        result = ask(for_one_run(addresses, names=names))
    return dataclasses.replace(result, warnings=[*notes_by_site(names, notes), *result.warnings])
