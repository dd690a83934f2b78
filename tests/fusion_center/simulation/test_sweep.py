import dataclasses
import math

import joblib
import pytest
from scipy import stats

from fusion_center.simulation.regimes import boundaries
from fusion_center.simulation.study import AS_IN_THE_PAPER, METHODS, Point, Study
from fusion_center.simulation.sweep import sweep, wilson_interval

SMALL = Study(points=(Point(512, 16, 2, 0.3), Point(512, 16, 2, 0.5)), trials=30)


def test_rows_depend_on_the_seed_and_not_on_the_workers_or_the_other_points():
    rows = sweep(SMALL, jobs=1)
    with joblib.parallel_config(backend="threading"):
        assert sweep(SMALL, jobs=3) == rows
    assert sweep(dataclasses.replace(SMALL, points=SMALL.points[1:]), jobs=1) == rows[4:]
    reseeded = dataclasses.replace(SMALL, options=dataclasses.replace(SMALL.options, seed=1))
    assert sweep(reseeded, jobs=1) != rows


@pytest.mark.parametrize(
    ("point", "method", "success", "bits"),
    [
        (Point(32768, 64, 1, 0.05), "threshold-a", 0.59, 528_833),
        (Point(32768, 64, 1, 0.1), "top-l", 0.18, 9856),
        (Point(32768, 64, 1, 0.2), "top-k", 0.40, 960),
        (Point(32768, 64, 1, 0.2), "top-l", 0.90, 9856),
        (Point(32768, 64, 5, 0.5), "threshold-b", 0.998, 1555),
        (Point(32768, 64, 1, 0.02), "pooled", 0.84, 2**26),
    ],
)
def test_reference_points_of_figure_2(point, method, success, bits):
    study = Study(points=(point,), methods=(method,), trials=400, options=AS_IN_THE_PAPER)
    (row,) = sweep(study, jobs=1)
    # The reference has a sampling error as large as ours; the interval is 1.96 errors each way.
    assert row.success == pytest.approx(success, abs=4 * math.sqrt(success * (1 - success) / 200))
    assert row.bits == pytest.approx(bits, abs=row.bits_high - row.bits_low + 0.5)


def test_every_method_runs_and_one_without_a_plan_is_left_out():
    warnings, progress = [], []
    study = Study(points=(Point(512, 16, 2, 0.8),), methods=METHODS, trials=4)
    rows = sweep(study, 1, progress.append, warnings.append)
    assert [row.method for row in rows] == [method for method in METHODS if method != "theorem"]
    assert all(row.success > 0.5 for row in rows)
    assert sum(progress) == 4 * len(rows)
    assert len(warnings) == 1
    assert warnings[0].startswith("theorem cannot run at d = 512, M = 16")


def test_a_dimension_too_large_to_draw_is_sampled():
    (row,) = sweep(Study(points=(Point(10**9, 200, 2, 0.6),), methods=("top-l",), trials=5), jobs=1)
    assert row.success == 1


@pytest.mark.parametrize("successes", [0, 7, 20])
def test_the_interval_is_wilsons(successes):
    expected = stats.binomtest(successes, 20).proportion_ci(method="wilson")
    assert wilson_interval(successes / 20, 20) == pytest.approx(tuple(expected), abs=1e-6)


def test_the_regimes_are_nested():
    edges = boundaries(32768, 0.7)
    assert edges.pooling < edges.exact < edges.few_machines == 167 < edges.many_machines
