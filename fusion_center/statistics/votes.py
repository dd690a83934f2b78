"""What the signs of large values show: a site that opposes the rest, and noise that sites share."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri

from sparsemeans.arrays import Ints
from sparsemeans.v1.node_pb2 import Hello

# Neighbours may be one signal, so a site has one say in each of this many stretches of features.
_STRETCHES = 200
_OPPOSED_SHARE, _OPPOSED_CHANCE = 0.2, 0.01
_MOST_FEATURES, _BATCHES = 1 << 16, 32
# Scans that tell less than this share of what the values would are too blunt to measure with.
_LEAST_INFORMATION = 0.15


class Signs(NamedTuple):
    """Some of one site's features, each once, with 1 or -1."""

    indices: Ints
    signs: Ints


class Agreement(NamedTuple):
    agreeing: int
    opposing: int

    @property
    def share(self) -> float:
        return self.agreeing / (self.agreeing + self.opposing)

    @property
    def opposed(self) -> bool:
        chance = bdtr(self.agreeing, self.agreeing + self.opposing, 0.5)
        return self.share <= _OPPOSED_SHARE and bool(chance < _OPPOSED_CHANCE)


def strong_level(dimension: int, sites: int) -> float:
    """A size that noise seldom reaches at both one given site and another, for any feature."""
    return -float(ndtri(math.sqrt(0.05 / (dimension * max(sites - 1, 1))) / 2))


def agreements(votes: Mapping[int, Signs], dimension: int) -> dict[int, Agreement]:
    """How often each site's sign is that of most others, where they have one."""
    every = np.concatenate([one.indices for one in votes.values()])
    voted, places = np.unique(every, return_inverse=True)
    net = np.bincount(places, np.concatenate([one.signs for one in votes.values()]), len(voted))
    found = {}
    for node, (indices, signs) in votes.items():
        with_others = np.sign(signs * net[voted.searchsorted(indices)] - 1)
        stretches = np.bincount(indices * _STRETCHES // dimension, with_others)
        if stretches.any():
            found[node] = Agreement(int((stretches > 0).sum()), int((stretches < 0).sum()))
    return found


def stride_for(dimension: int) -> int:
    """Of a long vector, one feature in so many is enough to measure its noise."""
    return 1 << ((dimension - 1) // _MOST_FEATURES).bit_length()


def scale_of_pooled_z(
    votes: Mapping[int, Signs],
    hellos: Mapping[int, Hello],
    weights: Mapping[int, float],
    sides: int,
    signals: Ints,
) -> tuple[float, float, float] | None:
    """Its centre and scale, and the count of pooled values that would tell them as well.

    `votes` has all that each site holds above a threshold, at the multiples of `stride_for`. Away
    from the `signals`, two sites vote alike only as far as they share noise.
    """
    dimension = next(iter(hellos.values())).dimension
    stride = stride_for(dimension)
    count = -(-dimension // stride)
    held = {node: 1 - hello.missing / dimension for node, hello in hellos.items()}
    whole = math.sqrt(sum(weights[node] ** 2 * held[node] for node in votes)) or 1.0
    sums, squares, mean_pairs = np.zeros(count), np.zeros(count), np.zeros(2)
    information = centre = variance = 0.0
    for node, (indices, signs) in votes.items():
        share, hello = weights[node] / whole, hellos[node]
        centre += share * held[node] * hello.centre
        variance += share**2 * held[node] * hello.scale**2
        if 0 < (tail := len(indices) / (sides * count * held[node] or math.inf)) < 0.5:
            # What a vote says of the value, and how fast its chance moves with the mean.
            size = math.exp(-(float(ndtri(tail)) ** 2) / 2) / math.sqrt(2 * math.pi) / tail
            size /= 1 if sides == 2 else 1 - tail
            information += share**2 * held[node] * size**2 * tail * (2 if sides == 2 else 1 - tail)
            places, terms = indices // stride, share * size * signs
            sums[places] += terms
            squares[places] += terms**2
            mean = terms.sum() / count
            mean_pairs += mean, mean**2
    pairs = np.delete(sums**2 - squares, signals[signals % stride == 0] // stride)
    if information < _LEAST_INFORMATION or len(pairs) < 8 * _BATCHES:
        return None
    shared = (pairs.mean() - mean_pairs[0] ** 2 + mean_pairs[1]) / information**2
    # Neighbours may be correlated, so the error is taken from long stretches of them.
    batches = [batch.mean() for batch in np.array_split(pairs, _BATCHES)]
    error = float(np.std(batches, ddof=1)) / math.sqrt(_BATCHES) / information**2
    scale = math.sqrt(max(variance * (1 + shared), 0))
    return centre, scale, (1.6 * max(scale, 1) / max(error, 1e-3)) ** 2
