"""What is asked about the found features: their values (the paper's protocol Π), units, names."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from fusion_center.methods.method import Rounds, Sites, ask_all
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import count_length
from sparsemeans.fixedpoint import FixedPoint
from sparsemeans.queries import Counts, Exact, Loci, Names, Query, Sizes, Units, Values, Wire


def bits_to_describe(sites: Sites, count: int, values: bool) -> int:
    """The most that so many found features cost: their names, and their values if wanted."""
    indices = np.arange(count)
    labelled, bits = False, 0
    by_samples = sites.weigh(sites.live).weighting == "samples"
    for hello in sites.live.values():
        wire = Wire(sites.settings, hello)
        queries: list[Query[Any]] = [Values(indices)] * values
        queries += [Units(indices)] * (values and hello.unit_varies)
        queries += [Sizes(indices)] * (values and hello.samples_vary and by_samples)
        queries += [Counts(indices)] * (values and hello.samples_vary)
        if hello.longest_label and not labelled:
            queries += [Names(indices), *[Loci(indices)] * bool(hello.longest_locus)]
            labelled = True
        asking = count_length(Loci.kind) + wire.longest_indices(count)
        bits += sum(asking + query.longest_reply(wire) for query in queries)
    return bits


def fetch_values(sites: Sites, indices: Ints) -> Rounds[dict[int, Floats]]:
    """Algorithm 3: each node's z at the indices."""
    settings = sites.settings.value_format
    number_format = FixedPoint(settings.upper, settings.precision)
    replies = yield from ask_all(sites, Values(indices))
    values = {node: number_format.midpoint(reply) for node, reply in replies.items()}
    clipped = {node: number_format.saturated(reply) for node, reply in replies.items()}
    clipped = {node: flags for node, flags in clipped.items() if flags.any()}
    if clipped:
        wider = yield {node: Exact(indices[flags]) for node, flags in clipped.items()}
        for node, flags in clipped.items():
            if node in wider:
                values[node][flags] = wider[node]
            else:
                del values[node]
    return values


def fetch_weights(
    sites: Sites, nodes: Collection[int], indices: Ints
) -> Rounds[dict[int, float | Floats]]:
    """Each node's weight for each feature, without the nodes that fail or cannot be paid for.

    Under inverse-variance it is 1 / the standard error. Where a feature has no error or count of
    its own, the site's typical one stands in.
    """
    weights = sites.weigh(nodes)
    by_error = weights.weighting == "inverse-variance"
    query = (Units if by_error else Sizes)(indices)
    replies = (yield dict.fromkeys(weights.varying, query)) if weights.varying else {}
    fetched: dict[int, float | Floats] = {}
    for node in nodes:
        typical = query.typical(sites.hellos[node])
        if node in replies:
            own = np.where(np.isnan(replies[node]), typical, replies[node])
            fetched[node] = 1 / own if by_error else np.sqrt(own)
        elif node not in weights.varying:
            fetched[node] = weights.of[node]
            if by_error or weights.varying:
                fetched[node] = 1 / typical if by_error else math.sqrt(typical)
    return fetched
