"""The paper, claim by claim, through the real protocol on whole vectors.

Dimensions are the smallest that meet each claim's conditions. The formulas' reference values at
d = 32768 are in tests/fusion_center/methods/voting. Statistical checks allow four standard errors.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from fusion_center import Result
from fusion_center.hosting.memory import MemoryTransport
from fusion_center.options import Options
from fusion_center.run import run
from machine_node.site import Site
from sparsemeans.synthetic import Model

PAPER = {"alternative": "greater", "coding": "fixed", "minimize": "payload"}


class Trial(NamedTuple):
    result: Result
    support: list[int]
    means: np.ndarray

    @property
    def succeeded(self):
        tied = any("tie at the cut" in warning for warning in self.result.warnings)
        return self.result.support == self.support and not tied

    @property
    def bits(self):
        return self.result.communication.payload_bits.total


def trials(count, available, data, **options):
    """Fresh data each time. Unless the options say otherwise, the center knows K and r."""
    known = {"sparsity": data["sparsity"], "snr": data["snr"]}
    options = Options(**PAPER | known | options)
    done = []
    for seed in range(count):
        model = Model(seed=seed, **data)
        sites = [Site(model.vector(node), samples=model.samples) for node in range(available)]
        support, means = model.truth()
        done.append(Trial(run(MemoryTransport(sites), options), support.tolist(), means))
    return done


def data(dimension, sparsity, snr, **rest):
    return {"dimension": dimension, "sparsity": sparsity, "snr": snr, **rest}


def successes(runs):
    return sum(trial.succeeded for trial in runs)


def assert_success_at_least(runs, chance):
    assert stats.binom.cdf(successes(runs), len(runs), chance) > stats.norm.sf(4)


def assert_success_at_most(runs, chance):
    assert stats.binom.sf(successes(runs) - 1, len(runs), chance) > stats.norm.sf(4)


def assert_bits_as_planned(runs):
    """Top-L's fixed code has one length. Otherwise the indices sent vary at most as a Poisson."""
    plan, index_bits = runs[0].result.plan, math.log2(runs[0].result.dimension)
    margin = 0 if plan.top else 4 * math.sqrt(index_bits * plan.expected_bits / len(runs))
    assert np.mean([trial.bits for trial in runs]) == pytest.approx(plan.expected_bits, abs=margin)


def errors(runs):
    assert successes(runs) == len(runs)
    return np.array([[one.estimate for one in t.result.features] - t.means for t in runs])


# Section 2: the SNR regime.


def test_one_machine_suffices_only_above_r_1():
    assert_success_at_most(trials(40, 1, data(32768, 1, 0.3), top=1), 0.1)
    assert_success_at_least(trials(40, 1, data(32768, 1, 2.0), top=1), 0.95)


def test_pooling_succeeds_only_above_r_m_1():
    assert_success_at_most(trials(30, 8, data(8192, 1, 0.3 / 8), method="pooled"), 0.1)
    assert_success_at_least(trials(30, 8, data(8192, 1, 2.0 / 8), method="pooled"), 0.95)


# Section 3: the theorems.


@pytest.mark.parametrize(
    ("theorem", "available", "model"),
    [
        ("1.A", 1200, data(2048, 1, 0.7)),
        ("1.B", 1900, data(4096, 2, 0.7)),
        ("2.A", 140, data(4096, 5, 0.25)),
        ("2.B", 2300, data(4096, 2, 0.35)),
        ("2.C", 800, data(1024, 3, 0.5)),
        ("3", 5500, data(1024, 1, 0.3, noise="rademacher", samples=8000)),
    ],
)
def test_each_theorem_recovers_the_support_at_its_stated_cost(theorem, available, model):
    runs = trials(1, available, model, theorem=theorem, noise=model.get("noise", "gaussian"))
    result, d = runs[0].result, model["dimension"]
    assert result.plan.theorem == theorem
    assert result.plan.success_probability >= 1 - (model["sparsity"] + 1) / d
    assert runs[0].succeeded
    assert min(feature.votes for feature in result.features) > 4 * math.log(d)  # Lemma 3
    assert_bits_as_planned(runs)


@pytest.mark.parametrize("alternative", ["greater", "two-sided"])
def test_the_failure_bound_holds_where_it_is_large_enough_to_see(alternative):
    model = data(16, 1, 0.6, signed=alternative == "two-sided")
    runs = trials(40, 45, model, theorem="2.A", alternative=alternative)
    assert_success_at_least(runs, runs[0].result.plan.success_probability)


def test_more_machines_send_fewer_bits():
    model = data(4096, 1, 0.3)
    theorems = [("2.A", 134), ("2.B", 2300), ("2.B", 3200)]
    runs = [trials(1, available, model, theorem=name)[0] for name, available in theorems]
    assert successes(runs) == 3
    assert runs[0].bits > runs[2].bits
    assert runs[1].bits > runs[2].bits


def test_the_cost_falls_exponentially_in_r_to_below_d():
    d = 32768
    runs = [trials(1, 167, data(d, 1, snr), theorem="2.A")[0] for snr in (0.2, 0.4, 0.6)]
    assert successes(runs) == len(runs)
    # The nulls' part of eq:th_comm_logd goes as d^(1 - r).
    nulls = [t.result.communication.payload_bits.up / 15 - t.result.features[0].votes for t in runs]
    assert all(weak / strong > d**0.2 for weak, strong in itertools.pairwise(nulls))
    assert runs[2].bits < d < runs[1].bits


@pytest.mark.parametrize(("sparsity", "rule"), [(2, "theorem"), (0, "theorem"), (2, "exact")])
def test_remark_1_a_bound_on_k_is_enough(sparsity, rule):
    model = data(512, sparsity, 0.6)
    runs = trials(12, 100, model, sparsity=None, max_sparsity=5, rule=rule)
    plan = runs[0].result.plan
    assert (plan.vote_cut == math.ceil(4 * math.log(512))) == (rule == "theorem")
    assert_success_at_least(runs, plan.success_probability)


def test_remark_2_shorter_messages_take_more_machines():
    model = data(512, 6, 0.7, spread=2.0)
    short, full = (trials(12, 120, model, top=top) for top in (2, 6))
    assert short[0].result.plan.machines > 2 * full[0].result.plan.machines
    assert_success_at_least(short, 0.99)
    assert_bits_as_planned(short)


@pytest.mark.parametrize("noise", ["gaussian", "uniform", "rademacher"])
def test_thresholding_star_with_signed_and_unequal_signals(noise):
    model = data(512, 4, 0.5, noise=noise, samples=25, signed=True, spread=2.0)
    runs = trials(12, 40, model, method="threshold", alternative="two-sided", noise=noise)
    assert_success_at_least(runs, 0.99)


# Section 4: the values. Theorem 2.A at d = 1024 asks 111 machines.


def test_corollary_1_protocol_pi_has_the_oracle_risk():
    """All M machines send values, though fewer voted."""
    d, k, machines = 1024, 20, 200
    runs = trials(20, machines, data(d, k, 0.6), theorem="2.A", values=True)
    assert (runs[0].result.plan.machines, len(runs[0].result.nodes.pooled)) == (111, machines)
    risk, oracle = (errors(runs) ** 2).sum(axis=1).mean(), k / machines
    assert risk <= oracle * (1 + 1 / d + 1 / d**2) + 2 * k * runs[0].means.min() ** 2 / d
    assert risk == pytest.approx(oracle, rel=4 * math.sqrt(2 / (k * len(runs))))


def test_remark_3_one_round_is_near_the_oracle_where_the_plain_mean_is_biased():
    k, machines = 100, 111
    runs = trials(35, machines, data(1024, k, 0.6), theorem="2.A", one_round=True)
    fitted = errors(runs)
    plain = np.array([[np.nanmean(f.site_z) for f in t.result.features] - t.means for t in runs])
    assert all(trial.result.communication.rounds == 1 for trial in runs)
    # Theory gives 1.22, which is four standard errors of 3,500 squares below 1.35.
    assert (fitted**2).sum(axis=1).mean() <= 1.35 * k / machines
    assert abs(fitted.mean()) < 4 * stats.sem(fitted, axis=None) + 1 / machines
    # The mean of a normal's upper half.
    assert plain.mean() == pytest.approx(
        math.sqrt(2 / math.pi), abs=4 * stats.sem(plain, axis=None)
    )


# Section 6 and Appendix B: the simulations.


@pytest.mark.parametrize(
    ("options", "machines", "bits"),
    [
        ({"rule": "simulation-a", "top": 1}, 22, 330),
        ({"rule": "simulation-a", "top": 10}, 11, 1694),
        ({"rule": "simulation-a"}, 64, 648),
        ({"rule": "simulation-b"}, 37, 458),
    ],
)
def test_setting_1_at_r_0_7(options, machines, bits):
    runs = trials(3, 64, data(32768, 1, 0.7), **options)
    assert runs[0].result.nodes.contacted == machines
    assert round(runs[0].result.plan.expected_bits) == bits
    assert successes(runs) == len(runs)
    assert_bits_as_planned(runs)


def test_at_a_low_snr_thresholding_outdoes_top_k_and_pays_for_it():
    model = data(2048, 1, 0.13)
    top, above = (trials(15, 64, model, rule="simulation-a", top=top) for top in (1, None))
    assert_success_at_most(top, 0.3)
    assert_success_at_least(above, 0.95)
    assert top[0].bits < 2048 < above[0].bits


# Beyond the paper: the exact rule.


@pytest.mark.parametrize(
    ("sparsity", "options"),
    [
        (1, {"method": "threshold"}),
        (1, {"top": 1}),
        (3, {"method": "top-l", "alternative": "two-sided"}),
        (3, {"method": "threshold", "alternative": "two-sided", "coding": "compact"}),
        (3, {"method": "threshold", "sparsity": None, "max_sparsity": 3}),
    ],
)
def test_the_exact_rule_predicts_success_and_bits(sparsity, options):
    """At a confidence of 0.7 an error in the prediction would show."""
    model = data(256, sparsity, 0.5, signed="alternative" in options)
    runs = trials(150, 14, model, confidence=0.7, assume_gaussian=True, **options)
    predicted = runs[0].result.plan.success_probability
    assert 0.7 <= predicted < 0.9
    assert_success_at_least(runs, predicted)
    assert_success_at_most(runs, predicted)
    assert_bits_as_planned(runs)
