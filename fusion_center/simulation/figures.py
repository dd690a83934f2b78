"""Pictures of a sweep and of the regimes. Nothing here opens a window or uses pyplot's state."""

import io
import itertools
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter
from PIL import Image

from fusion_center.simulation.regimes import Boundaries
from fusion_center.simulation.study import Point
from fusion_center.simulation.sweep import Row

# The paper's colours for its four, and a marker each for readers who cannot tell them apart.
_STYLES = {
    "top-k": ("Top-K", "tab:blue", "o"),
    "top-l": ("Top-L", "tab:red", "s"),
    "threshold-a": ("thresholding A (all machines)", "tab:orange", "D"),
    "threshold-b": ("thresholding B (fewest machines)", "tab:purple", "."),
    "exact": ("exact one-shot plan", "tab:brown", "v"),
    "theorem": ("cheapest theorem", "tab:cyan", "^"),
    "adaptive": ("adaptive", "tab:green", "o"),
    "pooled": ("pooling all the data", "dimgray", "P"),
}
# For researchers' own methods, in turn.
_OWN_STYLES = (("black", "X"), ("tab:pink", "*"), ("tab:olive", "<"), ("navy", ">"))
_AXES = {
    "snr": ("r", "signal-to-noise ratio r"),
    "available": ("M", "machines available M"),
    "sparsity": ("K", "sparsity K"),
    "dimension": ("d", "dimension d"),
}
_SNR_TICKS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1)
# Few bits are no merit in a method that fails, so below this success a cost is drawn hollow.
_RELIABLE = 0.9
# More intervals than this overlap into mud.
_MOST_BANDS = 4


def draw_sweep(rows: Sequence[Row], title: str = "") -> Figure:
    """Success and bits against the axis with the most values; a line of panels for each setting."""
    swept = max(_AXES, key=lambda axis: len({getattr(row, axis) for row in rows}))
    settings: dict[str, list[Row]] = {}
    for row in rows:
        fixed = (f"{_AXES[a][0]} = {getattr(row, a):,}" for a in Point._fields if a != swept)
        settings.setdefault(", ".join(fixed), []).append(row)
    figure = Figure(figsize=(9.6, 2 + 2.8 * len(settings)), layout="constrained")
    others = dict.fromkeys(row.method for row in rows if row.method not in _STYLES)
    styles = _STYLES | {n: (n, *style) for n, style in zip(others, itertools.cycle(_OWN_STYLES))}
    panels = figure.subplots(len(settings), 2, squeeze=False)
    for (name, setting), (success, bits) in zip(settings.items(), panels, strict=True):
        methods = dict.fromkeys(row.method for row in setting)
        for method in methods:
            own = [row for row in setting if row.method == method]
            _draw_method(own, styles[method], swept, success, bits, len(methods) <= _MOST_BANDS)
        _draw_landmarks(setting, swept, success, bits)
        success.set(ylabel="chance of the exact support", ylim=(-0.03, 1.03))
        bits.set(ylabel="payload bits sent (mean)", yscale="log")
        bits.yaxis.set_major_formatter(EngFormatter(sep=""))
        for panel, what in ((success, "Success"), (bits, "Cost")):
            panel.set_title(f"{what}: {name}", fontsize=11)
            _scale(panel, swept, setting)
    for panel in panels[-1]:
        panel.set_xlabel(_AXES[swept][1])
    lines = {str(line.get_label()): line for panel in panels.flat for line in panel.get_lines()}
    named = [line for label, line in lines.items() if not label.startswith("_")]
    label = f"hollow: success under {_RELIABLE:.0%}"
    named.append(Line2D([], [], ls="", marker="o", color="black", mfc="white", label=label))
    figure.legend(handles=named, loc="outside lower center", ncols=3, frameon=False)
    if title:
        figure.suptitle(title, fontsize=13, fontweight="bold")
    return figure


def _draw_method(
    rows: list[Row],
    style: tuple[str, str, str],
    swept: str,
    success: Axes,
    bits: Axes,
    banded: bool,
) -> None:
    rows = sorted(rows, key=lambda row: getattr(row, swept))
    label, colour, marker = style
    x = np.array([getattr(row, swept) for row in rows])
    width = 2.8 if rows[0].method == "adaptive" else 1.3
    failing = np.array([row.success < _RELIABLE for row in rows])
    for panel, name in ((success, "success"), (bits, "bits")):
        y, low, high = ([getattr(r, name + end) for r in rows] for end in ("", "_low", "_high"))
        panel.plot(x, y, color=colour, marker=marker, ms=5, lw=width, label=label)
        if banded:
            panel.fill_between(x, low, high, color=colour, alpha=0.1, linewidth=0)
    costs = np.array([row.bits for row in rows])
    bits.plot(x[failing], costs[failing], ls="", color=colour, marker=marker, ms=5, mfc="white")
    if rows[0].method in ("adaptive", "pooled"):
        place = x[len(x) * 2 // 3], costs[len(x) * 2 // 3]
        bits.annotate(
            label,
            place,
            (0, -16),
            textcoords="offset points",
            color=colour,
            weight="bold",
            ha="center",
            va="top",
        )


def _draw_landmarks(rows: list[Row], swept: str, success: Axes, bits: Axes) -> None:
    sizes = sorted({(getattr(row, swept), row.dimension) for row in rows})
    bits.plot(*zip(*sizes, strict=True), color="black", linestyle=":", linewidth=1.2)
    bits.annotate("d bits", sizes[-1], (0, 3), textcoords="offset points", ha="right")
    if swept != "snr":
        return
    floor = 1 / rows[0].available
    success.axvline(floor, color="black", ls="--", lw=1, label="r = 1/M: below it, all fail")
    # The paper's bounds belong to its own figure; beside other methods they are clutter.
    if all(row.sufficient_snr for row in rows):
        bounds = {row.method: row.sufficient_snr for row in rows if row.method != "threshold-b"}
        for method, bound in bounds.items():
            success.axvline(bound or 0, color=_STYLES[method][1], ls="--", lw=1)
        success.plot([], [], color="tab:blue", ls="--", lw=1, label="a method's sufficient r")


def _scale(panel: Axes, swept: str, rows: list[Row]) -> None:
    values = [getattr(row, swept) for row in rows]
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)
    if swept != "snr":
        panel.set_xscale("log")
    elif max(values) <= 1 and max(values) > 20 * min(values):
        # Even steps in the signal's size, which spreads out the low SNRs where methods differ.
        panel.set_xscale("function", functions=(lambda r: np.sign(r) * np.abs(r) ** 0.5, np.square))
        ticks = [tick for tick in _SNR_TICKS if tick <= max(values)]
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        panel.set_xlim(0.5 * min(*values, 1 / rows[0].available), 1.04 * max(values))


def draw_regimes(rows: Sequence[Boundaries]) -> Figure:
    figure = Figure(figsize=(8, 5.4), layout="constrained")
    panel, ceiling = figure.subplots(), 1e6
    snr, pooling, exact, few, many = np.array([row[1:] for row in rows], dtype=np.float64).T
    for edge, colour in ((exact, "#dfe9f5"), (few, "#bfe5b8"), (many, "#62b071")):
        panel.fill_between(snr, edge, ceiling, color=colour, linewidth=0)
    panel.fill_between(snr, 1, pooling, color="#f8c9d0")
    panel.plot(snr, pooling, color="tab:red")
    panel.plot(snr, exact, color="black", linestyle="--")
    # Placed for the preset's dimension.
    for r, machines, text in (
        (0.7, 6e4, "Theorems 1.A and 2.C\n" + r"about $d^{(1-\sqrt{r})^2}$ bits"),
        (0.65, 620, r"Theorems 2.A and 2.B: about $d^{1-r}$ bits"),
        (
            0.6,
            45,
            "No theorem says so, but above the dashed line\nTop-L's exact chance is 99% or more",
        ),
        (0.15, 1.7, "r M < 1: pooling fails"),
    ):
        panel.text(r, machines, text, ha="center", va="center")
    panel.set(xlim=(0, 1), ylim=(1, ceiling), yscale="log")
    panel.set(xlabel=_AXES["snr"][1], ylabel=_AXES["available"][1])
    panel.yaxis.set_major_formatter("{x:,.0f}")
    panel.set_title(f"K = 1, d = {rows[0].dimension:,}", fontsize=11)
    figure.suptitle("Where fewer than d bits find the support", fontsize=13, fontweight="bold")
    return figure


def save(figure: Figure, png: Path, svg: Path) -> None:
    # Text stays text, and with no date or random ids the same rows give the same file.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sparsemeans"}):
        figure.savefig(svg, metadata={"Date": None})
    pixels = io.BytesIO()
    figure.savefig(pixels, format="png", dpi=130)
    # A palette makes the file a third of the size.
    picture = Image.open(pixels).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(png, optimize=True)
