"""`fusion-center estimate`."""

import argparse
import json
from typing import TYPE_CHECKING

from fusion_center.commands import live_sites, local_sites
from fusion_center.hosting.site_list import SiteFile
from fusion_center.network.ledger import Ledger
from fusion_center.network.transport import Transport
from fusion_center.options import Options
from fusion_center.output.files import check_outputs, write_output
from fusion_center.output.progress import progress
from fusion_center.output.tables import to_csv
from fusion_center.output.text import render_text
from fusion_center.result import Entry, Feature, Result
from sparsemeans.errors import InputError
from sparsemeans.flags import add_flags, from_flags
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import tell

if TYPE_CHECKING:
    from fusion_center.methods.method import Method


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s (--nodes ... | --data ... | --sites CSV | --center ...) [options]"
    where = parser.add_argument_group("the sites")
    local_sites.add_arguments(live_sites.add_arguments(where))
    add_flags(parser, Options, skip=["all_features"])
    add_flags(parser, ReadOptions)
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON instead of a table")
    output.add_argument("--csv", metavar="FILE", help="write the features; - prints them instead")
    output.add_argument("--ledger", metavar="FILE", help="write a CSV row for each message")
    output.add_argument("--report", metavar="FILE", help="write a self-contained HTML page")
    output.add_argument(
        "--all-features",
        dest="table",
        metavar="FILE",
        help="pool all values and write each feature's row, as GWAS-SSF for variants; .gz packs it",
    )


def run(arguments: argparse.Namespace) -> None:
    method = _own_method(arguments)
    arguments.all_features = arguments.table is not None
    if arguments.all_features and arguments.center is not None:
        raise InputError(
            "a running center does not send every feature's row: "
            "use --all-features with --nodes or --data"
        )
    options = from_flags(Options, arguments)
    files = local_sites.files(arguments)
    prints_csv = arguments.csv == "-"
    if prints_csv and arguments.json:
        raise InputError("--json and --csv - both want stdout: give --csv a file")
    outputs = {"--ledger": arguments.ledger, "--report": arguments.report}
    outputs["--csv"] = None if prints_csv else arguments.csv
    outputs["--all-features"] = arguments.table
    inputs = [arguments.sites, arguments.nodes_file, arguments.catalog, arguments.admit]
    check_outputs(outputs, [*inputs, *(file.path for file in files)])

    ledger = Ledger()
    try:
        with progress(ledger):
            result = _estimate(arguments, files, options, method, ledger)
    except BaseException:
        # What a failed or interrupted run spent is still spent.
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


def _own_method(arguments: argparse.Namespace) -> "Method | None":
    if ":" not in arguments.method:
        return None
    if arguments.center is not None:
        raise InputError(
            "a running center never loads code: run your own method with --nodes or --data"
        )
    from fusion_center.methods.own import load_method

    name, arguments.method = arguments.method, "auto"
    return load_method(name)


def _estimate(
    arguments: argparse.Namespace,
    files: list[SiteFile],
    options: Options,
    method: "Method | None",
    ledger: Ledger,
) -> Result:
    if arguments.center is not None:
        from fusion_center.service.client import estimate_at

        return estimate_at(arguments.center, options, arguments.tls)

    def ask(transport: Transport) -> Result:
        from fusion_center.run import run

        return run(transport, options, ledger, method)

    if files:
        return local_sites.estimate(arguments, files, ask)
    with live_sites.transport(arguments) as transport:
        return ask(transport)


def _write_files(outputs: dict[str, str | None], result: Result) -> None:
    if path := outputs["--ledger"]:
        write_output(path, to_csv(Entry, result.ledger))
    if path := outputs["--csv"]:
        write_output(path, to_csv(Feature, result.features))
    if path := outputs["--report"]:
        from fusion_center.output.page import render_page

        write_output(path, render_page(result))
    if (path := outputs["--all-features"]) and result.all_features is not None:
        from fusion_center.output.all_features import to_tsv

        write_output(path, to_tsv(result.all_features, gzipped=path.endswith(".gz")))
