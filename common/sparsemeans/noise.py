"""The noise laws on offer, each with variance 1, and the moments that Theorem 3 asks for."""

import math
from typing import Literal, TypeAlias

Noise: TypeAlias = Literal["gaussian", "uniform", "rademacher"]

# E|X|^3. All three laws are strictly sub-Gaussian, so the paper's lambda is 1 for each.
THIRD_ABSOLUTE_MOMENT: dict[Noise, float] = {
    "gaussian": math.sqrt(8 / math.pi),
    "uniform": 3 * math.sqrt(3) / 4,
    "rademacher": 1.0,
}


def signal_size(snr: float, dimension: int, sparsity: int) -> float:
    """The paper's mu_min for an SNR of r, in units of a node's noise."""
    return math.sqrt(2 * snr * math.log(dimension - sparsity))
