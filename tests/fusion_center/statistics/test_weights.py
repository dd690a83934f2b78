"""Each choice of --weights against its textbook formula, and the choice that `auto` makes."""

import dataclasses

import numpy as np
import pytest

from fusion_center import InputError
from fusion_center.statistics.weights import check_weighting, weigh
from machine_node.node import Node
from machine_node.site import Site
from tests.planted import run_sites

RNG = np.random.default_rng(0)
X = RNG.standard_normal((3, 400)) + 6 * (np.arange(400) < 10)
X[1, 3] = np.nan
ERRORS = RNG.uniform(0.1, 0.4, X.shape) * [[1], [2], [1.5]]
COUNTS = (RNG.uniform(0.2, 1, X.shape) * [[9000], [500], [2000]]).round()
SAMPLES = np.median(COUNTS, axis=1)
EFFECTIVE = COUNTS * [[0.05], [1], [0.8]]
SITES = [
    Site(z, se, n, standard_errors=True, counts=counts)
    for z, se, n, counts in zip(X, ERRORS, SAMPLES, COUNTS, strict=True)
]


def changed(sites, **fields):
    return [dataclasses.replace(site, **fields) for site in sites]


def hellos(sites):
    return {node: Node(site).hello for node, site in enumerate(sites)}


WITH_CASES = [
    dataclasses.replace(site, effective_counts=n) for site, n in zip(SITES, EFFECTIVE, strict=True)
]
ONE_CONSTANT = [*SITES[:2], dataclasses.replace(SITES[2], counts=None, unit=0.3)]


@pytest.mark.parametrize("method", ["pooled", "adaptive"])
@pytest.mark.parametrize(
    ("sites", "weighting", "weights"),
    [
        (SITES, "inverse-variance", 1 / ERRORS),
        (ONE_CONSTANT, "inverse-variance", 1 / np.array([*ERRORS[:2], np.full(400, 0.3)])),
        (SITES, "samples", np.sqrt(COUNTS)),
        (ONE_CONSTANT, "samples", np.sqrt([*COUNTS[:2], np.full(400, SAMPLES[2])])),
        (WITH_CASES, "samples", np.sqrt(EFFECTIVE)),
        (WITH_CASES, "site", np.sqrt(SAMPLES)[:, None]),
        (changed(SITES, samples=None), "site", 1 / np.median(ERRORS, axis=1)[:, None]),
        (SITES, "equal", 1),
    ],
)
def test_pooled_z_is_the_weighted_sum(method, sites, weighting, weights):
    weights = weights * ~np.isnan(X)
    z = np.nansum(weights * X, axis=0) / np.linalg.norm(weights, axis=0)
    result = run_sites(sites, method=method, weights=weighting, alpha=1e-4)
    assert (result.support, result.nodes.weighting) == (list(range(10)), weighting)
    assert [one.z for one in result.features] == pytest.approx(z[:10], abs=0.01)


@pytest.mark.parametrize(
    ("sites", "chosen"),
    [
        (changed(SITES, samples_given=True), "site"),
        (SITES, "inverse-variance"),
        ([*SITES[:2], *changed(SITES[2:], standard_errors=False)], "samples"),
        (changed(SITES, standard_errors=False, samples=None), "equal"),
        ([Site(z) for z in X], "equal"),
        ([Site(z, unit) for z, unit in zip(X, (1, 2, 3), strict=True)], "site"),
    ],
)
def test_auto_takes_the_best_that_every_site_can_give(sites, chosen):
    assert weigh(hellos(sites), range(3), "auto").weighting == chosen


@pytest.mark.parametrize(
    ("weighting", "lack", "mend"),
    [
        ("inverse-variance", {"standard_errors": False}, "--weights samples"),
        ("samples", {"samples": None}, "--samples"),
    ],
)
def test_a_site_that_cannot_give_a_weight_is_named(weighting, lack, mend):
    with pytest.raises(InputError, match=f"row 2.*{mend}"):
        run_sites([*SITES[:2], *changed(SITES[2:], **lack)], weights=weighting)


def test_a_released_node_is_weighed_in_the_old_way_or_named():
    greeted = hellos(SITES)
    greeted[1].version = ""
    named = {f"site{node}": hello for node, hello in greeted.items()}
    assert weigh(greeted, greeted, "auto").weighting == "site"
    [warning] = check_weighting(named, "auto")
    assert "site1" in warning and "0.2.0" in warning
    assert check_weighting(named, "site") == []
    with pytest.raises(InputError, match=r"0\.2\.0 at site1"):
        check_weighting(named, "samples")


def test_poolings_stated_chance_allows_for_gaps_that_coincide():
    x = RNG.standard_normal((24, 1000))
    x[3:, :200] = np.nan
    result = run_sites([Site(z) for z in x], method="pooled", sparsity=1, snr=0.4)
    # A fifth of the features have a mean pooled z of 4.07, against 3.4 for the largest noise.
    assert result.plan.success_probability == pytest.approx(1 - 0.2 * 0.27, abs=0.01)
