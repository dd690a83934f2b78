"""The names of sites and clients. A certificate holds one as a DNS name, so case does not count."""

import re

from sparsemeans.errors import InputError

_FORM = re.compile(r"[A-Za-z0-9]+(?:[._-][A-Za-z0-9]+)*")
_LONGEST = 63


def is_name(text: str) -> bool:
    return len(text) <= _LONGEST and bool(_FORM.fullmatch(text))


def checked_name(text: str) -> str:
    if not is_name(text):
        raise InputError(
            f"{text[:80]!r} is not a name: use up to {_LONGEST} ASCII letters and digits, "
            "with single -, _ or . between them"
        )
    return text
