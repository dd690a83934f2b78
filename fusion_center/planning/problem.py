"""What a planning rule is given, and what it returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from fusion_center.options import Options
from sparsemeans.errors import InputError
from sparsemeans.noise import signal_size

# What one query and its reply cost on an open stream beyond their payload: protobuf, gRPC and
# HTTP/2 framing and flow control. Measured; see docs/accounting.md.
EXCHANGE_BITS = 8 * 80


@dataclass(frozen=True)
class Problem:
    dimension: int
    available: int
    options: Options
    # The fewest samples that any node holds; only Theorem 3 asks.
    samples: int = 1

    def __post_init__(self) -> None:
        options, d = self.options, self.dimension
        if options.bound and options.bound >= d:
            name = "--sparsity" if options.sparsity else "--max-sparsity"
            raise InputError(f"{name} must be below the dimension, {d}, not {options.bound}")
        if options.top and options.top > d:
            raise InputError(f"--top must be at most the dimension, {d}, not {options.top}")
        if options.machines and options.machines > self.available:
            raise InputError(
                f"--machines {options.machines} is more than the {self.available} available: "
                "lower it or add nodes"
            )

    @property
    def signal(self) -> float | None:
        """mu_min, if the SNR is known."""
        snr = self.options.snr
        return None if snr is None else signal_size(snr, self.dimension, self.options.bound or 1)

    @property
    def exchange_price(self) -> int:
        """The bits that `--minimize` charges for an exchange, beyond its payload."""
        return EXCHANGE_BITS if self.options.minimize == "wire" else 0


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

    def to_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self).items()
        return {name: list(value) if isinstance(value, tuple) else value for name, value in fields}
