"""The geometry of the Manhattan, volcano and QQ plots. Places are percent from the top left."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from fusion_center.output.loci import Locus
from fusion_center.result import Dot, Feature, Landscape

Point: TypeAlias = tuple[float, float]
Scale: TypeAlias = Callable[[float], float]

# Of each kind, after those that would cover each other have been merged.
MAX_POINTS = 4000
MAX_NAMED = 12
_MOST_CHROMOSOMES = 64
# If -log10 p passes twice this, the axis is logarithmic from here, in the top share of its length.
KNEE, _ABOVE_KNEE = 20, 0.4
# In pixels: a plot on a phone, one that shares a wide page and one that fills it; and text.
_PHONE, _HALF, _FULL, _HEIGHT = 300, 440, 720, 260
_LETTER, _LINE = 7, 14
_LONGEST_NAME = 18


class Label(NamedTuple):
    x: float
    y: float
    text: str
    # Whether there is room for it on a phone too.
    always: bool = True


class Plot(NamedTuple):
    # A style, and an SVG path of its dots.
    layers: list[tuple[str, str]]
    x_title: str
    x_ticks: list[Label]
    y_ticks: list[Label]
    # Whether the top of the y axis is logarithmic.
    bent: bool
    # The heights of the "cut" and the "reach".
    levels: dict[str, float]
    names: Sequence[Label] = ()
    # The start and width of every other chromosome.
    bands: Sequence[Point] = ()
    # The ends of a line to compare with.
    guide: tuple[Point, Point] | None = None


def manhattan(loci: list[Locus], landscape: Landscape | None) -> Plot | None:
    """None unless some feature has a place and a p-value."""
    dots = landscape.dots if landscape else []
    leads, others = [locus.lead for locus in loci], [f for locus in loci for f in locus.others]
    lengths = _chromosomes(_all(leads, others, dots), fill=not (landscape and landscape.quantiles))
    names = sorted(lengths, key=_natural)
    margin = max(sum(lengths.values()) / max(len(names), 1) / 20, 1)
    starts, end = {}, 0.0
    for name in names:
        starts[name], end = end, end + lengths[name] + 2 * margin

    def across(one: Feature | Dot) -> float | None:
        if not one.chromosome or one.position is None:
            return None
        return 100 * (starts[one.chromosome] + margin + one.position) / end

    plot = _features(across, leads, others, landscape, _FULL)
    if plot is None:
        return None
    shown = sorted(names, key=lambda name: -lengths[name])[:_MOST_CHROMOSOMES]
    spans = {
        name: (
            round(100 * starts[name] / end, 2),
            round(100 * (lengths[name] + 2 * margin) / end, 2),
        )
        for name in names
        if name in shown
    }
    ticks = [Label(round(x + width / 2, 1), 100, name) for name, (x, width) in spans.items()]
    return plot._replace(
        x_title="chromosome", x_ticks=_fitting(ticks, _FULL), bands=list(spans.values())[1::2]
    )


def volcano(features: list[Feature], landscape: Landscape | None) -> Plot | None:
    """Against the estimate, or against z where most features have none."""
    scored = [
        one for one in _all(features, landscape.dots if landscape else []) if one.z is not None
    ]
    in_units = 2 * sum(one.estimate is not None for one in scored) > len(scored)
    field = "estimate" if in_units else "z"
    widest = 1.08 * max((abs(getattr(one, field) or 0) for one in scored), default=0) or 1

    def across(one: Feature | Dot) -> float | None:
        value: float | None = getattr(one, field)
        return None if value is None else 50 + 50 * value / widest

    plot = _features(across, [], features, landscape, _HALF)
    marks = {side * value + 0.0 for value in _round_numbers(widest, 3) for side in (-1, 1)}
    ticks = [Label(round(50 + 50 * one / widest, 1), 100, f"{one:g}") for one in sorted(marks)]
    return plot and plot._replace(
        x_title=field, x_ticks=_fitting(ticks, _HALF), guide=((50, 0), (50, 100))
    )


def qq(landscape: Landscape | None) -> Plot | None:
    if not landscape or not landscape.quantiles:
        return None
    quantiles = landscape.quantiles
    last = max(one.expected for one in quantiles)
    widest = 1.04 * last
    up, y_ticks, bent = _heights(max(last, *(one.observed for one in quantiles)))
    points = [(100 * one.expected / widest, up(one.observed)) for one in quantiles]
    ticks = [Label(round(100 * x / widest, 1), 100, f"{x:g}") for x in _round_numbers(widest, 6)]
    guide = (0, 100), (round(100 * last / widest, 1), up(last))
    return Plot([("hit", _path(points))], "expected", ticks, y_ticks, bent, {}, guide=guide)


def _chromosomes(seen: list[Feature | Dot], fill: bool) -> dict[str, int]:
    """The farthest position on each. To `fill` gives room to the numbers between those seen."""
    lengths: dict[str, int] = {}
    for one in seen:
        if one.chromosome and one.position is not None:
            lengths[one.chromosome] = max(lengths.get(one.chromosome, 1), one.position)
    numbered = [n for n in range(1, _MOST_CHROMOSOMES) if str(n) in lengths]
    if fill and numbered:
        usual = sum(lengths.values()) // len(lengths)
        return {str(n): usual for n in range(numbered[0], numbered[-1])} | lengths
    return lengths


def _all(*groups: Sequence[Feature | Dot]) -> list[Feature | Dot]:
    return [one for group in groups for one in group]


def _features(
    across: Callable[[Feature | Dot], float | None],
    leads: list[Feature],
    hits: list[Feature],
    landscape: Landscape | None,
    width: int,
) -> Plot | None:
    """Features at the height of their p-values. The leads, or else the first hits, are named."""

    def points(some: Sequence[Feature | Dot]) -> list[Point]:
        pairs = ((across(one), one.neg_log10_p) for one in some)
        return [(x, height) for x, height in pairs if x is not None and height is not None]

    layers = {"dot": points(landscape.dots if landscape else [])}
    layers |= {"hit": points(hits), "lead": points(leads)}
    if not any(layers.values()):
        return None
    levels = {"cut": landscape.cut, "reach": landscape.reach} if landscape else {}
    heights = {name: height for name, height in levels.items() if height is not None}
    if heights.get("reach", math.inf) < heights.get("cut", 0) + 0.01:
        del heights["reach"]
    highest = max(height for some in layers.values() for _, height in some)
    up, y_ticks, bent = _heights(max([highest, *heights.values()]))
    found = [(x, up(height)) for x, height in layers["lead"] + layers["hit"]]
    names = [
        Label(round(x, 1), up(height), one.name or str(one.index))
        for one in (leads or hits)[: 4 * MAX_NAMED]
        for x, height in points([one])
    ]
    return Plot(
        layers=[
            (kind, _path((x, up(y)) for x, y in some)) for kind, some in layers.items() if some
        ],
        x_title="",
        x_ticks=[],
        y_ticks=y_ticks,
        bent=bent,
        levels={name: up(height) for name, height in heights.items()},
        names=_fitting(names, width, found)[:MAX_NAMED],
    )


def _heights(highest: float) -> tuple[Scale, list[Label], bool]:
    """The y axis, with room at its top for a name."""
    highest = max(highest, 1)
    bent = highest > 2 * KNEE

    def up(height: float) -> float:
        share = height / highest
        if bent:
            above = math.log(max(height / KNEE, 1)) / math.log(highest / KNEE)
            share = (1 - _ABOVE_KNEE) * min(height / KNEE, 1) + _ABOVE_KNEE * above
        return round(100 - 90 * share, 1)

    marks = _round_numbers(KNEE if bent else highest, 6)
    if bent:
        steps = (m * 10.0**e for e in range(1, int(math.log10(highest)) + 1) for m in (1, 2, 5))
        for step in steps:
            if KNEE < step <= highest and up(marks[-1]) - up(step) > 8:
                marks.append(step)
    return up, [Label(0, up(mark), f"{mark:g}") for mark in marks], bent


def _round_numbers(end: float, most: int) -> list[float]:
    """From 0, in at most so many steps."""
    decade = 10.0 ** math.floor(math.log10(end / most))
    step = next(m * decade for m in (1, 2, 5, 10) if end / (m * decade) < most + 1)
    return [count * step for count in range(int(end / step) + 1)]


def _fitting(labels: list[Label], width: int, dots: Sequence[Point] = ()) -> list[Label]:
    """Those that cover no earlier one, and no dot. A name stands on the line above its place."""

    def clear(one: Label, others: Iterable[Label], pixels: int) -> bool:
        def near(x: float, letters: int) -> bool:
            return abs(one.x - x) * pixels / 100 < _LETTER * (len(one.text) + letters) / 2

        line = 100 * _LINE / _HEIGHT
        return not any(
            abs(one.y - other.y) < line and near(other.x, len(other.text) + 1) for other in others
        ) and not any(0.3 < (one.y - y) / line < 1.4 and near(x, 0) for x, y in dots)

    kept: list[Label] = []
    for label in labels:
        if clear(label := label._replace(text=_shortened(label.text)), kept, width):
            always = clear(label, (other for other in kept if other.always), _PHONE)
            kept.append(label._replace(always=always))
    return kept


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def _path(points: Iterable[Point]) -> str:
    """A line of no length for each, which round caps draw as a dot at any width of the page."""
    distinct = sorted({(round(y * 2) / 2, round(x, 1)) for x, y in points})
    return "".join(f"M{x:g} {y:g}h0" for y, x in distinct[:: math.ceil(len(distinct) / MAX_POINTS)])


def _natural(chromosome: str) -> tuple[float, str]:
    """1, 2, 10, X, Y, then any others."""
    bare = chromosome.upper().removeprefix("CHR")
    if bare.isdecimal():
        return float(bare), bare
    return math.inf, {"X": " 1", "Y": " 2"}.get(bare, bare)
