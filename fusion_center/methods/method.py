"""What a method is: a plan, then rounds of queries, without I/O. See docs/methods.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

from fusion_center.methods.problem import Problem
from fusion_center.options import Weighting
from fusion_center.result import Plan
from fusion_center.statistics.weights import Weights, weigh
from sparsemeans.arrays import Floats, Ints
from sparsemeans.queries import Query
from sparsemeans.v1.node_pb2 import Grid, Hello, Settings

T = TypeVar("T")


class Exclude(NamedTuple):
    """In place of a node's query: go on without it, and with a spare if there is one."""

    reason: str


class Reserve(NamedTuple):
    """In place of a round: hold so much of the budget back, until the next Reserve."""

    bits: float


Round: TypeAlias = Mapping[int, Query[Any] | Exclude]
Rounds: TypeAlias = Generator[Round | Reserve, dict[int, Any], T]


@dataclass(frozen=True)
class Sites:
    """A read-only view, which each round brings up to date. A node is its place in `names`."""

    names: Sequence[str]
    # Every node that has greeted, those that may be asked now, and why others may not.
    hellos: Mapping[int, Hello]
    live: Mapping[int, Hello]
    failed: Mapping[int, str]
    settings: Settings
    # What remains of the budget, and how many queries it has held back because their longest
    # reply would pass it.
    bits_left: Callable[[], float]
    withheld: Callable[[], int]
    weighting: Weighting

    def weigh(self, nodes: Iterable[int]) -> Weights:
        """The weights of some sites against each other, as --weights asks."""
        return weigh(self.hellos, nodes, self.weighting)


class Examined(NamedTuple):
    """Every feature whose pooled z a run has worked out, whether or not it passed."""

    indices: Ints
    z: Floats
    values: dict[int, Floats]
    weights: Mapping[int, float | Floats]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a method found. Each array has an entry for each index."""

    indices: Ints
    # The plan, if the run has changed what it can promise.
    plan: Plan | None = None
    votes: Ints | None = None
    signs: Ints | None = None
    # Each node's z, NaN where it is not known.
    values: dict[int, Floats] = field(default_factory=dict)
    # Their weights, if they have been fetched: see `fetching.fetch_weights`.
    weights: Mapping[int, float | Floats] = field(default_factory=dict)
    # If the values are censored: the fitted pooled z, and its standard error.
    fit: tuple[Floats, Floats] | None = None
    # The centre and scale of pooled z where there is no signal.
    null: tuple[float, float] = (0.0, 1.0)
    warnings: Sequence[str] = ()
    # With K unknown: the least strength of pooled z that passes, and all that was looked at.
    cut: float | None = None
    examined: Examined | None = None
    # For each site, the share of its strong features on whose sign the others agree.
    agreement: Mapping[int, float] = field(default_factory=dict)


class Method(ABC):
    """Only `run` is needed. One object may serve many runs, so keep a run's state in `run`."""

    def plan(self, problem: Problem) -> Plan:
        """How many machines to ask, and what is promised. By default all of them, and nothing."""
        machines = problem.options.machines or problem.available
        return Plan(method=type(self).__name__, rule="exact", machines=machines, expected_bits=0.0)

    def settings(self, problem: Problem, plan: Plan) -> Settings:
        """What each node gets with its first query. By default, enough for every kind of query."""
        grid = Grid(scan_start=64, grade_step=4, probe_step=6)
        written = problem.value_format
        return problem.settings(
            True, threshold_format=written, grid=grid, seed=problem.options.seed
        )

    @abstractmethod
    def run(self, sites: Sites, problem: Problem, plan: Plan) -> Rounds[Finding]:
        """Yield a query for each of some nodes, and be sent the replies that came."""


def ask_all(
    sites: Sites, query: Query[T], objection: Callable[[T], str | None] = lambda reply: None
) -> Rounds[dict[int, T]]:
    """Ask every node, and each spare that replaces one, as far as the budget goes."""
    replies: dict[int, T] = {}
    while waiting := [node for node in sites.live if node not in replies]:
        before = len(replies), len(sites.failed)
        for node, reply in (yield dict.fromkeys(waiting, query)).items():
            if reason := objection(reply):
                yield {node: Exclude(reason)}
            else:
                replies[node] = reply
        if before == (len(replies), len(sites.failed)):
            break
    return dict(sorted(replies.items()))
