"""The files of --data, or of a --sites list: a CSV with a `file` column and maybe `samples`."""

import csv
import filecmp
import re
import stat
from pathlib import Path
from typing import NamedTuple

from sparsemeans.errors import InputError

_LONGEST = 1 << 22
# How gzip, xlsx, Parquet and .npy files start.
_PACKED = (b"\x1f\x8b", b"PK\x03", b"PAR1", b"\x93NUMPY")
_MEND = "give a CSV with the header file,samples, or give a site's data to --data"
_FILE_COLUMNS = ("file", "path", "filename")
_SAMPLE_COLUMNS = ("samples", "n", "sample_size", "sample_count")
_NOT_GIVEN = ("", "na", "n/a", "nan", "null", ".", "-")
# Whole numbers only, so a separator before three digits can only mark thousands.
_COUNT = re.compile(r"(\d{1,3}(?:[,. '\u00a0\u202f]\d{3})+|\d{1,15})(?:[.,]0{1,2})?")


class SiteFile(NamedTuple):
    # As the user wrote it: the node goes by this name.
    name: str
    path: Path
    samples: int | None = None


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
        if twins:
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
    if samples_at is None and len(header) > 1:
        raise InputError(
            f"{path} has the columns {header} but no `samples`: rename one, or keep only `file`"
        )
    if len(rows) > 1 and rows[-1][0].lower() == "total":
        rows.pop()
    files = []
    for row in rows:
        row += [""] * (len(header) - len(row))
        if not row[name_at] or any(row[len(header) :]):
            raise InputError(f"{path} has the row {row} under the header {header}: correct it")
        samples = None if samples_at is None else _count(row[samples_at], path)
        files.append(SiteFile(row[name_at], path.parent / row[name_at], samples))
    if not files:
        raise InputError(f"{path} lists no files: add a row for each site")
    return files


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
