"""Between our dataclasses and center.proto's messages, which have the same names and fields."""

import dataclasses
import typing
from dataclasses import is_dataclass
from typing import Any, TypeVar

from google.protobuf.message import Message

from sparsemeans.flags import field_types
from sparsemeans.v1 import center_pb2

T = TypeVar("T")


def to_message(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [to_message(item) for item in value] if value and is_dataclass(value[0]) else value
    if not is_dataclass(value):
        return value
    fields = {one.name: to_message(getattr(value, one.name)) for one in _sent(value)}
    return getattr(center_pb2, type(value).__name__)(**fields)


def from_message(record: type[T], message: Message) -> T:
    """A field that is not set takes the record's default, or else None. So does one that the
    sender's release lacks."""
    fields: dict[str, Any] = {}
    for field in _sent(shape := typing.cast(Any, record)):
        kind, value = field_types(shape)[field.name], getattr(message, field.name)
        if container := {list: list, tuple: tuple}.get(typing.get_origin(kind)):
            item = typing.get_args(kind)[0]
            if isinstance(item, type) and is_dataclass(item):
                value = [from_message(item, one) for one in value]
            fields[field.name] = container(value) if value or field.default is not None else None
        elif message.DESCRIPTOR.fields_by_name[field.name].has_presence and not message.HasField(
            field.name
        ):
            if field.default is field.default_factory is dataclasses.MISSING:
                fields[field.name] = None
        else:
            fields[field.name] = from_message(kind, value) if isinstance(value, Message) else value
    return record(**fields)


def _sent(record: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(record) if not field.metadata.get("local")]
