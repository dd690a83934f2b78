"""Features as lines of UTF-8 text, for a catalog's file and for the fingerprint.

`%`, quotes, control codes and a leading `=`, `+`, `-` or `@` are percent-encoded, so that no name
breaks a line or runs as a spreadsheet formula.
"""

import hashlib
import io
import re
import urllib.parse
from collections.abc import Callable, Iterator

import polars as pl

HEADING_1 = b"# sparsemeans catalog 1\nname\teffect_allele\tother_allele\n"
_UNSAFE = r'^[=+\-@]|[%"\x00-\x1f\x7f-\x9f]'
_ROWS_AT_ONCE = 1 << 18


def fingerprint(features: pl.DataFrame) -> bytes:
    """Of the names, order and alleles as version 1 writes them, whatever the catalog's version."""
    digest = hashlib.sha256()
    for text in version_1(features):
        digest.update(text)
    return digest.digest()[:16]


def version_1(features: pl.DataFrame) -> Iterator[bytes]:
    yield HEADING_1
    yield from lines(features, [pl.col("name", "allele", "other")])


def unescaped(texts: pl.Series) -> pl.Series:
    return _respell(texts, "%", urllib.parse.unquote)


def lines(rows: pl.DataFrame, cells: list[pl.Expr]) -> Iterator[bytes]:
    for part in rows.iter_slices(_ROWS_AT_ONCE):
        escaped = pl.DataFrame(
            [_respell(column, _UNSAFE, _escape) for column in part.select(cells)]
        )
        escaped.write_csv(
            text := io.BytesIO(), include_header=False, separator="\t", quote_style="never"
        )
        yield text.getvalue()


def _escape(text: str) -> str:
    return re.sub(_UNSAFE, lambda found: "%" + found[0].encode().hex("%").upper(), text)


def _respell(texts: pl.Series, pattern: str, change: Callable[[str], str]) -> pl.Series:
    """Changes the few texts that hold the pattern."""
    if texts.dtype not in (pl.String, pl.Categorical):
        return texts
    spellings = texts.unique().cast(pl.String) if texts.dtype == pl.Categorical else texts
    changes = {text: change(text) for text in spellings.filter(spellings.str.contains(pattern))}
    return texts.cast(pl.String).replace(changes).cast(texts.dtype) if changes else texts
