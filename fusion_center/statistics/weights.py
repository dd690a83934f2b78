"""What each site's z is weighted by: the choices of --weights, for sites as they have greeted."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fusion_center.options import Weighting
from sparsemeans.errors import InputError
from sparsemeans.terminal import first_few
from sparsemeans.v1.node_pb2 import Hello


class Weights(NamedTuple):
    # Never "auto".
    weighting: Weighting
    # "samples", "standard errors" or "equal".
    basis: str
    # Each site's weight for a typical feature, scaled to a mean square of 1.
    of: dict[int, float]
    # The sites whose weight differs from feature to feature.
    varying: frozenset[int]


def weigh(greetings: Mapping[int, Hello], nodes: Iterable[int], asked: Weighting) -> Weights:
    hellos = {node: greetings[node] for node in nodes}
    weighting = _automatic(list(hellos.values())) if asked == "auto" else asked
    counted = all(hello.samples for hello in hellos.values())
    units = {hello.unit for hello in hellos.values()}
    basis, raw, varying = "equal", dict.fromkeys(hellos, 1.0), []
    if weighting == "samples":
        basis, varying = "samples", [node for node in hellos if hellos[node].samples_vary]
        raw = {n: math.sqrt(one.effective_samples or one.samples) for n, one in hellos.items()}
    elif weighting == "site" and counted:
        basis, raw = "samples", {node: math.sqrt(hello.samples) for node, hello in hellos.items()}
    elif weighting == "inverse-variance" or (weighting == "site" and len(units) > 1 and all(units)):
        basis = "standard errors"
        raw = {node: min(units) / hello.unit for node, hello in hellos.items()}
        varying = [n for n in hellos if hellos[n].unit_varies and weighting != "site"]
    typical = math.hypot(*raw.values()) / math.sqrt(len(raw) or 1)
    of = {node: weight / typical for node, weight in raw.items()}
    return Weights(weighting, basis, of, frozenset(varying))


def check_weighting(hellos: Mapping[str, Hello], asked: Weighting) -> list[str]:
    """Refuses a choice that some site cannot serve."""
    old = [name for name, hello in hellos.items() if not hello.version]
    if asked == "auto":
        better = any(hello.standard_errors or hello.samples_vary for hello in hellos.values())
        return [
            f"each site has one weight, as with --weights site, since {first_few(old)} cannot "
            "weigh each feature: that needs version 0.2.0"
        ] * bool(old and better and not any(hello.samples_given for hello in hellos.values()))
    if asked in ("site", "equal"):
        return []
    if old:
        raise InputError(
            f"--weights {asked} needs version 0.2.0 at {first_few(old)}: upgrade, "
            "or use --weights site"
        )
    field, lack = {
        "inverse-variance": (
            "standard_errors",
            "standard errors to weigh by: use --weights samples",
        ),
        "samples": ("samples", "sample count: give one with --samples or in the --sites list"),
    }[asked]
    if without := [name for name, hello in hellos.items() if not getattr(hello, field)]:
        raise InputError(f"--weights {asked} does not fit {first_few(without)}, with no {lack}")
    return []


def _automatic(hellos: list[Hello]) -> Weighting:
    if any(hello.samples_given or not hello.version for hello in hellos):
        return "site"
    if all(hello.standard_errors for hello in hellos):
        return "inverse-variance"
    if all(hello.samples for hello in hellos):
        return "samples"
    # One unit for a whole site is a standard error too, as with --sigma.
    units = {hello.unit for hello in hellos if not hello.unit_varies}
    one_each = not any(hello.unit_varies for hello in hellos) and len(units) > 1 and all(units)
    return "site" if one_each else "equal"
