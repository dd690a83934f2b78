"""What is asked only to describe features: names and loci, standard errors, sample counts."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import NDArray

from fusion_center.methods.method import Rounds, Sites
from fusion_center.result import WHOLE_NUMBERS
from fusion_center.statistics.checks import units_differ
from sparsemeans.arrays import Floats, Ints
from sparsemeans.queries import Counts, Loci, Names, Units
from sparsemeans.v1.node_pb2 import Hello

# Fields of `Feature`, each with an entry for each index: NaN, or empty text, where not known.
Columns: TypeAlias = dict[str, NDArray[Any]]

_TAB = np.array("\t", dtype=StringDType())
# A float holds so many digits exactly.
_LONGEST_POSITION = 15


def fetch_texts(sites: Sites, indices: Ints, *kinds: type[Names]) -> Rounds[Columns]:
    """Names, loci or both, as far as the nodes have them and the budget goes."""
    kinds = tuple(kind for kind in kinds if any(tells(one, kind) for one in sites.live.values()))
    texts = {kind: np.zeros(len(indices), dtype=StringDType()) for kind in kinds}
    waiting = {kind: deque([np.arange(len(indices))]) for kind in kinds}
    # All nodes share one list of features, so each can be asked for another part of it.
    while asked := _deal(sites.live, waiting):
        replies = yield {node: kind(indices[places]) for node, (kind, places) in asked.items()}
        for node, (kind, places) in asked.items():
            if node in replies:
                texts[kind][places] = replies[node]
            elif node not in sites.live:
                waiting[kind].append(places)
            else:
                waiting[kind].clear()
    columns: Columns = {}
    for kind, text in texts.items():
        columns |= _loci(text) if kind is Loci else _names(text)
    return columns


def tells(hello: Hello, kind: type[Names]) -> bool:
    return kind.known_to(hello) and kind.longest(hello) > 0


def _deal(
    live: Mapping[int, Hello], waiting: dict[type[Names], deque[Ints]]
) -> dict[int, tuple[type[Names], Ints]]:
    asked = {}
    for node, hello in live.items():
        if kind := next((k for k, parts in waiting.items() if parts and tells(hello, k)), None):
            places, most = waiting[kind].popleft(), kind.at_once(hello)
            if len(places) > most:
                waiting[kind].appendleft(places[most:])
            asked[node] = kind, places[:most]
    return asked


def _names(labels: NDArray[Any]) -> Columns:
    """The last tab parts name from allele, since a name may hold tabs itself."""
    name, tab, allele = np.strings.rpartition(labels, _TAB)
    return {"name": np.where(tab == "", labels, name), "allele": np.where(tab == "", tab, allele)}


def _loci(loci: NDArray[Any]) -> Columns:
    chromosome, _, rest = np.strings.partition(loci, _TAB)
    digits, _, other = np.strings.partition(rest, _TAB)
    whole = np.strings.isdecimal(digits) & (np.strings.str_len(digits) <= _LONGEST_POSITION)
    position = np.full(len(loci), np.nan)
    position[whole] = digits[whole].astype(np.float64)
    return {"chromosome": chromosome, "position": position, "other_allele": other}


def on_one_scale(sites: Sites, nodes: list[int]) -> bool:
    """Weights by samples are the mend for units that differ, and then no effect is common."""
    hellos = [sites.hellos[node] for node in nodes]
    return not (sites.weigh(nodes).weighting == "samples" and units_differ(hellos))


def fetch_errors(
    sites: Sites, indices: Ints, values: dict[int, Floats], weights: Mapping[int, float | Floats]
) -> Rounds[dict[int, float | Floats]]:
    """Each site's standard errors, NaN where it has none; without the sites that do not answer."""
    unsure = errors_to_ask(sites, values, weights)
    everywhere = Units(indices)
    queries = {
        node: everywhere if len(places) == len(indices) else Units(indices[places])
        for node, places in unsure.items()
    }
    replies = (yield queries) if queries else {}
    errors: dict[int, float | Floats] = {}
    for node in values:
        if node in replies:
            errors[node] = own = np.ones(len(indices)) / weights[node]
            own[np.isnan(values[node])] = np.nan
            own[unsure[node]] = replies[node]
        elif not (hello := sites.hellos[node]).unit_varies:
            errors[node] = hello.unit or np.nan
        elif node not in queries:
            errors[node] = np.where(np.isnan(values[node]), np.nan, 1 / weights[node])
    return errors


def errors_to_ask(
    sites: Sites, values: dict[int, Floats], weights: Mapping[int, float | Floats]
) -> dict[int, Ints]:
    """For each site, the places whose standard error neither its greeting nor its weight tells."""
    by_error = sites.weigh(values).weighting == "inverse-variance"
    unsure = {}
    for node, z in values.items():
        hello, weight = sites.hellos[node], weights[node]
        if hello.unit_varies and by_error and isinstance(weight, np.ndarray):
            # A weight is 1 / the error, but where that is the typical one it may be a stand-in.
            typical = np.isclose(weight * hello.unit, 1, rtol=1e-5)
            unsure[node] = np.flatnonzero(typical & ~np.isnan(z))
        elif hello.unit_varies:
            unsure[node] = np.arange(len(z))
    return {node: places for node, places in unsure.items() if len(places)}


def fetch_total_samples(sites: Sites, indices: Ints, values: dict[int, Floats]) -> Rounds[Floats]:
    """Over the sites that have each feature; NaN if the count of one of them is not known."""
    hellos = {node: sites.hellos[node] for node in values}
    # A node of release 0.1.0 gives one count, and does not say whether it holds for each feature.
    usual = {n: one.samples if Counts.known_to(one) else 0 for n, one in hellos.items()}
    varying = [node for node, hello in hellos.items() if hello.samples_vary and usual[node]]
    replies = (yield dict.fromkeys(varying, Counts(indices))) if varying else {}
    total = np.zeros(len(indices))
    for node, z in values.items():
        counts = replies.get(node, np.nan) if node in varying else usual[node] or np.nan
        total += np.where(np.isnan(z), 0, counts)
    return np.rint(total)


def listed(name: str, column: NDArray[Any]) -> list[Any]:
    """Plain Python values, with None for what is not known."""
    if column.dtype.kind != "f":
        return [None if value == "" else value for value in column.tolist()]
    plain = int if name in WHOLE_NUMBERS else float
    return [plain(value) if math.isfinite(value) else None for value in column.tolist()]
