"""`fusion-center estimate`."""

import argparse
import dataclasses
import json
from pathlib import Path

from fusion_center.hosting.site_list import SiteFile, distinct, read_site_list
from fusion_center.network.discovery import Discovery
from fusion_center.network.ledger import Ledger
from fusion_center.options import Options
from fusion_center.output.files import check_outputs, write_output
from fusion_center.output.progress import progress
from fusion_center.output.tables import to_csv
from fusion_center.output.text import render_text
from fusion_center.result import Entry, Feature, Result
from sparsemeans.errors import InputError, RunError
from sparsemeans.flags import add_flags, from_flags
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--nodes ... | --data ... | --sites CSV | --center ...) [options]"
    where = parser.add_argument_group("the sites")
    sources = where.add_mutually_exclusive_group(required=True)
    Discovery.add_flags(sources)
    sources.add_argument("--data", nargs="+", metavar="FILE", help="start a local node for each")
    sources.add_argument("--sites", metavar="CSV", help="the same, from the columns file,samples")
    sources.add_argument("--center", metavar="HOST:PORT", help="ask a running center")
    where.add_argument("--tls", metavar="DIR", help="the center's certificates, or a client's")
    add_flags(parser, Options)
    add_flags(parser, ReadOptions)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON instead of a table")
    output.add_argument("--csv", metavar="FILE", help="write the features; - prints them instead")
    output.add_argument("--ledger", metavar="FILE", help="write a CSV row for each message")
    output.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")


def run(arguments: argparse.Namespace) -> None:
    options, reading = from_flags(Options, arguments), from_flags(ReadOptions, arguments)
    files = _files(arguments, reading)
    prints_csv = arguments.csv == "-"
    if prints_csv and arguments.json:
        raise InputError("--json and --csv - both want stdout: give --csv a file")
    outputs = {"--ledger": arguments.ledger, "--report": arguments.report}
    outputs["--csv"] = None if prints_csv else arguments.csv
    inputs = [arguments.sites, arguments.nodes_file, reading.catalog]
    check_outputs(outputs, [*inputs, *(file.path for file in files)])

    ledger = Ledger()
    try:
        with progress(ledger):
            result = _estimate(arguments, files, reading, options, ledger)
    except RunError:
        # What a failed run spent is still spent.
        if arguments.ledger and ledger.entries:
            write_output(arguments.ledger, to_csv(Entry, ledger.entries))
        raise
    for warning in result.warnings:
        tell(f"warning: {warning}")
    try:
        _write_files(outputs, result)
    finally:
        if prints_csv:
            print(to_csv(Feature, result.features), end="")
        else:
            print(json.dumps(result.to_dict(), indent=2) if arguments.json else render_text(result))


def _files(arguments: argparse.Namespace, reading: ReadOptions) -> list[SiteFile]:
    if arguments.data is None and arguments.sites is None:
        if reading != ReadOptions():
            raise InputError(
                "the flags for reading files need --data or --sites: give them to the nodes"
            )
        return []
    if "--tls" in arguments.typed:
        raise InputError("--tls is for live nodes or a center, not for local files: drop it")
    if arguments.data:
        return distinct([SiteFile(name, Path(name)) for name in arguments.data])
    return distinct(read_site_list(Path(arguments.sites)))


def _estimate(
    arguments: argparse.Namespace,
    files: list[SiteFile],
    reading: ReadOptions,
    options: Options,
    ledger: Ledger,
) -> Result:
    if arguments.center is not None:
        from fusion_center.service.client import estimate_at

        return estimate_at(arguments.center, options, arguments.tls)

    from fusion_center.network.live import for_one_run

    if not files:
        from fusion_center.run import run

        addresses = Discovery.from_flags(arguments).look_up()
        return run(for_one_run(addresses, arguments.tls), options, ledger)

    from fusion_center.hosting.local import files_hosted

    with files_hosted({file.path: file.samples for file in files}, reading) as hosts:
        # Loads while the nodes do.
        from fusion_center.run import run

        addresses, notes = hosts.wait()
        names = [file.name for file in files]
        result = run(for_one_run(addresses, names=names), options, ledger)
    return dataclasses.replace(result, warnings=[*_by_site(names, notes), *result.warnings])


def _by_site(names: list[str], notes: list[list[str]]) -> list[str]:
    """Each note on the reading of files once, after the sites that it holds for."""
    sites: dict[str, list[str]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            sites.setdefault(note, []).append(name)
    return [
        f"{'every site' if len(some) == len(names) > 1 else ', '.join(some)}: {note}"
        for note, some in sites.items()
    ]


def _write_files(outputs: dict[str, str | None], result: Result) -> None:
    if path := outputs["--ledger"]:
        write_output(path, to_csv(Entry, result.ledger))
    if path := outputs["--csv"]:
        write_output(path, to_csv(Feature, result.features))
    if path := outputs["--report"]:
        from fusion_center.output.page import render_page

        write_output(path, render_page(result))
