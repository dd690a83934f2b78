"""Pooling with K known: whom it picks, and the chance that it states."""

import numpy as np
import pytest
from scipy import integrate, stats

from fusion_center import estimate


@pytest.mark.parametrize(("alternative", "best"), [("greater", 1), ("less", 2), ("two-sided", 2)])
def test_it_picks_the_strongest_of_the_sign_asked_for(alternative, best):
    x = np.random.default_rng(0).standard_normal((9, 500))
    x[:, [1, 2]] += [3, -5]
    result = estimate(x, method="pooled", sparsity=1, alternative=alternative)
    assert (result.support, result.nodes.weights) == ([best], "equal")


def test_its_chance_allows_for_the_size_of_the_sites_that_lack_a_feature():
    d, snr, samples = 2000, 0.3, np.array([4000] + [400] * 7)
    signal, shares = np.sqrt(2 * snr * np.log(d - 1)), samples / samples.mean()
    x = np.random.default_rng(0).standard_normal((8, d))
    x[:, 0] += 2 * signal * shares**0.5
    x[0, d // 2 :] = np.nan

    def beats_every_null(mean):
        def density(size):
            return stats.foldnorm.pdf(size, mean) * stats.halfnorm.cdf(size) ** (d - 1)

        return integrate.quad(density, 0, 20, points=[4])[0]

    expected = np.mean(
        [beats_every_null(signal * held.sum() ** 0.5) for held in (shares, shares[1:])]
    )
    result = estimate(x, method="pooled", sparsity=1, snr=snr, samples=samples.tolist())
    assert result.plan.success_probability == pytest.approx(expected, abs=0.002)
