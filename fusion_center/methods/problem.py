"""What a planning rule is given."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from fusion_center.options import Options, Weighting
from fusion_center.statistics.weights import weigh
from sparsemeans.errors import InputError
from sparsemeans.noise import signal_size
from sparsemeans.v1.node_pb2 import FixedPoint, Hello, Settings

# What one query and its reply cost on an open stream beyond their payload: protobuf, gRPC and
# HTTP/2 framing and flow control. Measured; see docs/accounting.md.
EXCHANGE_BITS = 8 * 80
# The search for a count of machines that would do ends here.
MOST_MACHINES = 10**7
# Values up to 16 in size. A larger one saturates, and is asked for again.
_VALUE_UPPER = 3
# Rounding to 2^-8 adds a millionth to a variance of 1.
_COMPACT_PRECISION = 8


class Profile(NamedTuple):
    """What a plan needs to know of one site. The defaults are the paper's."""

    # A signal's size here, against that at a site of the mean sample count.
    weight: float = 1.0
    # The share of the features that the site has.
    present: float = 1.0

    @property
    def information(self) -> float:
        return self.weight**2 * self.present


def profiles_of(hellos: Mapping[int, Hello], weighting: Weighting) -> dict[int, Profile]:
    weights = weigh(hellos, hellos, weighting).of
    # Rounded, so that sites of one size have a weight of exactly 1.
    return {
        node: Profile(float(f"{weights[node]:.9g}"), 1 - hello.missing / hello.dimension)
        for node, hello in hellos.items()
    }


@dataclass(frozen=True)
class Problem:
    dimension: int
    available: int
    options: Options
    # The fewest samples that any node holds; only Theorem 3 asks.
    samples: int = 1
    # The sites in the order in which they are asked. Empty if all are equal and complete.
    sites: tuple[Profile, ...] = ()
    # Whether one weight for each site fails to describe them, so that no chance can be stated.
    irregular: bool = False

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
    def signals(self) -> int:
        """K or its bound, and 1 if it is unknown."""
        return self.options.bound or 1

    @property
    def signal(self) -> float | None:
        """mu_min, if the SNR is known."""
        snr = self.options.snr
        return None if snr is None else signal_size(snr, self.dimension, self.signals)

    def asked(self, machines: int) -> tuple[Profile, ...]:
        """The sites that a plan for so many machines asks. Any past `sites` are the paper's."""
        return self.sites[:machines] + (Profile(),) * max(machines - len(self.sites), 0)

    def information(self, machines: int) -> float:
        """How many of the paper's machines those sites are worth, for a typical feature."""
        known = self.sites[:machines]
        return sum(site.information for site in known) + machines - len(known)

    def doubts(self) -> list[str]:
        """The warning of a method that takes each site's weight to be the same for all features."""
        return [
            "one weight for each site does not describe these sites, so no chance is stated and "
            "the answer may differ from that of --method pooled"
        ] * self.irregular

    @property
    def exchange_price(self) -> int:
        """The bits that `--minimize` charges for an exchange, beyond its payload."""
        return EXCHANGE_BITS if self.options.minimize == "wire" else 0

    @property
    def value_format(self) -> FixedPoint:
        """Under fixed coding, Corollary 1's P = ceil(log2 d)."""
        fixed = self.options.coding == "fixed"
        precision = (self.dimension - 1).bit_length() if fixed else _COMPACT_PRECISION
        return FixedPoint(upper=_VALUE_UPPER, precision=precision)

    def settings(self, values: bool = False, **more: Any) -> Settings:
        """The sign and the coding that the options ask for, and a format for `values`."""
        return Settings(
            direction={"two-sided": 0, "greater": 1, "less": -1}[self.options.alternative],
            fixed_coding=self.options.coding == "fixed",
            value_format=self.value_format if values else None,
            **more,
        )

    def with_options(self, **changes: Any) -> Self:
        return dataclasses.replace(self, options=dataclasses.replace(self.options, **changes))
