"""The paper's data model: one sparse mean, and a noisy copy of it for each node.

NumPy is imported on use, since the commands read this module's flags for --help.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sparsemeans.errors import InputError
from sparsemeans.flags import NOT_NEGATIVE, POSITIVE, Allowed, Checked, between, flag
from sparsemeans.limits import MAX_DIMENSION
from sparsemeans.noise import Noise, signal_size

if TYPE_CHECKING:
    from sparsemeans.arrays import Floats, Ints

_GROUP = "synthetic data"
_AT_LEAST_ONE = Allowed("1 or more", lambda value: value >= 1)


@dataclass(frozen=True, kw_only=True)
class Model(Checked):
    """Nodes that share a model share its mean; `replica` gives each its own noise."""

    dimension: int = flag(32768, _GROUP, "the vector's length", "D", between(2, MAX_DIMENSION))
    sparsity: int = flag(5, _GROUP, "non-zero coordinates", "K", NOT_NEGATIVE)
    snr: float = flag(0.3, _GROUP, "the weakest is sqrt(2 R log(D - K))", "R", POSITIVE)
    spread: float = flag(1.0, _GROUP, "the others are up to X times that", "X", _AT_LEAST_ONE)
    signed: bool = flag(False, _GROUP, "give the signals random signs")
    noise: Noise = flag("gaussian", _GROUP, "the law of each sample's noise")
    samples: int = flag(1, _GROUP, "samples that a node averages", "N", POSITIVE)
    seed: int = flag(0, _GROUP, "fixes the mean and the noise", "N", NOT_NEGATIVE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sparsity >= self.dimension:
            raise InputError(f"--sparsity must be below the dimension, {self.dimension}")

    def truth(self) -> "tuple[Ints, Floats]":
        """The sorted support, planted at random, and the mean there in units of a node's noise."""
        import numpy as np

        rng = np.random.default_rng([self.seed, 0])
        support = np.sort(rng.choice(self.dimension, self.sparsity, replace=False))
        weakest = signal_size(self.snr, self.dimension, self.sparsity)
        means = weakest * rng.permutation(np.linspace(1, self.spread, self.sparsity))
        if self.signed:
            means *= rng.choice([-1, 1], self.sparsity)
        return support, means

    def vector(self, replica: int) -> "Floats":
        """One node's standardised mean of its samples, as float32."""
        import numpy as np

        rng = np.random.default_rng([self.seed, 1, replica])
        size, count = self.dimension, self.samples
        z: Floats
        if self.noise == "gaussian":
            z = rng.standard_normal(size, dtype=np.float32)
        elif self.noise == "rademacher":
            z = ((2 * rng.binomial(count, 0.5, size) - count) / count**0.5).astype(np.float32)
        else:
            z = np.zeros(size, dtype=np.float32)
            for _ in range(count):
                z += rng.random(size, dtype=np.float32) - 0.5
            z *= (12 / count) ** 0.5
        support, means = self.truth()
        z[support] += means
        return z
