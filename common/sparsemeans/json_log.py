"""A record of who asked what: a line of JSON for each event."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sparsemeans.errors import InputError, RunError


class JsonLog:
    def __init__(self, path: str, flag: str, called: str) -> None:
        self._path, self._called = Path(path).absolute(), called
        try:
            self._path.open("ab").close()
        except OSError as error:
            raise InputError(
                f"cannot write {flag} {path} ({error.strerror}): choose another file"
            ) from None

    def __call__(self, record: dict[str, Any]) -> None:
        """Called before an answer leaves, so that nothing is revealed off the record."""
        stamped = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **record}
        line = json.dumps(stamped, default=lambda a: a.tolist()).encode() + b"\n"
        try:
            # Opened each time, so that a log that was rotated or deleted starts afresh.
            with self._path.open("ab", buffering=0) as file:
                file.write(line)
        except OSError as error:
            raise RunError(f"it cannot write its {self._called} ({error.strerror})") from None
