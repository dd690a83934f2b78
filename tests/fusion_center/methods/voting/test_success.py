"""The planner's probabilities against direct sums and plain NumPy simulations."""

import math

import numpy as np
import pytest
from scipy import stats

from fusion_center.methods.pooled import Pooled, pooled_success
from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.success import outlook
from fusion_center.methods.voting.vote_rule import VoteRule
from fusion_center.options import Options
from sparsemeans.errors import InputError


def problem_of(dimension=32768, available=64, alternative="greater", **options):
    return Problem(dimension, available, Options(alternative=alternative, **options))


def assert_share(events, chance):
    margin = 4 * math.sqrt(chance * (1 - chance) / events.size)
    assert events.mean() == pytest.approx(chance, abs=margin)


@pytest.mark.parametrize(
    ("machines", "threshold", "snr"), [(64, 2.125, 0.08), (30, 4.25, 0.5), (100_000, 1.0, 2.5e-5)]
)
def test_thresholding_equals_the_sum_over_every_count_of_votes(machines, threshold, snr):
    problem, votes = problem_of(sparsity=3, snr=snr), np.arange(machines + 1)
    best_null = stats.binom.cdf(votes, machines, stats.norm.sf(threshold)) ** (32768 - 3)
    beaten = stats.binom.sf(votes, machines, stats.norm.sf(threshold - problem.signal)) ** 3
    expected = np.diff(best_null, prepend=0) @ beaten
    assert 0.1 < expected < 0.99
    found = outlook(VoteRule.above(problem, threshold), machines).chance
    assert found == pytest.approx(expected, abs=1e-3 if machines > 64 else 1e-9)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
@pytest.mark.parametrize(("signals", "places"), [(1, 1), (3, 3), (3, 12), (40, 60)])
@pytest.mark.parametrize("threshold", [None, 2.0])
def test_a_signal_is_sent_as_often_as_in_simulation(alternative, signals, places, threshold):
    problem = problem_of(200, alternative=alternative, sparsity=signals, snr=0.4)
    vote = (
        VoteRule.above(problem, threshold).limited(places)
        if threshold
        else VoteRule(problem, places)
    )
    x = np.random.default_rng(1).standard_normal((6000, 200))
    for race in vote.races(1):
        means = np.zeros(200)
        means[:signals] = 1000
        means[: race.signals] = problem.signal
        z = x + means
        sizes = np.abs(z) if alternative == "two-sided" else z
        rank = (sizes > z[:, :1]).sum(axis=1)
        assert_share((rank < places) & (z[:, 0] > (threshold or -np.inf)), race.hit)


def test_top_l_promises_no_more_than_it_gives_when_the_other_signals_are_strong():
    lone = outlook(VoteRule(problem_of(sparsity=1, snr=0.5), 1), 30).chance
    crowded = outlook(VoteRule(problem_of(sparsity=20, snr=0.5), 20), 30).chance
    assert crowded <= lone + 1e-4


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_vote_cut_is_the_least_that_holds_the_level(alternative):
    problem = problem_of(alpha=0.05, alternative=alternative)
    cut = outlook(VoteRule.above(problem, 2.5), 64).vote_cut
    tallies = 32768 * problem.options.sides
    rates = 1 - stats.binom.cdf([cut - 1, cut - 2], 64, stats.norm.sf(2.5)) ** tallies
    assert rates[0] <= 0.05 < rates[1]


@pytest.mark.parametrize(("snr", "success"), [(0.02, 0.84), (0.03, 0.98)])
def test_pooling_matches_the_reference(snr, success):
    assert pooled_success(problem_of(sparsity=1, snr=snr), 64) == pytest.approx(success, abs=0.005)


@pytest.mark.parametrize("known", ["sparsity", "max_sparsity"])
def test_two_sided_pooling_matches_simulation(known):
    problem = problem_of(100, alternative="two-sided", snr=0.2, confidence=0.9, **{known: 3})
    z = np.random.default_rng(2).standard_normal((8000, 100))
    z[:, :3] += problem.signal * math.sqrt(8)
    weakest, best_null = np.abs(z[:, :3]).min(axis=1), np.abs(z[:, 3:]).max(axis=1)
    bar = best_null if known == "sparsity" else stats.norm.isf(0.1 / 200)
    assert_share((weakest > bar) & (best_null <= bar), pooled_success(problem, 8))


def test_pooling_counts_its_bits_and_respects_the_budget():
    assert Pooled().plan(problem_of(machines=10)).expected_bits == 32 * 32768 * 10
    assert Pooled().plan(problem_of()).success_probability is None
    with pytest.raises(InputError, match="67,108,864 bits, over --budget"):
        Pooled().plan(problem_of(budget=10**6))
