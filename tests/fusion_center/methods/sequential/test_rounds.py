"""The adaptive method for a known K, in memory."""

import math

import numpy as np
import pytest
from scipy.stats import binom

import fusion_center
from tests.planted import planted, run_losing

ADAPTIVE = {"method": "adaptive", "minimize": "payload"}


def trials(count, options, machines=32, **model):
    """The results that were right, and all of them."""
    results, right = [], 0
    for seed in range(count):
        x, support = planted(machines, seed=seed, **model)
        results.append(fusion_center.estimate(x, **options))
        right += results[-1].support == support
    return right, results


def mean_bits(results):
    return np.mean([result.communication.payload_bits.total for result in results])


def fewest_right(count, chance):
    return binom.ppf(1e-4, count, chance)


def test_it_is_wrong_no_more_often_than_a_low_confidence_allows():
    options = ADAPTIVE | {"sparsity": 1, "snr": 0.3, "confidence": 0.8, "alternative": "greater"}
    right, _ = trials(200, options, dimension=512, sparsity=1, snr=0.3)
    assert fewest_right(200, 0.8) <= right < 200


def test_it_takes_far_fewer_bits_than_the_best_one_shot_plan():
    known = {"sparsity": 1, "snr": 0.25, "alternative": "greater", "minimize": "payload"}
    right, results = trials(40, known, dimension=4096, sparsity=1, snr=0.25)
    assert {result.plan.method for result in results} == {"adaptive"}
    assert right >= fewest_right(40, 0.99)
    _, one_shot = trials(1, known | {"method": "threshold"}, dimension=4096, sparsity=1, snr=0.25)
    assert mean_bits(results) < mean_bits(one_shot) / 3


def test_minimize_wire_trades_bits_for_messages():
    known = {"method": "adaptive", "sparsity": 2, "snr": 0.3}
    spent = {
        minimize: trials(10, known | {"minimize": minimize}, sparsity=2, snr=0.3)[1]
        for minimize in ("wire", "payload")
    }
    messages = {name: sum(one.communication.messages for one in spent[name]) for name in spent}
    assert messages["wire"] < messages["payload"] / 1.5
    assert mean_bits(spent["payload"]) < mean_bits(spent["wire"])


@pytest.mark.parametrize("minimize", ["wire", "payload"])
@pytest.mark.parametrize(
    ("stated", "model"),
    [
        pytest.param({"snr": 0.3}, {"snr": 30}, id="far stronger than stated"),
        pytest.param({"snr": 0.3}, {"snr": 0.3, "signed": True}, id="both signs"),
        pytest.param({"snr": 0.3}, {"snr": 0.3, "spread": 8}, id="unequal"),
        pytest.param({}, {"snr": 0.3, "signed": True, "spread": 3}, id="no snr"),
        pytest.param({"snr": 0.3, "coding": "fixed"}, {"snr": 0.3}, id="fixed coding"),
    ],
)
def test_signals_unlike_the_model(stated, model, minimize):
    options = {"method": "adaptive", "sparsity": 3, "minimize": minimize} | stated
    right, _ = trials(8, options, sparsity=3, **model)
    assert right >= fewest_right(8, 0.99)


def test_negative_signals_are_found_with_their_sign_and_value():
    x, support = planted(32, sparsity=3, snr=0.5)
    result = fusion_center.estimate(-x, sparsity=3, alternative="less", values=True, **ADAPTIVE)
    assert result.support == support
    assert [feature.sign for feature in result.features] == [-1] * 3
    estimates = [feature.estimate for feature in result.features]
    assert estimates == pytest.approx(-x[:, support].mean(axis=0), abs=2**-9)


def test_signals_weaker_than_stated_are_still_found_with_a_warning():
    x, support = planted(48, sparsity=2, snr=0.15)
    result = fusion_center.estimate(x, sparsity=2, snr=3, **ADAPTIVE)
    assert result.support == support
    assert "as strong as --snr 3" in result.warnings[0]


def test_pure_noise_ends_and_says_that_the_confidence_was_not_reached():
    x, _ = planted(8, dimension=256, sparsity=0)
    result = fusion_center.estimate(x, sparsity=1, **ADAPTIVE)
    assert result.plan.success_probability < 0.99
    assert any("the data ran out" in warning for warning in result.warnings)
    assert result.communication.payload_bits.total < 32 * x.size


@pytest.mark.parametrize("after", [1, 2, 3])
def test_nodes_lost_on_the_way_are_named_and_the_answer_stands(after):
    x, support = planted(32, sparsity=3, snr=0.3)
    result = run_losing(x, range(0, 32, 4), after, sparsity=3, snr=0.3, values=True, **ADAPTIVE)
    assert result.support == support
    lost = {failure.address for failure in result.nodes.failed}
    assert lost and lost <= {f"row {row}" for row in range(0, 32, 4)}


def test_a_budget_is_kept_and_the_stated_chance_is_honest():
    options = ADAPTIVE | {"sparsity": 1, "snr": 0.3, "budget": 500}
    right, results = trials(100, options, sparsity=1, snr=0.3)
    assert max(result.communication.payload_bits.total for result in results) <= 500
    short = [result for result in results if result.plan.success_probability < 0.99]
    assert 10 < len(short) < 90
    assert all(any("--budget 500 ran out" in line for line in one.warnings) for one in short)
    chances = np.array([result.plan.success_probability for result in results])
    assert right >= chances.sum() - 4 * math.sqrt((chances * (1 - chances)).sum())


def test_a_tight_budget_is_spent_on_payload_and_a_loose_one_changes_nothing():
    x, _ = planted(32, sparsity=1, snr=0.3)

    def messages(**options):
        result = fusion_center.estimate(x, method="adaptive", sparsity=1, snr=0.3, **options)
        return [(entry.node, entry.kind) for entry in result.ledger if entry.round]

    assert messages(budget=500) == messages(budget=500, minimize="payload")
    assert messages(budget=10**7) == messages()


def test_a_tie_of_which_every_site_has_told_ends_the_search_early():
    x, _ = planted(6, sparsity=0)
    x[:, [5, 9]] = 7
    result = fusion_center.estimate(x, sparsity=1, snr=1, **ADAPTIVE)
    assert result.plan.success_probability == pytest.approx(0.5, abs=0.01)
    assert result.communication.payload_bits.total < 1000


def test_features_carry_their_sign_and_the_count_of_scans_that_reported_them():
    x, _ = planted(6, sparsity=0)
    x[:, [5, 9]] = 12, -12
    result = fusion_center.estimate(x, sparsity=2, snr=2, **ADAPTIVE)
    scans = sum(entry.kind == "scan" and entry.direction == "up" for entry in result.ledger)
    assert [(one.sign, one.votes) for one in result.features] == [(1, scans), (-1, scans)]
    below = fusion_center.estimate(x, sparsity=1, snr=2, alternative="less", **ADAPTIVE)
    assert [(one.index, one.sign) for one in below.features] == [(9, -1)]


def test_with_no_scan_left_the_probes_go_on():
    x = np.array([[-1, 0.1, 0.2], [-1, 0.1, -0.1], [-1, 0.1, -3]])
    result = fusion_center.estimate(x, sparsity=1, snr=0.5, alternative="greater", **ADAPTIVE)
    assert result.support == [1]
    assert result.plan.success_probability > 0.8


def test_a_budget_keeps_enough_back_for_the_values():
    x, _ = planted(8, dimension=256, sparsity=0)
    result = fusion_center.estimate(x, sparsity=1, values=True, budget=1500, **ADAPTIVE)
    assert any("--budget 1500 ran out" in warning for warning in result.warnings)
    assert len(result.nodes.pooled) == 8
