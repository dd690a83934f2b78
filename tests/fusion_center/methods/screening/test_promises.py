"""The screen keeps its word on a budget, to a reach, and where sites are unequal or incomplete."""

import numpy as np
import pytest
from scipy import stats

from fusion_center import InputError, estimate
from fusion_center.hosting.memory import MemoryTransport, sites_of
from fusion_center.methods.choice import make_plan
from fusion_center.methods.problem import Problem
from fusion_center.options import Options
from fusion_center.run import run
from machine_node.site import Site
from sparsemeans.v1.node_pb2 import ExchangeResponse
from tests.fusion_center.methods.screening.test_rounds import (
    CUT,
    D,
    M,
    assert_only_misses,
    stouffer,
)
from tests.planted import run_sites


def noise(seed, machines=M, dimension=D):
    return np.random.default_rng(seed).standard_normal((machines, dimension))


def passing(z, cut=CUT):
    return np.flatnonzero(np.abs(z) > cut)


def bits(result):
    return result.communication.payload_bits.total


def kinds(result):
    return {row.kind for row in result.ledger}


def held_by_few(seed, machines, holders, size=CUT):
    x, rng = noise(seed, machines), np.random.default_rng(seed)
    for column in range(0, D, 32):
        x[:, column] += size / holders**0.5
        x[rng.permutation(machines)[holders:], column] = np.nan
    return x


@pytest.mark.parametrize("holders", [1, 3, 12])
def test_a_feature_that_few_sites_have_is_found(holders):
    runs = [(x, estimate(x)) for x in (held_by_few(seed, 48, holders) for seed in range(5))]
    assert_only_misses([(result.support, passing(stouffer(x))) for x, result in runs], 0.01)
    assert all("absent" in kinds(result) and bits(result) < 2 * x.size for x, result in runs)


def test_released_nodes_cannot_say_what_they_lack_and_the_answer_is_still_right():
    class Released(MemoryTransport):
        def exchange(self, requests, seconds):
            responses = super().exchange(requests, seconds)
            for node, data in responses.items():
                if (response := ExchangeResponse.FromString(data)).HasField("hello"):
                    response.hello.kinds, response.hello.version = 0, ""
                    responses[node] = response.SerializeToString()
            return responses

    pairs = []
    for x in (held_by_few(seed, 48, 3) for seed in range(4)):
        result = run(Released(sites_of(x)), Options())
        assert not kinds(result) & {"absent", "rounded"}
        pairs.append((result.support, passing(stouffer(x))))
    assert_only_misses(pairs, 0.01)


def with_varying_errors(seed, size, carriers):
    """Standard errors vary by site and by feature, and at the hits most sites' are very large."""
    rng = np.random.default_rng([seed, 1])
    errors = np.geomspace(1, 4, M)[:, None] * rng.lognormal(0, 0.2, (M, D))
    for column in range(0, D, 32):
        errors[rng.permutation(M)[carriers:], column] *= 30
    x = noise(seed)
    x[:, ::32] += size / (errors * np.linalg.norm(1 / errors, axis=0))[:, ::32]
    sites = [Site(z, se, standard_errors=True) for z, se in zip(x, errors, strict=True)]
    return sites, (x / errors).sum(axis=0) / np.linalg.norm(1 / errors, axis=0)


@pytest.mark.parametrize("carriers", [1, 3, M])
def test_weights_that_differ_from_feature_to_feature(carriers):
    pairs = []
    for seed in range(4):
        sites, z = with_varying_errors(seed, CUT, carriers)
        result = run_sites(sites)
        assert result.nodes.weighting == "inverse-variance"
        assert [one.z for one in result.features] == pytest.approx(z[result.support], abs=0.015)
        # Weights travel rounded, which can move z by a few thousandths.
        clear = np.abs(np.abs(z) - CUT) > 0.01
        pairs.append(([at for at in result.support if clear[at]], passing(z * clear)))
    assert_only_misses(pairs, 0.01)


@pytest.mark.parametrize("sites", ["equal", "unequal", "incomplete", "varying"])
def test_every_feature_beyond_the_reach_is_found(sites):
    reach, pairs = 2.2 * CUT, []
    samples = np.geomspace(100, 3000, M).round() if sites == "unequal" else np.ones(M)
    for seed in range(6):
        if sites == "varying":
            given, z = with_varying_errors(seed, reach, [1, 4, 8, M][seed % 4])
        else:
            x = held_by_few(seed, M, 1 + 2 * seed, reach) if sites == "incomplete" else noise(seed)
            x[:, 1::32] -= reach * np.sqrt(samples / samples.sum())[:, None]
            given, z = sites_of(x, samples), stouffer(x, np.sqrt(samples))
        result = run_sites(given, reach=reach)
        assert result.plan.reach == reach
        assert set(result.support) <= set(passing(z, CUT - 0.01))
        beyond = passing(z, reach)
        pairs.append((np.intersect1d(result.support, beyond), beyond))
    assert_only_misses(pairs, 0.01)


def test_a_higher_reach_costs_less_and_a_longer_vector_less_for_each_value():
    def planned(dimension, times):
        reach = times * stats.norm.isf(0.025 / dimension)
        return make_plan(Problem(dimension, 20, Options(reach=reach))).expected_bits

    assert planned(10**7, 1) > 20 * planned(10**7, 2) > 100 * planned(10**7, 2.5)
    assert planned(10**8, 2) < 200 * planned(10**5, 2)


def test_the_forecast_is_what_noise_costs():
    x = noise(0, dimension=2**15)
    for reach in (None, 9):
        result = estimate(x, reach=reach)
        assert bits(result) == pytest.approx(result.plan.expected_bits, rel=0.15)


def test_without_a_reach_it_is_the_cut_and_a_lower_one_changes_nothing():
    x = noise(1)
    plain, low = estimate(x), estimate(x, reach=1)
    assert plain.plan.reach == low.plan.reach == pytest.approx(CUT)
    assert estimate(x, method="pooled").plan.reach == pytest.approx(CUT)
    assert bits(plain) == bits(low)


def test_an_snr_implies_a_reach_that_its_signals_all_but_surely_have():
    x, mean = noise(2), np.sqrt(2 * 0.8 * np.log(D - 1))
    x[:, :5] += mean
    result = estimate(x, snr=0.8)
    assert result.plan.reach == pytest.approx(mean * M**0.5 - stats.norm.isf(0.005))
    assert result.support == list(range(5))
    assert bits(result) < bits(estimate(x)) / 5


def test_a_larger_budget_buys_a_lower_reach_and_keeps_to_it():
    reaches = []
    for budget in (14_000, 25_000, 100_000):
        x = noise(3)
        x[:, :3] += 16 / M**0.5
        result = estimate(x, budget=budget, alpha=1e-3)
        assert (result.support, result.warnings) == ([0, 1, 2], [])
        assert budget / 4 < bits(result) <= budget
        reaches.append(result.plan.reach)
    assert 16 > reaches[0] > reaches[1] > reaches[2] == pytest.approx(stats.norm.isf(5e-4 / D))


@pytest.mark.parametrize("budget", [1500, 3000, 4000, 6000, 9000, 20_000])
def test_a_saturated_value_is_never_pooled_as_if_it_were_exact(budget):
    x = noise(4)
    x[:, :2] += 40
    x[:, 2] += np.where(np.arange(M) < M // 4, -60, 20)
    result = estimate(x, budget=budget, alpha=1e-4)
    assert set(result.support) <= {0, 1}
    assert [one.z for one in result.features] == pytest.approx(stouffer(x)[result.support])
    assert result.support == [0, 1] or (result.plan.reach is None and budget < 20_000)


def test_an_empirical_null_is_measured_in_full_or_refused():
    x = 1.5 * noise(5)
    with pytest.raises(InputError, match=r"raise it to at least (\d+)") as refusal:
        estimate(x, empirical_null=True, budget=100_000)
    enough = int(refusal.value.args[0].split("at least ")[1].split(",")[0])
    result = estimate(x, empirical_null=True, budget=enough)
    assert any(f"over {D:,} features" in line for line in result.warnings)
    assert result.support == estimate(x, empirical_null=True, method="pooled").support


@pytest.mark.parametrize("size", [140, 400, 1500])
def test_a_block_that_passes_fdr_only_as_a_whole_is_found(size):
    for seed in range(3):
        x = noise(seed)
        block = x[:, 1000 : 1000 + size]
        block[:] = x[:, :1] - x[:, 0].mean() + 0.02 * block
        block += (stats.norm.isf(0.025 * size / D) + 0.1) / M**0.5
        p = 2 * stats.norm.sf(np.abs(stouffer(x)))
        wanted = np.flatnonzero(stats.false_discovery_control(p) <= 0.05)
        found = estimate(x, fdr=0.05, seed=seed).support
        assert set(range(1000, 1000 + size)) <= set(found) <= set(wanted)


@pytest.mark.parametrize("mean", [CUT / M**0.5, 3, 10])
def test_a_dense_signal_is_found_in_few_bits(mean):
    x = noise(6)
    x[:, ::2] += mean * np.random.default_rng(0).choice([-1, 1], D // 2)
    x[3, 1] = 1e6
    result = estimate(x)
    assert result.support == passing(stouffer(x)).tolist()
    assert [one.z for one in result.features] == pytest.approx(
        stouffer(x)[result.support], abs=0.05
    )
    assert bits(result) <= 12 * x.size


def test_a_plain_cut_on_p():
    x = noise(7)
    x[:, :40] += np.linspace(4, 7, 40) / M**0.5
    for method in ("adaptive", "pooled"):
        result = estimate(x, p_threshold=5e-8, method=method)
        assert result.support == passing(stouffer(x), 5.45131).tolist()


def test_pooling_for_k_states_no_chance_where_one_site_displaced_a_signal():
    x, options = noise(8), {"sparsity": 2, "snr": 0.6, "method": "pooled"}
    x[:, :2] += 3.5
    assert estimate(x, **options).plan.success_probability > 0.97
    x[5, 100] = 100
    result = estimate(x, **options)
    assert (100 in result.support, result.plan.success_probability) == (True, None)


@pytest.mark.parametrize("method", ["adaptive", "pooled"])
def test_with_a_bound_on_k_a_hit_made_by_one_site_leaves_no_stated_chance(method):
    x, options = noise(8), {"max_sparsity": 4, "snr": 0.6, "method": method}
    x[:, :2] += 3.5
    assert estimate(x, **options).plan.success_probability > 0.97
    x[5, 100] = 30
    result = estimate(x, **options)
    assert (result.support, result.plan.success_probability) == ([0, 1, 100], None)
