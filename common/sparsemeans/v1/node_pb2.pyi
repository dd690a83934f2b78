from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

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
    KIND_SIZES: _ClassVar[Kind]
    KIND_COUNTS: _ClassVar[Kind]
    KIND_LOCI: _ClassVar[Kind]
    KIND_ABSENT: _ClassVar[Kind]
    KIND_ROUNDED: _ClassVar[Kind]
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
KIND_SIZES: Kind
KIND_COUNTS: Kind
KIND_LOCI: Kind
KIND_ABSENT: Kind
KIND_ROUNDED: Kind

class ExchangeRequest(_message.Message):
    __slots__ = ("payload", "padding", "settings", "greeting", "more_streams", "refusal")
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    PADDING_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    GREETING_FIELD_NUMBER: _ClassVar[int]
    MORE_STREAMS_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    payload: bytes
    padding: int
    settings: Settings
    greeting: bool
    more_streams: int
    refusal: str
    def __init__(self, payload: _Optional[bytes] = ..., padding: _Optional[int] = ..., settings: _Optional[_Union[Settings, _Mapping]] = ..., greeting: bool = ..., more_streams: _Optional[int] = ..., refusal: _Optional[str] = ...) -> None: ...

class ExchangeResponse(_message.Message):
    __slots__ = ("payload", "padding", "hello", "refusal")
    PAYLOAD_FIELD_NUMBER: _ClassVar[int]
    PADDING_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    payload: bytes
    padding: int
    hello: Hello
    refusal: str
    def __init__(self, payload: _Optional[bytes] = ..., padding: _Optional[int] = ..., hello: _Optional[_Union[Hello, _Mapping]] = ..., refusal: _Optional[str] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("dimension", "instance", "fingerprint", "samples", "unit", "unit_varies", "missing", "dropped", "longest_label", "centre", "scale", "version", "kinds", "samples_given", "standard_errors", "effective_samples", "samples_vary", "flipped", "unshared", "drops", "inflation", "genomic_control", "longest_locus", "baseline", "compared", "name")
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
    VERSION_FIELD_NUMBER: _ClassVar[int]
    KINDS_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_GIVEN_FIELD_NUMBER: _ClassVar[int]
    STANDARD_ERRORS_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_VARY_FIELD_NUMBER: _ClassVar[int]
    FLIPPED_FIELD_NUMBER: _ClassVar[int]
    UNSHARED_FIELD_NUMBER: _ClassVar[int]
    DROPS_FIELD_NUMBER: _ClassVar[int]
    INFLATION_FIELD_NUMBER: _ClassVar[int]
    GENOMIC_CONTROL_FIELD_NUMBER: _ClassVar[int]
    LONGEST_LOCUS_FIELD_NUMBER: _ClassVar[int]
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    COMPARED_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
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
    version: str
    kinds: int
    samples_given: bool
    standard_errors: bool
    effective_samples: float
    samples_vary: bool
    flipped: int
    unshared: int
    drops: _containers.RepeatedCompositeFieldContainer[Drop]
    inflation: float
    genomic_control: bool
    longest_locus: int
    baseline: str
    compared: str
    name: str
    def __init__(self, dimension: _Optional[int] = ..., instance: _Optional[int] = ..., fingerprint: _Optional[bytes] = ..., samples: _Optional[float] = ..., unit: _Optional[float] = ..., unit_varies: bool = ..., missing: _Optional[int] = ..., dropped: _Optional[int] = ..., longest_label: _Optional[int] = ..., centre: _Optional[float] = ..., scale: _Optional[float] = ..., version: _Optional[str] = ..., kinds: _Optional[int] = ..., samples_given: bool = ..., standard_errors: bool = ..., effective_samples: _Optional[float] = ..., samples_vary: bool = ..., flipped: _Optional[int] = ..., unshared: _Optional[int] = ..., drops: _Optional[_Iterable[_Union[Drop, _Mapping]]] = ..., inflation: _Optional[float] = ..., genomic_control: bool = ..., longest_locus: _Optional[int] = ..., baseline: _Optional[str] = ..., compared: _Optional[str] = ..., name: _Optional[str] = ...) -> None: ...

class Drop(_message.Message):
    __slots__ = ("reason", "rows")
    REASON_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    reason: str
    rows: int
    def __init__(self, reason: _Optional[str] = ..., rows: _Optional[int] = ...) -> None: ...

class Settings(_message.Message):
    __slots__ = ("direction", "fixed_coding", "script", "threshold_format", "value_format", "draw_from", "seed", "reply_limit", "votes_carry_values", "grid")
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
    def __init__(self, direction: _Optional[int] = ..., fixed_coding: bool = ..., script: _Optional[_Iterable[_Union[Kind, str]]] = ..., threshold_format: _Optional[_Union[FixedPoint, _Mapping]] = ..., value_format: _Optional[_Union[FixedPoint, _Mapping]] = ..., draw_from: _Optional[int] = ..., seed: _Optional[int] = ..., reply_limit: _Optional[int] = ..., votes_carry_values: bool = ..., grid: _Optional[_Union[Grid, _Mapping]] = ...) -> None: ...

class FixedPoint(_message.Message):
    __slots__ = ("upper", "precision")
    UPPER_FIELD_NUMBER: _ClassVar[int]
    PRECISION_FIELD_NUMBER: _ClassVar[int]
    upper: int
    precision: int
    def __init__(self, upper: _Optional[int] = ..., precision: _Optional[int] = ...) -> None: ...

class Grid(_message.Message):
    __slots__ = ("scan_start", "grade_step", "probe_step", "probe_centre", "limited")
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
    def __init__(self, scan_start: _Optional[int] = ..., grade_step: _Optional[int] = ..., probe_step: _Optional[int] = ..., probe_centre: _Optional[int] = ..., limited: bool = ...) -> None: ...
