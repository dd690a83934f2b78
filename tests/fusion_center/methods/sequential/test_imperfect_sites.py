"""The search where sites are unequal, have gaps, or hold values that normal noise would not."""

import math

import numpy as np
import pytest
from scipy import stats

from fusion_center import estimate
from fusion_center.methods.sequential.likelihood import SiteModel, log_ratios
from machine_node.site import Site
from tests.planted import run_sites

D = 512
SEARCH = {"method": "adaptive", "sparsity": 2, "snr": 0.5}
MEAN = math.sqrt(2 * 0.5 * math.log(D - 2))
SUPPORT = [100, 400]


def signals(machines, seed=0, weights=1.0):
    x = np.random.default_rng(seed).standard_normal((machines, D))
    x[:, SUPPORT] += MEAN * np.reshape(weights, (-1, 1))
    return x


def asked(result):
    return [int(e.node.split()[1]) for e in result.ledger if e.round and e.direction == "down"]


@pytest.mark.parametrize("stated", [{}, {"snr": None}])
def test_a_stray_value_decides_only_if_normal_noise_is_assumed(stated):
    x = signals(16)
    x[0, 7] = 11
    assert 7 in estimate(x, assume_gaussian=True, **SEARCH | stated).support
    result = estimate(x, **SEARCH | stated)
    assert (result.support, result.plan.success_probability) == (SUPPORT, 0.99)


def test_heavy_tails_do_not_overturn_the_answer():
    right = {True: 0, False: 0}
    for seed in range(12):
        x = np.random.default_rng(seed).standard_t(3, (16, D)) / math.sqrt(3)
        x[:, SUPPORT] += MEAN
        for trust in right:
            right[trust] += estimate(x, assume_gaussian=trust, **SEARCH).support == SUPPORT
    assert right[True] < stats.binom.ppf(1e-4, 12, 0.99) <= right[False]


@pytest.mark.parametrize("machines", [1, 2])
def test_so_few_sites_that_none_can_be_outvoted_still_reach_the_confidence(machines):
    x = signals(machines, weights=4 / math.sqrt(machines))
    result = estimate(x, **SEARCH | {"snr": 8 / machines})
    assert (result.support, result.warnings) == (SUPPORT, [])
    assert result.communication.payload_bits.total < 200


def test_of_more_signals_than_k_the_strongest_win():
    x = signals(8, weights=0)
    x[:, [10, 20, 30, 40]] = 6, 9, 7, 8
    assert estimate(x, **SEARCH).support == [20, 40]


def test_the_largest_sites_are_asked_in_any_order_of_the_list():
    samples = np.geomspace(10, 10_000, 24).round()
    x = signals(24, weights=np.sqrt(samples / samples.mean()))
    order = np.random.default_rng(1).permutation(24)
    listed = estimate(x, samples=samples, **SEARCH)
    shuffled = estimate(x[order], samples=samples[order], **SEARCH)
    assert listed.support == shuffled.support == SUPPORT
    assert listed.communication.payload_bits == shuffled.communication.payload_bits
    assert sorted(asked(listed)) == sorted(order[asked(shuffled)])
    assert asked(listed)[0] == 23 and min(asked(listed)) > 12


def chance_of_exact_data(x, weights):
    """Of the likeliest single signal, with a mean of 1 at a site of weight 1."""
    llr = np.nansum(weights * x - weights**2 / 2, axis=0)
    return llr.argmax(), 1 / np.exp(llr - llr.max()).sum()


def test_when_the_data_run_out_the_chance_weighs_each_site_and_skips_its_gaps():
    samples = np.array([100, 100, 1600])
    # The large site refutes the first, favours the second, and lacks the third.
    x = np.array([[2.6, 0.4, 2.6, -3], [2.6, 0.4, 2.6, -3], [-0.4, 1.1, np.nan, -3]])
    options = {"method": "adaptive", "sparsity": 1, "snr": 0.5 / math.log(3)}
    result = estimate(x, samples=samples, alternative="greater", assume_gaussian=True, **options)
    best, chance = chance_of_exact_data(x, np.sqrt(samples / samples.mean())[:, None])
    assert result.support == [best]
    # A cell is up to 0.75 wide.
    assert result.plan.success_probability == pytest.approx(chance, abs=0.1)


def test_a_silence_may_be_a_gap():
    silence = ((-2.0, 2.0),)
    quiet = [stats.norm.cdf(2, mean) - stats.norm.cdf(-2, mean) for mean in (3, 0)]
    for absent in (0, 0.3):
        ratios = log_ratios(silence, SiteModel((3.0,), (0, 1), absent, None), counts=False)
        signal, zero = (absent + (1 - absent) * chance for chance in quiet)
        assert ratios.ravel() == pytest.approx([math.log(signal / zero), 0, 0, 0])


def test_a_sites_own_centre_and_scale_are_used():
    ratios = log_ratios(((2.0, 3.0),), SiteModel((2.0,), (0.5, 2), 0, None), counts=True)
    signal, zero = (np.diff(stats.norm.cdf([2, 3], mean, 2))[0] for mean in (2.5, 0.5))
    assert ratios.ravel() == pytest.approx([math.log(signal / zero), 0, 1, 1])


def test_a_signal_that_few_sites_hold_is_not_ruled_out_by_their_silence():
    x = signals(16)
    x[2:, 300:] = np.nan
    x[:2, 300:] = 0
    x[:, 7] = np.resize([1.9, 1.2, 1.2, 1.2], 16)
    assert estimate(x, assume_gaussian=True, **SEARCH).plan.success_probability == 0.99
    result = estimate(x, **SEARCH)
    assert result.support == [7, 100]
    assert result.plan.success_probability < 0.99 and result.warnings[-1].startswith(
        "the data ran out"
    )


@pytest.mark.parametrize("method", ["adaptive", "threshold"])
def test_no_chance_is_stated_where_one_weight_does_not_describe_a_site(method):
    x, options = signals(16).astype("f4"), SEARCH | {"method": method}
    errors = np.random.default_rng(0).uniform(1, 3, x.shape).astype("f4")
    sites = [Site(z, unit, standard_errors=True) for z, unit in zip(x, errors, strict=True)]
    ignored = estimate(x, samples=[100] * 8 + [400] * 8, weights="equal", **options)
    for result in (run_sites(sites, **options), ignored):
        assert result.plan.success_probability is None
        assert any("no chance is stated" in warning for warning in result.warnings)
    assert run_sites(sites, weights="site", **options).plan.success_probability >= 0.99
