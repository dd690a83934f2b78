import numpy as np
import pytest
from scipy import stats

from fusion_center.statistics.binomial import exceeds, first, none_of, outcomes


@pytest.mark.parametrize("trials", [0, 1, 64, 10**9])
@pytest.mark.parametrize("chance", [0.0, 1e-9, 0.3, 1.0])
def test_tails_agree_with_scipy_also_outside_the_range(trials, chance):
    counts = np.array([-5, -1, 0, 1, 19, trials - 1, trials, trials + 3])
    expected = stats.binom.sf(counts, trials, chance)
    assert exceeds(counts, trials, chance) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("trials", [0, 5, 30, 1000, 10**9])
@pytest.mark.parametrize("chance", [0.0, 1e-8, 0.02, 0.5, 0.999, 1.0])
def test_outcomes_have_the_mean_and_variance_of_the_law(trials, chance):
    counts, weights = outcomes(trials, chance)
    mean = weights @ counts
    assert mean == pytest.approx(trials * chance, rel=1e-5)
    assert weights @ (counts - mean) ** 2 == pytest.approx(trials * chance * (1 - chance), rel=1e-3)


def test_a_tiny_chance_is_not_lost():
    assert none_of(10**18, 1e-18) == pytest.approx(np.exp(-1))


def test_first_finds_every_boundary():
    assert [first(lambda n, b=b: n >= b, 3, 9) for b in range(12)] == [3] * 4 + [*range(4, 11), 10]
