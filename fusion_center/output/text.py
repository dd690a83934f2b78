"""A result for people: the features, the sites, then what it all cost."""

from fusion_center import display
from fusion_center.result import Communication, Result, SiteSummary
from sparsemeans.terminal import table

_MOST_SITES = 30


def render_text(result: Result) -> str:
    ranked = display.strongest_first(result.features)
    pooling = 32 * result.dimension * result.nodes.available
    parts = [
        f"{display.headline(result)}\n{display.describe_reach(result)}",
        table(*display.feature_cells(ranked)) if ranked else "",
        _sites(result.sites, named=bool(result.analysis and result.analysis.fingerprint)),
        _costs(result.communication),
        f"{display.describe_cost(result)}. Sending everything takes {pooling:,} bits.",
    ]
    return "\n\n".join(part for part in parts if part)


def _sites(sites: list[SiteSummary], named: bool) -> str:
    """A row for each, where features were matched by name and there is room; else one line."""
    if named and len(sites) <= _MOST_SITES:
        count = "{:,.0f}".format
        columns: list[display.Column] = [
            ("site", "name", "<", str),
            ("n", "samples", ">", count),
            ("matched", "matched", ">", count),
            ("unshared", "unshared", ">", count),
            ("flipped", "flipped", ">", count),
            ("dropped", "dropped", ">", count),
            ("lambda", "inflation", ">", "{:.3f}".format),
            *[("corrected", "genomic_control", ">", ("no", "yes").__getitem__)]
            * any(site.genomic_control for site in sites),
            ("signs agree", "agreement", ">", "{:.0%}".format),
        ]
        return table(*display.cells(sites, columns))
    lambdas = [site.inflation for site in sites if site.inflation is not None]
    if not lambdas:
        return ""
    corrected = sum(site.genomic_control for site in sites)
    return (
        f"Lambda is {min(lambdas):.3f} to {max(lambdas):.3f} at "
        + display.plural(len(lambdas), "site")
        + f", and corrected at {corrected:,}" * bool(corrected)
        + "; --json and --report list each."
    )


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
