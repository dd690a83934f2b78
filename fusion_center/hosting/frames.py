"""Data frames of pandas and polars. Neither is imported to tell whether a thing is one."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from machine_node.formats.vocabulary import FEATURE_LABELS, SPELLINGS, STATISTICS, key
from machine_node.reading import listed, quote
from sparsemeans.errors import InputError

if TYPE_CHECKING:
    import polars as pl

# Under this name, the Parquet reader takes a column for pandas' unnamed index.
_INDEX = "__index_level_0__"
# More sites than this for each feature is a frame that lies the other way.
_TALLEST = 10


class Matrix(NamedTuple):
    """A site in each row. Labels that only count from 0 are None."""

    z: Any
    sites: list[str] | None
    features: list[str] | None


def is_frame(value: object) -> bool:
    return _is(value, "pandas", "DataFrame") or _is(value, "polars", "DataFrame")


def is_series(value: object) -> bool:
    """Only pandas' have labels."""
    return _is(value, "pandas", "Series")


def as_table(frame: Any) -> "pl.DataFrame":
    """What a file of the frame would hold. polars' own conversion would need pyarrow."""
    import polars as pl

    if isinstance(frame, pl.DataFrame):
        if odd := [name for name, kind in frame.schema.items() if kind == pl.Object]:
            raise InputError(f"column {quote(odd[0])} holds Python objects: convert or drop it")
        return frame
    if is_series(frame):
        return pl.DataFrame([_column("feature", _flat(frame.index)), _column("z", frame)])
    columns = [(str(name), frame.iloc[:, at]) for at, name in enumerate(_flat(frame.columns))]
    if not _counts_rows(frame.index):
        taken = {name for name, _ in columns}
        levels = enumerate(_INDEX if name is None else str(name) for name in frame.index.names)
        columns[:0] = [(n, frame.index.get_level_values(at)) for at, n in levels if n not in taken]
    names = [name for name, _ in columns]
    if len(set(names)) < len(names):
        raise InputError(f"two columns have one name: rename one (they are {listed(names)})")
    return pl.DataFrame([_column(*column) for column in columns])


def as_matrix(frame: Any, features_in: str | None) -> Matrix:
    """One frame for all sites. A single column of text labels its rows, as an index does."""
    if _is(frame, "pandas", "DataFrame"):
        columns = list(_flat(frame.columns))
        odd = [at for at, kind in enumerate(frame.dtypes) if kind.kind not in "fiu"]
        words = [at for at in odd if not _holds_numbers(frame.iloc[:, at])]
        rows, corner = _labels(frame.index), frame.index.name
    else:
        words = [at for at, kind in enumerate(frame.dtypes) if not kind.is_numeric()]
        columns, rows, corner = frame.columns, None, None
    if len(words) + (rows is not None) > 1:
        raise InputError(
            f"column {quote(columns[words[-1]])} is not numbers, so this is no frame of z with a "
            "site in each row: give a list or dict with a table for each site"
        )
    data = [at for at in range(len(columns)) if at not in words]
    if _is(frame, "pandas", "DataFrame"):
        z = frame.iloc[:, data].to_numpy(dtype=np.float64, na_value=np.nan)
        text = [frame.iloc[:, at] for at in words]
    else:
        z, text = frame[:, data].to_numpy(), [frame[:, at] for at in words]
    if words:
        rows, corner = list(map(str, text[0])), columns[words[0]]
    header = _labels([columns[at] for at in data])
    if header == [f"column_{at}" for at in range(len(data))]:
        header = None
    if features_in == "rows":
        return Matrix(z.T, header, rows)
    if not features_in:
        _refuse_other_layouts(Matrix(z, rows, header), key(str(corner or "")))
    return Matrix(z, rows, header)


def aligned(series: list[Any]) -> Matrix | None:
    """Series with the same labels, in the first one's order. None if their labels differ."""
    what = {key(str(one.name)) for one in series}
    if len(what) == 1 and what & _statistics() - set(SPELLINGS["z"]):
        raise InputError(
            f"a Series holds z, but these are named {quote(series[0].name)}: "
            "give each site's whole table, or rename them if they are z"
        )
    order = _flat(series[0].index)
    if order.dtype.kind in "iu" and _labels(order.sort_values()) is None:
        order = order.sort_values()
    rows = []
    for one in series:
        if not one.index.equals(order):
            if not (one.index.is_unique and len(one) == len(order) and one.index.isin(order).all()):
                return None
            one = one.reindex(order)
        if not _holds_numbers(one):
            raise InputError(f"a Series holds {one.dtype}: give real numbers")
        rows.append(one.to_numpy(dtype=np.float64, na_value=np.nan))
    return Matrix(np.stack(rows), None, _labels(order))


def _refuse_other_layouts(matrix: Matrix, corner: str) -> None:
    height, width = matrix.z.shape
    if 2 * sum(key(name) in _statistics() for name in matrix.features or ()) >= max(width, 1):
        raise InputError(
            "this frame looks like one site's results: give a list or dict with one for each site"
        )
    labelled = matrix.sites or matrix.features
    if corner in FEATURE_LABELS or (labelled and height > _TALLEST * width):
        raise InputError(
            f"the frame's {height:,} rows look like features, not sites: "
            'give features_in="rows" if they are, or "columns"'
        )


def _statistics() -> set[str]:
    return {spelling for role in STATISTICS for spelling in SPELLINGS.get(role, ())}


def _column(name: str, values: Any) -> "pl.Series":
    import polars as pl

    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        return pl.Series(name, values.to_numpy(), nan_to_null=True)
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return pl.Series(name, [None if empty else str(cell) for cell, empty in cells], pl.String)


def _holds_numbers(values: Any) -> bool:
    return values.dropna().infer_objects().dtype.kind in "fiu"


def _flat(index: Any) -> Any:
    if index.nlevels > 1:
        raise InputError("the labels have several levels: keep one, or join them")
    return index


def _counts_rows(index: Any) -> bool:
    return list(index.names) == [None] and _labels(index) is None


def _labels(labels: Any) -> list[str] | None:
    texts = list(map(str, labels))
    return None if all(text == str(at) for at, text in enumerate(texts)) else texts


def _is(value: object, library: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))
