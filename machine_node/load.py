"""What the commands do with files: load one, describe one, or list the features of several.

Polars and SciPy load only on use, so a node that serves a .npy vector imports neither.
"""

import dataclasses
import itertools
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from machine_node.columns.npy import read_npy
from machine_node.formats.source import format_of, unpacked
from machine_node.reading import Account, Reading
from machine_node.site import Site
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions
from sparsemeans.robust import centre_and_scale
from sparsemeans.terminal import printable

if TYPE_CHECKING:
    import polars as pl


class Source(NamedTuple):
    """One site's data: a file, or a table in memory. Messages call it `name`."""

    name: str
    data: "Path | pl.DataFrame"
    options: ReadOptions


def load_sites(sources: Sequence[Source]) -> list[Site]:
    """A site for each source, all in one order: their catalog's, or that of all their features."""
    from machine_node.identity import catalog

    accounts = [Account() for _ in sources]
    readings = []
    for source, account in zip(sources, accounts, strict=True):
        with _blaming(source.name), tempfile.TemporaryDirectory() as folder:
            path = source.data
            if not isinstance(path, Path):
                path.write_parquet(path := Path(folder, "frame"))
            readings.append(_read(path, source.options, account))
    unnamed = [one.name for one, it in zip(sources, readings, strict=True) if it.features is None]
    if 0 < len(unnamed) < len(sources):
        raise InputError(
            f"{printable(unnamed[0])}: its features have no names, unlike the other files': "
            "name the features in all files or in none"
        )
    shared = None if unnamed else catalog.union(readings)
    return [
        _site(source.name, reading, source.options, account, shared)
        for source, reading, account in zip(sources, readings, accounts, strict=True)
    ]


def load_site(path: str | Path, options: ReadOptions) -> Site:
    """The file as a standardised vector, in the catalog's order if `options` names one."""
    return _load(Path(path), options, Account())


def describe_file(path: str | Path, options: ReadOptions) -> str:
    """How the file is understood, a fact to a line."""
    account = Account()
    site = _load(Path(path), options, account)
    centre, scale = centre_and_scale(site.z)
    kept = len(site.z) - int(np.isnan(site.z).sum())
    top = int(np.nanargmax(np.abs(site.z)))
    strongest = site.labels[top].rsplit("\t", 1)[0] if site.labels else f"index {top}"
    facts = [
        ("file", str(path)),
        *account.facts.items(),
        ("features", f"{kept:,} kept, {site.dropped:,} dropped, in a vector of {len(site.z):,}"),
        ("weight", _weight(site, options)),
        ("z centre", f"{centre:.3f} (0 if most features are null)"),
        ("z scale", f"{scale:.3f} (1 if most features are null)"),
        ("strongest", f"{strongest}, z = {site.z[top]:.2f}"),
        ("fingerprint", site.fingerprint.hex() or "none, as the features have no names"),
        *(("note", note) for note in site.notes),
    ]
    return "\n".join(f"{fact:<13}{printable(text)}" for fact, text in facts)


def write_catalog(paths: Iterable[str | Path], out: str | Path, options: ReadOptions) -> int | None:
    """Writes the features that the files have between them, and returns how many.

    If no file names its features there is nothing to list: it writes nothing and returns None.
    """
    files, out = [Path(path) for path in paths], Path(out)
    unnamed: list[Path] = []

    def named() -> Iterator[Reading]:
        for path in files:
            with _blaming(path):
                reading = None if format_of(path) == "npy" else _listing(path, options)
            if reading is None or reading.features is None:
                unnamed.append(path)
            else:
                yield reading

    readings = named()
    if (first := next(readings, None)) is None:
        return None
    from machine_node.identity import catalog

    with _blaming(out):
        if out.exists() and out.stat().st_size and not catalog.is_catalog(out):
            raise InputError("this file is no catalog, so it is not overwritten: name another")
    features = catalog.union(itertools.chain([first], readings))
    if unnamed:
        raise InputError(
            f"{printable(unnamed[0])}: its features have no names, unlike the other files': "
            "name the features in all files or in none"
        )
    with _blaming(out):
        catalog.write(features, out)
    return len(features)


def _listing(path: Path, options: ReadOptions) -> Reading:
    """A site's own catalog may stand in for its file, so that its values need not leave it."""
    from machine_node.identity import catalog

    if not catalog.is_catalog(path):
        return _read(path, options, Account())
    features = catalog.read(path)
    return Reading(np.zeros(len(features), np.float32), None, features=features)


def _load(path: Path, options: ReadOptions, account: Account) -> Site:
    with _blaming(path):
        reading = _read(path, options, account)
    return _site(path, reading, options, account, None)


def _site(
    path: str | Path,
    reading: Reading,
    options: ReadOptions,
    account: Account,
    features: "pl.DataFrame | None",
) -> Site:
    if options.catalog:
        from machine_node.identity import catalog

        with _blaming(Path(options.catalog)):
            features = catalog.read(Path(options.catalog))
    if features is not None:
        from machine_node.identity import catalog

        with _blaming(path):
            reading = catalog.align(reading, features, account)
    samples = options.samples or reading.samples
    site = Site(
        reading.z,
        reading.unit,
        samples,
        dropped=account.dropped,
        notes=tuple(account.notes),
        samples_given=bool(options.samples),
        standard_errors=reading.standard_errors,
        counts=reading.counts,
        effective_counts=reading.effective_counts,
        corrected_inflation=reading.corrected_inflation,
        contrast=reading.contrast,
        drops=account.drops,
    )
    if reading.features is None:
        return site
    from machine_node.identity.catalog import fingerprint
    from machine_node.identity.names import Labels

    labels = Labels(reading.features)
    return dataclasses.replace(
        site, labels=labels, longest_label=labels.longest, fingerprint=fingerprint(reading.features)
    )


def _read(path: Path, options: ReadOptions, account: Account) -> Reading:
    kind = format_of(path)
    if kind == "npy":
        with unpacked(path) as plain:
            reading = read_npy(plain, options, account)
    else:
        from machine_node.columns.tables import read_table

        reading = read_table(path, kind, options, account)
    if not len(reading.z) or np.isnan(np.fmax.reduce(reading.z)):
        raise InputError(f"no feature has a usable value: check it ({'; '.join(account.notes)})")
    if len(reading.z) < 2 and not options.catalog:
        raise InputError("it holds 1 feature: a site needs at least 2")
    return reading


def _weight(site: Site, options: ReadOptions) -> str:
    if site.samples:
        source = "--samples" if options.samples else "the file"
        return f"sqrt(n), with n = {site.samples:,.0f} from {source}"
    if site.unit is None:
        return "equal, as the file gives no n or standard errors; --samples sets it"
    return "from the standard errors, as the file gives no n; --samples sets it"


@contextmanager
def _blaming(path: str | Path) -> Iterator[None]:
    """Puts the file's name before whatever goes wrong with it."""
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None
    except (EOFError, zlib.error):
        raise InputError(printable(f"{path}: it is damaged or cut short: copy it again")) from None
    except OSError as error:
        cause = (error.strerror or str(error)).lower()
        raise InputError(printable(f"{path}: {cause}: check the path")) from None
