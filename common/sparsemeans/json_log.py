"""A record of who asked what: a line of JSON for each event."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sparsemeans.errors import InputError, RunError


class JsonLog:
    def __init__(self, path: str, flag: str, called: str) -> None:
        self._called = called
        try:
            self._file = Path(path).open("ab", buffering=0)  # noqa: SIM115 (open until exit)
        except OSError as error:
            raise InputError(
                f"cannot write {flag} {path} ({error.strerror}): choose another file"
            ) from None

    def __call__(self, record: dict[str, Any]) -> None:
        """Called before an answer leaves, so that nothing is revealed off the record."""
        stamped = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **record}
        try:
            self._file.write(json.dumps(stamped, default=lambda a: a.tolist()).encode() + b"\n")
        except OSError as error:
            raise RunError(f"it cannot write its {self._called} ({error.strerror})") from None
