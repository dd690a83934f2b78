"""What a run returns."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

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
    # For each of `Nodes.pooled`: its z, and its standard error in the data's units, so that its
    # own estimate is their product. NaN where unknown; empty if no values were fetched.
    site_z: tuple[float, ...] = field(default=(), repr=False, compare=False)
    site_stderr: tuple[float, ...] = field(default=(), repr=False, compare=False)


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


@dataclass(frozen=True, kw_only=True)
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

    def to_dict(self) -> dict[str, Any]:
        """What `fusion-center estimate --json` prints."""
        shown = [column.name for column in dataclasses.fields(Feature) if column.repr]
        return {
            "schema_version": SCHEMA_VERSION,
            "dimension": self.dimension,
            "support": list(self.support),
            "features": [{name: getattr(one, name) for name in shown} for one in self.features],
            "plan": self.plan.to_dict(),
            "communication": dataclasses.asdict(self.communication),
            "nodes": dataclasses.asdict(self.nodes),
            "warnings": list(self.warnings),
        }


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
