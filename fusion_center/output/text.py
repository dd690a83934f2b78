"""A result for people: the features, then what they cost."""

import math
from collections.abc import Callable
from typing import Any

from fusion_center.result import Communication, Feature, Plan, Result
from sparsemeans.terminal import printable, table

_MOST_DIRECTIONS = 24


def render_text(result: Result) -> str:
    found = len(result.features)
    heading = f"Found {found:,} of {result.dimension:,} features by {describe_plan(result.plan)}."
    if result.nodes.pooled and found:
        basis = result.nodes.weights
        heading += " Sites have equal weights." if basis == "equal" else f" Weighted by {basis}."
    communication = result.communication
    parts = [heading, _features(result.features) if found else "", _costs(communication)]
    pooling = 32 * result.dimension * result.nodes.available
    parts.append(
        f"{communication.messages:,} messages in {plural(communication.rounds, 'round')}, with "
        f"{result.nodes.contacted:,} of {plural(result.nodes.available, 'node')}. "
        f"Sending everything takes {pooling:,} bits."
    )
    return "\n\n".join(part for part in parts if part)


def describe_plan(plan: Plan) -> str:
    method = {
        "top-l": f"Top-{plan.top}",
        "threshold": f"thresholding at {plan.threshold or 0:g}",
        "adaptive": "the adaptive method",
        "pooled": "pooling",
    }.get(plan.method, printable(plan.method))
    return method + f" (Theorem {plan.theorem})" * bool(plan.theorem)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _features(features: list[Feature]) -> str:
    """Strongest first, and only the columns that the run filled."""
    few_sites = 1 < len(features[0].directions or "") <= _MOST_DIRECTIONS
    columns: list[tuple[str, str, str, Callable[[Any], str]]] = [
        ("index", "index", ">", str),
        ("name", "name", "<", str),
        ("allele", "allele", "<", str),
        ("votes", "votes", ">", str),
        *[("sign", "sign", ">", "?+-".__getitem__)] * (features[0].z is None),
        ("estimate", "estimate", ">", "{:#.4g}".format),
        ("stderr", "stderr", ">", "{:#.3g}".format),
        ("z", "z", ">", "{:.2f}".format),
        ("p", "neg_log10_p", ">", format_p),
        *[("sites", "directions", "<", str)] * few_sites,
        ("I2", "heterogeneity", ">", "{:.0%}".format),
        ("driven by", "driven_by", "<", str),
    ]
    columns = [one for one in columns if any(getattr(f, one[1]) is not None for f in features)]
    ranked = sorted(features, key=lambda feature: (-abs(feature.z or 0), -(feature.votes or 0)))
    rows = [
        [
            "" if (value := getattr(one, field)) is None else show(value)
            for _, field, _, show in columns
        ]
        for one in ranked
    ]
    return table([column[0] for column in columns], rows, "".join(column[2] for column in columns))


def format_p(neg_log10_p: float) -> str:
    """Written from its logarithm, since the p-value itself may underflow."""
    if neg_log10_p < 3:
        return f"{10**-neg_log10_p:.2g}"
    exponent = math.ceil(neg_log10_p)
    digits, carry = f"{10 ** (exponent - neg_log10_p):.1e}".split("e")
    return f"{digits}e-{exponent - int(carry)}"


def _costs(communication: Communication) -> str:
    layers = {
        "payload bits": communication.payload_bits,
        "protobuf bytes": communication.protobuf_bytes,
        "socket bytes": communication.socket_bytes,
    }
    rows = [
        [name, *([f"{n:,}" for n in (one.down, one.up, one.total)] if one else ["unmeasured"] * 3)]
        for name, one in layers.items()
    ]
    return table(["", "down", "up", "total"], rows, "<")
