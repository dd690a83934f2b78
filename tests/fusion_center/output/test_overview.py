"""The report's plots, loci, table of sites and methods."""

import dataclasses
import re

import numpy as np
import pytest
from scipy import stats

from fusion_center.output import scatter
from fusion_center.output.loci import group
from fusion_center.output.page import render_page
from fusion_center.output.paragraph import methods_paragraph
from fusion_center.output.text import render_text
from fusion_center.result import Dot, Feature, Landscape, Result
from fusion_center.service.records import from_message, to_message
from sparsemeans.version import VERSION
from tests.fusion_center.output.test_page import Page
from tests.planted import run_sites
from tests.studies import CAUSAL, DIMENSION, SAMPLES, variant_sites

GAP = 1_000_000


@pytest.fixture(scope="module")
def pooled():
    return run_sites(variant_sites(), method="pooled", p_threshold=5e-8)


def variant(index, chromosome, position, z=6.0):
    place = {"chromosome": chromosome, "position": position}
    return Feature(index=index, name=f"rs{index}", z=z, neg_log10_p=z * 2, **place)


def dots_of(plot, kind):
    path = dict(plot.layers)[kind]
    return sorted((float(x), float(y)) for x, y in re.findall(r"M(\S+) (\S+?)h0", path))


def test_neighbours_on_one_chromosome_are_a_locus_under_the_strongest():
    features = [
        variant(0, "1", 2 * GAP + 5),
        variant(1, "1", 5, z=-9),
        variant(2, "1", GAP + 5, z=7),
        variant(3, "1", 3 * GAP + 6, z=8),
        variant(4, "2", 3 * GAP + 6),
        variant(5, None, None),
        variant(6, None, None),
    ]
    loci = [[one.index for one in (locus.lead, *locus.others)] for locus in group(features, GAP)]
    assert loci == [[1, 2, 0], [3], [4], [5], [6]]


def test_a_manhattan_plot_has_chromosomes_in_order_and_is_to_scale():
    features = [variant(0, "X", 50, 4), variant(1, "10", 50, 8), variant(2, "9", 50, 6)]
    ends = [Dot(chromosome=name, position=100) for name in ("X", "9", "10")]
    plot = scatter.manhattan(group(features, GAP), Landscape(examined=3, dots=ends, cut=4, reach=8))
    assert [tick.text for tick in plot.x_ticks] == ["9", "10", "X"]
    across, down = zip(*dots_of(plot, "lead"), strict=True)
    assert list(across) == [tick.x for tick in plot.x_ticks]
    unit = (100 - plot.levels["cut"]) / 4
    assert [(100 - y) / unit for y in down] == pytest.approx([12, 16, 8], abs=0.1)
    assert plot.levels["reach"] == down[2]


def test_one_huge_hit_does_not_flatten_the_others():
    plot = scatter.manhattan(group([variant(0, "1", 1, 4), variant(1, "2", 1, 1e6)], GAP), None)
    (_, weak), (_, strong) = dots_of(plot, "lead")
    assert plot.bent and 0 < strong < weak < 85


def test_the_page_folds_a_locus_under_its_lead(pooled):
    page = Page(pooled)
    assert f"{len(CAUSAL)} of 3,000 features found, at 5 loci" in page.text
    names = [row[0].split()[0] for row in page.rows[1:4]]
    assert names == ["rs100", "rs101", "rs103"] and "2 more, 10.10 to 10.40 Mb" in page.rows[1][0]
    assert page.rows[1][0].startswith("rs100 1:10,100,000") and page.rows[1][1] == "A/G"
    assert "Manhattan plot" in page.text and "QQ plot" in page.text and "Volcano" not in page.text
    assert page.row("row 1")[:3] == ("row 1", "900", "2,999")


def test_a_variant_without_a_position_is_not_counted_as_a_locus(pooled):
    *placed, last = pooled.features
    features = [*placed, dataclasses.replace(last, chromosome=None, position=None)]
    assert "at 4 loci and 1 unknown place<" in render_page(
        dataclasses.replace(pooled, features=features)
    )


def test_other_features_get_a_volcano_plot_of_their_estimates():
    sites = [dataclasses.replace(site, loci=None, longest_locus=0) for site in variant_sites()]
    result = run_sites(sites, method="pooled", all_features=True)
    by_z = dict(
        zip(result.all_features["z"].round(8), result.all_features["estimate"], strict=True)
    )
    assert all(
        dot.estimate == pytest.approx(by_z[round(dot.z, 8)]) for dot in result.landscape.dots
    )
    plot = scatter.volcano(result.features, result.landscape)
    estimates = np.sort([one.estimate for one in result.features])
    offsets = np.array([x - 50 for x, _ in dots_of(plot, "hit")])
    assert offsets == pytest.approx(estimates * offsets[-1] / estimates[-1], abs=0.2)
    assert "Volcano plot" in render_page(result)


def test_a_qq_plot_has_the_ranked_p_values():
    result = run_sites(variant_sites(), all_features=True)
    ranked = np.sort(2 * stats.norm.sf(np.abs(result.all_features["z"])))
    ranks = [round((DIMENSION + 1) * 10**-one.expected) for one in result.landscape.quantiles]
    assert ranks[:10] == list(range(1, 11)) and ranks[-1] == DIMENSION
    observed = [one.observed for one in result.landscape.quantiles]
    assert observed == pytest.approx(-np.log10(ranked[np.array(ranks) - 1]))


def test_the_methods_say_what_was_run(pooled):
    text = methods_paragraph(pooled)
    for words in (
        f"3,000 variants from 5 sites ({sum(SAMPLES):,.0f} samples) with sparsemeans {VERSION}",
        "--p-threshold 5e-08 --method pooled.",
        "inverse-variance",
        "fingerprint was 12ab",
    ):
        assert words in text


def test_a_center_sends_all_that_the_report_needs(pooled):
    assert render_page(from_message(Result, to_message(pooled))) == render_page(pooled)


def test_a_released_centers_result_is_shown_everywhere(pooled):
    message = to_message(pooled)
    newest = [(message, 8), (message.plan, 12), (message.nodes, 5)]
    for part, last in newest + [(one, 16) for one in message.features]:
        for field, _ in part.ListFields():
            if field.number > last:
                part.ClearField(field.name)
    old = from_message(Result, message)
    for shown in (render_page(old), render_text(old), repr(old), old._repr_html_()):
        assert "rs2900" in shown and "does not state" in shown and "None" not in shown
    assert old.to_dict()["sites"] == [] and old.to_pandas()["position"].isna().all()


def test_a_plot_of_very_many_hits_on_very_many_contigs_is_bounded_and_inert(pooled):
    rng = np.random.default_rng(0)
    evil = "<img src=x>\u202e"
    features = [
        variant(n, f"{evil}{n % 5000}", int(rng.integers(1e9)), rng.uniform(3, 19))
        for n in range(6000)
    ]
    sites = [dataclasses.replace(site, name=evil) for site in pooled.sites]
    analysis = dataclasses.replace(pooled.analysis, version=evil)
    page = render_page(
        dataclasses.replace(pooled, features=features, sites=sites, analysis=analysis)
    )
    assert len(page) < 600_000 and "<img" not in page and "\u202e" not in page
