"""Every feature has a name, and no feature has two rows."""

import numpy as np
import polars as pl

from machine_node.identity import alleles
from machine_node.identity.rows import tidied
from machine_node.reading import Account, counted, quote
from sparsemeans.arrays import Flags, Ints
from sparsemeans.errors import InputError
from sparsemeans.limits import MAX_NAME_BYTES

_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_ROWS_A_SHEET = 1 << 20
_MONTHS = "Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec"
_DATE = rf"^(\d\d?-({_MONTHS})|({_MONTHS})-\d\d|\d{{4}}-\d\d-\d\d 00:00:00)$"


def is_total(label: str | None) -> bool:
    return (label or "").strip(" :").lower() in _TOTALS


def keep_named(frame: pl.DataFrame, account: Account) -> pl.DataFrame:
    """The rows that have a usable name, and of those about one feature, the first."""
    frame = tidied(frame)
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
    repeats = _repeated_features(frame)
    frame = frame if not repeats.size else frame.filter(kept(frame["name"], repeats, account))
    if len(frame) <= _ROWS_A_SHEET and len(
        dates := frame["name"].filter(frame["name"].str.contains(_DATE))
    ):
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
    if (shared := pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])).is_empty():
        return np.empty(0, np.int64)
    suspects = hashes.is_in(shared.implode()).arg_true()
    return suspects.filter(~names.gather(suspects).is_first_distinct()).cast(pl.Int64).to_numpy()


def _repeated_features(frame: pl.DataFrame) -> Ints:
    """One name may cover several variants, which their alleles or positions then tell apart."""
    repeats = find_repeats(frame["name"])
    if not repeats.size:
        return repeats
    shared = frame["name"].is_in(frame["name"].gather(repeats).implode())
    rows = frame.with_row_index("row").filter(shared)
    shape = alleles.shapes(rows["allele"], rows["other"])
    # An insertion and a deletion have the same two alleles, and differ in which is REF.
    alternative = pl.when(pl.col("reference") < 0).then("other").otherwise("allele")
    variant = pl.struct(
        "name",
        pl.when(shape != alleles.NO_ALLELE).then(pl.col("^(chromosome|position)$")),
        pair=pl.Series(alleles.unordered(rows)),
        alternative=pl.when(shape == alleles.INDEL).then(alternative),
    )
    return rows.filter(~variant.is_first_distinct())["row"].cast(pl.Int64).to_numpy()


def kept(names: pl.Series, repeats: Ints, account: Account, mend: str = "") -> Flags:
    """Which rows stay once the repeats are dropped and counted."""
    example = names[int(repeats[0])]
    if 2 * repeats.size >= len(names) > 20:
        raise InputError(
            f"most names repeat, such as {quote(example)}: keep one trait or contrast, "
            f"or give the right column with --columns name=...{mend}"
        )
    account.drop(repeats.size, f"with a repeated name, keeping the first{mend}", example)
    rows = np.ones(len(names), np.bool_)
    rows[repeats] = False
    return rows
