"""The owner's record of what was asked: a line of JSON for each request."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sparsemeans.errors import InputError, RunError


class QueryLog:
    def __init__(self, path: str) -> None:
        try:
            self._file = Path(path).open("ab", buffering=0)  # noqa: SIM115 (open until exit)
        except OSError as error:
            raise InputError(
                f"cannot write --log-queries {path} ({error.strerror}): choose another file"
            ) from None

    def __call__(self, record: dict[str, Any]) -> None:
        """Called before the reply leaves, so that nothing is revealed off the record."""
        stamped = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), **record}
        try:
            self._file.write(json.dumps(stamped, default=lambda a: a.tolist()).encode() + b"\n")
        except OSError as error:
            raise RunError(f"it cannot write its query log ({error.strerror})") from None
