"""The report: one HTML page that needs no script and no other file.

Its size is bounded however many features were found: the leads of loci and then the strongest are
listed and plotted, those that one site drives are never crowded out by others, and the page says
what it left out.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from typing import TypeVar

import jinja2

from fusion_center import display
from fusion_center.output import scatter
from fusion_center.output.forest import forest
from fusion_center.output.loci import gap_for, group
from fusion_center.output.paragraph import methods_paragraph
from fusion_center.result import NO_MESSAGE, Entry, Feature, Result
from sparsemeans.terminal import printable

Key = TypeVar("Key")

MAX_LISTED = 1000
MAX_PLOTTED = 60
# The chance of calling any of the features heterogeneous when all sites agree.
_DISAGREEMENT_LEVEL = 0.05


@dataclass
class _Cost:
    messages: int = 0
    down: int = 0
    up: int = 0
    protobuf: int = 0
    socket: int = 0
    kinds: dict[str, None] = field(default_factory=dict)

    @property
    def payload(self) -> int:
        return self.down + self.up


def render_page(result: Result) -> str:
    gap, landscape = gap_for(result.dimension), result.landscape
    loci = group(result.features, gap)
    ranked = [locus.lead for locus in loci]
    ranked += display.strongest_first([one for locus in loci for one in locus.others])
    listed = {one.index for one in _foremost(ranked, MAX_LISTED)}
    rows = [(locus, [one for one in locus.others if one.index in listed]) for locus in loci]
    manhattan = scatter.manhattan(loci, landscape)
    plots = (forest(one, result.nodes.pooled) for one in _foremost(ranked, MAX_PLOTTED))
    forests = [plot for plot in plots if plot]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"text": printable, "count": "{:,}".format, "p": display.format_p}
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        result=result,
        reach=display.describe_reach(result),
        methods=methods_paragraph(result),
        manhattan=manhattan,
        volcano=None if manhattan else scatter.volcano(ranked, landscape),
        qq=scatter.qq(landscape),
        knee=scatter.KNEE,
        gap=gap,
        loci=len(loci),
        rows=[(locus, others) for locus, others in rows if others or locus.lead.index in listed],
        known={name for one in ranked for name, value in vars(one).items() if value is not None},
        forests=forests,
        plotted={plot.feature.index for plot in forests},
        disagreement=_DISAGREEMENT_LEVEL / max(1, len(ranked)),
        rounds=sorted(_tally(result.ledger, lambda entry: entry.round).items()),
        nodes=list(_tally(result.ledger, lambda entry: entry.node).items()),
    )
    return page.lstrip()


def _foremost(ranked: list[Feature], room: int) -> list[Feature]:
    """The first, still in order, with up to half of the room kept for the driven ones."""
    driven = {one.index for one in [one for one in ranked if one.driven_by][: room // 2]}
    others = [one.index for one in ranked if one.index not in driven][: room - len(driven)]
    chosen = driven.union(others)
    return [one for one in ranked if one.index in chosen]


def _tally(ledger: list[Entry], by: Callable[[Entry], Key]) -> dict[Key, _Cost]:
    costs: defaultdict[Key, _Cost] = defaultdict(_Cost)
    for entry in ledger:
        cost = costs[by(entry)]
        if entry.direction == "down":
            cost.down += entry.payload_bits
        else:
            cost.up += entry.payload_bits
        cost.protobuf += entry.protobuf_bytes
        cost.socket += entry.socket_bytes or 0
        if entry.kind != NO_MESSAGE:
            cost.messages += 1
            cost.kinds[entry.kind] = None
    return costs
