from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class AboutRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class AboutResponse(_message.Message):
    __slots__ = ("version", "options")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    version: str
    options: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, version: _Optional[str] = ..., options: _Optional[_Iterable[str]] = ...) -> None: ...

class EstimateRequest(_message.Message):
    __slots__ = ("options",)
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    options: Options
    def __init__(self, options: _Optional[_Union[Options, _Mapping]] = ...) -> None: ...

class EstimateResponse(_message.Message):
    __slots__ = ("result",)
    RESULT_FIELD_NUMBER: _ClassVar[int]
    result: Result
    def __init__(self, result: _Optional[_Union[Result, _Mapping]] = ...) -> None: ...

class PlanRequest(_message.Message):
    __slots__ = ("options",)
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    options: Options
    def __init__(self, options: _Optional[_Union[Options, _Mapping]] = ...) -> None: ...

class PlanResponse(_message.Message):
    __slots__ = ("plan",)
    PLAN_FIELD_NUMBER: _ClassVar[int]
    plan: Plan
    def __init__(self, plan: _Optional[_Union[Plan, _Mapping]] = ...) -> None: ...

class ListNodesRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListNodesResponse(_message.Message):
    __slots__ = ("nodes",)
    NODES_FIELD_NUMBER: _ClassVar[int]
    nodes: _containers.RepeatedCompositeFieldContainer[NodeStatus]
    def __init__(self, nodes: _Optional[_Iterable[_Union[NodeStatus, _Mapping]]] = ...) -> None: ...

class Options(_message.Message):
    __slots__ = ("sparsity", "max_sparsity", "alpha", "fdr", "snr", "alternative", "empirical_null", "method", "confidence", "minimize", "coding", "budget", "machines", "values", "rule", "theorem", "top", "threshold", "one_round", "noise", "min_nodes", "timeout", "seed", "weights", "p_threshold", "reach", "assume_gaussian", "all_features")
    SPARSITY_FIELD_NUMBER: _ClassVar[int]
    MAX_SPARSITY_FIELD_NUMBER: _ClassVar[int]
    ALPHA_FIELD_NUMBER: _ClassVar[int]
    FDR_FIELD_NUMBER: _ClassVar[int]
    SNR_FIELD_NUMBER: _ClassVar[int]
    ALTERNATIVE_FIELD_NUMBER: _ClassVar[int]
    EMPIRICAL_NULL_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    MINIMIZE_FIELD_NUMBER: _ClassVar[int]
    CODING_FIELD_NUMBER: _ClassVar[int]
    BUDGET_FIELD_NUMBER: _ClassVar[int]
    MACHINES_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    THEOREM_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    ONE_ROUND_FIELD_NUMBER: _ClassVar[int]
    NOISE_FIELD_NUMBER: _ClassVar[int]
    MIN_NODES_FIELD_NUMBER: _ClassVar[int]
    TIMEOUT_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    P_THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    ASSUME_GAUSSIAN_FIELD_NUMBER: _ClassVar[int]
    ALL_FEATURES_FIELD_NUMBER: _ClassVar[int]
    sparsity: int
    max_sparsity: int
    alpha: float
    fdr: float
    snr: float
    alternative: str
    empirical_null: bool
    method: str
    confidence: float
    minimize: str
    coding: str
    budget: int
    machines: int
    values: bool
    rule: str
    theorem: str
    top: int
    threshold: float
    one_round: bool
    noise: str
    min_nodes: int
    timeout: float
    seed: int
    weights: str
    p_threshold: float
    reach: float
    assume_gaussian: bool
    all_features: bool
    def __init__(self, sparsity: _Optional[int] = ..., max_sparsity: _Optional[int] = ..., alpha: _Optional[float] = ..., fdr: _Optional[float] = ..., snr: _Optional[float] = ..., alternative: _Optional[str] = ..., empirical_null: bool = ..., method: _Optional[str] = ..., confidence: _Optional[float] = ..., minimize: _Optional[str] = ..., coding: _Optional[str] = ..., budget: _Optional[int] = ..., machines: _Optional[int] = ..., values: bool = ..., rule: _Optional[str] = ..., theorem: _Optional[str] = ..., top: _Optional[int] = ..., threshold: _Optional[float] = ..., one_round: bool = ..., noise: _Optional[str] = ..., min_nodes: _Optional[int] = ..., timeout: _Optional[float] = ..., seed: _Optional[int] = ..., weights: _Optional[str] = ..., p_threshold: _Optional[float] = ..., reach: _Optional[float] = ..., assume_gaussian: bool = ..., all_features: bool = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("method", "rule", "machines", "top", "threshold", "success_probability", "expected_bits", "theorem", "vote_cut", "threshold_format", "reply_limit", "warnings", "reach")
    METHOD_FIELD_NUMBER: _ClassVar[int]
    RULE_FIELD_NUMBER: _ClassVar[int]
    MACHINES_FIELD_NUMBER: _ClassVar[int]
    TOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    SUCCESS_PROBABILITY_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_BITS_FIELD_NUMBER: _ClassVar[int]
    THEOREM_FIELD_NUMBER: _ClassVar[int]
    VOTE_CUT_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FORMAT_FIELD_NUMBER: _ClassVar[int]
    REPLY_LIMIT_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    method: str
    rule: str
    machines: int
    top: int
    threshold: float
    success_probability: float
    expected_bits: float
    theorem: str
    vote_cut: int
    threshold_format: _containers.RepeatedScalarFieldContainer[int]
    reply_limit: int
    warnings: _containers.RepeatedScalarFieldContainer[str]
    reach: float
    def __init__(self, method: _Optional[str] = ..., rule: _Optional[str] = ..., machines: _Optional[int] = ..., top: _Optional[int] = ..., threshold: _Optional[float] = ..., success_probability: _Optional[float] = ..., expected_bits: _Optional[float] = ..., theorem: _Optional[str] = ..., vote_cut: _Optional[int] = ..., threshold_format: _Optional[_Iterable[int]] = ..., reply_limit: _Optional[int] = ..., warnings: _Optional[_Iterable[str]] = ..., reach: _Optional[float] = ...) -> None: ...

class Result(_message.Message):
    __slots__ = ("dimension", "support", "features", "plan", "communication", "nodes", "warnings", "ledger", "sites", "analysis", "landscape")
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    SUPPORT_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    PLAN_FIELD_NUMBER: _ClassVar[int]
    COMMUNICATION_FIELD_NUMBER: _ClassVar[int]
    NODES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    SITES_FIELD_NUMBER: _ClassVar[int]
    ANALYSIS_FIELD_NUMBER: _ClassVar[int]
    LANDSCAPE_FIELD_NUMBER: _ClassVar[int]
    dimension: int
    support: _containers.RepeatedScalarFieldContainer[int]
    features: _containers.RepeatedCompositeFieldContainer[Feature]
    plan: Plan
    communication: Communication
    nodes: Nodes
    warnings: _containers.RepeatedScalarFieldContainer[str]
    ledger: _containers.RepeatedCompositeFieldContainer[Entry]
    sites: _containers.RepeatedCompositeFieldContainer[SiteSummary]
    analysis: Analysis
    landscape: Landscape
    def __init__(self, dimension: _Optional[int] = ..., support: _Optional[_Iterable[int]] = ..., features: _Optional[_Iterable[_Union[Feature, _Mapping]]] = ..., plan: _Optional[_Union[Plan, _Mapping]] = ..., communication: _Optional[_Union[Communication, _Mapping]] = ..., nodes: _Optional[_Union[Nodes, _Mapping]] = ..., warnings: _Optional[_Iterable[str]] = ..., ledger: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., sites: _Optional[_Iterable[_Union[SiteSummary, _Mapping]]] = ..., analysis: _Optional[_Union[Analysis, _Mapping]] = ..., landscape: _Optional[_Union[Landscape, _Mapping]] = ...) -> None: ...

class Feature(_message.Message):
    __slots__ = ("index", "name", "allele", "votes", "sign", "estimate", "stderr", "z", "p_value", "neg_log10_p", "directions", "heterogeneity", "heterogeneity_p", "driven_by", "site_z", "site_stderr", "chromosome", "position", "other_allele", "samples", "random_estimate", "random_stderr", "random_p_value", "random_neg_log10_p", "leave_one_out_z")
    INDEX_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    ALLELE_FIELD_NUMBER: _ClassVar[int]
    VOTES_FIELD_NUMBER: _ClassVar[int]
    SIGN_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    STDERR_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    P_VALUE_FIELD_NUMBER: _ClassVar[int]
    NEG_LOG10_P_FIELD_NUMBER: _ClassVar[int]
    DIRECTIONS_FIELD_NUMBER: _ClassVar[int]
    HETEROGENEITY_FIELD_NUMBER: _ClassVar[int]
    HETEROGENEITY_P_FIELD_NUMBER: _ClassVar[int]
    DRIVEN_BY_FIELD_NUMBER: _ClassVar[int]
    SITE_Z_FIELD_NUMBER: _ClassVar[int]
    SITE_STDERR_FIELD_NUMBER: _ClassVar[int]
    CHROMOSOME_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    OTHER_ALLELE_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    RANDOM_ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    RANDOM_STDERR_FIELD_NUMBER: _ClassVar[int]
    RANDOM_P_VALUE_FIELD_NUMBER: _ClassVar[int]
    RANDOM_NEG_LOG10_P_FIELD_NUMBER: _ClassVar[int]
    LEAVE_ONE_OUT_Z_FIELD_NUMBER: _ClassVar[int]
    index: int
    name: str
    allele: str
    votes: int
    sign: int
    estimate: float
    stderr: float
    z: float
    p_value: float
    neg_log10_p: float
    directions: str
    heterogeneity: float
    heterogeneity_p: float
    driven_by: str
    site_z: _containers.RepeatedScalarFieldContainer[float]
    site_stderr: _containers.RepeatedScalarFieldContainer[float]
    chromosome: str
    position: int
    other_allele: str
    samples: int
    random_estimate: float
    random_stderr: float
    random_p_value: float
    random_neg_log10_p: float
    leave_one_out_z: float
    def __init__(self, index: _Optional[int] = ..., name: _Optional[str] = ..., allele: _Optional[str] = ..., votes: _Optional[int] = ..., sign: _Optional[int] = ..., estimate: _Optional[float] = ..., stderr: _Optional[float] = ..., z: _Optional[float] = ..., p_value: _Optional[float] = ..., neg_log10_p: _Optional[float] = ..., directions: _Optional[str] = ..., heterogeneity: _Optional[float] = ..., heterogeneity_p: _Optional[float] = ..., driven_by: _Optional[str] = ..., site_z: _Optional[_Iterable[float]] = ..., site_stderr: _Optional[_Iterable[float]] = ..., chromosome: _Optional[str] = ..., position: _Optional[int] = ..., other_allele: _Optional[str] = ..., samples: _Optional[int] = ..., random_estimate: _Optional[float] = ..., random_stderr: _Optional[float] = ..., random_p_value: _Optional[float] = ..., random_neg_log10_p: _Optional[float] = ..., leave_one_out_z: _Optional[float] = ...) -> None: ...

class SiteSummary(_message.Message):
    __slots__ = ("name", "samples", "effective_samples", "matched", "unshared", "missing", "flipped", "dropped", "drops", "inflation", "genomic_control", "agreement")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    EFFECTIVE_SAMPLES_FIELD_NUMBER: _ClassVar[int]
    MATCHED_FIELD_NUMBER: _ClassVar[int]
    UNSHARED_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    FLIPPED_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    DROPS_FIELD_NUMBER: _ClassVar[int]
    INFLATION_FIELD_NUMBER: _ClassVar[int]
    GENOMIC_CONTROL_FIELD_NUMBER: _ClassVar[int]
    AGREEMENT_FIELD_NUMBER: _ClassVar[int]
    name: str
    samples: float
    effective_samples: float
    matched: int
    unshared: int
    missing: int
    flipped: int
    dropped: int
    drops: _containers.RepeatedCompositeFieldContainer[DroppedRows]
    inflation: float
    genomic_control: bool
    agreement: float
    def __init__(self, name: _Optional[str] = ..., samples: _Optional[float] = ..., effective_samples: _Optional[float] = ..., matched: _Optional[int] = ..., unshared: _Optional[int] = ..., missing: _Optional[int] = ..., flipped: _Optional[int] = ..., dropped: _Optional[int] = ..., drops: _Optional[_Iterable[_Union[DroppedRows, _Mapping]]] = ..., inflation: _Optional[float] = ..., genomic_control: bool = ..., agreement: _Optional[float] = ...) -> None: ...

class DroppedRows(_message.Message):
    __slots__ = ("reason", "rows")
    REASON_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    reason: str
    rows: int
    def __init__(self, reason: _Optional[str] = ..., rows: _Optional[int] = ...) -> None: ...

class Analysis(_message.Message):
    __slots__ = ("version", "options", "fingerprint", "alternative", "confidence", "test", "level", "cut")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    FINGERPRINT_FIELD_NUMBER: _ClassVar[int]
    ALTERNATIVE_FIELD_NUMBER: _ClassVar[int]
    CONFIDENCE_FIELD_NUMBER: _ClassVar[int]
    TEST_FIELD_NUMBER: _ClassVar[int]
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    CUT_FIELD_NUMBER: _ClassVar[int]
    version: str
    options: _containers.RepeatedScalarFieldContainer[str]
    fingerprint: str
    alternative: str
    confidence: float
    test: str
    level: float
    cut: float
    def __init__(self, version: _Optional[str] = ..., options: _Optional[_Iterable[str]] = ..., fingerprint: _Optional[str] = ..., alternative: _Optional[str] = ..., confidence: _Optional[float] = ..., test: _Optional[str] = ..., level: _Optional[float] = ..., cut: _Optional[float] = ...) -> None: ...

class Landscape(_message.Message):
    __slots__ = ("examined", "dots", "cut", "reach", "quantiles", "inflation")
    EXAMINED_FIELD_NUMBER: _ClassVar[int]
    DOTS_FIELD_NUMBER: _ClassVar[int]
    CUT_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    QUANTILES_FIELD_NUMBER: _ClassVar[int]
    INFLATION_FIELD_NUMBER: _ClassVar[int]
    examined: int
    dots: _containers.RepeatedCompositeFieldContainer[Dot]
    cut: float
    reach: float
    quantiles: _containers.RepeatedCompositeFieldContainer[Quantile]
    inflation: float
    def __init__(self, examined: _Optional[int] = ..., dots: _Optional[_Iterable[_Union[Dot, _Mapping]]] = ..., cut: _Optional[float] = ..., reach: _Optional[float] = ..., quantiles: _Optional[_Iterable[_Union[Quantile, _Mapping]]] = ..., inflation: _Optional[float] = ...) -> None: ...

class Dot(_message.Message):
    __slots__ = ("z", "neg_log10_p", "estimate", "chromosome", "position")
    Z_FIELD_NUMBER: _ClassVar[int]
    NEG_LOG10_P_FIELD_NUMBER: _ClassVar[int]
    ESTIMATE_FIELD_NUMBER: _ClassVar[int]
    CHROMOSOME_FIELD_NUMBER: _ClassVar[int]
    POSITION_FIELD_NUMBER: _ClassVar[int]
    z: float
    neg_log10_p: float
    estimate: float
    chromosome: str
    position: int
    def __init__(self, z: _Optional[float] = ..., neg_log10_p: _Optional[float] = ..., estimate: _Optional[float] = ..., chromosome: _Optional[str] = ..., position: _Optional[int] = ...) -> None: ...

class Quantile(_message.Message):
    __slots__ = ("expected", "observed")
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    OBSERVED_FIELD_NUMBER: _ClassVar[int]
    expected: float
    observed: float
    def __init__(self, expected: _Optional[float] = ..., observed: _Optional[float] = ...) -> None: ...

class Communication(_message.Message):
    __slots__ = ("payload_bits", "protobuf_bytes", "socket_bytes", "messages", "rounds")
    PAYLOAD_BITS_FIELD_NUMBER: _ClassVar[int]
    PROTOBUF_BYTES_FIELD_NUMBER: _ClassVar[int]
    SOCKET_BYTES_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    payload_bits: Traffic
    protobuf_bytes: Traffic
    socket_bytes: Traffic
    messages: int
    rounds: int
    def __init__(self, payload_bits: _Optional[_Union[Traffic, _Mapping]] = ..., protobuf_bytes: _Optional[_Union[Traffic, _Mapping]] = ..., socket_bytes: _Optional[_Union[Traffic, _Mapping]] = ..., messages: _Optional[int] = ..., rounds: _Optional[int] = ...) -> None: ...

class Traffic(_message.Message):
    __slots__ = ("down", "up", "total")
    DOWN_FIELD_NUMBER: _ClassVar[int]
    UP_FIELD_NUMBER: _ClassVar[int]
    TOTAL_FIELD_NUMBER: _ClassVar[int]
    down: int
    up: int
    total: int
    def __init__(self, down: _Optional[int] = ..., up: _Optional[int] = ..., total: _Optional[int] = ...) -> None: ...

class Nodes(_message.Message):
    __slots__ = ("available", "contacted", "failed", "pooled", "weights", "weighting")
    AVAILABLE_FIELD_NUMBER: _ClassVar[int]
    CONTACTED_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    POOLED_FIELD_NUMBER: _ClassVar[int]
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    WEIGHTING_FIELD_NUMBER: _ClassVar[int]
    available: int
    contacted: int
    failed: _containers.RepeatedCompositeFieldContainer[Failure]
    pooled: _containers.RepeatedScalarFieldContainer[str]
    weights: str
    weighting: str
    def __init__(self, available: _Optional[int] = ..., contacted: _Optional[int] = ..., failed: _Optional[_Iterable[_Union[Failure, _Mapping]]] = ..., pooled: _Optional[_Iterable[str]] = ..., weights: _Optional[str] = ..., weighting: _Optional[str] = ...) -> None: ...

class Failure(_message.Message):
    __slots__ = ("address", "reason")
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    address: str
    reason: str
    def __init__(self, address: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("round", "node", "direction", "kind", "payload_bits", "protobuf_bytes", "socket_bytes")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    NODE_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_FIELD_NUMBER: _ClassVar[int]
    KIND_FIELD_NUMBER: _ClassVar[int]
    PAYLOAD_BITS_FIELD_NUMBER: _ClassVar[int]
    PROTOBUF_BYTES_FIELD_NUMBER: _ClassVar[int]
    SOCKET_BYTES_FIELD_NUMBER: _ClassVar[int]
    round: int
    node: str
    direction: str
    kind: str
    payload_bits: int
    protobuf_bytes: int
    socket_bytes: int
    def __init__(self, round: _Optional[int] = ..., node: _Optional[str] = ..., direction: _Optional[str] = ..., kind: _Optional[str] = ..., payload_bits: _Optional[int] = ..., protobuf_bytes: _Optional[int] = ..., socket_bytes: _Optional[int] = ...) -> None: ...

class NodeStatus(_message.Message):
    __slots__ = ("address", "problem", "dimension", "samples", "missing", "dropped", "centre", "scale", "version", "peer")
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    DIMENSION_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    DROPPED_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    PEER_FIELD_NUMBER: _ClassVar[int]
    address: str
    problem: str
    dimension: int
    samples: float
    missing: int
    dropped: int
    centre: float
    scale: float
    version: str
    peer: str
    def __init__(self, address: _Optional[str] = ..., problem: _Optional[str] = ..., dimension: _Optional[int] = ..., samples: _Optional[float] = ..., missing: _Optional[int] = ..., dropped: _Optional[int] = ..., centre: _Optional[float] = ..., scale: _Optional[float] = ..., version: _Optional[str] = ..., peer: _Optional[str] = ...) -> None: ...
