"""What a run needs of whatever carries its messages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sparsemeans.v1.node_pb2 import ExchangeRequest, Hello

GREETING = ExchangeRequest(greeting=True).SerializeToString()


class Lost(NamedTuple):
    """In place of a response: why none came."""

    reason: str
    # False if the request never left, because there was no connection.
    sent: bool = True
    timed_out: bool = False
    # The link had lain idle, and broke at its first use. The node itself may be well.
    stale: bool = False


class Transport(ABC):
    """One run's links to the nodes. A node is its position in `names`."""

    names: Sequence[str]

    def earlier_hello(self, node: int) -> bytes | None:
        """The node's response to a greeting, if its link was open before this run."""
        return None

    @abstractmethod
    def exchange(self, requests: Mapping[int, bytes], seconds: float) -> dict[int, bytes | Lost]:
        """Send all at once, connecting where needed, and wait at most `seconds`."""

    def to_reopen(self, hellos: Mapping[int, Hello]) -> list[int]:
        """The nodes that need another link: for so long a vector, or to prove their names."""
        return []

    def refusal(self, node: int, name: str) -> str | None:
        """Why a node that has greeted by this name, or by none, is not admitted."""
        return None

    def unheard_of(self, names: Sequence[str]) -> list[str]:
        """The admitted sites that are not among the nodes, which now go by these names."""
        return []

    def peer(self, node: int) -> str | None:
        """The node's address."""
        return None

    def carried(self, node: int) -> tuple[int, int] | None:
        """Socket bytes down and up since the last call, or None if they cannot be measured."""
        return None

    @abstractmethod
    def drop(self, nodes: Sequence[int]) -> None:
        """Close links. `carried` then tells what closing them took."""

    def finish(self) -> Mapping[int, tuple[int, int] | None]:
        """Close the links, or keep them for the next run. Returns each one's last `carried`."""
        return {}
