"""Where a search for K signals stands: who leads, how sure that is, and where the doubt lies."""

import math

import numpy as np

from fusion_center.statistics.intervals import log_sum
from sparsemeans.arrays import Flags, Floats, Ints

_BIN, _BINS = 0.25, 48


class Posterior:
    def __init__(
        self,
        llr: Floats,
        pool: Floats,
        unmentioned: int,
        closed: Flags,
        sparsity: int,
        unseen: float = 0.0,
    ) -> None:
        """`llr` is by size, sign and mentioned coordinate, and `pool` by size and sign.

        A coordinate is closed once every node has told of it. `unseen` is added to the rest's
        ratios, for coordinates of which no scan may tell anything.
        """
        sizes, sides = pool.shape
        self._llr = llr
        # Every size and sign is as likely as any other.
        self._by_size = log_sum(llr.swapaxes(0, 1)) - math.log(sizes * sides)
        self._pool_by_size = log_sum(pool.T) - math.log(sizes * sides)
        self._ratios = ratios = log_sum(self._by_size)
        self._unmentioned = unmentioned
        self._sparsity = sparsity
        count = min(sparsity, len(ratios))
        leaders = np.argpartition(ratios, -count)[-count:] if count else np.empty(0, np.int64)
        self.leaders: Ints = leaders[np.argsort(-ratios[leaders], kind="stable")]
        self._open_leaders = self.leaders[~closed[self.leaders]]
        self._open_rest = ~closed
        self._open_rest[leaders] = False
        closed_rest = closed.copy()
        closed_rest[leaders] = False
        pool_mass = float(log_sum(self._pool_by_size)) + math.log(unmentioned or 1e-300)
        self._log_open = float(
            np.logaddexp(log_sum(ratios[self._open_rest]), pool_mass if unmentioned else -1e300)
        )
        log_closed = log_sum(np.append(ratios[closed_rest], math.log(unseen) if unseen else -1e300))
        self._log_b = float(np.logaddexp(self._log_open, log_closed))
        self._log_a = float(log_sum(-ratios[leaders])) if count == sparsity else math.inf
        self.log_doubt = self._log_a + self._log_b
        # The ratio of all that could take the K-th place.
        self.log_last_place = float(np.logaddexp(-self._log_a, self._log_b))

    @property
    def chance(self) -> float:
        doubt = math.exp(min(self.log_doubt, 50))
        return 1 / (1 + doubt) if self._sparsity == 1 else math.exp(-doubt)

    @property
    def unfound(self) -> int:
        """About how many of the signals are not among the leaders."""
        return self._sparsity - int(np.count_nonzero(self._ratios[self.leaders] > self._log_b))

    def hopeless(self, log_risk: float) -> bool:
        """Whether the doubt that is left lies between coordinates of which all is known."""
        settled = not len(self._unsettled(log_risk))
        return settled and self._log_a + self._log_open <= log_risk - math.log(2)

    def candidates(
        self, log_yields: Floats, log_risk: float, floor: float
    ) -> tuple[Ints, Floats, Floats]:
        """Whom to probe, best first; the log yield of each; and the share of doubt from it on.

        Leaders aside, only those whose log yield is above `floor`.
        """
        leaders = self._unsettled(log_risk)
        # While a signal is still to be found B will fall, so a likely leader can wait.
        if self.log_doubt > 0 and len(waiting := leaders[self._ratios[leaders] < self._log_b + 1]):
            leaders = waiting
        elif self.log_doubt > 0 and self._log_a == math.inf:
            leaders = leaders[:0]
        weakest = float(log_sum(-self._ratios[leaders])) if len(leaders) else math.inf
        log_total = float(np.logaddexp(-weakest, self._log_open))
        lowest = max(log_total - 14, floor - log_yields.max())
        rest = np.flatnonzero(self._open_rest & (self._ratios > lowest))
        priority = log_sum(self._by_size[:, rest] + log_yields[:, None])
        order = np.argsort(-priority, kind="stable")
        rest, priority = rest[order], priority[order]
        shares = np.exp(self._ratios[rest] - log_total)
        from_here = math.exp(self._log_open - log_total) - shares.cumsum() + shares
        return (
            np.concatenate([leaders, rest]),
            np.concatenate([log_sum(self._by_size[:, leaders] + log_yields[:, None]), priority]),
            np.concatenate([np.ones(len(leaders)), from_here]),
        )

    def shortfall(self, place: int, log_risk: float) -> float:
        """The llr that a coordinate lacks to be a settled leader."""
        return self._settled_at(log_risk) - float(self._ratios[place])

    def drift(self, place: int, sizes: tuple[float, ...]) -> float:
        """What one probe adds to the coordinate's llr if it is a signal."""
        return sizes[int(self._by_size[:, place].argmax())] ** 2 / 2

    def spread(self, size: int) -> tuple[Floats, Floats]:
        """A histogram of the llr, under one size, of the coordinates that a scan could lift."""
        llr = np.append(self._by_size[size, self._open_rest], self._pool_by_size[size])
        counts = np.ones(len(llr))
        counts[-1] = self._unmentioned + 1e-9
        typical = float(log_sum(llr + np.log(counts))) - math.log(counts.sum())
        bins = ((llr - typical) / _BIN + _BINS / 2).clip(0, _BINS - 1).astype(np.int64)
        totals = np.bincount(bins, counts).astype(np.float64)
        sums = np.bincount(bins, counts * llr)
        return sums[totals > 0] / totals[totals > 0], totals[totals > 0]

    def signs(self, places: Ints) -> Ints:
        return np.where(log_sum(self._llr[:, :, places]).argmax(axis=0), -1, 1)

    def _settled_at(self, log_risk: float) -> float:
        return self._log_b + math.log(self._sparsity) - log_risk

    def _unsettled(self, log_risk: float) -> Ints:
        return self._open_leaders[self._ratios[self._open_leaders] < self._settled_at(log_risk)]
