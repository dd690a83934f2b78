"""Every feature has one name, and every name one feature."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from machine_node.reading import Account, counted, quote
from sparsemeans.arrays import Ints
from sparsemeans.errors import InputError
from sparsemeans.limits import MAX_NAME_BYTES

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_MONTHS = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec"
_DATE = rf"^(\d\d?-({_MONTHS})|({_MONTHS})-\d\d|\d{{4}}-\d\d-\d\d 00:00:00)$"


def is_total(label: str | None) -> bool:
    return (label or "").strip(" :").lower() in _TOTALS


def keep_named(frame: pl.DataFrame, account: Account) -> pl.DataFrame:
    """The rows that have a usable name, and of those that share one, the first."""
    if len(frame) > 2 and is_total(frame["name"][-1]):
        account.drop(1, "that is a row of totals", frame["name"][-1])
        frame = frame.head(-1)
    fits = fits_the_wire(frame)
    account.drop(fits.null_count(), "with no name")
    account.drop(int((~fits).sum()), f"named by over {MAX_NAME_BYTES:,} bytes")
    if not fits.all(ignore_nulls=False):
        frame = frame.filter(fits)
    if frame.is_empty():
        raise InputError("no row has a name: give the right column with --columns name=...")
    if (repeats := find_repeats(frame["name"])).size:
        example = frame["name"][int(repeats[0])]
        if 2 * repeats.size >= len(frame) > 20:
            raise InputError(
                f"most names repeat, such as {quote(example)}: keep one trait or contrast, "
                "or give the right column with --columns name=..."
            )
        account.drop(repeats.size, "with a repeated name, keeping the first", example)
        frame = frame.filter(np.bincount(repeats, minlength=len(frame)) == 0)
    if (dates := frame["name"].filter(frame["name"].str.contains(_DATE))).len():
        account.notes.append(
            f"a spreadsheet may have turned {counted(len(dates), 'name')} into dates, "
            f"such as {quote(dates[0])}"
        )
    return frame


def fits_the_wire(features: pl.DataFrame) -> pl.Series:
    allele = features["allele"].cat.len_bytes().fill_null(0)
    return features["name"].str.len_bytes() + allele < MAX_NAME_BYTES


def find_repeats(names: pl.Series) -> Ints:
    """The places of names seen earlier. Sorting hashes takes far less memory than a hash table."""
    hashes = names.hash()
    ordered = np.sort(hashes.to_numpy())
    shared = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])
    suspects = hashes.is_in(shared.implode()).arg_true()
    return suspects.filter(~names.gather(suspects).is_first_distinct()).cast(pl.Int64).to_numpy()


def look_up(names: pl.Series, among: pl.Series) -> Ints:
    """Each name's place among distinct others, or -1; by sorted hashes, as in `find_repeats`."""
    known, sought = among.hash().to_numpy(), names.hash().to_numpy()
    known_order, sought_order = np.argsort(known), np.argsort(sought)
    ranks = np.searchsorted(known[known_order], sought[sought_order])
    places = np.empty(len(names), dtype=np.int64)
    places[sought_order] = known_order.take(ranks, mode="clip")
    places[(among.gather(places) != names).to_numpy()] = -1
    return places


class Labels(Sequence[str]):
    """`Site.labels`, without a Python string for each of millions of features."""

    def __init__(self, features: pl.DataFrame) -> None:
        name, allele = pl.col("name"), pl.col("allele").cast(pl.String)
        # The last tab always parts the name from the allele, even if the name has tabs itself.
        bare = pl.when(name.str.contains("\t", literal=True)).then(name + "\t").otherwise(name)
        self._labels = features.select(pl.coalesce(name + "\t" + allele, bare)).to_series()
        self.longest = int(self._labels.str.len_bytes().to_numpy().max())

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator[str]:
        return iter(self._labels)

    def __getitem__(self, index: Any) -> Any:
        return (
            self._labels[index].to_list() if isinstance(index, slice) else self._labels[int(index)]
        )
