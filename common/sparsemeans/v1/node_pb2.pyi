from collections.abc import Iterable as _Iterable
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar

from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper

DESCRIPTOR: _descriptor.FileDescriptor

class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    KIND_UNSPECIFIED: _ClassVar[Kind]
    KIND_SCAN: _ClassVar[Kind]
    KIND_PROBE: _ClassVar[Kind]
    KIND_VALUES: _ClassVar[Kind]
    KIND_TOP: _ClassVar[Kind]
    KIND_ABOVE: _ClassVar[Kind]
    KIND_EXACT: _ClassVar[Kind]
    KIND_EVERYTHING: _ClassVar[Kind]
    KIND_SAMPLE: _ClassVar[Kind]
    KIND_UNITS: _ClassVar[Kind]
    KIND_NAMES: _ClassVar[Kind]

KIND_UNSPECIFIED: Kind
KIND_SCAN: Kind
KIND_PROBE: Kind
KIND_VALUES: Kind
KIND_TOP: Kind
KIND_ABOVE: Kind
KIND_EXACT: Kind
KIND_EVERYTHING: Kind
KIND_SAMPLE: Kind
KIND_UNITS: Kind
KIND_NAMES: Kind

class ExchangeRequest(_message.Message):
    __slots__ = ("greeting", "padding", "payload", "settings")
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    PADDING_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    GREETING_FIELD_NUMBER: _ClassVar[int]
    payload: bytes
    padding: int
    settings: Settings
    greeting: bool
    def __init__(
        self,
        payload: bytes | None = ...,
        padding: int | None = ...,
        settings: Settings | _Mapping | None = ...,
        greeting: bool | None = ...,
    ) -> None: ...

class ExchangeResponse(_message.Message):
    __slots__ = ("hello", "padding", "payload")
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    PADDING_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    payload: bytes
    padding: int
    hello: Hello
    def __init__(
        self,
        payload: bytes | None = ...,
        padding: int | None = ...,
        hello: Hello | _Mapping | None = ...,
    ) -> None: ...

class Hello(_message.Message):
    __slots__ = (
        "centre",
        "dimension",
        "dropped",
        "fingerprint",
        "instance",
        "longest_label",
        "missing",
        "samples",
        "scale",
        "unit",
        "unit_varies",
    )
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    UNIT_VARIES_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    LONGEST_LABEL_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    dimension: int
    instance: int
    fingerprint: bytes
    samples: float
    unit: float
    unit_varies: bool
    missing: int
    dropped: int
    longest_label: int
    centre: float
    scale: float
    def __init__(
        self,
        dimension: int | None = ...,
        instance: int | None = ...,
        fingerprint: bytes | None = ...,
        samples: float | None = ...,
        unit: float | None = ...,
        unit_varies: bool | None = ...,
        missing: int | None = ...,
        dropped: int | None = ...,
        longest_label: int | None = ...,
        centre: float | None = ...,
        scale: float | None = ...,
    ) -> None: ...

class Settings(_message.Message):
    __slots__ = (
        "direction",
        "draw_from",
        "fixed_coding",
        "grid",
        "reply_limit",
        "script",
        "seed",
        "threshold_format",
        "value_format",
        "votes_carry_values",
    )
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    FIXED_CODING_FIELD_NUMBER: _ClassVar[int]
    SCRIPT_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FORMAT_FIELD_NUMBER: _ClassVar[int]
    VALUE_FORMAT_FIELD_NUMBER: _ClassVar[int]
    DRAW_FROM_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    REPLY_LIMIT_FIELD_NUMBER: _ClassVar[int]
    VOTES_CARRY_VALUES_FIELD_NUMBER: _ClassVar[int]
    GRID_FIELD_NUMBER: _ClassVar[int]
    direction: int
    fixed_coding: bool
    script: _containers.RepeatedScalarFieldContainer[Kind]
    threshold_format: FixedPoint
    value_format: FixedPoint
    draw_from: int
    seed: int
    reply_limit: int
    votes_carry_values: bool
    grid: Grid
    def __init__(
        self,
        direction: int | None = ...,
        fixed_coding: bool | None = ...,
        script: _Iterable[Kind | str] | None = ...,
        threshold_format: FixedPoint | _Mapping | None = ...,
        value_format: FixedPoint | _Mapping | None = ...,
        draw_from: int | None = ...,
        seed: int | None = ...,
        reply_limit: int | None = ...,
        votes_carry_values: bool | None = ...,
        grid: Grid | _Mapping | None = ...,
    ) -> None: ...

class FixedPoint(_message.Message):
    __slots__ = ("precision", "upper")
    UPPER_FIELD_NUMBER: _ClassVar[int]
    PRECISION_FIELD_NUMBER: _ClassVar[int]
    upper: int
    precision: int
    def __init__(self, upper: int | None = ..., precision: int | None = ...) -> None: ...

class Grid(_message.Message):
    __slots__ = ("grade_step", "limited", "probe_centre", "probe_step", "scan_start")
    SCAN_START_FIELD_NUMBER: _ClassVar[int]
    GRADE_STEP_FIELD_NUMBER: _ClassVar[int]
    PROBE_STEP_FIELD_NUMBER: _ClassVar[int]
    PROBE_CENTRE_FIELD_NUMBER: _ClassVar[int]
    LIMITED_FIELD_NUMBER: _ClassVar[int]
    scan_start: int
    grade_step: int
    probe_step: int
    probe_centre: int
    limited: bool
    def __init__(
        self,
        scan_start: int | None = ...,
        grade_step: int | None = ...,
        probe_step: int | None = ...,
        probe_centre: int | None = ...,
        limited: bool | None = ...,
    ) -> None: ...
