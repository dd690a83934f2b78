"""Files that a command writes: checked before the work is done, and never left half written."""

import os
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

from sparsemeans.errors import InputError


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str | Path | None]) -> None:
    """`outputs` has each flag's path, if it was given."""
    taken = {os.path.realpath(path): "an input" for path in inputs if path}
    for flag, name in outputs.items():
        if name is None:
            continue
        if name == "-":
            raise InputError(f"{flag} cannot share stdout with the result: give it a file")
        path = os.path.realpath(name)
        if path in taken:
            raise InputError(f"{flag} {name} would overwrite {taken[path]}: choose another file")
        taken[path] = f"the file of {flag}"
        if not _writable(Path(name), Path(path).parent):
            raise InputError(
                f"cannot write {flag} {name}: give a file in a folder that you may write"
            )


def _writable(path: Path, folder: Path) -> bool:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return os.access(folder, os.W_OK)
    except OSError:
        return False
    # A regular file is replaced by a draft beside it; a pipe or a device is written in place.
    replaceable = not stat.S_ISREG(mode) or os.access(folder, os.W_OK)
    return replaceable and not stat.S_ISDIR(mode) and os.access(path, os.W_OK)


def write_output(name: str, text: str | Iterable[bytes]) -> None:
    """A text, or the parts of a file that is too long to hold."""
    path = Path(name)
    parts = [text.encode(errors="backslashreplace")] if isinstance(text, str) else text
    try:
        if path.exists() and not path.is_file():
            _write(path, parts)
            return
        path = path.resolve()
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            _write(draft, parts)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {name} ({error.strerror}): choose another file") from None


def _write(path: Path, parts: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(parts)
