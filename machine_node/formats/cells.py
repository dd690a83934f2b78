"""Numbers and names as people write them. A cell that could mean two numbers is refused."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.reading import quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError

_MISSING = frozenset(
    {"", ".", "-", "--", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing"}
    | {"#na", "#n/a", "#nv", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!"}
    | {"#spill!", "#calc!", "#field!", "#blocked!", "#connect!", "#busy!", "#unknown!"}
)
_BLANKS = " \t\r\n\0\xa0\u200b\ufeff"
_MINUS = "\N{MINUS SIGN}"
_NUMBER = re.compile(
    rf"<? ?[-+{_MINUS}]?(inf|infinity|[.,]?\d([\d.,]|[\xa0\u202f']\d)*([ed][-+]?\d+)?)"
)
_DECIMAL = re.compile(rf"[-+{_MINUS}]?\d*([.,])\d+([eE][-+]?\d+)?")
_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LOG_SMALLEST = math.log(5e-324)


class NotANumberError(ValueError):
    def __init__(self, position: int) -> None:
        self.position = position


@lru_cache(1 << 12)
def kind(cell: str) -> Literal["missing", "number", "text"]:
    cell = cell.strip().lower().replace("\N{FULLWIDTH FULL STOP}", ".")
    return "missing" if cell in _MISSING else "number" if _NUMBER.fullmatch(cell) else "text"


def has_decimal_commas(cells: Iterable[str]) -> bool:
    decimals = [found for cell in cells if (found := _DECIMAL.fullmatch(cell.strip()))]
    # 1,410 and 1.410 may be counts, so they decide only when nothing else does.
    sure = [found for found in decimals if not _THOUSAND.fullmatch(found[0])]
    marks = Counter(found[1] for found in sure or decimals)
    return marks[","] > marks["."]


def fractions(cells: Iterable[str], decimal_comma: bool) -> tuple[int, int]:
    """How many cells have the file's decimal mark, and how many of those could be thousands."""
    mark = "," if decimal_comma else "."
    marked = [cell.strip() for cell in cells if cell.count(mark) == 1]
    return len(marked), sum(bool(_THOUSAND.fullmatch(cell)) for cell in marked)


def to_numbers(
    text: pl.Series, decimal_comma: bool, counts: bool = False, strict: bool = True
) -> Floats:
    """Float64, with NaN for a missing cell. Only in `counts` is 1,234 known to be thousands."""
    if decimal_comma:
        values, odd = np.full(len(text), np.nan), np.arange(len(text))
    else:
        plain = text.cast(pl.Float64, strict=False)
        values, odd = plain.to_numpy(writable=True), plain.is_null().arg_true().to_numpy()
    if odd.size:
        tidy = _tidy(text.gather(odd), decimal_comma, counts)
        parsed = tidy.cast(pl.Float64, strict=False)
        if strict and (bad := parsed.is_null() & tidy.is_not_null()).any():
            raise NotANumberError(int(odd[bad.arg_true()[0]]))
        values[odd] = parsed.to_numpy()
    return values


def to_log_p(text: pl.Series, decimal_comma: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """The logarithms of p-values, and which were given only as a bound, such as <0.001 or 0."""
    try:
        p, bounds = to_numbers(text, decimal_comma), np.zeros(len(text), dtype=bool)
    except NotANumberError:
        bound = r"^\s*<\s*([\d.,])"
        bounds = text.str.contains(bound).fill_null(False).to_numpy(writable=True)
        text = text.str.replace(bound, "$1")
        p = to_numbers(text, decimal_comma)
    # SNPTEST's mark for a test that it could not make.
    p[p == -1] = np.nan
    if (outside := np.flatnonzero((p < 0) | (p > 1))).size:
        raise NotANumberError(int(outside[0]))
    tiny = np.flatnonzero(p < 1e-300)
    log_p = np.log(np.maximum(p, 1e-300))
    spelled = _tidy(text.gather(tiny), decimal_comma, False).to_list() if tiny.size else []
    for row, cell in zip(tiny, spelled, strict=True):
        digits, _, exponent = cell.partition("e")
        if float(digits) > 0:
            log_p[row] = math.log(float(digits)) + float(exponent or 0) * math.log(10)
            continue
        # 0.0000 was rounded to its places; a bare 0 or 0.0 underflowed in the tool that wrote it.
        places = 0 if exponent else len(digits.partition(".")[2])
        log_p[row] = math.log(0.5) - places * math.log(10) if places > 1 else _LOG_SMALLEST
        bounds[row] = True
    return log_p, bounds


def to_names(text: pl.Series) -> pl.Series:
    """Trimmed, with accents composed, and null where a name is missing."""
    # One look at all the names together usually shows that none needs mending.
    together = text.str.join("").item()
    plain = together.isascii() and not any(blank in together for blank in _BLANKS)
    names = text if plain else text.str.strip_chars(_BLANKS)
    if not together.isascii():
        if (garbled := names.filter(names.str.contains("\ufffd"))).len():
            raise InputError(
                f"the name {quote(garbled[0])} is not valid UTF-8: save the file as UTF-8, "
                "or name its code page, as in --encoding cp1252"
            )
        names = names.str.normalize("NFC")
    names = without_point_zero(names)
    if names.str.len_bytes().gt(len("#N/A")).all():
        return names
    # Fewer spellings than for numbers, since Nan and none are real genes.
    return names.set(names.is_in(["", ".", "NA", "#NA", "#N/A"]).fill_null(False), None)


def without_point_zero(codes: pl.Series) -> pl.Series:
    """pandas saves a column of whole numbers as 12.0 once any of them is missing."""
    if all(part.str.contains(r"^(\d+\.0)?$").all() for part in (codes.head(10), codes)):
        return codes.str.strip_suffix(".0")
    return codes


def _tidy(text: pl.Series, decimal_comma: bool, counts: bool) -> pl.Series:
    """Cells respelled as Polars parses them, or null if missing."""
    text = text.str.strip_chars().str.to_lowercase().str.replace(_MINUS, "-", literal=True)
    mark, rival = (",", r"\.") if decimal_comma else (r"\.", ",")
    group = r"[.,\s']" if counts else rf"[{rival}\s']"
    grouped = rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+" + ("$" if counts else rf"{mark}\d+$")
    # Among decimal points 1,234 may be a thousand or one, but 1,23 and 0,234 are decimals.
    ambiguous = rf"^[-+]?[1-9]\d{{0,2}}{rival}\d{{3}}$"
    cell = pl.first()
    number = (
        pl.when(cell.is_in(list(_MISSING)))
        .then(None)
        .when(cell.str.contains(grouped))
        .then(cell.str.replace_all(group, ""))
        .otherwise(cell.str.replace(ambiguous, "?"))
    )
    return text.to_frame().select(number.str.replace(",", ".", literal=True)).to_series()
