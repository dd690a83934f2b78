"""Find the few non-zero coordinates of a mean spread over many machines, counting every bit."""

from importlib import import_module
from typing import TYPE_CHECKING

from sparsemeans.errors import InputError, RunError, SparseMeansError

if TYPE_CHECKING:
    from fusion_center.api import Cluster, connect, estimate
    from fusion_center.methods.method import Exclude, Finding, Method, Reserve, ask_all
    from fusion_center.result import Result

__all__ = [
    "Cluster",
    "Exclude",
    "Finding",
    "InputError",
    "Method",
    "Reserve",
    "Result",
    "RunError",
    "SparseMeansError",
    "ask_all",
    "connect",
    "estimate",
]
_FOR_METHODS = ("Exclude", "Finding", "Method", "Reserve", "ask_all")


def __getattr__(name: str) -> object:
    # NumPy and gRPC load on first use, so that `--help` does not wait for them.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "methods.method" if name in _FOR_METHODS else "api"
    return getattr(import_module(f"fusion_center.{home}"), name)


def __dir__() -> list[str]:
    return __all__
