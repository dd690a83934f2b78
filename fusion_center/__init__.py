"""Find the few non-zero coordinates of a mean spread over many machines, counting every bit."""

from importlib import import_module
from typing import TYPE_CHECKING

from sparsemeans.errors import InputError, RunError, SparseMeansError

if TYPE_CHECKING:
    from fusion_center.api import Cluster, connect, estimate
    from fusion_center.result import Result

__all__ = ["Cluster", "InputError", "Result", "RunError", "SparseMeansError", "connect", "estimate"]


def __getattr__(name: str) -> object:
    # NumPy and gRPC load on first use, so that `--help` does not wait for them.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("fusion_center.api"), name)


def __dir__() -> list[str]:
    return __all__
