"""One node's part in a one-shot method: what it costs, and how likely each vote is.

Both methods are one rule, "the largest few entries above a threshold". Top-L has no threshold,
and thresholding has no limit unless a budget imposes one.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri, rel_entr

from fusion_center.methods.problem import Problem
from fusion_center.result import Plan
from fusion_center.statistics.binomial import exceeds, first, outcomes
from sparsemeans.arrays import Floats
from sparsemeans.bits import count_length, width_for
from sparsemeans.errors import InputError
from sparsemeans.fixedpoint import FixedPoint
from sparsemeans.indexsets import longest_set, typical_set

# Appendix B's thresholds: the multiples of 1/8 below 8, in 7 bits.
EIGHTHS = FixedPoint(upper=2, precision=3)
THRESHOLDS = tuple(step * EIGHTHS.step for step in range(64))

_NEGLIGIBLE = 1e-9
# No noise entry is this large, even among 10^9.
_BEYOND_NOISE = 9.0


class Race(NamedTuple):
    """Each of `signals` coordinates gets a node's vote with chance `hit`; each null, `stray`.

    When votes carry a sign, these are the chances of a vote with one given sign.
    """

    signals: int
    hit: float
    stray: float


def paper_format(threshold: float, dimension: int) -> FixedPoint:
    """Algorithm 2's U and P."""
    return FixedPoint(math.floor(math.log2(max(threshold, 1))), width_for(dimension))


@dataclass(frozen=True)
class VoteRule:
    problem: Problem
    top: int | None = None
    threshold: float | None = None
    format: FixedPoint = EIGHTHS
    limit: int | None = None

    @classmethod
    def above(cls, problem: Problem, threshold: float, format: FixedPoint = EIGHTHS) -> "VoteRule":
        """Thresholding at what is left of `threshold` after Trunc and Approx."""
        sent = float(format.approx(format.trunc(np.array([threshold])))[0])
        return cls(problem, threshold=sent, format=format)

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> "VoteRule":
        format = FixedPoint(*plan.threshold_format or EIGHTHS)
        return cls(problem, plan.top, plan.threshold, format, plan.reply_limit)

    def limited(self, limit: int) -> "VoteRule":
        return dataclasses.replace(self, limit=limit)

    def within_budget(self, machines: int) -> "VoteRule":
        """This vote rule, with a limit that keeps it within --budget and all but never binds."""
        budget = self.problem.options.budget
        if budget is None:
            return self
        vote = self
        if self.threshold is not None:
            nulls, chance = self.problem.dimension, self._passes(0.0)
            rare = _NEGLIGIBLE / machines
            most = first(lambda count: bool(exceeds(count, nulls, chance) < rare), 0, nulls)
            vote = self.limited(min(most + self.problem.signals, nulls))
        if (worst := machines * vote.worst_bits) > budget:
            raise InputError(f"a --budget of at least {worst:,}, not {budget:,}")
        return vote

    @cached_property
    def expected_bits(self) -> float:
        """The mean payload of one node's exchange, with every signal at the stated SNR."""
        if self.top:
            return self._message_bits(self.top, worst=False)
        nulls, null_weights = outcomes(self._nulls, self._passes(0.0))
        hits, hit_weights = outcomes(self.problem.signals, self._passes(self.problem.signal or 0.0))
        weights = np.outer(null_weights, hit_weights)
        counts = np.minimum(np.add.outer(nulls, hits), self.limit or self.problem.dimension)
        likely = counts[weights > _NEGLIGIBLE]
        # The length is nearly linear in the count, so a few lengths give the rest.
        knots = np.unique(np.round(np.linspace(likely.min() ** 0.5, likely.max() ** 0.5, 12) ** 2))
        bits = [self._message_bits(int(count), worst=False) for count in knots]
        return float(np.average(np.interp(counts, knots, bits), weights=weights))

    @cached_property
    def rough_bits(self) -> float:
        """The payload of a reply with only its usual nulls: quick, and a little low."""
        return self._message_bits(int(min(self.usual_nulls, self.limit or math.inf)), worst=False)

    @cached_property
    def usual_nulls(self) -> float:
        """The mean count of indices that pure noise puts in a reply, before any limit."""
        return self.top or self._nulls * float(self._passes(0.0))

    @cached_property
    def evidence(self) -> float:
        """About the most that a reply can tell of the weakest signal: a divergence, in nats.

        No rule that sends a null this rarely sends a signal more often than a threshold does.
        """
        spare = max((self.top or self.limit or math.inf) - self.problem.signals + 1, 1)
        stray = min(self.noise_chance, spare / self._nulls / self.problem.options.sides)
        stray = min(max(stray, 1e-300), 1 - _NEGLIGIBLE)
        hit = float(ndtr((self.problem.signal or 0.0) + ndtri(stray)))
        return max(float(rel_entr(hit, stray) + rel_entr(1 - hit, 1 - stray)), 1e-300)

    @cached_property
    def worst_bits(self) -> int:
        most = self.top or self.limit or self.problem.dimension
        return int(self._message_bits(most, worst=True))

    @cached_property
    def noise_chance(self) -> float:
        """The chance of a vote with a given sign when the whole vector is noise."""
        dimension = self.problem.dimension
        if self.top:
            return self.top / dimension / self.problem.options.sides
        assert self.threshold is not None
        most = (self.limit or dimension) / dimension / self.problem.options.sides
        return min(float(ndtr(-self.threshold)), most)

    @cached_property
    def races(self) -> list[Race]:
        """The extreme cases that the SNR allows.

        All K signals may be at their weakest. Where replies are limited it can be worse if only
        one is, since the others then take K - 1 places in every reply.
        """
        signals, places = self.problem.signals, self.top or self.limit
        if places is None:
            assert self.threshold is not None
            hit = float(ndtr((self.problem.signal or 0.0) - self.threshold))
            return [Race(signals, hit, self.noise_chance)]
        share = 1.0
        if self.top and self.problem.options.sparsity and self.top < signals:
            places, share = signals, self.top / signals  # Remark 2
        if places < signals:
            return [Race(1, 0.0, self.noise_chance)]
        return [self._race(weak, places - signals + weak, share) for weak in {signals, 1}]

    @property
    def _nulls(self) -> int:
        return self.problem.dimension - self.problem.signals

    def _message_bits(self, count: int, worst: bool) -> float:
        """A query, and a reply of `count` indices."""
        options, dimension = self.problem.options, self.problem.dimension
        compact = options.coding == "compact"
        bits = (longest_set if worst else typical_set)(count, dimension, compact)
        if options.one_round:
            value = self.problem.value_format
            bits += count * FixedPoint(value.upper, value.precision).width
        else:
            bits += count * (options.sides - 1)
        if self.top:
            return bits + width_for(self.top)
        return bits + self.format.width + (count_length(count) if compact else 0)

    def _passes(self, mean: float) -> Floats:
        assert self.threshold is not None
        return _passes(mean, self.threshold, self.problem.options.sides)

    def _race(self, weak: int, places: int, share: float) -> Race:
        options = self.problem.options
        floor = -math.inf if self.threshold is None else self.threshold
        hit = _is_sent(self.problem.signal or 0.0, weak, self._nulls, places, floor, options.sides)
        if not options.sparsity:
            return Race(weak, hit, self.noise_chance)
        # The nulls share the places that the signals leave (eq:pj_topL).
        stray = share * (places - weak * hit) / self._nulls / options.sides
        return Race(weak, share * hit, min(stray, self.noise_chance))


def _passes(mean: float, level: float | Floats, sides: int) -> Floats:
    """The chance that an entry with this mean, or its size if two-sided, is above `level`."""
    chance: Floats = ndtr(mean - level)
    return chance if sides == 1 else np.minimum(chance + ndtr(-mean - level), 1.0)


@lru_cache(maxsize=1024)
def _is_sent(
    signal: float, signals: int, nulls: int, places: int, floor: float, sides: int
) -> float:
    """The chance that a signal's entry is above `floor` and among the largest `places`.

    It must beat the bar, which is the entry in that place among its rivals. The bar is at most x
    when fewer than `places` rivals are above x; the integral runs over that law.
    """
    lowest = max(floor, _null_quantile(places, nulls, _NEGLIGIBLE, sides))
    highest = _null_quantile(places - signals + 1, nulls, 1 - _NEGLIGIBLE, sides)
    bars = np.linspace(lowest, max(lowest, highest), 80)
    rivals, weights = outcomes(signals - 1, _passes(signal, bars, sides))
    bar, rival = np.nonzero(weights > _NEGLIGIBLE)
    crowded = exceeds(places - 1 - rivals[bar, rival], nulls, _passes(0.0, bars, sides)[bar])
    mass = np.diff(1 - np.bincount(bar, weights[bar, rival] * crowded), prepend=0.0)
    middles = np.concatenate((bars[:1], (bars[1:] + bars[:-1]) / 2))
    return float(np.clip(mass @ ndtr(signal - middles), 0.0, 1.0))


def _null_quantile(place: int, nulls: int, level: float, sides: int) -> float:
    """A quantile of the entry in that place among the nulls, counting from the largest."""
    tail = betaincinv(place, nulls - place + 1, 1 - level) if place <= nulls else 1.0
    return float(np.clip(-ndtri(tail / sides), -_BEYOND_NOISE, _BEYOND_NOISE))
