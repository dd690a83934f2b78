"""Sites as a Python program holds them: paths, data frames, Series or an array.

Whatever has labels is matched by label. Where all sites have the same labels, an index is a place
in the user's own order; otherwise it is a place in the catalog, as with files.
"""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fusion_center.hosting import frames
from fusion_center.hosting.memory import MemoryTransport, sample_counts, sites_of
from fusion_center.hosting.site_list import SiteFile, distinct, notes_by_site
from machine_node.load import Source, load_sites
from machine_node.site import Site
from sparsemeans.errors import InputError
from sparsemeans.limits import MAX_NAME_BYTES
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import first_few


def held(data: Any, keywords: Mapping[str, Any]) -> tuple[MemoryTransport, list[str]]:
    """The sites, and warnings about their reading. `keywords` are fields of ReadOptions."""
    given = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in keywords.items()}
    samples = given.pop("samples", None)
    reading = ReadOptions(**given)
    if frames.is_frame(data):
        matrix = frames.as_matrix(data, reading.features_in)
        return _of_matrix(matrix, samples, dataclasses.replace(reading, features_in=None)), []
    if isinstance(data, os.PathLike):
        data = [data]
    if hasattr(data, "__array__") or not isinstance(data, Iterable):
        return _of_matrix(frames.Matrix(data, None, None), samples, reading), []
    items = list(data.values() if isinstance(data, Mapping) else data)
    names = list(map(str, data)) if isinstance(data, Mapping) else _own_names(items)
    if any(isinstance(item, str) for item in items):
        raise InputError("strings are addresses, in a list of their own: give a file as a Path")
    if not any(map(_is_table, items)):
        return _of_matrix(frames.Matrix(items, names, None), samples, reading), []
    series = all(map(frames.is_series, items))
    if series and (same := frames.aligned(items)) and reading == ReadOptions():
        return _of_matrix(same._replace(sites=names), samples, reading), []
    counts = sample_counts(_in_order(samples, names), len(items))
    names = names or [f"site {at}" for at in range(len(items))]
    sources = [
        Source(name, _table(name, item), dataclasses.replace(reading, samples=count))
        for name, item, count in zip(names, items, counts, strict=True)
    ]
    _refuse_copies(sources)
    sites = load_sites(sources)
    if series:
        # As in an array, z is its own unit.
        sites = [dataclasses.replace(site, unit=1.0) for site in sites]
    return MemoryTransport(sites, names), notes_by_site(names, [site.notes for site in sites])


def _is_table(item: object) -> bool:
    return isinstance(item, os.PathLike) or frames.is_frame(item) or frames.is_series(item)


def _own_names(items: Sequence[Any]) -> list[str] | None:
    if all(isinstance(item, os.PathLike) for item in items):
        return list(map(os.fspath, items))
    names: list[Any] = [item.name if frames.is_series(item) else None for item in items]
    return names if len({name for name in names if isinstance(name, str)}) == len(items) else None


def _table(name: str, item: Any) -> Any:
    if isinstance(item, os.PathLike):
        return Path(item)
    try:
        if not _is_table(item):
            raise InputError(
                f"it is a {type(item).__name__}, which cannot be matched by label: "
                "give every site as a Path, a data frame or a pandas Series"
            )
        return frames.as_table(item)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _refuse_copies(sources: Sequence[Source]) -> None:
    distinct([SiteFile(one.name, one.data) for one in sources if isinstance(one.data, Path)])
    tables = [(one.name, one.data) for one in sources if not isinstance(one.data, Path)]
    for at, (name, table) in enumerate(tables):
        if twins := [earlier for earlier, other in tables[:at] if table.equals(other)]:
            raise InputError(f"{name} is {twins[0]} again, and would count twice: drop one")


def _in_order(samples: Any, names: Sequence[str] | None) -> Any:
    """Counts that have labels go to the sites of those names."""
    if not isinstance(samples, Mapping) and not frames.is_series(samples):
        return samples
    by_name = {str(name): count for name, count in samples.items()}
    places = [str(at) for at in range(len(samples))]
    if names is None or (list(by_name) == places and by_name.keys().isdisjoint(names)):
        names = places
    if absent := [name for name in names if name not in by_name]:
        raise InputError(
            f"samples has no count labelled {first_few(absent)}: "
            "label the counts as the sites are, or give a list"
        )
    return [by_name[name] for name in names]


def _of_matrix(matrix: frames.Matrix, samples: Any, reading: ReadOptions) -> MemoryTransport:
    if unused := [name for name, value in vars(reading).items() if value]:
        raise InputError(f"{unused[0]} is for files and tables, not for a matrix of z: drop it")
    sites = sites_of(matrix.z, _in_order(samples, matrix.sites))
    return MemoryTransport(_named(sites, matrix.features), matrix.sites)


def _named(sites: list[Site], features: list[str] | None) -> list[Site]:
    if features is None:
        return sites
    # What follows a label's last tab is an allele.
    labels = [name + "\t" * ("\t" in name) for name in features]
    longest = max(len(label.encode(errors="replace")) for label in labels)
    if longest > MAX_NAME_BYTES:
        raise InputError(f"a feature's name has over {MAX_NAME_BYTES:,} bytes: shorten it")
    return [dataclasses.replace(site, labels=labels, longest_label=longest) for site in sites]
