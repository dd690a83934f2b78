"""What the signs of large values show."""

import numpy as np
import pytest

from fusion_center import InputError, estimate
from fusion_center.statistics.votes import (
    Agreement,
    Signs,
    agreements,
    scale_of_pooled_z,
    stride_for,
)
from machine_node.node import Node
from machine_node.site import Site
from tests.planted import run_sites


def with_signals(machines, mean, count):
    x = np.random.default_rng(0).standard_normal((machines, 4000))
    x[:, :: 4000 // count] += mean * (-1) ** np.arange(count)
    return x


def opposed(result):
    return [line.split(" are opposite")[0][15:] for line in result.warnings if "opposite" in line]


@pytest.mark.parametrize("method", ["adaptive", "pooled"])
@pytest.mark.parametrize(("machines", "mean", "count"), [(3, 5, 16), (24, 1.6, 80)])
def test_only_the_site_whose_effects_are_reversed_is_named(method, machines, mean, count):
    x = with_signals(machines, mean, count)
    assert opposed(estimate(x, method=method)) == []
    x[1] *= -1
    assert opposed(estimate(x, method=method)) == ["row 1"]


def test_a_run_of_neighbours_counts_once():
    block, apart = np.arange(30), np.arange(1, 4) * 3000
    indices = np.append(block, apart)
    votes = {node: Signs(indices, np.ones(33, dtype=int)) for node in range(3)}
    votes[3] = Signs(indices, np.where(indices < 30, -1, 1))
    assert agreements(votes, 10_000) == {0: (4, 0), 1: (4, 0), 2: (4, 0), 3: (3, 1)}


@pytest.mark.parametrize(("counts", "named"), [((0, 7), True), ((0, 6), False), ((30, 70), False)])
def test_opposition_must_be_plain_and_beyond_chance(counts, named):
    assert Agreement(*counts).opposed == named


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(("shared", "own"), [(0, 1), (0.05, 1), (0, 1.2)])
def test_the_votes_measure_the_scale_of_pooled_z(sides, shared, own):
    rng, d = np.random.default_rng(1), 100_000
    x = (1 - shared) ** 0.5 * rng.standard_normal((10, d)) + shared**0.5 * rng.standard_normal(d)
    x *= own
    votes = {}
    for node, z in enumerate(x):
        at = np.flatnonzero((np.abs(z) if sides == 2 else z) > 1.25)
        at = at[at % stride_for(d) == 0]
        votes[node] = Signs(at, np.sign(z[at]).astype(int))
    hellos = {node: Node(Site(z)).hello for node, z in enumerate(x)}
    centre, scale, _ = scale_of_pooled_z(
        votes, hellos, dict.fromkeys(votes, 1.0), sides, np.arange(0)
    )
    assert centre == pytest.approx(0, abs=4 / 4096**0.5)
    assert scale == pytest.approx(own * (1 + 9 * shared) ** 0.5, abs=0.05)


def test_shared_noise_is_noticed_whatever_the_seed_and_no_unsafe_mend_is_advised():
    rng = np.random.default_rng(2)
    x = 0.95**0.5 * rng.standard_normal((10, 10_000)) + 0.05**0.5 * rng.standard_normal(10_000)
    for seed in range(8):
        [warning] = [line for line in estimate(x, seed=seed).warnings if "share noise" in line]
        assert "--empirical-null" not in warning


def test_sites_whose_contrasts_conflict_are_refused():
    def sites(*contrasts):
        x = with_signals(2, 7, 8)
        return [Site(z, contrast=contrast) for z, contrast in zip(x, contrasts, strict=True)]

    assert len(run_sites(sites(("control", "AD"), ("HC", "ad")), alpha=1e-3).support) == 8
    with pytest.raises(InputError, match=r"row 0 compares 'old'.*row 1.*--baseline"):
        run_sites(sites(("young", "old"), ("Old", "middle")))
