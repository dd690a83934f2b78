"""What a run needs of whatever carries its messages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Lost(NamedTuple):
    """In place of a response: why none came."""

    reason: str
    # False if the request never left, because there was no connection.
    sent: bool = True
    timed_out: bool = False


class Transport(ABC):
    """One run's links to the nodes. A node is its position in `names`."""

    names: Sequence[str]

    def earlier_hello(self, node: int) -> bytes | None:
        """The node's response to a greeting, if its link was open before this run."""
        return None

    @abstractmethod
    def exchange(self, requests: Mapping[int, bytes], seconds: float) -> dict[int, bytes | Lost]:
        """Send all at once, connecting where needed, and wait at most `seconds`."""

    def expect(self, dimension: int) -> bool:
        """Allow for the replies of so long a vector. True if the open links must be dropped."""
        return False

    def carried(self, node: int) -> tuple[int, int] | None:
        """Socket bytes down and up since the last call, or None if they cannot be measured."""
        return None

    @abstractmethod
    def drop(self, nodes: Sequence[int]) -> None:
        """Close links. `carried` then tells what closing them took."""

    def finish(self) -> Mapping[int, tuple[int, int] | None]:
        """Close the links, or keep them for the next run. Returns each one's last `carried`."""
        return {}
