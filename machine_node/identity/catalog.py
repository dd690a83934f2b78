"""The catalog: the list of features that gives every index one meaning at all sites.

Version 1 is UTF-8 text: the two lines of `_HEADING`, then a line for each feature with its name,
effect allele and other allele, parted by tabs. `%`, quotes, control codes and a leading `=`, `+`,
`-` or `@` are percent-encoded, so that no name breaks a line or runs as a spreadsheet formula.
"""

import codecs
import dataclasses
import hashlib
import io
import os
import re
import urllib.parse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl

from machine_node.formats.cells import to_names
from machine_node.formats.source import open_bytes
from machine_node.identity import alleles
from machine_node.identity.names import find_repeats, fits_the_wire, look_up
from machine_node.reading import Account, Reading, quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError

_TITLE = b"# sparsemeans catalog "
_HEADING = _TITLE + b"1\nname\teffect_allele\tother_allele\n"
_UNSAFE = r'^[=+\-@]|[%"\x00-\x1f\x7f-\x9f]'
_COLUMNS = ("name", "allele", "other")
_ROWS_AT_ONCE = 1 << 18


def union(readings: Iterable[Reading]) -> pl.DataFrame:
    """Every feature that has a value somewhere, ordered and oriented as it is first met."""
    catalog = pl.DataFrame()
    for reading in readings:
        assert reading.features is not None
        features = reading.features.filter(~np.isnan(reading.z))
        if not catalog.is_empty():
            features = alleles.merge(
                catalog.join(
                    features,
                    on="name",
                    how="full",
                    suffix="_site",
                    coalesce=True,
                    maintain_order="left_right",
                )
            )
        catalog = features
    return catalog


def align(reading: Reading, catalog: pl.DataFrame, account: Account) -> Reading:
    if reading.features is None:
        raise InputError("its features have no names to look up in the catalog: drop --catalog")
    names, usable = reading.features["name"], ~np.isnan(reading.z)
    places = look_up(names, catalog["name"])
    rows, absent = np.flatnonzero(usable & (places >= 0)), np.flatnonzero(usable & (places < 0))
    if not rows.size:
        raise InputError(
            f"none of its names, such as {quote(names[0])}, is in the catalog, which has "
            f"{quote(catalog['name'][0])}: build the catalog from this file too"
        )
    account.drop_named(names, absent, "absent from the catalog")
    found = places[rows]
    pairs = catalog.drop("name")[found].hstack(
        reading.features.select(allele_site="allele", other_site="other")[rows]
    )
    signs = alleles.signs(pairs, account)
    if np.isnan(signs).all():
        raise InputError("none of its alleles match the catalog's: check --columns allele=...")
    if 2 * len(rows) <= len(catalog):
        account.notes.append(
            f"it has only {len(rows):,} of the catalog's {len(catalog):,} features: "
            "check that all sites name features alike"
        )

    def placed(values: Floats) -> Floats:
        vector = np.full(len(catalog), np.nan, dtype=np.float32)
        vector[found] = values
        return vector

    beside = {
        name: placed(values[rows] * np.abs(signs))
        for name in ("unit", "counts", "effective_counts")
        if isinstance(values := getattr(reading, name), np.ndarray)
    }
    z = placed(reading.z[rows] * signs)
    return dataclasses.replace(reading, z=z, features=catalog, **cast(dict[str, Any], beside))


def fingerprint(features: pl.DataFrame) -> bytes:
    digest = hashlib.sha256()
    for text in _encode(features):
        digest.update(text)
    return digest.digest()[:16]


def write(catalog: pl.DataFrame, out: Path) -> None:
    draft = out.with_name(f".{out.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.writelines(_encode(catalog))
        draft.replace(out)
    finally:
        draft.unlink(missing_ok=True)


def is_catalog(path: Path) -> bool:
    with open_bytes(path) as stream:
        return _TITLE in stream.read(2 * len(_TITLE) + 4).replace(b"\0", b"")


def read(path: Path) -> pl.DataFrame:
    if not is_catalog(path):
        raise InputError("this is not a catalog: write one with `fusion-center catalog`")
    text = _as_written(path)
    version = text[:100].partition(_TITLE)[2].partition(b"\n")[0]
    if version.isdigit() and version != b"1":
        raise InputError(f"this catalog has version {int(version)}: upgrade sparsemeans")
    damaged = InputError("the catalog is damaged or was edited: copy or write it again")
    if not text.startswith(_HEADING):
        raise damaged
    try:
        schema = {"name": pl.String(), "allele": pl.Categorical(), "other": pl.Categorical()}
        catalog = pl.read_csv(
            text, skip_lines=2, has_header=False, separator="\t", quote_char=None, schema=schema
        )
    except pl.exceptions.PolarsError:
        raise damaged from None
    del text
    catalog = pl.DataFrame([_respell(column, "%", urllib.parse.unquote) for column in catalog])
    catalog = catalog.with_columns(to_names(catalog["name"])).drop_nulls("name")
    if len(catalog) < 2 or not fits_the_wire(catalog).all() or find_repeats(catalog["name"]).size:
        raise damaged
    return catalog


def _as_written(path: Path) -> bytes:
    """Without what an editor adds, or PowerShell's `>`: a mark, UTF-16, other line ends."""
    with open_bytes(path) as stream:
        text = stream.read()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", "replace").encode()
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _encode(features: pl.DataFrame) -> Iterator[bytes]:
    yield _HEADING
    for part in features.iter_slices(_ROWS_AT_ONCE):
        escaped = pl.DataFrame([_respell(part[column], _UNSAFE, _escape) for column in _COLUMNS])
        escaped.write_csv(
            text := io.BytesIO(), include_header=False, separator="\t", quote_style="never"
        )
        yield text.getvalue()


def _escape(text: str) -> str:
    return re.sub(_UNSAFE, lambda found: "%" + found[0].encode().hex("%").upper(), text)


def _respell(texts: pl.Series, pattern: str, change: Callable[[str], str]) -> pl.Series:
    """Changes the few texts that hold the pattern."""
    spellings = texts.unique().cast(pl.String) if texts.dtype == pl.Categorical else texts
    changes = {text: change(text) for text in spellings.filter(spellings.str.contains(pattern))}
    return texts.cast(pl.String).replace(changes).cast(texts.dtype) if changes else texts
