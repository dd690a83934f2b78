"""Votes where sites are unequal, have gaps, or hold values that normal noise would not."""

import math

import numpy as np
import pytest
from scipy import stats

from fusion_center import estimate
from fusion_center.methods.problem import Problem, Profile
from fusion_center.methods.voting.plan import plan_one_shot
from fusion_center.methods.voting.success import noise_reaches, outlook
from fusion_center.methods.voting.vote_rule import VoteRule
from fusion_center.options import Options
from tests.planted import run_losing

D = 512
KNOWN = {"sparsity": 1, "snr": 0.5, "alternative": "greater"}
MEAN = math.sqrt(math.log(D - 1))


def signal(machines, weights=1.0, noise=None):
    x = np.random.default_rng(0).standard_normal((machines, D)) if noise is None else noise
    x[:, 100] += MEAN * weights
    return x


def voters(result):
    return sorted(int(entry.node.split()[1]) for entry in result.ledger if entry.round)[::2]


def law_of_votes(chances):
    law = [1.0]
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    return law


@pytest.mark.parametrize(("spread", "present"), [(1, 0.6), (1.5, 1), (1.5, 0.8)])
def test_the_chance_for_unequal_sites_is_just_below_the_exact_one(spread, present):
    weights = np.geomspace(spread, 1 / spread, 30)
    sites = tuple(Profile(weight, present) for weight in weights)
    vote = VoteRule.above(Problem(D, 30, Options(**KNOWN), sites=sites), 3.0)
    hits = law_of_votes(present * stats.norm.cdf(MEAN * weights[:6] - 3))
    fewer = stats.binom.cdf(np.arange(7) - 1, 6, present * stats.norm.sf(3)) ** (D - 1)
    assert hits @ fewer - 0.06 < outlook(vote, 6).chance <= hits @ fewer < 0.99


def test_sites_too_small_to_help_are_left_out():
    sites = (Profile(1.0),) * 6 + (Profile(0.01),) * 200
    plan = plan_one_shot(Problem(D, 206, Options(method="threshold", **KNOWN), sites=sites))
    assert 6 <= plan.machines < 12


@pytest.mark.parametrize("method", ["top-l", "threshold"])
def test_the_most_informative_sites_vote(method):
    samples = np.geomspace(50, 5000, 24).round()
    x = signal(24, np.sqrt(samples / samples.mean()))
    x[23, 200:] = np.nan
    result = estimate(x, samples=samples, method=method, machines=3, **KNOWN)
    assert (result.support, voters(result)) == ([100], [20, 21, 22])


def test_a_spare_with_gaps_lowers_the_promise():
    x, options = signal(13), KNOWN | {"threshold": 2.5, "machines": 12}
    whole = estimate(x, **options).plan
    x[12, 200:] = np.nan
    spared = run_losing(x, [0], 1, **options).plan
    assert spared.machines == whole.machines
    assert 0.9 < spared.success_probability < whole.success_probability


@pytest.mark.parametrize("method", ["top-l", "threshold"])
def test_one_machine_is_enough_only_if_normal_noise_is_assumed(method):
    x, options = signal(8, 4), KNOWN | {"snr": 8, "method": method}
    x[0, 7] = 30
    assert estimate(x, assume_gaussian=True, **options).plan.machines == 1
    result = estimate(x, **options)
    assert result.plan.machines == 2
    assert result.support == [100] or result.plan.success_probability is None


def test_a_winner_that_a_stray_could_be_loses_its_stated_chance():
    x, options = signal(3, 0), KNOWN | {"snr": 8, "threshold": 6, "machines": 3}
    x[0, 7] = 30
    result = estimate(x, **options)
    assert result.plan.success_probability is None
    assert "the weakest winner has 1 vote of 3" in result.warnings[0]
    assert estimate(x, assume_gaussian=True, **options).plan.success_probability > 0.99
    x[1, 7] = 30
    assert estimate(x, **options).warnings == []


def test_the_bound_on_noises_votes_is_the_union_of_binomial_tails():
    problem = Problem(D, 20, Options(sparsity=3))
    tallies = 2 * (D - 2)
    exact = tallies * stats.binom.sf(3, 20, 60 / 20 / tallies)
    assert noise_reaches(problem, 20, votes=4, strays=60) == pytest.approx(exact)


@pytest.mark.parametrize("how", [{"threshold": 3.0, "machines": 40}, {"rule": "simulation-a"}])
def test_heavy_tails_show_in_the_count_of_votes(how):
    noise = np.random.default_rng(0).standard_t(8, (40, D)) * math.sqrt(6 / 8)
    result = estimate(signal(40, noise=noise), **KNOWN, **how)
    assert result.plan.success_probability is None
    assert any("the tails are heavy" in warning for warning in result.warnings)
    assert estimate(signal(40), **KNOWN, **how).warnings == []


def test_the_papers_rules_take_the_sites_as_listed_and_warn():
    x, options = signal(40), KNOWN | {"rule": "simulation-a", "top": 10}
    plain = estimate(x, **options)
    unequal = estimate(x, samples=np.geomspace(50, 5000, 40).round(), **options)
    x[0, 200:] = np.nan
    gaps = estimate(x, **options)
    for result, flaw in ((unequal, "differ in size"), (gaps, "lack some features")):
        assert voters(result) == voters(plain) == list(range(plain.plan.machines))
        assert result.plan.success_probability is None
        assert f"but these {flaw}, so" in result.warnings[-1]


def test_under_a_bound_no_chance_is_stated_where_a_signal_could_go_unseen():
    x, bounded = signal(40), KNOWN | {"sparsity": None, "max_sparsity": 3}

    def stated(**options):
        result = estimate(x, **bounded, **options)
        assert result.support == [100]
        return result.plan.success_probability is not None

    assert stated(method="threshold") and stated(method="top-l", assume_gaussian=True)
    assert not stated(method="top-l")
    x[:, 500:] = np.nan
    assert not stated(method="threshold")


@pytest.mark.parametrize("how", [{"top": 1, "sparsity": 3}, {"threshold": 7.0, "budget": 900}])
def test_the_settings_that_a_plan_chose_are_in_the_plan_and_the_ledger(how):
    options = {"sparsity": 1, "machines": 4, "alternative": "greater", **how}
    result = estimate(signal(4), **options)
    chosen = result.plan.reply_limit or 3
    each = 7 * ("threshold" in how) + 2 * int(math.log2(chosen + 1)) + 1
    assert result.communication.payload_bits.down == 4 * each
    assert VoteRule.of(Problem(D, 4, Options(**options)), result.plan).query_bits == each


def test_with_k_unknown_the_chance_is_that_of_reaching_the_cut():
    sites = (Profile(1.0, 0.8),) * 10
    problem = Problem(D, 10, Options(snr=0.5, alternative="greater"), sites=sites)
    chance, cut = outlook(VoteRule.above(problem, 3.0), 10)
    assert chance == pytest.approx(stats.binom.sf(cut - 1, 10, 0.8 * stats.norm.cdf(MEAN - 3)))
