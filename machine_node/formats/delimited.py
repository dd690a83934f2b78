"""Delimited text as people save it: any usual separator and quoting."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from machine_node.formats.layout import HEAD_ROWS, Layout, count, find_layout, is_blank, is_comment
from machine_node.formats.lines import find_encoding, pieces
from machine_node.formats.regular import RegularParser
from machine_node.formats.table import Block, Rows, Table, Wanted, read_ahead
from machine_node.reading import Account, counted, quote
from sparsemeans.arrays import Ints
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

if TYPE_CHECKING:
    from _csv import Reader

MAX_SMALL = 4 << 20
# How many lines are searched for the table's start.
_DEEPEST = 20_000
_STARTS_NUMBER = re.compile(r"(^|[\s,;|])\W{0,3}\d")
_SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}


def open_text(path: Path, options: ReadOptions, account: Account) -> Table:
    encoding = find_encoding(path, options.encoding)
    top = _first_lines(path, encoding)
    name = options.separator or _guess_separator(top)
    separator = _SEPARATORS[name]
    layout = find_layout([_split_line(line, separator) for line in top], account)
    account.facts["format"] = f"{name}-separated text, {encoding.removesuffix('-sig')}"

    def split(piece: bytes, first_line: int) -> Rows:
        text = _plain_spaces(piece.decode(errors="replace"), separator)
        lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
        cells, offsets = _split(text, lines, separator, first_line)
        return _whole_rows(cells, offsets + first_line, layout)

    def rows() -> Iterator[Rows]:
        first_line = layout.start + 1
        for piece in read_ahead(pieces(path, encoding, layout.start)):
            yield split(piece, first_line)
            first_line += piece.count(b"\n")

    def columns(wanted: Wanted) -> Iterator[Block]:
        parser, first_line = RegularParser(separator, layout.width, wanted), layout.start + 1
        for piece in read_ahead(pieces(path, encoding, layout.start)):
            block = parser.parse(piece, first_line)
            yield block or split(piece, first_line).block(wanted)
            first_line += len(block.lines) if block else piece.count(b"\n")

    table = Table(layout.width, layout.header, layout.head, rows, columns)
    if name == "comma" and not options.separator and _may_be_decimals(layout):
        raise table.refusal(
            "its commas may part two columns or mark decimals",
            "give --separator comma for two columns, or --separator tab for one",
        )
    return table


def read_words(path: Path, encoding: str | None) -> list[list[str]]:
    """The rows of a small table that need hold no numbers."""
    with closing(pieces(path, find_encoding(path, encoding))) as texts:
        text = b"".join(itertools.islice(texts, 2))
        if len(text) > MAX_SMALL or next(texts, None):
            raise InputError(f"it holds over {MAX_SMALL >> 20} MiB: keep only the columns needed")
    lines = text.decode(errors="replace").split("\n")
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]
    parting = (s for s in _SEPARATORS.values() if 2 * sum(s in line for line in lines) > len(lines))
    separator = next(parting, " ")
    rows = ([cell.strip() for cell in _split_line(line, separator)] for line in lines)
    return [row for row in rows if any(row)]


def _first_lines(path: Path, encoding: str) -> list[str]:
    """The top of the file, down to enough lines that hold a number."""
    lines: list[str] = []
    numeric = 0
    with closing(pieces(path, encoding)) as texts:
        for text in itertools.islice(texts, 4):
            for raw in io.BytesIO(text):
                lines.append(line := raw.removesuffix(b"\n").decode(errors="replace"))
                numeric += not line.startswith("#") and bool(_STARTS_NUMBER.search(line))
                if numeric == HEAD_ROWS or len(lines) == _DEEPEST:
                    return lines
    return lines


def _guess_separator(lines: list[str]) -> str:
    """The separator that sets the most numbers apart; spaces only if no other does."""
    lines = [line[:2000] for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith(("# ", "##", "```"))][-50:]
    scores = {}
    for name, separator in _SEPARATORS.items():
        rows = [_split_line(line, separator) for line in lines]
        scores[name] = sum(count(row, "number") for row in rows if len(row) > 1)
    spaces = scores.pop("space")
    best = max(scores, key=lambda name: scores[name])
    if 2 * sum(_SEPARATORS[best] in line for line in lines) <= len(lines):
        return "space"
    # In "0,5 1,2" the commas are decimal.
    if best == "comma" and spaces >= scores[best] and re.search(r"\d +-?\d+,\d", lines[-1]):
        return "space"
    return best if scores[best] or not spaces else "space"


def _may_be_decimals(layout: Layout) -> bool:
    named_twice = layout.header and all(layout.header)
    pairs = (re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", ",".join(row)) for row in layout.head)
    return layout.width == 2 and not named_twice and all(pairs)


def _plain_spaces(text: str, separator: str) -> str:
    """Text copied from a page has no-break spaces. Between digits they mark thousands."""
    if separator != " " or "\xa0" not in text:
        return text
    return re.sub(r"(?<!\d)\xa0|\xa0(?!\d{3}\b)", " ", text)


def _reader(lines: list[str], separator: str, strict: bool) -> "Reader":
    if separator == " ":
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_line(line: str, separator: str) -> list[str]:
    line = _plain_spaces(line, separator)
    try:
        return next(_reader([line], separator, strict=False), [])
    except csv.Error:
        return [line]


def _split(text: str, lines: pl.Series, separator: str, first_line: int) -> tuple[pl.Series, Ints]:
    """Each row as a list of cells, and how many lines come before it."""
    if '"' in text:
        mark = r" \t" if separator == " " else re.escape(separator)
        cell = rf'( *"[^"{mark}]{"+" if separator == " " else "*"}" *|[^"{mark}]*)'
        if not lines.str.contains(rf"^{cell}([{mark}]{cell})*$").all():
            return _split_quoted(lines, separator, first_line)
        # These quotes shield nothing, as is usual, so the fast way serves.
        lines = lines.str.replace_all('"', "", literal=True)
    if separator == " ":
        lines = lines.str.strip_chars(" \t")
        if "  " in text or "\t" in text:
            lines = lines.str.replace_all(r"[ \t]{2,}|\t", " ")
    return lines.str.split(separator), np.arange(len(lines))


def _split_quoted(lines: pl.Series, separator: str, first_line: int) -> tuple[pl.Series, Ints]:
    # The csv module would take a space after a closing quote for a fault.
    padding = rf'" +({re.escape(separator)}|$)'
    tidy = lines.str.replace_all(padding, '"$1') if separator != " " else lines
    reader = _reader((tidy + "\n").to_list(), separator, strict=True)
    cells: list[str] = []
    ends, offsets = [0], [0]
    try:
        for row in reader:
            cells += row or [""]
            ends.append(len(cells))
            offsets.append(reader.line_num)
    except csv.Error:
        line = first_line + offsets[-1]
        raise InputError(f"line {line} has a quote that is not closed properly: mend it") from None
    rows = pl.DataFrame(
        {"row": np.repeat(np.arange(len(ends) - 1), np.diff(ends)), "cell": pl.Series(cells)}
    )
    return rows.group_by("row", maintain_order=True).agg("cell")["cell"], np.array(offsets[:-1])


def _whole_rows(rows: pl.Series, lines: Ints, layout: Layout) -> Rows:
    """Without blank lines and comments. Any other row of the wrong length is an error."""
    keep = (rows.list.len() == layout.width).to_numpy(writable=True)
    suspect = rows.list.first().str.contains(r"^\s*(#|```|\x1a|$)").to_numpy() | ~keep
    blank = rows.filter(suspect).list.join("").str.contains(r"^[\s\x1a]*$").to_numpy()
    keep[np.flatnonzero(suspect)[blank]] = False
    for place in np.flatnonzero(suspect)[~blank].tolist():
        row = rows[place].to_list()
        if is_comment(row) and not (keep[place] and count(row[1:], "number")):
            keep[place] = False
        elif not keep[place] and not is_blank(row):
            raise InputError(
                f"line {lines[place]} has {counted(len(row), 'cell')} where the others have "
                f"{layout.width}: mend or remove it (it starts with {quote(row[0])})"
            )
    return Rows(rows.filter(keep).explode(empty_as_null=False), layout.width, lines[keep])
