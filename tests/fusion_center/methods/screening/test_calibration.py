"""The parts of a screen's promise that are too fine for whole runs to measure."""

import numpy as np
import pytest
from scipy import stats

from fusion_center import Finding, Method, estimate
from fusion_center.methods.problem import Problem
from fusion_center.methods.screening import plan, survey
from fusion_center.methods.screening.calibration import (
    BIN_EDGES,
    Bars,
    calibrate,
    information,
    probed_by,
    site_terms,
)
from fusion_center.methods.screening.design import design
from fusion_center.methods.screening.scores import Conditions, Scores, rounded_shares, terms
from fusion_center.methods.sequential.costs import CostModel
from fusion_center.options import Options
from fusion_center.statistics import intervals
from fusion_center.statistics.pooling import z_cut

EQUAL = rounded_shares([1.0] * 16)


def bin_of(z):
    return np.searchsorted(BIN_EDGES, z) - 1


@pytest.mark.parametrize("sides", [1, 2])
def test_a_scan_tells_all_but_the_variance_of_its_silence(sides):
    mean, threshold = 0.4, 1.5
    low, high = -threshold - mean if sides == 2 else -np.inf, threshold - mean
    hidden = (stats.norm.cdf(high) - stats.norm.cdf(low)) * stats.truncnorm(low, high).var()
    assert information(np.array([mean]), np.array([12]), sides) == pytest.approx(1 - hidden)


@pytest.mark.parametrize(("risk", "level"), [(0.02, 12), (0.001, 12), (0.001, 20)])
def test_the_bars_drop_no_more_than_the_risk_of_the_features_that_reach_the_target(risk, level):
    conditions, rng = Conditions(EQUAL, 2, 6.0, risk), np.random.default_rng(1)
    z = rng.standard_normal((16, 400_000), np.float32) + 6 / 4
    bins = bin_of(z[:, z.sum(axis=0) / 4 > 6])
    scanned, probed = site_terms(conditions, EQUAL[0], level)
    bars, kept = calibrate(conditions, (level,) * 16), True
    for look, end in enumerate(probed_by(16)):
        score = probed[0][bins[:end]].sum(axis=0) + scanned[0][bins[end:]].sum(axis=0)
        kept &= score >= bars.linear[look]
    most = stats.binom.ppf(0.999, len(kept), risk)
    # Far fewer would be paid for in bits.
    assert most / 20 < np.count_nonzero(~kept) <= most


def test_a_value_of_the_other_sign_counts_against_a_feature():
    scanned, _ = site_terms(Conditions(EQUAL, 2, 6.0, 0.01), EQUAL[0], 12)
    assert np.all(np.diff(scanned[0][bin_of([-4.1, -2.1, 0.1, 2.1, 4.1])]) > 0)


def test_a_peak_keeps_only_its_own_feature():
    found = Scores(
        linear=np.array([[-9, -9, 2], [-9, -9, -9]]), peak=np.array([[0, 0, 0], [70, 0, 0]])
    )
    assert Bars((0.0,), 64).cleared(found, 0).tolist() == [True, False, True]


def test_a_value_that_is_known_closely_brings_its_sites_whole_weight():
    conditions = Conditions(EQUAL, 2, 6.0, 0.01, gaps="known")
    *_, told, absent = terms(intervals.graded(0, 1), 0.25, conditions, 2)
    assert told[0] == pytest.approx(0.25**2, rel=0.01)
    assert absent[-1] == 0.25**2


def test_heavier_sites_scan_lower_and_all_tell_as_much_as_equal_ones_would():
    shares = np.array(rounded_shares(np.geomspace(5, 1, 16).tolist()))
    costs = CostModel.of(Problem(10**5, 16, Options()))
    chosen = design(Conditions(tuple(shares), 2, 6.0, 0.01), costs)
    assert list(chosen.levels) == sorted(chosen.levels) and len(set(chosen.levels)) > 2
    told = shares**2 @ information(6 * shares, np.array(chosen.levels), 2)
    assert told == pytest.approx(information(np.array(1.5), np.array(chosen.level), 2), rel=0.1)


def test_the_features_of_a_bounded_k_share_half_of_the_risk():
    problem = Problem(1000, 16, Options(max_sparsity=5, confidence=0.9))
    assert 5 * plan.risk(problem) == pytest.approx(0.05)


def test_the_sample_for_fdr_all_but_surely_meets_a_set_of_the_first_rank():
    d = 10**5
    count = plan.fdr_sample_size(Problem(d, 16, Options(fdr=0.05)))
    assert 0.003 < stats.hypergeom.pmf(0, d, plan.FIRST_RANK, count) <= 0.005


@pytest.mark.parametrize("block", [400, 3000])
def test_a_block_that_is_scarce_in_the_sample_by_chance_is_still_allowed_for(block):
    d, sampled, options = 10**5, 4000, Options(fdr=0.05)
    scarce = int(stats.poisson.ppf(0.01, block * sampled / d))
    strengths = np.full(scarce, z_cut(options, d, block))
    assert survey._highest_rank(Problem(d, 16, options), strengths, sampled) >= block


@pytest.mark.parametrize("scale", [0.7, 1, 1.5])
def test_a_screen_allows_for_the_noise_that_the_sites_have_measured(scale):
    noises = []

    class Looking(Method):
        def run(self, sites, problem, plan):
            noises.append(survey.conditions_of(sites, problem, 6.0, {}).noise)
            yield {}
            return Finding(indices=[])

    estimate(scale * np.random.default_rng(0).standard_normal((16, 4096)), method=Looking())
    assert noises == [pytest.approx(scale)]


def test_a_run_with_fdr_takes_that_sample():
    d = 50_000
    result = estimate(np.random.default_rng(0).standard_normal((4, d)), fdr=0.05, method="adaptive")
    replies = [row for row in result.ledger if (row.kind, row.direction) == ("sample", "up")]
    # A sign and a size take at least two bits.
    least = 2 * plan.fdr_sample_size(Problem(d, 4, Options(fdr=0.05)))
    assert [row.payload_bits >= least for row in replies] == [True] * 4
