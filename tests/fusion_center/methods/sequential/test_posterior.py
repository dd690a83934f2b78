"""Where a search stands, on ratios small enough to add up by hand."""

import itertools
import math

import numpy as np
import pytest

from fusion_center.methods.sequential.posterior import Posterior

LOG_RISK = math.log(0.01)


def posterior_of(ratios, closed=(), pool=0.5, unmentioned=10, sparsity=1, unseen=0.0):
    flags = np.isin(np.arange(len(ratios)), closed)
    return Posterior(np.log([[ratios]]), np.log([[pool]]), unmentioned, flags, sparsity, unseen)


def test_one_signals_chance_is_its_share_of_all_ratios():
    posterior = posterior_of([50, 2, 3], closed=[1], unseen=40)
    assert posterior.leaders.tolist() == [0]
    assert posterior.chance == pytest.approx(50 / (50 + 2 + 3 + 10 * 0.5 + 40))


def test_for_more_signals_the_chance_is_a_close_lower_bound():
    ratios = [1, 90, 2, 40, 0.5]
    exact = 90 * 40 / sum(a * b for a, b in itertools.combinations(ratios, 2))
    posterior = posterior_of(ratios, unmentioned=0, sparsity=2)
    assert posterior.leaders.tolist() == [1, 3]
    assert exact - 0.01 < posterior.chance <= exact


def test_the_leader_is_probed_first_then_the_open_rivals_from_the_likeliest():
    posterior = posterior_of([2, 50, 8, 30, 5], closed=[3])
    places, log_yields, shares = posterior.candidates(np.zeros(1), LOG_RISK, -math.inf)
    assert places.tolist() == [1, 2, 4, 0]
    assert np.exp(log_yields) == pytest.approx([50, 8, 5, 2])
    assert shares == pytest.approx([1, 20 / 70, 12 / 70, 7 / 70])


def test_it_is_hopeless_only_once_the_doubt_lies_between_closed_coordinates():
    assert posterior_of([1e4, 9e3], closed=[0, 1]).hopeless(LOG_RISK)
    assert not posterior_of([1e4, 9e3], closed=[0]).hopeless(LOG_RISK)
    assert not posterior_of([1e4, 9e3], closed=[1]).hopeless(LOG_RISK)
    assert not posterior_of([1e4, 9e3], closed=[0, 1], unmentioned=1000).hopeless(LOG_RISK)


def test_the_spread_counts_every_open_rival_at_its_ratio():
    llr, counts = posterior_of([900, 20, 20, 3, 7], closed=[4], unmentioned=1000).spread(0)
    assert np.exp(llr) == pytest.approx([0.5, 3, 20])
    assert counts == pytest.approx([1000, 1, 2])
