"""What the commands do with sites' data: load it, describe it, or list its features.

Polars and SciPy load only on use, so a node that serves a .npy vector imports neither.
"""

import dataclasses
import functools
import itertools
import os
import tempfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from machine_node import prepared
from machine_node.columns.npy import read_npy
from machine_node.describe import describe
from machine_node.formats.source import format_of, unpacked
from machine_node.reading import Account, Reading
from machine_node.site import Site
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import printable

if TYPE_CHECKING:
    import polars as pl

    from machine_node.identity.catalog import Union
    from machine_node.identity.listing import Listing
    from machine_node.identity.matching import Match

T = TypeVar("T")

# Polars reads one file on every core, so more files at once would add only memory.
_MOST_FILES_AT_ONCE = 4


class Source(NamedTuple):
    """One site's data: a file, or a table in memory. Messages call it `name`."""

    name: str
    data: "Path | pl.DataFrame"
    options: ReadOptions


def load_site(path: str | Path, options: ReadOptions, cache: str | Path | None = None) -> Site:
    """The file as a standardised vector, in the catalog's order if `options` names one.

    In the folder `cache` it is saved, for as long as nothing that it was made from changes.
    """
    load = functools.partial(_load, Path(path), options, Account())
    return load() if cache is None else prepared.saved(Path(cache), Path(path), options, load)


def describe_file(path: str | Path, options: ReadOptions) -> str:
    account = Account()
    return describe(Path(path), _load(Path(path), options, account), account)


def _load(path: Path, options: ReadOptions, account: Account) -> Site:
    source = Source(str(path), path, options)
    reading = _read(source, account)
    if options.catalog:
        catalog = _read_catalog(options.catalog)
        return _looked_up(source, *_listed(reading), account, catalog)
    if reading.features is None:
        return _site(reading, options, account)
    from machine_node.identity.alignment import as_listed

    with _blaming(path):
        reading, listing = as_listed(reading, account)
    return _site(reading, options, account, listing)


def load_sites(
    sources: Sequence[Source], on_read: Callable[[int], None] | None = None
) -> list[Site]:
    """A site for each source, all in one order: their catalog's, or that of all their features.

    Each source is read once. `on_read` is told how many have been.
    """

    def read(source: Source) -> tuple[Reading, "Listing | None", Account]:
        return *_listed(_read(source, account := Account())), account

    read_catalog, union = functools.cache(_read_catalog), _Gathering()
    sites: dict[int, Site] = {}
    waiting: deque[tuple[int, Reading, Account]] = deque()
    for turn, (reading, listing, account) in enumerate(_each(read, sources)):
        source = sources[turn]
        if source.options.catalog:
            catalog = read_catalog(source.options.catalog)
            sites[turn] = _looked_up(source, reading, listing, account, catalog)
        elif union.add(source, listing):
            waiting.append((turn, reading, account))
        else:
            sites[turn] = _site(reading, source.options, account)
        del reading, listing
        if on_read:
            on_read(turn + 1)
    if union.named:
        catalog, matches = union.named.finish()

        def aligned(work: tuple[int, Reading, Account, "Match"]) -> tuple[int, Site]:
            turn, reading, account, match = work
            return turn, _aligned(sources[turn], reading, match, account, catalog)

        # Taken off the lists, so that each site's old arrays go as its new ones come.
        work = ((*waiting.popleft(), matches.pop(0)) for _ in range(len(matches)))
        sites.update(_each(aligned, work))
    return [sites[turn] for turn in range(len(sources))]


def write_catalog(
    paths: Iterable[str | Path | Source],
    out: str | Path,
    options: ReadOptions,
    version: int = 2,
    on_read: Callable[[int], None] | None = None,
) -> int | None:
    """Writes the features that the files have between them, and returns how many.

    If no file names its features there is nothing to list: it writes nothing and returns None.
    """
    sources = [
        one if isinstance(one, Source) else Source(str(one), Path(one), options) for one in paths
    ]
    union, out = _Gathering(), Path(out)
    for turn, listing in enumerate(_each(_listing, sources)):
        union.add(sources[turn], listing)
        if on_read:
            on_read(turn + 1)
    if not union.named:
        return None
    from machine_node.identity import catalog_file

    catalog = union.named.finish()[0]
    with _blaming(out):
        if out.exists() and out.stat().st_size and not catalog_file.is_catalog(out):
            raise InputError("this file is no catalog, so it is not overwritten: name another")
        return catalog_file.write(catalog, out, version)


class _Gathering:
    """The union of the sites' features, if they have names. All must, or none."""

    def __init__(self) -> None:
        self.named: Union | None = None
        self._unnamed: Source | None = None

    def add(self, source: Source, listing: "Listing | None") -> bool:
        if listing is None:
            self._unnamed = self._unnamed or source
        else:
            from machine_node.identity.catalog import Union

            self.named = self.named or Union()
            with _blaming(source.name):
                self.named.add(listing, source.options.aligned)
        if self.named and self._unnamed:
            raise InputError(
                f"{printable(self._unnamed.name)}: its features have no names, unlike the other "
                "files': name the features in all files or in none"
            )
        return listing is not None


def _each(work: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """Results in order. With the one that the caller holds, no more are under way than cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    at_once, rest = min(cores or 1, _MOST_FILES_AT_ONCE), iter(items)
    with ThreadPoolExecutor(at_once) as pool:
        coming = deque(pool.submit(work, item) for item in itertools.islice(rest, at_once))
        while coming:
            yield coming.popleft().result()
            coming.extend(pool.submit(work, item) for item in itertools.islice(rest, 1))


def _read(source: Source, account: Account) -> Reading:
    with _blaming(source.name):
        reading = _read_any(source.data, source.options, account)
        if not len(reading.z) or np.isnan(np.fmax.reduce(reading.z)):
            notes = "; ".join(account.notes)
            raise InputError(f"no feature has a usable value: check it ({notes})")
        if len(reading.z) < 2 and not source.options.catalog:
            raise InputError("it holds 1 feature: a site needs at least 2")
    return reading


def _read_any(data: "Path | pl.DataFrame", options: ReadOptions, account: Account) -> Reading:
    if not isinstance(data, Path):
        with tempfile.TemporaryDirectory() as folder:
            data.write_parquet(path := Path(folder, "frame"))
            return _read_any(path, options, account)
    kind = format_of(data)
    if kind == "npy":
        with unpacked(data) as plain:
            return read_npy(plain, options, account)
    from machine_node.columns.tables import read_table

    return read_table(data, kind, options, account)


def _listed(reading: Reading) -> tuple[Reading, "Listing | None"]:
    if reading.features is None:
        return reading, None
    from machine_node.identity.alignment import usable

    return usable(reading)


def _listing(source: Source) -> "Listing | None":
    """A site's own catalog may stand in for its file, so that its values need not leave it."""
    if isinstance(source.data, Path):
        with _blaming(source.name):
            if format_of(source.data) == "npy":
                return None
            from machine_node.identity import catalog_file

            if catalog_file.is_catalog(source.data):
                return catalog_file.read(source.data)
    return _listed(_read(source, Account()))[1]


def _read_catalog(path: str) -> "Listing":
    from machine_node.identity import catalog_file

    with _blaming(path):
        return catalog_file.read(Path(path))


def _looked_up(
    source: Source,
    reading: Reading,
    listing: "Listing | None",
    account: Account,
    catalog: "Listing",
) -> Site:
    from machine_node.identity.alignment import look_up

    with _blaming(source.name):
        if listing is None:
            raise InputError("its features have no names to look up in the catalog: drop --catalog")
    match = look_up(listing, catalog, source.options.aligned)
    return _aligned(source, reading, match, account, catalog)


def _aligned(
    source: Source, reading: Reading, match: "Match", account: Account, catalog: "Listing"
) -> Site:
    from machine_node.identity.alignment import align

    with _blaming(source.name):
        reading, flipped, unshared = align(reading, match, catalog, source.options, account)
    site = _site(reading, source.options, account, catalog)
    return dataclasses.replace(site, flipped=flipped, unshared=unshared)


def _site(
    reading: Reading, options: ReadOptions, account: Account, listing: "Listing | None" = None
) -> Site:
    shared = {name: held for name, held in vars(reading).items() if name != "features"}
    shared["samples"] = options.samples or reading.samples
    site = Site(
        **shared,
        dropped=account.dropped,
        notes=tuple(account.notes),
        samples_given=bool(options.samples),
        drops=account.drops,
    )
    if listing is None:
        return site
    return dataclasses.replace(
        site,
        labels=listing.labels,
        longest_label=listing.labels.longest,
        loci=listing.loci,
        longest_locus=listing.loci.longest if listing.loci else 0,
        fingerprint=listing.fingerprint,
    )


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
