"""Huber's pair of laws, against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from fusion_center.statistics.contamination import STRAY_SHARE, huber_cap, least_favourable

EDGES = np.concatenate([[-np.inf], np.linspace(-12, 12, 961), [np.inf]])
LOWER, UPPER = EDGES[:-1], EDGES[1:]


def laws(mean):
    return least_favourable(LOWER, UPPER, mean, huber_cap(abs(mean)))


@pytest.mark.parametrize("mean", [0.2, 1, 2.5, -2.5, 6])
def test_they_are_laws_whose_ratio_is_the_normal_one_clipped(mean):
    zero, signal = laws(mean)
    assert np.exp([zero, signal]).sum(axis=1) == pytest.approx([1, 1])
    middles, cap = (LOWER + UPPER)[1:-1] / 2, huber_cap(abs(mean))
    normal = mean * middles - mean**2 / 2
    assert (signal - zero)[1:-1] == pytest.approx(normal.clip(-cap, cap), abs=0.03)


@pytest.mark.parametrize("mean", [0.2, 1, 2.5, 6])
def test_the_cap_is_the_highest_at_which_the_worst_strays_gain_nothing(mean):
    zero, signal = laws(mean)
    ratio, share = np.exp(signal - zero), STRAY_SHARE * min(mean, 1)
    worst = (1 - share) * np.diff(stats.norm.cdf(EDGES)) @ ratio + share * ratio.max()
    assert worst == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("mean", [0.5, 1, 2.5, 4])
@pytest.mark.parametrize("freedom", [3, 5])
def test_heavy_tails_gain_little(mean, freedom):
    zero, signal = laws(mean)
    noise = stats.t(freedom, scale=np.sqrt(1 - 2 / freedom))
    assert np.diff(noise.cdf(EDGES)) @ np.exp(signal - zero) < 1 + 0.01 * mean**2
