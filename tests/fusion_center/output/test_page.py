"""The report page: what it shows, what it escapes, and that its size is bounded."""

import math
import re
from html.parser import HTMLParser

import pytest

from fusion_center.network.ledger import Ledger
from fusion_center.output.forest import MAX_SITES, forest
from fusion_center.output.page import MAX_LISTED, MAX_PLOTTED, render_page
from fusion_center.result import Entry, Failure, Feature, Nodes, Plan, Result

SITES = ["north", "south", "east"]


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.links, self.rows, self.text = [], [], [], ""
        self.source = render_page(result)
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        if tag == "tr":
            self.rows[-1] = tuple(cell.strip() for cell in self.rows[-1])

    def handle_data(self, data):
        self.text += data
        if self.rows and isinstance(self.rows[-1], list) and self.rows[-1]:
            self.rows[-1][-1] += data

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)


def hit(index=0, sites=3, **changes):
    fields = {"name": f"rs{index}", "estimate": 1.5, "stderr": 0.25, "z": 6.0, "neg_log10_p": 8.7}
    fields |= {"directions": "+" * sites, "heterogeneity": 0.0, "heterogeneity_p": 0.9}
    fields |= {"site_z": (3.0,) * sites, "site_stderr": (0.5,) * sites}
    return Feature(index=index, **fields | changes)


def result(features, sites=SITES, warnings=(), failed=(), sockets=True):
    ledger = Ledger()
    for site in sites:
        for turn, kind, down, up in [(0, "hello", 0, 0), (1, "top", 4, 150), (2, "values", 30, 20)]:
            ledger.record(Entry(turn, site, "down", kind, down, 10))
            ledger.record(Entry(turn, site, "up", kind, up, 25))
            ledger.record_socket(site, (50, 60) if sockets else None)
    return Result(
        dimension=100_000,
        support=[one.index for one in features],
        features=features,
        plan=Plan(method="top-l", rule="exact", machines=len(sites), top=10, expected_bits=1),
        communication=ledger.totals(),
        nodes=Nodes(
            available=len(sites),
            contacted=len(sites),
            failed=list(failed),
            pooled=list(sites),
            weights="samples",
        ),
        warnings=list(warnings),
        ledger=ledger.entries,
    )


def test_a_hit_is_listed_with_its_statistics():
    page = Page(result([hit()]))
    assert page.row("rs0") == ("rs0", "1.50", "0.25", "6.00", "2.0e-9", "+++", "0%")
    assert page.source.startswith("<!doctype html>")


@pytest.mark.parametrize(("log", "shown"), [(1, "0.1"), (5, "1.0e-5"), (500.001, "1.0e-500")])
def test_p_values_do_not_underflow(log, shown):
    assert shown in Page(result([hit(neg_log10_p=log)])).row("rs0")


def test_costs_are_split_by_layer_round_and_node():
    page = Page(result([hit()]))
    assert page.row("payload the algorithm's bits")[1:4] == ("102", "510", "612")
    assert page.row("protobuf whole messages")[3] == f"{8 * 9 * 35:,}"
    assert page.row("1 top") == ("1 top", "6", "12", "450", "", "105", "330")
    assert page.row("south") == ("south", "6", "34", "170", "", "105", "330")


def test_unmeasured_socket_bytes_are_not_shown_as_zero():
    page = Page(result([hit()], sockets=False))
    assert "not measured" in page.text
    assert "socket bytes" not in page.text


def test_users_text_stays_text_and_nothing_is_fetched():
    evil = '"><script src=//x>{{7*7}}</script><img src=x>\u202e'
    one = hit(name=evil, allele=evil, driven_by=evil)
    page = Page(result([one], [evil, "b", "c"], [evil], [Failure(evil, evil)]))
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert page.links == ["#found", "#bits", "#sites", "#plot-0"]
    assert evil[:-1] in page.text
    assert not re.search("\u202e|url\\(|@import", page.source)


def test_hits_that_need_checking_are_flagged():
    page = Page(result([hit(0, driven_by="east"), hit(1, heterogeneity_p=1e-6), hit(2)]))
    assert [row[0] for row in page.rows[1:4]] == ["rs0 driven by east", "rs1 sites disagree", "rs2"]


def test_no_hits():
    page = Page(result([]))
    assert "None of 100,000 features found" in page.text
    assert "figure" not in page.tags


def test_votes_without_values():
    page = Page(result([Feature(index=7, votes=3, sign=-1)]))
    assert page.row("index 7") == ("index 7", "3", "-")
    assert "--values" in page.text
    assert "figure" not in page.tags


def test_a_huge_run_is_cut_down_but_keeps_its_weakest_driven_hit():
    sites = [f"node{n}" for n in range(1024)]
    hits = [hit(n, 1024, z=9.0) for n in range(3000)] + [hit(3000, 1024, driven_by="node5")]
    page = Page(result(hits, sites))
    assert sum(row[0].startswith("rs") for row in page.rows) == MAX_LISTED
    assert page.source.count('<figure id="plot-') == MAX_PLOTTED
    assert "#plot-3000" in page.links
    assert "1,000 of the 3,001" in page.text
    assert "1024+ 0- 0?" in page.row("rs0")
    assert len(page.source) < 1_500_000


def test_a_forest_is_drawn_to_scale_in_the_datas_units():
    plot = forest(hit(site_z=(-2.0, math.nan, 4.0)), SITES)
    north, east = plot.sites
    assert (north.value, east.value, plot.pooled.value, plot.missing) == (-1, 2, 1.5, 1)
    unit = plot.zero - north.middle
    assert east.middle == pytest.approx(plot.zero + 2 * unit, abs=0.3)
    assert east.high - east.middle == pytest.approx(1.96 * 0.5 * unit, abs=0.3)


def test_a_forest_falls_back_to_z_where_units_are_unknown():
    plot = forest(hit(site_stderr=(0.5, math.nan, 0.5)), SITES)
    assert (plot.scale, plot.sites[0].value, plot.pooled.value) == ("z", 3, 6)


def test_a_crowded_forest_keeps_both_extremes():
    plot = forest(hit(sites=100, site_z=tuple(range(100))), [str(n) for n in range(100)])
    assert len(plot.sites) == MAX_SITES == 100 - plot.hidden
    assert (plot.sites[0].site, plot.sites[-1].site) == ("0", "99")
