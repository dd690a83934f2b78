"""Where a table starts, judged from the first rows: titles, then a header, then data."""

from collections import Counter
from typing import NamedTuple

from machine_node.formats.cells import kind
from machine_node.formats.vocabulary import KNOWN, LABELS, key
from machine_node.reading import Account, counted, listed, quote
from sparsemeans.errors import InputError

HEAD_ROWS = 200
# Cells judged in each row.
_GLANCE = 200


class Layout(NamedTuple):
    width: int
    header: list[str] | None
    # How many rows come before the data.
    start: int
    head: list[list[str]]


def is_blank(row: list[str]) -> bool:
    return not any(cell.strip() for cell in row)


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "```")) and kind(row[0]) == "text"


def count(row: list[str], wanted: str) -> int:
    return sum(kind(cell) == wanted for cell in row[:_GLANCE])


def find_layout(rows: list[list[str]], account: Account) -> Layout:
    data = [row for row in rows if count(row, "number") and not is_comment(row)]
    if not data:
        first = next((row for row in rows if not is_blank(row)), None)
        if first is None:
            raise InputError("the file is empty: export it again")
        raise InputError(
            f"it has no rows of numbers: check the export (it starts with {listed(first)})"
        )
    # A tie goes to the later rows, since titles come first.
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    full = max(_filled(row) for row in data if len(row) == width)
    first_data = next(
        number
        for number, row in enumerate(rows)
        if len(row) == width
        and count(row, "number")
        and 2 * _filled(row) > full
        and not is_comment(row)
    )
    header, start = _find_header(rows, first_data, width, full)
    above = [row for row in rows[: start - bool(header)] if not (is_blank(row) or is_comment(row))]
    if above:
        title = quote(" ".join(above[0]).strip())
        account.notes.append(f"skipped {counted(len(above), 'line')} above the table, from {title}")
    head = [
        row for row in rows[start:] if len(row) == width and not (is_blank(row) or is_comment(row))
    ]
    if not head:
        raise InputError("it has a header but no rows of numbers: check the export")
    if header and len(header) < width:
        # R names no column for its row names; other writers end each row with a separator.
        trailing = header[-1] and not any(row[-1].strip() for row in head)
        header = [*header, ""] if trailing else ["", *header]
    return Layout(width, header, start, head)


def _find_header(
    rows: list[list[str]], first_data: int, width: int, full: int
) -> tuple[list[str] | None, int]:
    for number, row in enumerate(rows[: min(first_data + 1, len(rows) - 1)]):
        if len(row) == width and _is_numbered_header(row):
            return _as_header(row, width), number + 1
    candidates = []
    for number, row in enumerate(rows[: first_data + 1]):
        header = _as_header(row, width)
        known = sum(key(cell) in KNOWN for cell in header[:_GLANCE])
        words, numbers = count(header, "text"), count(header, "number")
        if number == first_data:
            # A header may hold some numbers, if it has words where the rows below have none.
            below = [count(row, "text") for row in rows[number + 1 :] if not is_blank(row)]
            fits = bool(below) and words > max(below) and words > numbers
        elif is_comment(row):
            fits = not numbers and (
                known > 1 or (number == first_data - 1 and len(header) == width)
            )
        else:
            fits = words > numbers and 2 * words >= full - 1
        if fits and words and width - 1 <= len(header) <= width:
            candidates.append((known, words, number, header))
    if candidates:
        *_, number, header = max(candidates)
        return header, number + 1
    for row in rows[:first_data]:
        if not is_comment(row) and sum(key(cell) in KNOWN for cell in row[:_GLANCE]) > 2:
            raise InputError(
                f"the header has {len(row)} cells but the rows have {width}: mend it, or give "
                f"--separator (the header reads {listed(row)})"
            )
    # With no header, a row without words is data, however odd it looks.
    wordless = (n for n, row in enumerate(rows) if not (count(row, "text") or is_blank(row)))
    return None, min(first_data, next(wordless, first_data))


def _is_numbered_header(row: list[str]) -> bool:
    """Columns named by whole numbers: pandas' 0, 1, 2, ..., or gene numbers after a label."""
    first, *rest = (cell.strip() for cell in row)
    counting = [first, *rest] == [str(place) for place in range(len(row))]
    labelled = not first or key(first) in LABELS
    numbered = all(cell.isdigit() for cell in rest) and len(set(rest)) == len(rest) > 0
    return (counting and len(row) > 2) or (labelled and numbered)


def _as_header(row: list[str], width: int) -> list[str]:
    header = [cell.strip() for cell in row]
    if is_comment(row):
        header[0] = header[0].lstrip("# ")
        header = header if header[0] else header[1:]
    return header[:width] if is_blank(header[width:]) else header


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row[:_GLANCE])
