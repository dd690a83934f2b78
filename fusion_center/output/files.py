"""Files that a command writes: checked before the work is done, and never left half written."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from sparsemeans.errors import InputError


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str | Path | None]) -> None:
    """`outputs` has each flag's path, if it was given."""
    taken = {Path(path).resolve(): "an input" for path in inputs if path}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name).resolve()
        if path in taken:
            raise InputError(f"{flag} {name} would overwrite {taken[path]}: choose another file")
        taken[path] = f"the file of {flag}"
        if path.is_dir() or not os.access(name if Path(name).exists() else path.parent, os.W_OK):
            raise InputError(
                f"cannot write {flag} {name}: give a file in a folder that you may write"
            )


def write_output(name: str, text: str) -> None:
    path = Path(name)
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")
            return
        path = path.resolve()
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_text(text, encoding="utf-8", errors="backslashreplace")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {name} ({error.strerror}): choose another file") from None
