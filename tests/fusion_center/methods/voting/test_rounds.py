"""Voting, protocol Π and pooling, on data made to reach each edge."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from fusion_center import InputError, RunError, estimate
from fusion_center.statistics.censored import fit_censored

D, INDEX_BITS = 1024, 10


def noise(machines, dimension=D, seed=0):
    return np.random.default_rng(seed).standard_normal((machines, dimension))


def kinds_asked(result):
    return [entry.kind for entry in result.ledger if entry.round and entry.direction == "down"]


def ties(result):
    return [warning for warning in result.warnings if "tie at the cut" in warning]


@pytest.mark.parametrize("how", [{"top": 2}, {"threshold": 6.0}])
def test_a_two_sided_vote_carries_a_sign_that_costs_one_bit(how):
    x = noise(5)
    x[:, [3, 700]] = 9
    options = {"sparsity": 2, "coding": "fixed", **how}
    one = estimate(x, alternative="greater", **options)
    x[:, 700] = -9
    two = estimate(x, **options)
    assert [(f.index, f.votes, f.sign) for f in two.features] == [(3, 5, 1), (700, 5, -1)]
    assert one.communication.payload_bits.up == 5 * 2 * INDEX_BITS
    assert two.communication.payload_bits.up == 5 * 2 * (INDEX_BITS + 1)


def test_opposite_votes_do_not_add_up():
    x = noise(6)
    x[:, 10] = 9, 9, 9, -9, -9, -9
    x[:4, 20] = -9
    (found,) = estimate(x, threshold=6.0, sparsity=1).features
    assert (found.index, found.votes, found.sign) == (20, 4, -1)


def test_less_is_the_mirror_of_greater():
    x = noise(12)
    x[:, [5, 900]] += 4
    up = estimate(x, top=4, sparsity=2, values=True, alternative="greater")
    down = estimate(-x, top=4, sparsity=2, values=True, alternative="less")
    assert up.support == down.support == [5, 900]
    assert [f.estimate for f in up.features] == [-f.estimate for f in down.features]


@pytest.mark.parametrize("coding", ["fixed", "compact"])
@pytest.mark.parametrize("large", [16.0, 16.5, -1000.25, 3e7])
def test_a_value_past_truncs_range_is_asked_for_again_and_does_not_wrap(large, coding):
    x = noise(4).astype(np.float32)
    x[:, 1], x[:, 2] = 7.3, 9
    x[:2, 2] = large
    result = estimate(x, top=2, sparsity=2, values=True, coding=coding)
    means = x[:, 1:3].mean(axis=0, dtype=np.float64)
    assert [f.estimate for f in result.features] == pytest.approx(means, abs=0.01)
    # Only the two nodes that saturated are asked a third time.
    assert (result.communication.rounds, len(kinds_asked(result))) == (3, 4 + 4 + 2)


def test_protocol_pi_costs_the_papers_count():
    x = noise(4)
    x[:, 1:4] = 7.3
    options = {"top": 3, "sparsity": 3, "coding": "fixed", "alternative": "greater"}
    votes, both = (estimate(x, values=v, **options).communication for v in (False, True))
    upper, precision = 3, INDEX_BITS
    assert both.rounds == 2
    assert both.payload_bits.down - votes.payload_bits.down == 4 * 3 * INDEX_BITS
    assert both.payload_bits.up - votes.payload_bits.up == 4 * 3 * (upper + precision + 2)


@pytest.mark.parametrize("coding", ["fixed", "compact"])
def test_the_plan_counts_the_values_that_ride_with_the_votes(coding):
    x = noise(4)
    x[:, 1:4] = 14
    options = {"threshold": 7.0, "sparsity": 3, "snr": 14, "machines": 4, "coding": coding}
    bare, laden = (estimate(x, one_round=flag, **options) for flag in (False, True))
    extra = laden.communication.payload_bits.total - bare.communication.payload_bits.total
    assert laden.plan.expected_bits - bare.plan.expected_bits == pytest.approx(extra)


def test_one_round_cannot_ask_again_so_it_warns_of_saturation():
    x = noise(4)
    x[:, 1] = 100
    result = estimate(x, threshold=4.0, sparsity=1, one_round=True)
    assert result.features[0].estimate == pytest.approx(16, abs=0.01)
    assert any("too large for one round" in warning for warning in result.warnings)


@pytest.mark.parametrize("how", [{"top": 3}, {"threshold": 6.0}, {"method": "pooled"}])
def test_a_tie_at_the_cut_is_reported_and_broken_by_the_seed_alone(how):
    x = noise(4)
    x[:, [0, 500, 1000]] = 9
    results = [estimate(x, sparsity=1, seed=seed, **how) for seed in range(24)]
    assert all(ties(result)[0].startswith("3 indices tie") for result in results)
    assert {result.support[0] for result in results} == {0, 500, 1000}
    assert estimate(x, sparsity=1, seed=7, **how).support == results[7].support
    assert not ties(estimate(x, sparsity=3, **how))


@pytest.mark.parametrize(
    "how",
    [
        {"method": "top-l"},
        {"method": "threshold", "values": True},
        {"one_round": True},
        {"rule": "theorem"},
        {"rule": "simulation-b"},
        {"method": "pooled"},
    ],
)
def test_a_bound_on_k_finds_nothing_in_noise(how):
    result = estimate(noise(120), max_sparsity=3, snr=0.6, confidence=0.9999, **how)
    assert result.support == result.features == []
    assert result.communication.rounds == 1


def test_when_no_node_votes_the_answer_is_empty_and_says_so():
    result = estimate(noise(3), threshold=7.0, sparsity=2)
    assert result.support == []
    assert any("only 0 indices got a vote" in warning for warning in result.warnings)


def test_the_censored_fit_is_the_peak_of_the_likelihood():
    z = 2 + noise(30, 1, seed=1)[:, 0]
    sent = np.abs(z) > 2.2

    def loss(mean):
        silent = stats.norm.cdf(2.2 - mean) - stats.norm.cdf(-2.2 - mean)
        return -stats.norm.logpdf(z[sent], mean).sum() - (~sent).sum() * np.log(silent)

    values = dict(enumerate(np.where(sent, z, np.nan)[:, None]))
    pooled, _ = fit_censored(values, dict.fromkeys(values, 1.0), 2.2, direction=0)
    peak = optimize.minimize_scalar(loss, bounds=(0, 5)).x
    assert pooled[0] / np.sqrt(30) == pytest.approx(peak, abs=1e-4)


def test_the_censored_fit_takes_each_feature_alone_and_weighs_the_sites():
    weights = dict(enumerate(np.linspace(0.5, 2, 20)))
    z = np.outer(list(weights.values()), [1.5, 4]) + noise(20, 2)
    z[z < 2] = np.nan
    together = fit_censored(dict(enumerate(z)), weights, 2.0, direction=1)[0]
    for column, fitted in zip(z.T, together, strict=True):
        shares, sent = np.linspace(0.5, 2, 20) / np.hypot.reduce(list(weights.values())), column > 0

        def loss(mean, column=column, shares=shares, sent=sent):
            silent = stats.norm.logcdf(2, mean * shares[~sent]).sum()
            return -silent - stats.norm.logpdf(column[sent], mean * shares[sent]).sum()

        assert fitted == pytest.approx(optimize.minimize_scalar(loss, bounds=(0, 40)).x, abs=1e-3)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    how=st.sampled_from(
        [
            *({"method": method} for method in ("top-l", "threshold", "pooled")),
            *({"rule": rule} for rule in ("simulation-a", "simulation-b", "theorem")),
            {"top": 1},
            {"threshold": 0.5},
            {"one_round": True},
        ]
    ),
    count=st.sampled_from([{}, {"sparsity": 1}, {"sparsity": 3}, {"max_sparsity": 3}]),
    rest=st.fixed_dictionaries(
        {
            "values": st.booleans(),
            "coding": st.sampled_from(["fixed", "compact"]),
            "alternative": st.sampled_from(["two-sided", "greater"]),
        }
    ),
    slack=st.floats(0, 1),
    scale=st.sampled_from([1, 1.5, 30]),
    signal=st.sampled_from([0, 4, 1000]),
)
def test_a_budget_holds_whatever_the_data(how, count, rest, slack, scale, signal):
    """The data break the plan's assumptions: too much noise, more signals, values that saturate."""
    machines = 70 if how.get("rule") == "theorem" else 6
    x = scale * noise(machines, 64)
    x[:, 10:15] += signal
    # From one short message to just over what pooling sends.
    budget = int(10 * (3.3 * x.size) ** slack)
    try:
        result = estimate(x, snr=0.6, budget=budget, **how, **count, **rest)
    except InputError as error:
        assert "--budget" in str(error)
        assume(False)
    except RunError as error:
        assert "far too many for unit noise" in str(error)
        assume(False)
    assert sum(entry.payload_bits for entry in result.ledger) <= budget
    assert 0 < result.communication.payload_bits.total <= budget
