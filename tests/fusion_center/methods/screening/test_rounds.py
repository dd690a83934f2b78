"""The adaptive method for an unknown K, held to what pooling finds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fusion_center
from machine_node.site import Site
from tests.planted import planted, run_losing, run_sites

D, M = 4096, 16
CUT = stats.norm.isf(0.05 / (2 * D))


def at_the_cut(seed, count=100, weights=(1,) * M):
    """Signals that pooling finds half of the time, which are the easiest to miss."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(weights), D), dtype=np.float32)
    shares = np.array(weights) / np.linalg.norm(weights)
    x[:, rng.choice(D, count, replace=False)] += np.outer(shares, rng.choice([-CUT, CUT], count))
    return x


def stouffer(x, weights=1.0):
    weights = np.reshape(weights, (-1, 1)) * ~np.isnan(x)
    return np.nansum(weights * x, axis=0) / np.linalg.norm(weights, axis=0).clip(1e-9)


def assert_only_misses(pairs, chance):
    """Of each (found, what pooling finds)."""
    assert all(set(found) <= set(pooled) for found, pooled in pairs)
    total = sum(len(pooled) for _, pooled in pairs)
    assert total > 200
    assert total - sum(len(found) for found, _ in pairs) <= stats.binom.isf(1e-4, total, chance)


def test_each_feature_has_the_statistics_of_pooling_for_a_fraction_of_the_bits():
    x = at_the_cut(0)
    result = fusion_center.estimate(x)
    assert result.plan.method == "adaptive"
    assert result.communication.payload_bits.total < 32 * x.size / 20
    assert len(result.features) > 30
    for feature in result.features:
        column = x[:, feature.index]
        assert feature.estimate == pytest.approx(column.mean(), abs=2**-9)
        assert feature.stderr == pytest.approx(M**-0.5)
        assert feature.p_value == pytest.approx(2 * stats.norm.sf(abs(column.sum()) / 4), rel=0.05)


@pytest.mark.parametrize("confidence", [0.9, 0.99])
def test_it_misses_no_more_than_stated(confidence):
    pairs = []
    for x in map(at_the_cut, range(30)):
        result = fusion_center.estimate(x, confidence=confidence)
        pairs.append((result.support, np.flatnonzero(np.abs(stouffer(x)) > CUT)))
    assert_only_misses(pairs, 1 - confidence)


@pytest.mark.parametrize("absent", [0, 0.1, 0.5])
def test_unequal_sites_with_missing_features(absent):
    weights = np.sqrt([5000, 900, 400, 400, 200, 100, 100, 20])
    pairs = []
    for seed in range(15):
        x = at_the_cut(seed, weights=weights)
        x[np.random.default_rng(seed).random(x.shape) < absent] = np.nan
        sites = [Site(z, samples=weight**2) for z, weight in zip(x, weights, strict=True)]
        pairs.append((run_sites(sites).support, np.flatnonzero(abs(stouffer(x, weights)) > CUT)))
    assert_only_misses(pairs, 0.01)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_fdr_is_benjamini_and_hochberg(alternative):
    pairs = []
    for x in map(at_the_cut, range(6)):
        z = stouffer(x)
        p = stats.norm.cdf(z) if alternative == "less" else 2 * stats.norm.sf(np.abs(z))
        result = fusion_center.estimate(x, fdr=0.1, alternative=alternative)
        pairs.append((result.support, np.flatnonzero(stats.false_discovery_control(p) <= 0.1)))
    assert_only_misses(pairs, 0.01)


def test_noise_gives_a_hit_in_about_a_share_alpha_of_runs():
    runs = [planted(6, dimension=256, sparsity=0, seed=seed)[0] for seed in range(200)]
    hits = sum(bool(fusion_center.estimate(x, method="adaptive", alpha=0.2).support) for x in runs)
    low, high = stats.binom.interval(1 - 1e-4, 200, 1 - np.exp(-0.2))
    assert low <= hits <= high


def test_rounding_never_decides_a_hit():
    x = at_the_cut(0, count=0)
    offsets = np.tile([1e-4, -1e-4], 10)
    x[:, :20] += (CUT + offsets) / M**0.5 - x[:, :20].mean(axis=0)
    assert fusion_center.estimate(x, confidence=1 - 1e-9).support == list(range(0, 20, 2))


def test_one_huge_value_at_one_site_is_found_and_flagged():
    x = at_the_cut(1, count=0)
    x[3, 77] = -1e4
    [feature] = fusion_center.estimate(x).features
    assert (feature.index, feature.driven_by) == (77, "row 3")
    assert feature.z == pytest.approx(stouffer(x)[77], abs=0.01)


@pytest.mark.parametrize("after", range(1, 6))
def test_after_losses_it_finds_what_pooling_the_rest_finds(after):
    pairs = []
    for x in (at_the_cut(seed, count=150) for seed in range(5)):
        result = run_losing(x, {0, 9}, after)
        rows = [int(name.split()[1]) for name in result.nodes.pooled]
        assert len(rows) + len(result.nodes.failed) >= M > len(rows) - len(result.nodes.failed)
        pairs.append((result.support, np.flatnonzero(np.abs(stouffer(x[rows])) > CUT)))
    assert_only_misses(pairs, 0.01)


@settings(max_examples=40)
@given(st.integers(1, 17).flatmap(lambda n: st.integers(2 ** (n - 1), 2**n)), st.booleans())
def test_no_budget_is_passed_and_what_is_found_is_named(budget, known):
    x, support = planted(6, sparsity=4, snr=1.5)
    labels = [f"gene{index}" for index in range(x.shape[1])]
    sites = [Site(z, np.ones_like(z), labels=labels, longest_label=8) for z in x]
    options = {"sparsity": 4, "values": True} if known else {}
    result = run_sites(sites, method="adaptive", budget=budget, **options)
    assert result.communication.payload_bits.total <= budget
    assert result.support == support or any("--budget" in line for line in result.warnings)
    if not known or budget > 5000:
        assert [one.name for one in result.features] == [labels[at] for at in result.support]
        assert all(one.estimate for one in result.features)
    if budget > 20000:
        assert result.support == support
