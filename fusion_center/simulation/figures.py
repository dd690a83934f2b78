"""Pictures of a sweep and of the regimes. Nothing here opens a window or uses pyplot's state."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion_center.simulation.regimes import Boundaries
from fusion_center.simulation.study import Point
from fusion_center.simulation.sweep import Row

# The paper's colours for its four, and a marker each for readers who cannot tell them apart.
_STYLES = {
    "top-k": ("Top-K", "tab:blue", "o"),
    "top-l": ("Top-L", "tab:red", "s"),
    "threshold-a": ("thresholding A (all machines)", "tab:orange", "D"),
    "threshold-b": ("thresholding B (fewest machines)", "tab:purple", "x"),
    "exact": ("exact one-shot plan", "tab:brown", "v"),
    "theorem": ("cheapest theorem", "tab:cyan", "^"),
    "adaptive": ("adaptive", "tab:green", "*"),
    "pooled": ("pooling all the data", "dimgray", "+"),
}
_AXES = {
    "snr": ("r", "signal-to-noise ratio r"),
    "available": ("M", "machines available M"),
    "sparsity": ("K", "sparsity K"),
    "dimension": ("d", "dimension d"),
}


def draw_sweep(rows: Sequence[Row]) -> Figure:
    """Success and bits against the axis with the most values; a line of panels for each setting."""
    swept = max(_AXES, key=lambda axis: len({getattr(row, axis) for row in rows}))
    settings: dict[str, list[Row]] = {}
    for row in rows:
        fixed = (f"{_AXES[a][0]} = {getattr(row, a):,}" for a in Point._fields if a != swept)
        settings.setdefault(", ".join(fixed), []).append(row)
    figure = Figure(figsize=(10, 0.9 + 3 * len(settings)), layout="constrained")
    panels = figure.subplots(len(settings), 2, squeeze=False)
    for (title, setting), (success, bits) in zip(settings.items(), panels, strict=True):
        _draw_setting(setting, swept, success, bits)
        success.set(title=f"Success: {title}", ylabel="chance of the exact support")
        bits.set(title=f"Cost: {title}", ylabel="mean payload bits", yscale="log")
    lines = {line.get_label(): line for panel in panels.flat for line in panel.get_lines()}
    named = [line for label, line in lines.items() if not label.startswith("_")]
    figure.legend(handles=named, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_setting(rows: list[Row], swept: str, success: Axes, bits: Axes) -> None:
    for method in dict.fromkeys(row.method for row in rows):
        own = sorted((r for r in rows if r.method == method), key=lambda r: getattr(r, swept))
        label, colour, marker = _STYLES[method]
        x = [getattr(row, swept) for row in own]
        for panel, name in ((success, "success"), (bits, "bits")):
            y, low, high = ([getattr(r, name + end) for r in own] for end in ("", "_low", "_high"))
            panel.plot(x, y, color=colour, marker=marker, markersize=4.5, lw=1.3, label=label)
            panel.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        if swept == "snr" and own[0].sufficient_snr and method != "threshold-b":
            success.axvline(own[0].sufficient_snr, color=colour, linestyle="--", linewidth=1)
    if swept == "snr":
        success.axvline(1 / rows[0].available, color="black", linestyle="--", linewidth=1)
        bounds = "r = 1/M (black), sufficient r (colour)"
        success.plot([], [], color="black", linestyle="--", linewidth=1, label=bounds)
    sizes = sorted({(getattr(row, swept), row.dimension) for row in rows})
    bits.plot(*zip(*sizes, strict=True), color="black", linestyle=":", label="d bits")
    success.set_ylim(-0.03, 1.03)
    for panel in (success, bits):
        panel.set(xlabel=_AXES[swept][1], xscale="linear" if swept == "snr" else "log")
        panel.grid(alpha=0.25)


def draw_regimes(rows: Sequence[Boundaries]) -> Figure:
    figure = Figure(figsize=(8, 5.6), layout="constrained")
    panel, ceiling = figure.subplots(), 1e6
    snr, pooling, exact, few, many = np.array([row[1:] for row in rows], dtype=np.float64).T
    label = "Theorem 2.A or 2.B: under d bits, at most about $d^{1-r}$"
    panel.fill_between(snr, few, ceiling, color="#bfe5b8", linewidth=0, label=label)
    label = r"Theorem 1.A or 2.C: about $d^{(1-\sqrt{r})^2}$ bits"
    panel.fill_between(snr, many, ceiling, color="#4f9d5d", linewidth=0, label=label)
    label = "no theorem gives under d bits"
    panel.fill_between([], [], facecolor="white", edgecolor="gray", label=label)
    panel.fill_between(snr, 1, pooling, color="#f8c9d0", label="r M < 1: even pooling fails")
    panel.plot(snr, pooling, color="tab:red")
    label = "above this, the exact plan succeeds (0.99) in d bits"
    panel.plot(snr, exact, color="black", linestyle="--", label=label)
    panel.set(xlim=(0, 1), ylim=(1, ceiling), yscale="log")
    panel.set(xlabel=_AXES["snr"][1], ylabel=_AXES["available"][1])
    panel.set_title(f"Where fewer than d bits find the support (K = 1, d = {rows[0].dimension:,})")
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return figure


def save(figure: Figure, paths: Sequence[Path]) -> None:
    # Text stays text, and with no date or random ids the same rows give the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sparsemeans"}):
        for path in paths:
            figure.savefig(path, dpi=110, metadata={"Date": None})
