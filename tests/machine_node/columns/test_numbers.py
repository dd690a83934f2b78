"""Vectors and matrices of raw numbers, checked against SciPy's t-tests."""

import gzip
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from machine_node.columns import samples
from machine_node.columns.scores import z_from_t

MATRIX = np.random.default_rng(1).normal(0.5, 2, (6, 9)).round(3)
GENES = [f"g{letter}" for letter in "abcdefghi"]
MICE = [f"m{letter}" for letter in "uvwxyz"]


def z_of(test):
    return np.sign(test.statistic) * stats.norm.isf(test.pvalue / 2)


def text(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def labelled(corner, columns, rows, values):
    return text([*corner, *columns], *([n, *row] for n, row in zip(rows, values, strict=True)))


@pytest.mark.parametrize(
    "content",
    [
        np.array([1, -2, 3]),
        np.array([1, -2, 3], dtype=">f4"),
        np.array([[1.0, -2, 3]]),
        np.array([[1.0], [-2], [3]]),
        "1,-2,3\n",
        "1\n-2\n3",
        "value\n1\n-2\n3\n",
        '"","x"\n"1",1\n"2",-2\n"3",3\n',
        ",0\n0,1.0\n1,-2.0\n2,3.0\n",
        "0,1,2\n1.0,-2.0,3.0\n",
        "# from savetxt\n1.0e+00 -2.0e+00 3.0e+00\n",
        "1,0;-2,0;3,0\n",
    ],
)
def test_a_vector_has_unit_noise(load, content):
    site = load(content)
    assert site.z.tolist() == [1, -2, 3]
    assert (site.z.dtype, site.unit, site.labels, site.fingerprint) == (np.float32, 1, None, b"")


def test_sigma_is_one_samples_noise(load):
    vector = np.array([1.0, -2])
    assert load(vector, sigma=2).z.tolist() == [0.5, -1]
    assert load(vector, sigma=2, samples=16).z.tolist() == [2, -4]
    assert load(vector, samples=16).z.tolist() == [1, -2]
    site = load(MATRIX, sigma=2)
    assert site.z == pytest.approx(MATRIX.mean(axis=0) * 6**0.5 / 2)
    assert site.unit == pytest.approx(2 / 6**0.5)


@pytest.mark.parametrize(
    ("content", "options", "named"),
    [
        (MATRIX, {}, False),
        (np.asfortranarray(MATRIX), {}, False),
        (MATRIX.T, {"features_in": "rows"}, False),
        (text(*MATRIX), {}, False),
        (text(GENES, *MATRIX), {}, True),
        (labelled(["sample"], GENES, range(11, 17), MATRIX), {}, True),
        (labelled([], GENES, MICE, MATRIX), {}, True),
        (labelled([""], MICE, GENES, MATRIX.T), {}, True),
        (labelled(["gene"], range(1, 7), GENES, MATRIX.T), {}, True),
        (labelled(["id"], GENES, [*MICE, "Total"], [*MATRIX, MATRIX.sum(axis=0)]), {}, True),
    ],
    ids=range(10),
)
def test_a_matrix_gives_t_as_z_and_means_as_effects(load, content, options, named):
    site = load(content, **options)
    assert site.z == pytest.approx(z_of(stats.ttest_1samp(MATRIX, 0)), rel=1e-5)
    assert site.z * site.unit == pytest.approx(MATRIX.mean(axis=0), rel=1e-5)
    assert site.samples == 6
    assert (site.labels and list(site.labels)) == (GENES if named else None)


def test_a_features_position_and_length_are_not_samples(load):
    rows = ([1, gene, 900, *row] for gene, row in zip(GENES, MATRIX.T, strict=True))
    site = load(text(["Chr", "Geneid", "Length", *MICE], *rows))
    assert site.z == pytest.approx(load(MATRIX).z)
    assert "'Chr', 'Length'" in site.notes[0]


def test_a_gene_named_like_a_statistic_is_a_gene(load):
    names = ["T", "HR", *(f"g{n}" for n in range(43))]
    assert list(load(labelled([], names, MICE, np.tile(MATRIX, 5))).labels) == names


def test_tiles_and_a_large_mean_change_nothing(load, monkeypatch):
    monkeypatch.setattr(samples, "_TILE_WIDTH", 4)
    monkeypatch.setattr(samples, "_TILE_CELLS", 8)
    holed = MATRIX + 1e9
    holed[:2, 0] = np.nan
    expected = z_of(stats.ttest_1samp(holed, 0, nan_policy="omit"))
    assert load(holed).z == pytest.approx(expected, rel=1e-5)


def test_a_feature_without_spread_is_missing(load):
    site = load("a,b,c\n1,0.1,5\n2,0.1,\n4,0.1,NA\n")
    assert np.isnan(site.z).tolist() == [False, True, True]
    assert site.dropped == 2
    assert "left out 2 empty cells" in site.notes


@pytest.mark.parametrize(
    "pair", [("control", "case"), ("untreated", "drug"), (2, 10), ("HC", "AD")]
)
@pytest.mark.parametrize("transposed", [False, True])
def test_two_groups_are_compared_against_the_baseline(load, pair, transposed):
    baseline, treated = pair
    groups = [treated] * 2 + [baseline] * 4
    rows = [["id", "Arm", *GENES], *zip(MICE, groups, *MATRIX.T, strict=True)]
    site = load(text(*(zip(*rows, strict=True) if transposed else rows)), group_column="arm")
    assert site.z == pytest.approx(z_of(stats.ttest_ind(MATRIX[:2], MATRIX[2:])), rel=1e-5)
    assert site.z * site.unit == pytest.approx(MATRIX[:2].mean(0) - MATRIX[2:].mean(0), rel=1e-5)
    assert list(site.labels) == GENES


def test_z_from_t_is_smooth_where_the_tail_underflows():
    t = np.linspace(30, 200, 2000)
    steps = np.diff(z_from_t(t, np.full(len(t), 1000.0)))
    assert stats.t.sf(t[-1], 1000) == 0
    assert np.all(steps > 0)
    assert np.abs(np.diff(steps)).max() < 1e-3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (np.array([1, np.nan]), "index 1 is NaN"),
        (np.array([np.inf, 1]), "index 0 is infinite"),
        (np.array([1e300, 1]), "too large"),
        (np.array([[1, 2, 3], [4, -np.inf, 6]]), "feature 1 is infinite"),
        ("1,,3\n", "index 1 is NaN or empty"),
        ("1\ninf\n", "infinite"),
        ("1.5,2,3\n4,5\n7,8,9\n", "line 2 has 2 cells"),
        ("1.5,2,3\n4,x,6\n7,8,9\n", "line 2 has 'x'"),
        ("0,5\n-1,25\n", "commas may"),
        (np.array([1.0]), "1 feature"),
        (np.zeros(0), "0 features"),
        (np.zeros((3, 4)), "no feature has a usable value"),
        (np.zeros((2, 2, 2)), "3 axes"),
        (np.array([1j, 2]), "real numbers"),
        (np.array([{}, {}]), "pickle"),
        (pickle.dumps([1.0, 2.0]), "pickle"),
        (b"\x93NUMPY\x01\x00", "damaged"),
        ("", "empty"),
        (" \n\n", "empty"),
        ("id,group,a,b\nm1,0,1.5,2\nm2,1,2.5,3\n", "--group-column"),
        ("x,y,z\n1,2,3\n4,5,7\n", "results or samples"),
        ("gene,size,error\na,1,2\nb,3,4\nc,5,6\n", "results or samples"),
    ],
)
def test_bad_numbers_are_refused(refusal, content, cause):
    assert cause in refusal(content)


def test_groups_must_be_two(refusal):
    content = "arm,a,b\nx,1,2\ny,2,3\nw,4,1\n"
    assert "has 3: 'w', 'x', 'y'" in refusal(content, group_column="arm")
    assert "no column or row is named 'leg'" in refusal(content, group_column="leg")


def test_a_gap_in_a_bare_column_is_reported(load):
    assert "indices after it" in load("1\n\n3\n4\n").notes[0]


def test_a_gzipped_array_is_read(load, save):
    assert load(gzip.compress(save(np.array([1.0, 2])).read_bytes())).z.tolist() == [1, 2]


def test_a_long_vector_is_never_copied_whole(load, save):
    path = save(np.zeros(4_000_000))
    tracemalloc.start()
    site = load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * site.z.nbytes


def test_a_vector_needs_no_heavy_library(save, tmp_path):
    program = (
        "import sys; from machine_node import load; from sparsemeans.reading import ReadOptions;"
        "load.describe_file(sys.argv[1], ReadOptions());"
        "load.write_catalog(sys.argv[1:2], sys.argv[2], ReadOptions());"
        "print({'polars', 'scipy', 'fastexcel'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", program, save(np.ones(3)), tmp_path / "catalog"]
    assert subprocess.check_output(command, text=True) == "set()\n"
