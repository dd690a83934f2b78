"""How a protocol talks without doing I/O.

A protocol is a generator. It yields a round, a query for each of some nodes, and is sent the
replies that came. A node that failed is then gone from `Panel.live`, and a spare may have joined.
"""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from fusion_center.options import Options
from fusion_center.planning.problem import Plan
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import Query
from sparsemeans.v1.node_pb2 import FixedPoint, Hello, Settings

T = TypeVar("T")
Round: TypeAlias = dict[int, Query[Any]]
Conversation: TypeAlias = Generator[Round, dict[int, Any], T]

# Values up to 16 in size. A larger one saturates, and is asked for again.
_VALUE_UPPER = 3
# Rounding to 2^-8 adds a millionth to a variance of 1.
_COMPACT_PRECISION = 8


@dataclass
class Panel:
    """The nodes as a protocol sees them. A node is its position in `names`."""

    names: Sequence[str]
    # Every node that has greeted, and those of them that may be asked now.
    hellos: dict[int, Hello] = field(default_factory=dict)
    live: dict[int, Hello] = field(default_factory=dict)
    failed: dict[int, str] = field(default_factory=dict)
    # The protocol fills these in before its first round.
    settings: Settings = field(default_factory=Settings)
    # What remains of the budget. A query whose longest reply would pass it is not sent.
    bits_left: float = math.inf
    # Whether the budget has held anything back.
    short: bool = False
    warnings: list[str] = field(default_factory=list)

    def exclude(self, node: int, reason: str) -> None:
        self.live.pop(node, None)
        self.failed[node] = reason

    @contextlib.contextmanager
    def keeping(self, bits: float) -> Iterator[None]:
        """Hold some of the budget back for later."""
        self.bits_left -= bits
        yield
        self.bits_left += bits


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What a method found. Each array has an entry for each index."""

    # The plan, with what is known now of its chance of success.
    plan: Plan
    indices: Ints
    votes: Ints | None = None
    signs: Ints | None = None
    # Each node's z, NaN where it is not known.
    values: dict[int, Floats] = field(default_factory=dict)
    # If the values are censored: the fitted pooled z, and its standard error.
    fit: tuple[Floats, Floats] | None = None
    # The centre and scale of pooled z where there is no signal.
    null: tuple[float, float] = (0.0, 1.0)


def base_settings(options: Options) -> Settings:
    direction = {"two-sided": 0, "greater": 1, "less": -1}[options.alternative]
    return Settings(direction=direction, fixed_coding=options.coding == "fixed")


def value_format(options: Options, dimension: int) -> FixedPoint:
    """Under fixed coding, Corollary 1's P = ceil(log2 d)."""
    precision = width_for(dimension) if options.coding == "fixed" else _COMPACT_PRECISION
    return FixedPoint(upper=_VALUE_UPPER, precision=precision)


def ask_all(
    panel: Panel,
    query: Query[T],
    objection: Callable[[T], str | None] = lambda reply: None,
) -> Conversation[dict[int, T]]:
    """Ask every node, and each spare that replaces one, as far as the budget goes."""
    replies: dict[int, T] = {}
    while waiting := [node for node in panel.live if node not in replies]:
        before = len(replies), len(panel.failed)
        for node, reply in (yield dict.fromkeys(waiting, query)).items():
            if reason := objection(reply):
                panel.exclude(node, reason)
                # An empty round lets a spare take its place.
                yield {}
            else:
                replies[node] = reply
        if before == (len(replies), len(panel.failed)):
            break
    return dict(sorted(replies.items()))


def far_too_many(expected: float, dimension: int, sparsity: int | None) -> int:
    """A count of indices that neither chance nor a sparse signal explains."""
    return int(4 * expected + 10 * math.sqrt(expected)) + (sparsity or 0) + max(64, dimension // 20)
