"""Each sample's group, from a design file if need be, and which of two groups is the baseline."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from machine_node.columns.samples import Samples
from machine_node.formats.delimited import read_words
from machine_node.formats.source import format_of
from machine_node.formats.vocabulary import BASELINES, COMPARED, GROUP_LABELS, key
from machine_node.reading import Account, listed, quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions


class Design(NamedTuple):
    groups: list[str]
    features_in_rows: bool


def read_design(
    options: ReadOptions, row_names: Sequence[str], column_names: Sequence[str]
) -> Design:
    """The samples are whichever side of the matrix a column of the design names."""
    header, *rows = _design_rows(Path(options.design or ""), options.encoding)
    width = max(map(len, [header, *rows]))
    # R names no column for its row names.
    rows = [[""] * (width - len(header)) + header, *(r + [""] * (width - len(r)) for r in rows)]
    columns = [[_plain(cell) for cell in column] for column in zip(*rows, strict=True)]
    sides = {True: [*map(_plain, column_names)], False: [*map(_plain, row_names)]}
    if options.features_in:
        del sides[options.features_in != "rows"]
    shared, in_rows, named = max(
        (len(set(names) & set(column) - {""}), in_rows, -place)
        for in_rows, names in sides.items()
        for place, column in enumerate(columns)
    )
    if shared < 2:
        raise InputError(
            f"the design names none of its samples: spell them alike "
            f"(its last row reads {listed(rows[-1])})"
        )
    samples, names = columns[-named], sides[in_rows]
    grouping = columns[_group_column(rows[0], -named, options.group_column)]
    group_of: dict[str, str] = {}
    for sample, group in zip(samples, grouping, strict=True):
        if group_of.setdefault(sample, group) != group and sample in names:
            raise InputError(f"the design gives {quote(sample)} two groups: keep one row for it")
    unknown, unused = set(names) - set(samples), set(samples[1:]) - {"", *names}
    if unknown and unused:
        raise InputError(
            f"the design lacks the sample {quote(min(unknown))}, but has {quote(min(unused))}: "
            "spell them alike, or list the first with an empty group"
        )
    return Design([group_of.get(name, "") for name in names], in_rows)


def _design_rows(path: Path, encoding: str | None) -> list[list[str]]:
    try:
        rows = read_words(path, encoding) if format_of(path) == "text" else []
    except (InputError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"--design {path}: {cause}") from None
    if len(rows) < 2:
        raise InputError(f"--design {path} has no rows of text: save it as delimited text")
    return rows


def _group_column(header: list[str], samples: int, wanted: str | None) -> int:
    others = [place for place in range(len(header)) if place != samples]
    known = {key(wanted)} if wanted else GROUP_LABELS
    found = [place for place in others if key(header[place]) in known]
    if len(choices := found if found or wanted else others) != 1:
        raise InputError(
            "it is unclear which column of the design holds the groups: give --group-column, "
            f"one of {listed(header)}"
        )
    return choices[0]


def split(
    matrix: Floats, groups: list[str], options: ReadOptions, account: Account
) -> tuple[list[Samples], tuple[str, str]]:
    """The baseline's samples and the compared group's, and the two groups' names."""
    labels = np.array([_plain(group) for group in groups])
    levels = sorted(set(labels.tolist()) - {"", "na", "nan", ".", "#n/a"})
    if len(levels) != 2:
        shown = listed(levels)
        raise InputError(f"--group-column must hold two groups, but has {len(levels)}: {shown}")
    if ungrouped := int((~np.isin(labels, levels)).sum()):
        account.notes.append(f"left out {ungrouped:,} of the samples, which have no group")
    baseline = _baseline(levels, options.baseline)
    contrast = baseline, levels[levels[0] == baseline]
    account.facts["effect"] = f"{quote(contrast[1])} minus {quote(contrast[0])}"
    return [Samples.of(matrix[labels == level]) for level in contrast], contrast


def _baseline(levels: list[str], given: str | None) -> str:
    if given:
        names = {_plain(name) for name in (given, *given.split(","))}
        if len(found := [level for level in levels if level in names]) != 1:
            raise InputError(f"--baseline must name just one of its groups, {listed(levels)}")
        return found[0]
    first, second = ((key(level) in COMPARED) - (key(level) in BASELINES) for level in levels)
    if first != second:
        return levels[first > second]
    try:
        return min(levels, key=float)
    except ValueError:
        raise InputError(
            f"it is unclear which group the other is compared against: give --baseline, "
            f"one of {listed(levels)}"
        ) from None


def _plain(name: str | None) -> str:
    return unicodedata.normalize("NFKC", name or "").strip().lower()
