"""The paper's Trunc and Approx: a sign, then the binary digits from 2^U down to 2^-P.

Unlike the paper's, a value past the range saturates instead of wrapping, so that the center can
notice and ask again with a wider one.
"""

from typing import NamedTuple

import numpy as np

from sparsemeans.arrays import Flags, Floats, Ints

# A code must be exact in a float64.
MAX_WIDTH = 53


class FixedPoint(NamedTuple):
    upper: int
    precision: int

    @property
    def width(self) -> int:
        return self.upper + self.precision + 2

    @property
    def step(self) -> float:
        return 2.0**-self.precision

    def trunc(self, values: Floats) -> Ints:
        steps = np.minimum(np.abs(values.astype(np.float64)) / self.step, self._most_steps)
        return steps.astype(np.int64) | (values >= 0).astype(np.int64) << (self.width - 1)

    def approx(self, codes: Ints) -> Floats:
        """The values rounded toward zero; a small negative one comes back as -0.0."""
        sizes = (codes & self._most_steps) * self.step
        return np.where(codes > self._most_steps, sizes, -sizes)

    def midpoint(self, approximations: Floats) -> Floats:
        """The middle of each value's cell, which removes the bias of rounding toward zero."""
        middles: Floats = approximations + np.copysign(self.step / 2, approximations)
        return middles

    def saturated(self, approximations: Floats) -> Flags:
        return np.abs(approximations) >= self._most_steps * self.step

    @property
    def _most_steps(self) -> int:
        return (1 << (self.width - 1)) - 1
