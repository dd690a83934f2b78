"""A result in words and cells, as a terminal, a notebook and the report all show it."""

import html
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from sparsemeans.terminal import printable, table

if TYPE_CHECKING:
    from fusion_center.result import Feature, Plan, Result

_MOST_DIRECTIONS = 24
# Features and warnings in a notebook.
_SHOWN = 10

# A heading, a field, a side and a format.
Column: TypeAlias = tuple[str, str, str, Callable[[Any], str]]


class Cells(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    # A < or a > for each column.
    align: str


def headline(result: "Result") -> str:
    found, nodes = len(result.features), result.nodes
    line = f"Found {found:,} of {result.dimension:,} features by {describe_plan(result.plan)}."
    if not (nodes.pooled and (found or nodes.weighting)):
        return line
    if nodes.weights == "equal":
        return f"{line} Sites have equal weights."
    choice = f" (--weights {nodes.weighting})" if nodes.weighting else ""
    return printable(f"{line} Weighted by {nodes.weights}{choice}.")


def describe_plan(plan: "Plan") -> str:
    method = {
        "top-l": f"Top-{plan.top}",
        "threshold": f"thresholding at {plan.threshold or 0:g}",
        "adaptive": "the adaptive method",
        "pooled": "pooling",
    }.get(plan.method, printable(plan.method))
    return method + f" (Theorem {plan.theorem})" * bool(plan.theorem)


def describe_reach(result: "Result") -> str:
    """What the answer is sure to hold, and so what a feature's absence from it means."""
    plan, analysis = result.plan, result.analysis
    if analysis is None:
        return "This center's release does not state how weak a feature it is sure to find."
    size = {"greater": "z", "less": "-z"}.get(analysis.alternative, "|z|")
    cut = analysis.cut
    if plan.method == "pooled" and cut is not None:
        return f"All values were pooled, and the cut is at {size} = {cut:.2f}."
    if plan.reach is None or cut is None:
        if plan.success_probability is None:
            return "No reach is promised: a feature that is not listed may still be strong."
        chance = math.floor(plan.success_probability * 1e4) / 1e4
        return (
            "If what you said of the signal is true, these are exactly the features that are "
            f"not 0, with a chance of {chance:g}. Nothing is promised of weaker ones."
        )
    sure = (
        f"Each feature whose pooled {size} is at least {max(plan.reach, cut):.2f} is found, at a "
        f"confidence of {100 * analysis.confidence:.10g}%"
    )
    if round(plan.reach, 2) <= round(cut, 2):
        return f"{sure}: that is all that pooling finds."
    return f"{sure}. Weaker ones that pass the cut of {cut:.2f} are a bonus, and may be missed."


def describe_cost(result: "Result") -> str:
    talk, nodes = result.communication, result.nodes
    failed = len(nodes.failed)
    return (
        f"{talk.messages:,} messages in {plural(talk.rounds, 'round')}, with "
        f"{nodes.contacted - failed:,} of {plural(nodes.available, 'node')}"
        + f" ({failed:,} failed)"
        * bool(failed)
    )


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def format_p(neg_log10_p: float) -> str:
    """Written from its logarithm, since the p-value itself may underflow."""
    if neg_log10_p < 3:
        return f"{10**-neg_log10_p:.2g}"
    exponent = math.ceil(neg_log10_p)
    digits, carry = f"{10 ** (exponent - neg_log10_p):.1e}".split("e")
    return f"{digits}e-{exponent - int(carry)}"


def strongest_first(features: list["Feature"]) -> list["Feature"]:
    return sorted(features, key=lambda one: (-abs(one.z or 0), -(one.votes or 0)))


def feature_cells(features: list["Feature"]) -> Cells:
    """Only the columns that the run filled."""
    few_sites = 1 < len(features[0].directions or "") <= _MOST_DIRECTIONS
    columns: list[Column] = [
        ("index", "index", ">", str),
        ("name", "name", "<", str),
        ("chr", "chromosome", ">", str),
        ("position", "position", ">", str),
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
    return cells(features, columns)


def cells(records: list[Any], columns: list[Column]) -> Cells:
    """A column that is all None is left out."""
    columns = [one for one in columns if any(getattr(r, one[1]) is not None for r in records)]
    rows = [
        [
            "" if (value := getattr(one, name)) is None else show(value)
            for _, name, _, show in columns
        ]
        for one in records
    ]
    return Cells([one[0] for one in columns], rows, "".join(one[2] for one in columns))


def as_text(result: "Result") -> str:
    strongest, notes = _brief(result)
    return "\n".join([headline(result), *([table(*strongest)] if strongest else []), *notes])


def as_html(result: "Result") -> str:
    def tag(name: str, text: str) -> str:
        # Jupyter would typeset what stands between dollar signs, but not inside this class.
        plain = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<{name} {plain}>{html.escape(printable(text))}</{name}>"

    def row(kind: str, texts: list[str]) -> str:
        return f"<tr>{''.join(tag(kind, text) for text in texts)}</tr>"

    strongest, notes = _brief(result)
    parts = [tag("p", headline(result))]
    if strongest:
        body = "".join(row("td", texts) for texts in strongest.rows)
        parts.append(f"<table><thead>{row('th', strongest.header)}</thead>{body}</table>")
    return f"<div>{''.join(parts + [tag('p', note) for note in notes])}</div>"


def _brief(result: "Result") -> tuple[Cells | None, list[str]]:
    """The strongest features, and the lines that go under them."""
    strongest = strongest_first(result.features)[:_SHOWN]
    features, warnings = len(result.features) - _SHOWN, len(result.warnings) - _SHOWN
    notes = [
        *[f"... and {features:,} more in .features or .to_pandas()"] * (features > 0),
        describe_reach(result),
        f"{result.communication.payload_bits.total:,} payload bits: {describe_cost(result)}.",
        *(f"warning: {printable(warning)}" for warning in result.warnings[:_SHOWN]),
        *[f"... and {warnings:,} more in .warnings"] * (warnings > 0),
    ]
    return feature_cells(strongest) if strongest else None, notes
