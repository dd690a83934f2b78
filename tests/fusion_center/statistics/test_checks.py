"""What a run says, and spends, when the model does not hold."""

import numpy as np
import pytest

import fusion_center
from machine_node.site import Site
from tests.planted import planted, run_sites

METHODS = pytest.mark.parametrize("method", ["adaptive", "pooled"])


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def share_of_pooling(result, x):
    return result.communication.payload_bits.total / (32 * x.size)


@METHODS
def test_clean_data_raise_no_warning(method):
    for seed in range(10):
        assert not fusion_center.estimate(
            planted(10, sparsity=0, seed=seed)[0], method=method
        ).warnings


@METHODS
@pytest.mark.parametrize(("shift", "scale"), [(0, 3), (2, 1), (0, 0.1), (0, 1000), (-50, 1)])
def test_a_site_that_is_off_is_named_and_costs_little_more_than_pooling(method, shift, scale):
    x, _ = planted(10, dimension=8192, snr=1)
    x[4] = scale * x[4] + shift
    result = fusion_center.estimate(x, method=method)
    assert warned(result, "shifted or rescaled at row 4")
    assert share_of_pooling(result, x) < 1.1


@METHODS
def test_noise_that_sites_share_is_measured_and_can_be_corrected(method):
    x, support = planted(10, dimension=16384, sparsity=3, snr=3)
    common = np.random.default_rng(5).standard_normal(x.shape[1])
    # Each site still has scale 1, and pooled z has scale sqrt(1 + 9 * 0.38) = 2.1.
    x = np.sqrt(0.62) * x + np.sqrt(0.38) * common
    naive = fusion_center.estimate(x, method=method)
    assert len(naive.support) > 300
    assert warned(naive, "share noise") and not warned(naive, "rescaled at")
    assert share_of_pooling(naive, x) < 1.1
    corrected = fusion_center.estimate(x, method=method, empirical_null=True)
    assert corrected.support == support
    # The scale's relative error is 0.8 / sqrt(4096).
    assert corrected.features[0].stderr == pytest.approx(2.1 / 10**0.5, rel=0.05)


@pytest.mark.parametrize("sparsity", [400, 700, 2000])
def test_a_dense_signal_is_found_for_little_more_than_pooling(sparsity):
    x, support = planted(10, dimension=4096, sparsity=sparsity, snr=0.6, signed=True)
    result = fusion_center.estimate(x)
    assert result.support == support
    assert warned(result, "not sparse")
    assert share_of_pooling(result, x) < 1.1


@METHODS
def test_an_empirical_null_far_below_unit_noise_is_measured(method):
    x, support = planted(16, dimension=4096, sparsity=1, snr=0.5)
    result = fusion_center.estimate(x / 10, method=method, empirical_null=True)
    assert result.support == support
    assert warned(result, "scale 0.10 over")


@pytest.mark.parametrize(
    ("unit", "samples", "doubted"),
    [(100, None, True), (10, None, False), (10, 100, True), (10, 1, False)],
)
def test_a_site_in_other_units_is_named(unit, samples, doubted):
    x, _ = planted(3, sparsity=0)
    sites = [Site(z=z, unit=0.5, samples=samples and 100) for z in x[:2]]
    result = run_sites([*sites, Site(z=x[2], unit=0.5 * unit, samples=samples)])
    assert warned(result, "same units") == doubted


@pytest.mark.parametrize("method", ["adaptive", "pooled", "threshold"])
def test_an_answer_that_fills_the_bound_on_k_says_so(method):
    x, _ = planted(32, sparsity=4, snr=1)
    for bound in (3, 5):
        result = fusion_center.estimate(x, method=method, max_sparsity=bound, snr=1)
        assert warned(result, "fills --max-sparsity") == (bound == 3)
