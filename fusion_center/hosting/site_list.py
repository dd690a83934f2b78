"""The files of --data, or of a --sites list: a CSV with `file`, and any flags for reading it."""

import csv
import dataclasses
import difflib
import filecmp
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sparsemeans.errors import InputError
from sparsemeans.flags import field_types
from sparsemeans.reading import ReadOptions

_LONGEST = 1 << 22
# How gzip, xlsx, Parquet and .npy files start.
_PACKED = (b"\x1f\x8b", b"PK\x03", b"PAR1", b"\x93NUMPY")
_MEND = "give a CSV with the header file,samples, or give a site's data to --data"
_FILE_COLUMNS = ("file", "path", "filename")
_SAMPLE_COLUMNS = ("samples", "n", "sample_size", "sample_count")
_NOT_GIVEN = ("", "na", "n/a", "nan", "null", ".", "-")
_TRUTHS = {
    **dict.fromkeys(("yes", "y", "true", "t", "1", "x"), True),
    **dict.fromkeys(("no", "n", "false", "f", "0"), False),
}
_PATH_FLAGS = [
    one.name for one in dataclasses.fields(ReadOptions) if one.metadata["metavar"] == "FILE"
]
# Whole numbers only, so a separator before three digits can only mark thousands.
_COUNT = re.compile(r"(\d{1,3}(?:[,. '\u00a0\u202f]\d{3})+|\d{1,15})(?:[.,]0{1,2})?")


class SiteFile(NamedTuple):
    # As the user wrote it: the node goes by this name.
    name: str
    path: Path
    samples: int | None = None
    # The other flags for reading that the list gives this file, and their values.
    flags: tuple[tuple[str, Any], ...] = ()

    def options(self, common: ReadOptions) -> ReadOptions:
        """The command's flags, but for those that the list gives."""
        try:
            samples = self.samples or common.samples
            return dataclasses.replace(common, samples=samples, **dict(self.flags))
        except InputError as error:
            raise InputError(f"for {self.name} in --sites, {error}") from None


def distinct(files: list[SiteFile]) -> list[SiteFile]:
    """Refuses a file that is given twice, or beside a copy of itself."""
    by_start: dict[bytes, list[SiteFile]] = {}
    for file in files:
        try:
            alike = by_start.setdefault(_start(file.path), [])
            twins = [one for one in alike if filecmp.cmp(one.path, file.path, shallow=False)]
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {file.path} ({cause}): check the path") from None
        # One file may hold two sites, as a workbook's sheets do.
        if twins := [one for one in twins if _part(one) == _part(file)]:
            raise InputError(
                f"{file.name} is {twins[0].name} again, and would count twice: drop one"
            )
        alike.append(file)
    return files


def read_site_list(path: Path) -> list[SiteFile]:
    """Each file's path is relative to the list."""
    header, rows = _table(path)
    name_at = next(header.index(name) for name in _FILE_COLUMNS if name in header)
    samples_at = next((header.index(name) for name in _SAMPLE_COLUMNS if name in header), None)
    flags_at = _flag_columns(header, path)
    if len(rows) > 1 and rows[-1][0].lower() == "total":
        rows.pop()
    files = []
    for row in rows:
        row += [""] * (len(header) - len(row))
        if not row[name_at] or any(row[len(header) :]):
            raise InputError(f"{path} has the row {row} under the header {header}: correct it")
        samples = None if samples_at is None else _count(row[samples_at], path)
        flags = tuple(_flags({name: row[place] for name, place in flags_at.items()}, path))
        files.append(SiteFile(row[name_at], path.parent / row[name_at], samples, flags))
    if not files:
        raise InputError(f"{path} lists no files: add a row for each site")
    return files


def _part(file: SiteFile) -> list[Any]:
    return [dict(file.flags).get(name) for name in ("sheet", "where", "columns", "design")]


def _start(path: Path) -> bytes:
    # Reading a pipe would use it up.
    if not stat.S_ISREG(path.stat().st_mode):
        return b""
    with path.open("rb") as file:
        return file.read(4096)


def _table(path: Path) -> tuple[list[str], list[list[str]]]:
    lines = [one for one in _text(path).splitlines() if not one.lstrip().startswith(("#", "```"))]
    for start, line in enumerate(lines[:20]):
        for separator in ",;\t| ":
            header = [cell.lower() for cell in _rows([line], separator, path)[0]]
            if set(header) & set(_FILE_COLUMNS):
                while not header[-1]:
                    header.pop()
                body = _rows(lines[start + 1 :], separator, path)
                return header, [row for row in body if any(row)]
    raise InputError(
        f"{path} has no `file` column (it starts {''.join(lines[:1])[:80]!r}): {_MEND}"
    )


def _rows(lines: list[str], separator: str, path: Path) -> list[list[str]]:
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t")
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file ({error}): save it as one") from None


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST + 1)
    except OSError as error:
        raise InputError(f"cannot read --sites {path} ({error.strerror}): check the path") from None
    if data.startswith(_PACKED):
        raise InputError(f"--sites {path} is not plain text: {_MEND}")
    if len(data) > _LONGEST:
        raise InputError(f"--sites {path} is over 4 MiB: {_MEND}")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _count(text: str, path: Path) -> int | None:
    if text.lower() in _NOT_GIVEN:
        return None
    # R writes 100000 as 1e+05.
    if re.fullmatch(r"\d(\.\d+)?[eE]\+?\d\d?", text) and float(text).is_integer():
        text = f"{float(text):.0f}"
    match = _COUNT.fullmatch(text)
    if not match or not (count := int(re.sub(r"\D", "", match[1]))):
        raise InputError(f"{path} gives {text!r} samples: write a whole number above 0")
    return count


def _flags(cells: Mapping[str, str], path: Path) -> Iterator[tuple[str, Any]]:
    """Each cell that is not empty, as the value of the flag that its column names."""
    for name, text in cells.items():
        # NA may be a group's or a sheet's name, but R also writes it for an empty cell.
        if text in ("", "NA"):
            continue
        kind = field_types(ReadOptions)[name]
        try:
            if kind is bool:
                yield name, _TRUTHS[text.lower().removesuffix(".0")]
            elif kind in (int, float):
                yield name, kind(re.sub(r"^0,|(?<=\d),(?=\d\d?$)", _point, text))
            else:
                yield name, str(path.parent / text) if name in _PATH_FLAGS else text
        except (KeyError, ValueError):
            wanted = "yes or no" if kind is bool else "a number"
            raise InputError(f"{path} gives {text!r} for {name}: write {wanted}") from None


def _point(decimal_comma: re.Match[str]) -> str:
    return decimal_comma[0].replace(",", ".")


def _flag_columns(header: list[str], path: Path) -> dict[str, int]:
    """Any other column is refused if it might be a flag misspelt, or the missing sample count."""
    names = [re.sub(r"[-. ]", "_", cell.lstrip("-")) for cell in header]
    flags = field_types(ReadOptions).keys() - {"samples"}
    others = [name for name in names if name not in (*flags, *_FILE_COLUMNS, *_SAMPLE_COLUMNS)]
    for name in names:
        if name in flags and names.count(name) > 1:
            raise InputError(f"{path} has two columns `{name}`: remove one")
        if name in others and (near := difflib.get_close_matches(name, flags, 1, 0.8)):
            raise InputError(f"{path} has the column `{name}`: rename it, to `{near[0]}` if meant")
    if others and not set(names) & set(_SAMPLE_COLUMNS):
        raise InputError(
            f"{path} has the column `{others[0]}` but no `samples`: rename it to `samples` or to "
            "a flag for reading files, or remove it"
        )
    return {name: place for place, name in enumerate(names) if name in flags}


def notes_by_site(names: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """Each note on the reading of files once, after the sites that it holds for."""
    sites: dict[str, list[str]] = {}
    for name, own in zip(names, notes, strict=True):
        for note in own:
            sites.setdefault(note, []).append(name)
    return [
        f"{'every site' if len(some) == len(names) > 1 else ', '.join(some)}: {note}"
        for note, some in sites.items()
    ]
