"""What a run returns."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from fusion_center import display
from sparsemeans.errors import InputError
from sparsemeans.flags import field_types

if TYPE_CHECKING:
    import pandas

SCHEMA_VERSION = 1

Direction: TypeAlias = Literal["down", "up"]

# The kind of a row that holds socket bytes alone: those of a connection that carried no message
# in that direction.
NO_MESSAGE = "none"


@dataclass(slots=True)
class Entry:
    # 0 is the handshake.
    round: int
    node: str
    direction: Direction
    kind: str
    payload_bits: int
    protobuf_bytes: int
    # What the socket carried in this direction since the node's previous row.
    socket_bytes: int | None = None


@dataclass(frozen=True)
class Traffic:
    down: int
    up: int
    total: int


@dataclass(frozen=True)
class Communication:
    payload_bits: Traffic
    protobuf_bytes: Traffic
    # None where it cannot be measured.
    socket_bytes: Traffic | None
    messages: int
    rounds: int


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The parameters of a run, and what they promise."""

    method: str
    rule: str
    machines: int
    top: int | None = None
    threshold: float | None = None
    # The chance of exactly the true support; None where the options do not determine it.
    success_probability: float | None = None
    # Mean payload bits in both directions, before any round for values or names.
    expected_bits: float
    theorem: str | None = None
    # Unless K is known, a one-shot method reports the indices with at least this many votes.
    vote_cut: int | None = None
    # The threshold travels as Trunc(t, U, P) with this U and P.
    threshold_format: tuple[int, int] | None = None
    # The most indices that a node may send above a threshold, where a budget needs a cap.
    reply_limit: int | None = None
    warnings: tuple[str, ...] = ()
    # With K unknown: each feature whose pooled |z| is at least this is found, at the confidence.
    reach: float | None = None

    def to_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self).items()
        return {name: list(value) if isinstance(value, tuple) else value for name, value in fields}


@dataclass(frozen=True, kw_only=True)
class Feature:
    """One coordinate that was found. None stands for what the run did not learn."""

    index: int
    name: str | None = None
    # The allele whose effect is estimated.
    allele: str | None = None
    votes: int | None = None
    # 1 or -1.
    sign: int | None = None
    # In the data's units.
    estimate: float | None = None
    stderr: float | None = None
    z: float | None = None
    p_value: float | None = None
    # Still exact where `p_value` underflows to 0.
    neg_log10_p: float | None = None
    # A +, a - or a ? (missing) for each of `Nodes.pooled`.
    directions: str | None = None
    # I^2, the share of the sites' spread that noise does not explain, and Cochran's test of it.
    heterogeneity: float | None = None
    heterogeneity_p: float | None = None
    # The site without which the others show little, if there is one.
    driven_by: str | None = None
    chromosome: str | None = None
    position: int | None = None
    other_allele: str | None = None
    # The total over the sites that have the feature.
    samples: int | None = None
    # DerSimonian and Laird's random-effects analysis.
    random_estimate: float | None = None
    random_stderr: float | None = None
    random_p_value: float | None = None
    random_neg_log10_p: float | None = None
    # The weakest pooled z that leaving out one site gives.
    leave_one_out_z: float | None = None
    # For each of `Nodes.pooled`: its z, and its standard error in the data's units, so that its
    # own estimate is their product. NaN where unknown; empty if no values were fetched.
    site_z: tuple[float, ...] = field(default=(), repr=False, compare=False)
    site_stderr: tuple[float, ...] = field(default=(), repr=False, compare=False)


FEATURE_COLUMNS = tuple(column.name for column in dataclasses.fields(Feature) if column.repr)
WHOLE_NUMBERS = frozenset(name for name, kind in field_types(Feature).items() if kind is int)


@dataclass(frozen=True)
class Failure:
    address: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Nodes:
    available: int
    contacted: int
    failed: list[Failure]
    # The nodes whose values the estimates pool, in the order of `Feature.directions`.
    pooled: list[str]
    # What they were weighted by: "samples", "standard errors" or "equal".
    weights: str
    # The choice of --weights that was used. None from a center of release 0.1.0.
    weighting: str | None = None


@dataclass(frozen=True)
class DroppedRows:
    reason: str
    rows: int


@dataclass(frozen=True, kw_only=True)
class SiteSummary:
    """What a site said of its data. None stands for what it did not say."""

    name: str
    # Medians, where they vary from feature to feature.
    samples: float | None = None
    effective_samples: float | None = None
    # Of the d features: those it shares with another site, those it alone has, and those it lacks.
    matched: int
    unshared: int | None = None
    missing: int
    # Features whose sign was turned to fit the catalog's allele.
    flipped: int | None = None
    # Rows of its file that were not used, and why.
    dropped: int
    drops: list[DroppedRows] = field(default_factory=list)
    # Lambda before any correction, and whether its z were corrected for it.
    inflation: float | None = None
    genomic_control: bool = False
    # The share of its strong features on whose sign the other sites agree.
    agreement: float | None = None


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """What it takes to report a run, or to repeat it."""

    version: str
    # As on the command line, without those at their default.
    options: list[str]
    # The digest of the sites' list of features, if they have names.
    fingerprint: str | None = None
    alternative: str
    confidence: float
    # With K unknown: "bonferroni", "fdr" or "p-threshold", its level, and the least |z| to pass.
    test: str | None = None
    level: float | None = None
    cut: float | None = None


@dataclass(frozen=True, kw_only=True)
class Dot:
    """A feature that was not found. One without a z only shows how far a chromosome goes."""

    z: float | None = None
    neg_log10_p: float | None = None
    estimate: float | None = None
    chromosome: str | None = None
    position: int | None = None


@dataclass(frozen=True)
class Quantile:
    expected: float
    observed: float


@dataclass(frozen=True, kw_only=True)
class Landscape:
    """What the plots show beside the found features. Heights and quantiles are -log10 p."""

    # How many features' pooled z the run worked out, and some of those that did not pass.
    examined: int
    dots: list[Dot]
    cut: float | None = None
    reach: float | None = None
    # Only if all values were pooled: the points of a QQ plot, and lambda.
    quantiles: list[Quantile] = field(default_factory=list)
    inflation: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    dimension: int
    # Sorted indices, from 0.
    support: list[int]
    features: list[Feature]
    plan: Plan
    communication: Communication
    nodes: Nodes
    warnings: list[str]
    # A row for each message.
    ledger: list[Entry] = field(repr=False)
    # A center of release 0.1.0 gives none of the rest.
    sites: list[SiteSummary] = field(default_factory=list)
    analysis: Analysis | None = None
    landscape: Landscape | None = None
    # With the option of that name: a NumPy array for each field of Feature that the run filled,
    # with NaN or empty text for None. A center does not send it.
    all_features: Mapping[str, Any] | None = field(
        default=None, compare=False, metadata={"local": True}
    )

    def to_dict(self) -> dict[str, Any]:
        """What `fusion-center estimate --json` prints."""
        return {
            "schema_version": SCHEMA_VERSION,
            "dimension": self.dimension,
            "support": list(self.support),
            "features": [
                {name: getattr(one, name) for name in FEATURE_COLUMNS} for one in self.features
            ],
            "plan": self.plan.to_dict(),
            "communication": dataclasses.asdict(self.communication),
            "nodes": dataclasses.asdict(self.nodes),
            "warnings": list(self.warnings),
            "sites": [dataclasses.asdict(site) for site in self.sites],
            "analysis": self.analysis and dataclasses.asdict(self.analysis),
        }

    def to_pandas(self, all_features: bool = False) -> "pandas.DataFrame":
        """A row for each found feature, or for every one, with the JSON's fields."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        columns: Mapping[str, Any] | None = self.all_features
        if not all_features:
            columns = {n: [getattr(one, n) for one in self.features] for n in FEATURE_COLUMNS}
        if columns is None:
            raise InputError("this run kept only the found features: give it all_features=True")
        frame = {}
        for name in FEATURE_COLUMNS:
            kind = field_types(Feature)[name]
            column = columns.get(name, [None] * len(columns["index"]))
            if kind is str:
                frame[name] = pandas.array([text or None for text in column], dtype="string")
            else:
                numbers = pandas.Series(column, dtype="float64")
                frame[name] = numbers.astype("Int64") if kind is int else numbers
        return pandas.DataFrame(frame).astype({"index": "int64"})

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


@dataclass(frozen=True, kw_only=True)
class NodeStatus:
    """What a node said in its greeting, or why it cannot be used."""

    address: str
    problem: str | None = None
    dimension: int | None = None
    samples: float | None = None
    missing: int | None = None
    dropped: int | None = None
    centre: float | None = None
    scale: float | None = None
    # The node's release, and where a node that is listed by its name is.
    version: str | None = None
    peer: str | None = None
