"""What is said of each found feature, against the textbook's formulas."""

import dataclasses
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from fusion_center.hosting.memory import MemoryTransport
from fusion_center.methods.landscape import MAX_DOTS, SHARE_OF_BITS
from fusion_center.network.transport import Lost
from fusion_center.options import Options
from fusion_center.output.text import render_text
from fusion_center.result import DroppedRows
from fusion_center.run import run
from machine_node import node
from machine_node.site import Site
from sparsemeans.v1.node_pb2 import Hello
from tests.planted import run_sites
from tests.studies import CAUSAL, SAMPLES, effects_and_errors, variant_sites

WEIGHTINGS = ["inverse-variance", "samples", "site", "equal"]
# A standard error travels to 14 parts in 10,000.
CLOSE = {"rel": 4e-3, "abs": 2e-4}


def textbook(beta, se):
    """Cochran's Q and DerSimonian and Laird's estimate, for one feature."""
    beta, se = beta[~np.isnan(beta)], se[~np.isnan(beta)]
    w = se**-2.0
    q = (w * (beta - np.average(beta, weights=w)) ** 2).sum()
    tau2 = max(0, (q - len(w) + 1) / (w.sum() - (w**2).sum() / w.sum()))
    starred = 1 / (se**2 + tau2)
    return q, len(w) - 1, np.average(beta, weights=starred), starred.sum() ** -0.5


def bits_of(result, kind):
    return sum(entry.payload_bits for entry in result.ledger if entry.kind == kind)


@pytest.mark.parametrize("weights", WEIGHTINGS)
def test_heterogeneity_and_random_effects_do_not_depend_on_the_weights(weights):
    beta, se = effects_and_errors()
    result = run_sites(variant_sites(), method="pooled", weights=weights)
    assert result.support == CAUSAL and result.nodes.weighting == weights
    assert max(one.heterogeneity for one in result.features) > 0.8
    for one in result.features:
        q, freedom, estimate, error = textbook(beta[:, one.index], se[:, one.index])
        assert one.heterogeneity == pytest.approx(max(0, 1 - freedom / q), abs=0.02)
        assert stats.chi2.isf(one.heterogeneity_p, freedom) == pytest.approx(q, rel=0.02, abs=0.05)
        assert one.random_estimate == pytest.approx(estimate, **CLOSE)
        assert one.random_stderr == pytest.approx(error, rel=0.01)
        assert stats.norm.isf(one.random_p_value / 2) == pytest.approx(
            abs(one.random_estimate / one.random_stderr)
        )


@pytest.mark.parametrize("weights", WEIGHTINGS)
def test_estimates_and_leave_one_out_follow_the_weights(weights):
    beta, se = effects_and_errors()
    sites = variant_sites()
    w = {
        "inverse-variance": 1 / se,
        "samples": np.sqrt([site.counts for site in sites]),
        "site": np.sqrt(SAMPLES)[:, None] * np.ones_like(se),
        "equal": np.ones_like(se),
    }[weights]
    for one in run_sites(sites, method="pooled", weights=weights).features:
        has = ~np.isnan(beta[:, one.index])
        b, s, own = (matrix[has, one.index] for matrix in (beta, se, w))
        shares = own / s / (own / s).sum()
        assert one.estimate == pytest.approx(shares @ b, **CLOSE)
        assert one.stderr == pytest.approx(np.linalg.norm(shares * s), **CLOSE)
        rests = [np.arange(len(b)) != site for site in range(len(b))]
        without = [own[rest] @ (b / s)[rest] / np.linalg.norm(own[rest]) for rest in rests]
        assert one.leave_one_out_z == pytest.approx(min(without, key=abs), abs=0.02)


def test_a_variant_has_its_locus_and_the_samples_of_the_sites_that_have_it():
    sites = variant_sites()
    sites[1] = dataclasses.replace(sites[1], counts=None)
    features = run_sites(sites).features
    assert any("?" in one.directions for one in features)
    for one in features:
        locus = f"{one.chromosome}\t{one.position}\t{one.other_allele}"
        assert (locus, one.name, one.allele) == (sites[0].loci[one.index], f"rs{one.index}", "A")
        counts = [SAMPLES[1] if s.counts is None else s.counts[one.index] for s in sites]
        assert one.samples == sum(
            n for n, sign in zip(counts, one.directions, strict=True) if sign != "?"
        )


def test_inverse_variance_weights_are_not_paid_for_twice():
    result = run_sites(variant_sites(), method="pooled", all_features=True)
    rounds = Counter()
    for entry in result.ledger:
        rounds[entry.round] += entry.payload_bits * (entry.kind == "units")
    assert bits_of(result, "units") < 1.05 * max(rounds.values())


def test_a_stand_in_weight_is_no_standard_error_but_the_typical_error_is():
    sites = variant_sites()
    unknown, typical = CAUSAL[2:4]
    unit = sites[0].unit
    unit[unknown], unit[typical] = np.nan, np.nanmedian(unit)
    found = {one.index: one for one in run_sites(sites, method="pooled").features}
    assert (found[unknown].estimate, found[unknown].random_estimate) == (None, None)
    assert math.isnan(found[unknown].site_stderr[0]) and found[unknown].random_p_value
    assert found[typical].site_stderr[0] == pytest.approx(unit[typical], **CLOSE)
    assert found[typical].estimate


def test_sites_in_other_units_get_no_estimate_and_are_not_called_heterogeneous():
    sites = variant_sites(spread=0)
    sites[2] = dataclasses.replace(sites[2], unit=sites[2].unit * 1000)
    result = run_sites(sites, method="pooled", weights="samples")
    assert result.support == CAUSAL and any("no estimates" in line for line in result.warnings)
    assert {(one.estimate, one.random_estimate) for one in result.features} == {(None, None)}
    assert np.median([one.heterogeneity_p for one in result.features]) > 1e-3


def losing_at(kind, sites, **options):
    """The first site to be asked a query of that kind dies then."""
    sent = [entry for entry in run_sites(sites, **options).ledger if entry.direction == "down"]
    name = next(entry.node for entry in sent if entry.kind == kind)
    answers = [entry.kind for entry in sent if entry.node == name].index(kind)
    heard = Counter()

    class Losing(MemoryTransport):
        def exchange(self, requests, seconds):
            heard.update(requests.keys())
            dead = [n for n in requests if self.names[n] == name and heard[n] > answers]
            return super().exchange(requests, seconds) | dict.fromkeys(dead, Lost("died"))

    return run(Losing(sites), Options(**options))


def test_a_node_lost_when_asked_for_units_leaves_the_others_estimates():
    sites, options = variant_sites(), {"method": "pooled", "weights": "site"}
    result = losing_at("units", sites, **options)
    whole, others = run_sites(sites, **options), run_sites(sites[1:], all_features=True, **options)
    rows = others.to_pandas(all_features=True).set_index("index").loc[CAUSAL]
    assert [one.z for one in result.features] == [one.z for one in whole.features]
    assert [one.estimate for one in result.features] == pytest.approx(list(rows["estimate"]))
    assert [one.stderr for one in result.features] == pytest.approx(list(rows["stderr"]))
    assert any("row 0, so estimates are of the other sites" in line for line in result.warnings)
    assert "with 4 of 5 nodes (1 failed)" in render_text(result)


def test_another_node_gives_the_names_that_a_lost_one_was_asked_for():
    result = losing_at("names", variant_sites(), method="pooled")
    assert [one.name for one in result.features] == [f"rs{index}" for index in CAUSAL]


def test_released_nodes_leave_the_new_fields_empty(monkeypatch):
    def released(site, greet=node._hello):
        return Hello(**{f.name: v for f, v in greet(site).ListFields() if f.number <= 11})

    monkeypatch.setattr(node, "_hello", released)
    result = run_sites(variant_sites(), all_features=True)
    assert {(one.position, one.samples) for one in result.features} == {(None, None)}
    assert all(one.random_estimate and one.leave_one_out_z for one in result.features)
    assert {(site.flipped, site.inflation) for site in result.sites} == {(None, None)}
    assert result.all_features["name"][2500] == "rs2500"


@pytest.mark.parametrize("spare", [0, 300, 1500, 4000, 9000])
def test_describing_keeps_within_a_budget(spare):
    sites = variant_sites()
    budget = 32 * len(sites) * len(sites[0].z) + spare
    result = run_sites(sites, method="pooled", weights="site", budget=budget)
    assert result.support == CAUSAL and result.communication.payload_bits.total <= budget
    whole = all(one.name and one.position and one.samples for one in result.features)
    assert whole or any("--budget left too little" in line for line in result.warnings)


def test_each_site_is_summarised():
    sites = variant_sites()
    facts = {"flipped": 7, "unshared": 5, "dropped": 3, "drops": {"no p": 3}}
    sites[1] = dataclasses.replace(sites[1], corrected_inflation=1.25, **facts)
    result = run_sites(sites, method="pooled")
    first, second = result.sites[:2]
    assert (second.name, second.samples, second.flipped) == ("row 1", SAMPLES[1], 7)
    assert (second.matched, second.unshared) == (np.isfinite(sites[1].z).sum() - 5, 5)
    assert (second.dropped, second.drops) == (3, [DroppedRows("no p", 3)])
    assert (second.inflation, second.genomic_control, first.genomic_control) == (1.25, True, False)
    assert first.inflation == pytest.approx(
        np.nanmedian(sites[0].z ** 2) / stats.chi2.median(1), 1e-3
    )
    assert result.to_dict()["sites"][1]["drops"] == [{"reason": "no p", "rows": 3}]
    assert " 1.250        yes" in render_text(result)


@pytest.mark.parametrize("method", ["adaptive", "pooled"])
def test_the_plots_dots_are_true_and_cheap(method):
    sites = variant_sites()
    result = run_sites(sites, method=method)
    beta, se = effects_and_errors()
    z = np.nansum(beta / se**2, axis=0) / np.sqrt(np.nansum(se**-2.0, axis=0))
    by_locus = dict(zip(sites[0].loci, z, strict=True))
    dots = [dot for dot in result.landscape.dots if dot.z is not None]
    assert 0 < len(dots) <= MAX_DOTS
    for dot in dots:
        assert dot.z == pytest.approx(by_locus[f"{dot.chromosome}\t{dot.position}\tG"], abs=0.02)
    for_hits = 128 * len(CAUSAL)
    assert (
        bits_of(result, "loci") - for_hits < SHARE_OF_BITS * result.communication.payload_bits.total
    )
    assert bool(result.landscape.quantiles) == (method == "pooled")


def test_only_a_driver_beyond_chance_among_all_the_hits_is_warned_of():
    z = np.random.default_rng(0).standard_normal((3, 2000)).astype(np.float32)
    z[:, :20] = 4
    z[:, 0], z[:, 1] = (6, 2.2, 2.2), (0, 12, 0)
    result = run_sites([Site(row) for row in z], method="pooled")
    assert [one.driven_by for one in result.features[:3]] == ["row 0", "row 1", None]
    assert "driven by one site, so check it there: 1 by row 1" in result.warnings


def test_a_censored_fit_is_put_in_units_by_the_weights_that_it_used():
    sites = [dataclasses.replace(site, samples=None, counts=None) for site in variant_sites()]
    options = {"threshold": 3.5, "one_round": True, "sparsity": 2}
    own, typical = (run_sites(sites, weights=w, **options) for w in ("inverse-variance", "site"))
    assert [one.estimate for one in own.features] == [one.estimate for one in typical.features]
    assert all(one.estimate for one in own.features)
