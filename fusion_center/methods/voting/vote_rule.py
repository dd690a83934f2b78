"""One node's part in a one-shot method: what it costs, and how likely each vote is.

Both methods are one rule, "the largest few entries above a threshold". Top-L has no threshold,
and thresholding has no limit unless a budget imposes one.
"""

import dataclasses
import math
from collections import defaultdict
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
# Sites' weights are rounded down to so many steps for each doubling.
_WEIGHT_STEPS = 32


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
        weight = max((site.weight for site in self.problem.sites), default=1.0)
        hit = float(ndtr((self.problem.signal or 0.0) * weight + ndtri(stray)))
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

    def races(self, machines: int) -> list[Race]:
        """The extreme cases that the SNR allows, with each chance averaged over the sites asked.

        Votes with unequal chances vary less than a binomial of their mean does (Hoeffding, 1956),
        so the average errs on the safe side.
        """
        if not self.problem.sites:
            return self._races_at(1.0)
        weights, shares = _mixture(self.problem, machines)
        # A site that lacks the signal gives it no vote, and fills its reply with noise.
        absent = (1 - shares.sum()) * self.noise_chance
        return [
            Race(
                signals=case[0].signals,
                hit=min(float(shares @ [race.hit for race in case]), 1.0),
                stray=max(float(shares @ [race.stray for race in case] + absent), 0.0),
            )
            for case in zip(*map(self._races_at, weights), strict=True)
        ]

    def _races_at(self, weight: float) -> list[Race]:
        """All K signals may be at their weakest. Where replies are limited it can be worse if only
        one is, since the others then take K - 1 places in every reply.
        """
        if weight not in self._known_races:
            self._known_races[weight] = self._races_for((self.problem.signal or 0.0) * weight)
        return self._known_races[weight]

    @cached_property
    def _known_races(self) -> dict[float, list[Race]]:
        return {}

    def _races_for(self, signal: float) -> list[Race]:
        signals, places = self.problem.signals, self.top or self.limit
        if places is None:
            assert self.threshold is not None
            return [Race(signals, float(ndtr(signal - self.threshold)), self.noise_chance)]
        share = 1.0
        if self._drawn_from:
            places, share = signals, places / signals
        if places < signals:
            return [Race(1, 0.0, self.noise_chance)]
        return [self._race(signal, weak, places - signals + weak, share) for weak in {signals, 1}]

    @property
    def _drawn_from(self) -> int:
        """Remark 2: with L below K, a node draws its L indices from its top K."""
        sparsity = self.problem.options.sparsity or 0
        return sparsity if self.top and self.top < sparsity else 0

    @property
    def query_bits(self) -> int:
        """L or the threshold, and the settings that `settings_bits` charges for."""
        chosen = self._drawn_from or self.limit
        charged = count_length(chosen) if chosen and self.problem.options.coding != "fixed" else 0
        return charged + (width_for(self.top) if self.top else self.format.width)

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
        return bits + self.query_bits + (count_length(count) if compact and not self.top else 0)

    def _passes(self, mean: float) -> Floats:
        assert self.threshold is not None
        return _passes(mean, self.threshold, self.problem.options.sides)

    def _race(self, signal: float, weak: int, places: int, share: float) -> Race:
        options = self.problem.options
        floor = -math.inf if self.threshold is None else self.threshold
        hit = _is_sent(signal, weak, self._nulls, places, floor, options.sides)
        if not options.sparsity:
            return Race(weak, hit, self.noise_chance)
        # The nulls share the places that the signals leave (eq:pj_topL).
        stray = share * (places - weak * hit) / self._nulls / options.sides
        return Race(weak, share * hit, min(stray, self.noise_chance))


@lru_cache(maxsize=1024)
def _mixture(problem: Problem, machines: int) -> tuple[list[float], Floats]:
    """The weights of the sites asked, and the share that have each weight and a given feature."""
    known = problem.sites[:machines]
    counts = defaultdict(float, {1.0: float(machines - len(known))})
    for site in known:
        steps = math.floor(_WEIGHT_STEPS * math.log2(site.weight))
        counts[2 ** (steps / _WEIGHT_STEPS)] += site.present
    return list(counts), np.array(list(counts.values())) / machines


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
