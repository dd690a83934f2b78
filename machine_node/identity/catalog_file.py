"""A catalog as a file. docs/catalog.md gives the formats."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from machine_node.formats.cells import to_names
from machine_node.formats.source import open_bytes
from machine_node.identity import alleles, keys
from machine_node.identity.lines import HEADING_1, lines, unescaped, version_1
from machine_node.identity.listing import Listing, position
from machine_node.identity.names import find_repeats, fits_the_wire
from sparsemeans.errors import InputError

_TITLE = b"# sparsemeans catalog "
_HEADING_2 = (
    "# sparsemeans catalog 2\n# features: {features}, sites: {sites}\n"
    "name\teffect_allele\tother_allele\treference\trarer\tstrand\tsites{loci}\n"
)
_LOCUS = "\tchromosome\tposition"
_COUNTS = re.compile(rb"# features: (\d{1,9}), sites: (\d{1,4})\n(.*)\n")
_NAMED = {"name": pl.String(), "allele": pl.Categorical(), "other": pl.Categorical()}
_WHICH = pl.Enum(["E", "O"])
_MARKS = {"reference": _WHICH, "rarer": _WHICH, "unsure": pl.Enum(["?"]), "sites": pl.UInt16()}
_DAMAGED = "the catalog is damaged or was edited: copy or write it again"


def write(catalog: Listing, out: Path, version: int) -> int:
    """Returns how many features it wrote. Version 1 has only the first under each name."""
    rows = catalog.rows
    if version == 1:
        rows = rows.filter(pl.col("name").is_first_distinct())
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.writelines(version_1(rows) if version == 1 else _version_2(catalog))
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)
    return len(rows)


def is_catalog(path: Path) -> bool:
    with open_bytes(path) as stream:
        return _TITLE in stream.read(2 * len(_TITLE) + 4).replace(b"\0", b"")


def read(path: Path) -> Listing:
    if not is_catalog(path):
        raise InputError("this is not a catalog: write one with `fusion-center catalog`")
    text = _as_written(path)
    version = text[:100].partition(_TITLE)[2].partition(b"\n")[0]
    if version.isdigit() and version not in (b"1", b"2"):
        raise InputError(f"this catalog has version {int(version)}: upgrade sparsemeans")
    if not text.startswith(HEADING_1):
        return _read_version_2(text)
    rows = _rows(text, 2, _NAMED)
    if find_repeats(rows["name"]).size:
        raise InputError(_DAMAGED)
    return Listing.of(rows)


def _read_version_2(text: bytes) -> Listing:
    if not (counts := _COUNTS.search(text[: 1 << 16])):
        raise InputError(_DAMAGED)
    features, sites, builds = int(counts[1]), int(counts[2]), counts[3].count(_LOCUS.encode())
    heading = _HEADING_2.format(features=features, sites=sites, loci=_LOCUS * builds)
    if not builds or not text.startswith(heading.encode()):
        raise InputError(_DAMAGED)
    schema = _NAMED | _MARKS
    for build in range(builds):
        schema |= {f"chromosome{build}": pl.Categorical(), f"position{build}": pl.Int64()}
    rows = _rows(text, 3, schema)
    counted = rows["sites"].is_between(1, sites).all(ignore_nulls=False)
    # A file that was cut within its last line may still have every row.
    if len(rows) != features or not counted or not text.endswith(b"\n"):
        raise InputError(_DAMAGED)

    def sign(column: str, positive: str) -> pl.Expr:
        return ((pl.col(column) == positive).cast(pl.Int8) * 2 - 1).fill_null(0)

    chromosomes: list[str] = []
    loci = {
        f"locus{build}": keys.locus_keys(
            rows[f"chromosome{build}"], rows[f"position{build}"], chromosomes
        )
        for build in range(builds)
    }
    rows = rows.select(
        "name",
        pl.Series("key", keys.name_keys(rows["name"], rows["allele"])),
        "allele",
        "other",
        alleles.shapes(rows["allele"], rows["other"]),
        sign("reference", "O"),
        sign("rarer", "E").cast(pl.Int16),
        pl.col("unsure").is_not_null(),
        "sites",
        **loci,
    )
    return Listing(rows, chromosomes, builds, sites)


def _rows(text: bytes, heading: int, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
    try:
        rows = pl.read_csv(
            text,
            skip_lines=heading,
            has_header=False,
            separator="\t",
            quote_char=None,
            schema=schema,
        )
    except pl.exceptions.PolarsError:
        raise InputError(_DAMAGED) from None
    rows = pl.DataFrame([unescaped(column) for column in rows])
    rows = rows.with_columns(to_names(rows["name"])).drop_nulls("name").rechunk()
    if len(rows) < 2 or not fits_the_wire(rows).all():
        raise InputError(_DAMAGED)
    return rows


def _as_written(path: Path) -> bytes:
    """Without what an editor adds, or PowerShell's `>`: a mark, UTF-16, other line ends."""
    with open_bytes(path) as stream:
        text = stream.read()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", "replace").encode()
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _version_2(catalog: Listing) -> Iterator[bytes]:
    def letter(column: str, positive: str, negative: str) -> pl.Expr:
        given = pl.col(column)
        chosen = pl.when(given > 0).then(pl.lit(positive)).when(given < 0).then(pl.lit(negative))
        return chosen.cast(_WHICH).alias(column)

    cells = [
        *map(pl.col, _NAMED),
        letter("reference", "O", "E"),
        letter("rarer", "E", "O"),
        pl.when("unsure").then(pl.lit("?")).alias("unsure"),
        pl.col("sites"),
    ]
    for build in range(catalog.builds):
        loci = pl.col(f"locus{build}")
        cells.append(catalog.chromosome(loci).alias(f"chromosome{build}"))
        cells.append(position(loci).alias(f"position{build}"))
    loci_heading = _LOCUS * catalog.builds
    yield _HEADING_2.format(features=len(catalog), sites=catalog.sites, loci=loci_heading).encode()
    yield from lines(catalog.rows, cells)
