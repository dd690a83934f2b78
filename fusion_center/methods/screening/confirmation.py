"""A screen's last step: the pooled test itself, on values that are exact wherever that matters."""

import math
from collections.abc import Mapping

import numpy as np

from fusion_center.methods.fetching import fetch_values, fetch_weights
from fusion_center.methods.method import Finding, Rounds, Sites, ask_all
from fusion_center.methods.pooled import judge, measure_null, strong_votes
from fusion_center.methods.problem import Problem
from fusion_center.statistics.checks import DENSE
from fusion_center.statistics.pooling import pooled_z, significant
from fusion_center.statistics.votes import Signs
from sparsemeans.arrays import Flags, Floats, Ints
from sparsemeans.queries import Everything, Exact, Query, Rounded, Units, Wire


def confirm(
    sites: Sites,
    problem: Problem,
    indices: Ints,
    huge: Flags,
    null: tuple[float, float],
    votes: Mapping[int, Signs],
) -> Rounds[Finding]:
    """Test some features. Those that are `huge` at some site would saturate, so come exact."""
    values = {node: np.full(len(indices), np.inf) for node in sites.live}
    if not huge.all():
        for node, z in (yield from fetch_values(sites, indices[~huge])).items():
            values.setdefault(node, np.full(len(indices), np.inf))[~huge] = z
    step = 2.0**-sites.settings.value_format.precision
    return (yield from _test(sites, problem, indices, values, step, null, votes))


def can_round(sites: Sites, problem: Problem) -> bool:
    """Whether the budget pays for `confirm_all`."""
    queries = [_whole_vector(sites)]
    queries += [Units(np.arange(problem.dimension))] * bool(sites.weigh(sites.live).varying)
    wires = [Wire(sites.settings, hello) for hello in sites.live.values()]
    worst = sum(query.longest_reply(wire) + 64 for query in queries for wire in wires)
    return 1.25 * worst <= sites.bits_left()


def confirm_all(sites: Sites, problem: Problem) -> Rounds[Finding]:
    """Test every feature."""
    query = _whole_vector(sites)
    values = yield from ask_all(sites, query)
    step = 2.0**-query.precision if isinstance(query, Rounded) else 0.0
    indices, votes = np.arange(problem.dimension), strong_votes(values, problem.dimension)
    return (yield from _test(sites, problem, indices, values, step, None, votes))


def _whole_vector(sites: Sites) -> Query[Floats]:
    if not all(map(Rounded.known_to, sites.live.values())):
        return Everything()
    # The errors of more sites can add up to more, and then more features are fetched twice.
    return Rounded(min(max(5, math.ceil(math.log2(len(sites.live)) / 2) + 2), 12))


def _test(
    sites: Sites,
    problem: Problem,
    indices: Ints,
    values: dict[int, Floats],
    step: float,
    null: tuple[float, float] | None,
    votes: Mapping[int, Signs],
) -> Rounds[Finding]:
    """`values` are rounded to `step`, and infinite where they are not known."""
    yield from _make_exact(indices, values, {node: np.isinf(z) for node, z in values.items()})
    values = {node: z for node, z in values.items() if node in sites.live}
    weights = (yield from fetch_weights(sites, values, indices)) if values and len(indices) else {}
    values = {node: values[node] for node in weights}
    if not values or values.keys() != sites.live.keys():
        # A budget held some site back. The rest, pooled, would be another test.
        nothing: dict[int, Floats] = {node: np.empty(0) for node in sites.live}
        return judge(sites, problem, indices[:0], nothing, sites.weigh(nothing).of, null, votes)
    known = ~np.logical_or.reduce([np.isinf(z) for z in values.values()])
    indices, values, weights = _only(known, indices, values, weights)
    z, coarse = pooled_z(values, weights), null is None and step > 0
    centre, scale = null or measure_null(problem, z, values)[0]

    def passing(allowance: float) -> Ints:
        return significant(
            (z - centre) / scale, problem.options, problem.dimension, allowance / scale
        )

    # Where rounding could decide, ask again without it.
    rounding, doubtful = math.sqrt(len(values)) * step / 2, np.zeros(len(indices), dtype=np.bool_)
    doubtful[np.setdiff1d(passing(rounding), passing(-rounding))] = True
    if (yield from _make_exact(indices, values, dict.fromkeys(values, doubtful))):
        indices, values, weights = _only(~doubtful, indices, values, weights)
    elif coarse and len(hits := passing(-rounding)) <= DENSE * len(indices):
        # So few hits may as well have precise estimates.
        yield from _make_exact(
            indices, values, dict.fromkeys(values, np.isin(indices, indices[hits]))
        )
    return judge(sites, problem, indices, values, weights, null, votes)


def _make_exact(indices: Ints, values: dict[int, Floats], wanted: dict[int, Flags]) -> Rounds[bool]:
    """Returns whether some node did not answer."""
    queries = {node: Exact(indices[flags]) for node, flags in wanted.items() if flags.any()}
    replies = (yield queries) if queries else {}
    for node, exact in replies.items():
        values[node][wanted[node]] = exact
    return len(replies) < len(queries)


def _only(
    kept: Flags, indices: Ints, values: dict[int, Floats], weights: dict[int, float | Floats]
) -> tuple[Ints, dict[int, Floats], dict[int, float | Floats]]:
    if kept.all():
        return indices, values, weights
    values = {node: z[kept] for node, z in values.items()}
    weights = {n: w[kept] if isinstance(w, np.ndarray) else w for n, w in weights.items()}
    return indices[kept], values, weights
