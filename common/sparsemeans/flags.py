"""Settings declared once, as dataclass fields, and used as both keywords and command-line flags."""

import argparse
import dataclasses
import math
import numbers
import types
import typing
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar

from sparsemeans.errors import InputError

T = TypeVar("T")


class Allowed(NamedTuple):
    """The values that a flag accepts, in words and as a test."""

    words: str
    holds: Callable[[Any], bool]


POSITIVE = Allowed("above 0", lambda value: value > 0)
NOT_NEGATIVE = Allowed("0 or more", lambda value: value >= 0)
PROBABILITY = Allowed("strictly between 0 and 1", lambda value: 0 < value < 1)


def between(lowest: int, highest: int) -> Allowed:
    return Allowed(f"from {lowest:,} to {highest:,}", lambda value: lowest <= value <= highest)


def flag(
    default: Any, group: str, text: str, metavar: str | None = None, allowed: Allowed | None = None
) -> Any:
    """A dataclass field that `add_flags` turns into a flag, listed under `group` in --help."""
    details = {"group": group, "text": text, "metavar": metavar, "allowed": allowed}
    return dataclasses.field(default=default, metadata=details)


def flag_name(field_name: str) -> str:
    return "--" + field_name.replace("_", "-")


def add_flags(
    parser: argparse.ArgumentParser, settings: type, skip: Collection[str] = ()
) -> dict[str, Any]:
    """Returns the groups of --help that it made, by title."""
    groups: dict[str, Any] = {}
    for field in dataclasses.fields(settings):
        if field.name in skip:
            continue
        title, text = field.metadata["group"], field.metadata["text"]
        if title not in groups:
            groups[title] = parser.add_argument_group(title)
        kind = field_types(settings)[field.name]
        if kind is bool:
            groups[title].add_argument(flag_name(field.name), action="store_true", help=text)
            continue
        choices = _choices(kind)
        groups[title].add_argument(
            flag_name(field.name),
            type=str if choices else kind,
            choices=choices,
            default=field.default,
            metavar=field.metadata["metavar"],
            help=text if field.default is None else f"{text} (default {field.default})",
        )
    return groups


def from_flags(settings: type[T], arguments: argparse.Namespace) -> T:
    given, record = vars(arguments), typing.cast(type, settings)
    return settings(**{name: given[name] for name in field_types(record) if name in given})


class Checked:
    """A dataclass of flags."""

    def __post_init__(self: Any) -> None:
        """Refuse a field of the wrong type or range, and turn NumPy numbers into plain ones."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is field.default:
                continue
            kind, allowed = field_types(self.__class__)[field.name], field.metadata["allowed"]
            wanted = _unmet_type(kind, value)
            if not wanted and allowed and not allowed.holds(value):
                wanted = allowed.words
            if wanted:
                raise InputError(f"{flag_name(field.name)} must be {wanted}, not {value!r}")
            if kind in (int, float):
                object.__setattr__(self, field.name, kind(value))


@cache
def field_types(record: type) -> dict[str, Any]:
    """Each field's type, without its `| None`."""
    hints = typing.get_type_hints(record)
    for name, hint in hints.items():
        if typing.get_origin(hint) in (typing.Union, types.UnionType):
            hints[name] = typing.get_args(hint)[0]
    return hints


def _choices(kind: Any) -> tuple[str, ...] | None:
    return typing.get_args(kind) if typing.get_origin(kind) is Literal else None


def _unmet_type(kind: Any, value: Any) -> str | None:
    if choices := _choices(kind):
        return None if value in choices else "one of " + ", ".join(choices)
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind is int:
        fits = number and isinstance(value, numbers.Integral) and -(2**63) < int(value) < 2**63
        return None if fits else "a whole number below 2^63"
    if kind is float:
        return None if number and math.isfinite(value) else "a finite number"
    return None if isinstance(value, kind) else f"a {kind.__name__}"
