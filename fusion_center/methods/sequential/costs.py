"""The economics of the adaptive search for K signals: what a scan or a probe buys for a bit.

The search sets a price, the likelihood ratio that a bit must be able to settle, and buys what is
worth that price. For probes this follows sequential testing. A coordinate's llr is a random walk,
and a signal's never falls below its start with a chance that renewal theory gives (Siegmund,
Sequential Analysis, 1985). So each probe spent on noise finds exp(llr) * g of signal, where
g = KL * nu(mu). A scan is worth the coordinates that it lifts to where probing pays.

These approximations steer the search. They decide what it costs, never whether it is right.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion_center.methods.problem import Problem, Profile
from fusion_center.statistics.intervals import log_mass
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH
from sparsemeans.settings import standard_grid

# A probe's kind and count, and its reply for each index.
_PROBE_BITS, _PROBE_REPLY_BITS = 4, 2.7
# With no SNR given, the signal sizes considered are this far apart.
_SIZE_RATIO = 1.6
_LOG_PRICES = np.arange(12, -12, -0.2)
_SLICE = 0.25
# About this share of a wave's reports is probed next.
_LISTED = 0.6
# A scan is worth more than the model sees, since later scans build on it. The cost is flat in this
# factor from 1.5 to 3.
_SCAN_BONUS = 2.0


class Pace(NamedTuple):
    """How much to ask in one round. More wastes bits on the lucky runs, but shares overheads."""

    # The chance that a wave of scans finds a given signal.
    wave: float
    # The llr that a round of probes may gather about one coordinate.
    depth: float
    # After so many rounds it goes twice as fast, which keeps an unlucky run from dragging on.
    patience: int


PACES = {"payload": Pace(0.2, 1.2, 60), "wire": Pace(0.6, 4.0, 12)}


class Wave(NamedTuple):
    """The best scan, and the log of the price at which it breaks even."""

    log_price: float
    level: int
    machines: int
    # For one machine: the bits, and the chance of reporting a signal that it has not yet.
    bits: float
    catch: float


@dataclass(frozen=True)
class CostModel:
    dimension: int
    # The level from which a node's first scan counts down.
    start: int
    sides: int
    compact: bool
    exchange_price: int
    pace: Pace

    @classmethod
    def of(cls, problem: Problem) -> "CostModel":
        options = problem.options
        compact, pace = options.coding == "compact", PACES[options.minimize]
        start = standard_grid(problem.dimension, options.sides == 2).scan_start
        return cls(problem.dimension, start, options.sides, compact, problem.exchange_price, pace)

    def index_bits(self, count: ArrayLike) -> Floats:
        """For each index in a set of about so many."""
        fixed = float(width_for(self.dimension))
        spacing = self.dimension / np.clip(count, 1, self.dimension)
        bits: Floats = np.minimum(np.log2(spacing) + 1.55 if self.compact else fixed, fixed)
        return bits

    def probe_bits(self, count: Floats) -> Floats:
        each = self.index_bits(count) + _PROBE_REPLY_BITS
        bits: Floats = self.exchange_price + _PROBE_BITS + 2 * np.log2(count) + count * each
        return bits

    def best_wave(
        self,
        size: float,
        machines: int,
        last: int | None = None,
        spread: tuple[Floats, Floats] | None = None,
        haste: float = 1.0,
        weight: float = 1.0,
    ) -> Wave:
        """For up to `machines` nodes last scanned at level `last`.

        `spread` is a histogram of the coordinates' llr: its values, then their counts.
        A signal has this `size` where it is probed, and `weight` times that at these nodes.
        """
        llr, counts = spread or (np.zeros(1), np.array([float(self.dimension)]))
        scans = _scans(self, size, weight, last)
        wave = np.clip(np.round(haste * self.pace.wave / scans.catch), 1, machines)
        listed = np.maximum(wave * scans.mentions * _LISTED, 1)
        each = self.probe_bits(listed) / listed
        # Coordinates above the price are probed first, and so are no higher when the scan comes.
        top = float(np.log(np.exp(llr - llr.max()) @ counts / counts.sum()) + llr.max())
        log_prices = top + _LOG_PRICES
        floors = log_prices[:, None] + np.log(each) - log_yield(size)
        heights = np.minimum(llr - floors[:, :, None], 0)
        steps = np.minimum(-heights / _SLICE + 0.5, scans.worth.shape[1] - 1).astype(np.int64)
        exact = np.exp(heights + steps * _SLICE).clip(max=2)
        worth = (scans.worth[np.arange(len(each))[:, None], steps] * exact) @ counts
        gain = np.log(np.maximum(_SCAN_BONUS * worth * each / scans.bits, 1e-300))
        best = gain.max(axis=1)
        level = int(np.argmax(best >= 0)) if best.max() >= 0 else int(best.argmax())
        choice = int(gain[level].argmax())
        # The gain falls about as fast as the price rises, which places the crossing in the step.
        log_price = log_prices[level] + np.clip(best[level], 0, 0.2)
        return Wave(
            float(log_price),
            int(scans.levels[choice]),
            int(wave[choice]),
            float(scans.bits[choice]),
            float(scans.catch[choice]),
        )


def log_yield(size: float) -> float:
    """log g, with Siegmund and Yakir's approximation of the overshoot factor nu."""
    half = size / 2
    between = 0.5 * math.erf(half / math.sqrt(2))
    density = math.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
    return math.log(size) + math.log(between / (half * (0.5 + between) + density))


def typical_weight(sites: Iterable[Profile]) -> float:
    """The weight of the site that a typical piece of the information comes from."""
    shares = [(max(site.information, 1e-300), site.weight**2) for site in sites]
    mean_square = sum(share * square for share, square in shares) / sum(s for s, _ in shares)
    return max(float(f"{math.sqrt(mean_square):.3g}"), 1e-3)


def signal_sizes(problem: Problem, machines: int, trust_snr: bool = True) -> tuple[float, ...]:
    """The sizes that a signal may have, in units of the noise at a site of weight 1."""
    obvious = math.sqrt(2 * math.log(problem.dimension))
    if problem.signal and trust_snr:
        # The SNR is a lower bound, and past this one node alone would do.
        return (min(problem.signal, obvious + 3),)
    weakest = obvious / math.sqrt(max(problem.information(machines), 1))
    steps = math.ceil(math.log(obvious / weakest) / math.log(_SIZE_RATIO))
    return tuple(np.geomspace(weakest, obvious, steps + 1).tolist())


class _Scans(NamedTuple):
    """The thresholds that one node could be taken down to."""

    levels: Ints
    mentions: Floats
    bits: Floats
    catch: Floats
    # In probes, for a coordinate at each depth below the price, in slices.
    worth: Floats


@lru_cache(maxsize=1024)
def _scans(costs: CostModel, size: float, weight: float, last: int | None) -> _Scans:
    start, mean = costs.start, size * weight
    levels = np.arange(start if last is None else last - 1, -1, -1)[:48]
    threshold = levels * EIGHTH
    ceiling = math.inf if last is None else last * EIGHTH
    floor = -ceiling if costs.sides == 2 else -math.inf
    if last is None:
        lower = threshold[:, None] + np.arange(24) * _SLICE
        upper = np.concatenate([lower[:, 1:], np.full((len(levels), 1), math.inf)], axis=1)
    else:
        lower, upper = threshold[:, None], np.full((len(levels), 1), ceiling)
    noise = log_mass(lower, upper) - log_mass(floor, ceiling)
    signal = log_mass(lower - mean, upper - mean) - log_mass(floor - mean, ceiling - mean)
    # A report favours one sign, which held half of the coordinate's likelihood.
    lift = signal - noise - math.log(costs.sides)
    heights = np.maximum(lift[:, :, None] - np.arange(160) * _SLICE, 0).clip(max=200)
    probes = np.expm1(heights) * math.exp(-log_yield(size)) - heights / (size**2 / 2)
    worth = costs.sides * (np.exp(noise)[:, :, None] * np.maximum(probes, 0)).sum(axis=1)
    mentions = costs.dimension * costs.sides * np.exp(noise).sum(axis=1)
    catch = np.exp(signal).sum(axis=1).clip(1e-12, 1)
    drop = (start if last is None else last) - levels
    heading = (1 if last is None else 3) + 2 * np.floor(np.log2(drop + 1)) + 1
    each = costs.index_bits(mentions) + (costs.sides - 1) + 1.4 * (last is None)
    count = 1 + 2 * np.log2(1 + mentions)
    bits = costs.exchange_price + heading + count + mentions * each
    return _Scans(levels, mentions, bits, catch, worth)
