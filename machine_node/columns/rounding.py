"""Numbers with how far their rounding may have moved them, judged from the digits a column uses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsemeans.arrays import Floats, Ints

# Rows enough to judge a column by.
ENOUGH = 30
_SAMPLE = 4096
_MOST_DIGITS = 9


class Rounded(NamedTuple):
    values: Floats
    # For the rows asked about, so that millions of precise values cost nothing.
    error: Callable[[Ints], Floats]

    def relative_error(self, rows: Ints) -> Floats:
        return self.error(rows) / np.abs(self.values[rows])

    def at(self, rows: Ints) -> "Rounded":
        return Rounded(self.values[rows], lambda some: self.error(rows[some]))

    def log(self) -> "Rounded":
        return Rounded(np.log(self.values), self.relative_error)

    def over(self, divisor: "Rounded") -> "Rounded":
        quotient = self.values / divisor.values

        def error(rows: Ints) -> Floats:
            least = np.maximum(divisor.values[rows] - divisor.error(rows), 0)
            most: Floats = (np.abs(self.values[rows]) + self.error(rows)) / least
            return most - np.abs(quotient[rows])

        return Rounded(quotient, error)


class Digits(NamedTuple):
    """The last place that a column writes, as `%.3f` and `%.3g` each limit it. 0 is no limit."""

    absolute: float
    relative: float

    @classmethod
    def of(cls, values: Floats) -> "Digits":
        """From a sample, which must hold the extremes: they use the most places and digits."""
        sizes = np.abs(values)
        sizes = sizes[(sizes > 1e-290) & (sizes < 1e290)]
        if len(values) < ENOUGH or not sizes.size:
            return cls(0, 0)
        return cls(_last_place(sizes), _last_place(sizes / _magnitude(sizes)))

    def error(self, values: Floats) -> Floats:
        step: Floats = np.fmax(self.absolute, self.relative * _magnitude(np.abs(values)))
        return step / 2


def spread_rows(count: int) -> Ints:
    """Some thousands of rows, evenly through a table."""
    return np.arange(0, count, 1 + count // _SAMPLE)


def with_extremes(values: Floats) -> Floats:
    if len(values) <= _SAMPLE:
        return values
    extremes = [np.fmin.reduce(values), np.fmax.reduce(values)]
    return np.append(values[spread_rows(len(values))], extremes)


def as_written(values: Floats) -> Rounded:
    digits = Digits.of(with_extremes(values))
    return Rounded(values, lambda rows: digits.error(values[rows]))


def _magnitude(sizes: Floats) -> Floats:
    magnitude: Floats = 10.0 ** np.floor(np.log10(sizes * (1 + 1e-12)))
    return magnitude


def _last_place(sizes: Floats) -> float:
    for places in range(_MOST_DIGITS):
        if np.allclose(np.round(sizes, places), sizes, rtol=1e-11, atol=0):
            return 10.0**-places
    return 0
