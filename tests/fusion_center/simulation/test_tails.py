"""The upper-tail sampler against the real protocol on whole vectors."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from fusion_center import estimate
from fusion_center.methods.choice import make_plan
from fusion_center.methods.problem import Problem
from fusion_center.options import Options
from fusion_center.simulation.tails import draw_trial, draw_votes

D, M, K = 128, 8, 3
# The p-value of four standard errors.
UNLIKELY = 2 * stats.norm.sf(4)


@pytest.mark.parametrize(
    "options",
    [
        {"top": 6, "alternative": "greater", "snr": 0.35},
        {"top": 2, "snr": 1.2},
        {"threshold": 1.75},
        {"threshold": 0.5, "alternative": "greater", "coding": "fixed"},
        {"threshold": 1.75, "budget": 450},
        {"method": "pooled", "snr": 0.15},
    ],
)
def test_both_give_the_same_law_of_success_bits_and_votes(options):
    options = Options(**{"sparsity": K, "snr": 0.6, "machines": M} | options)
    problem, rng = Problem(D, M, options), np.random.default_rng(0)
    plan = make_plan(problem)
    real, real_votes = [], []
    for _ in range(160):
        x, support = rng.standard_normal((M, D)), np.sort(rng.choice(D, K, replace=False))
        x[:, support] += problem.signal
        result = estimate(x, **dataclasses.asdict(options))
        tied = any("tie at the cut" in warning for warning in result.warnings)
        success = result.support == support.tolist() and not tied
        real.append((success, result.communication.payload_bits.total))
        real_votes.append(max(feature.votes or 0 for feature in result.features))
    drawn = [draw_trial(problem, plan, rng) for _ in range(400)]

    (real_success, real_bits), (success, bits) = np.transpose(real), np.transpose(drawn)
    assert 0.1 < real_success.mean() < 0.98
    counts = [np.bincount(outcomes, minlength=2) for outcomes in (real_success, success)]
    assert stats.fisher_exact(counts).pvalue > UNLIKELY
    assert stats.ks_2samp(real_bits, bits).pvalue > UNLIKELY
    if plan.method != "pooled":
        draws = (draw_votes(problem, plan, problem.signal, rng) for _ in range(400))
        most = [np.bincount(2 * votes.coordinate + votes.against).max() for votes in draws]
        assert stats.mannwhitneyu(real_votes, most).pvalue > UNLIKELY


@pytest.mark.parametrize("options", [{"top": 30}, {"top": D}, {"threshold": 0.0}])
def test_no_node_votes_twice_for_a_coordinate(options):
    problem = Problem(D, M, Options(sparsity=K, snr=0.5, machines=M, **options))
    votes = draw_votes(problem, make_plan(problem), problem.signal, np.random.default_rng(0))
    assert len(set(zip(votes.node, votes.coordinate, strict=True))) == M * options.get("top", D)
    assert 0 <= votes.coordinate.min() <= votes.coordinate.max() < D
