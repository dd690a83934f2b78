"""The fast way through text gives what the careful way gives: the same site or the same message."""

from unittest import mock

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from machine_node.formats import lines
from machine_node.formats.regular import RegularParser
from machine_node.formats.table import Probability
from sparsemeans.errors import InputError

HEADER = ["id", "chr", "pos", "a1", "a2", "eaf", "beta", "se", "p", "n", "unused"]
ODD_CELLS = [
    *("", " ", "NA", ".", "nan", "-inf", "1e-400", "<.01", "1,5", "1.", "+1", " 1", "1 ", "1e5"),
    *("0x1", "1_0", "1d2", "é", "\xa0", "\ufeffa", "x^", '"q"', '"', "#", "\0", "\r", "\x1a", "-0"),
]
ROW = st.integers(0, 11)
FAULTS = st.one_of(
    st.tuples(st.just("cell"), ROW, st.integers(0, 10), st.sampled_from(ODD_CELLS)),
    st.tuples(st.just("cell"), ROW, st.integers(0, 10), st.text("019.e+-", max_size=5)),
    st.tuples(st.just("line"), ROW, st.sampled_from([[], [""] * 11, ["#"] * 11, HEADER])),
    st.tuples(st.just("move"), ROW, ROW),
)


def content(separator, ending, faults, width):
    rows = [
        [f"rs{n}", "1", f"{n}00", "A", "G", ".2", f"{n - 5}.5", "2", ".5", "90", "x"][:width]
        for n in range(12)
    ]
    for kind, row, *details in sorted(faults, key=lambda fault: fault[0]):
        if kind == "cell":
            rows[row][details[0] % width] = details[1]
        elif kind == "line":
            rows.insert(row, details[0][:width])
        elif rows[row]:
            # A short row and a long one, which together have the right number of cells.
            rows[details[0]].append(rows[row].pop())
    return ending.join(separator.join(row) for row in [HEADER[:width], *rows])


def outcome(load, path):
    try:
        site = load(path)
    except InputError as error:
        return str(error)
    numbers = [np.asarray(array).tolist() for array in (site.z, site.unit, site.counts)]
    return repr((numbers, list(site.labels), site.fingerprint, site.notes, site.drops))


@settings(
    max_examples=150,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(
    st.sampled_from(["\t", ",", ";", " ", "   ", " \t"]),
    st.sampled_from(["\n", "\r\n", " \n "]),
    st.lists(FAULTS, max_size=3),
    st.sampled_from([200, 1 << 20]),
    st.sampled_from([9, 10, 11]),
)
def test_both_ways_agree(load, save, separator, ending, faults, block, width):
    path = save(content(separator, ending, faults, width))
    with mock.patch.object(lines, "_BLOCK", block):
        fast = outcome(load, path)
        with mock.patch.object(RegularParser, "parse", return_value=None):
            assert fast == outcome(load, path)


@pytest.mark.parametrize("text", ["a\t1\tx\nb\t2\ty", "a 1 x\nb 2 y\n", "  a   1 x \n b\t2  y\n"])
def test_usual_files_take_the_fast_way(text):
    parser = RegularParser(" " if " " in text else "\t", 3, {1: pl.Float64, 0: pl.String})
    block = parser.parse(text.encode(), 7)
    assert {c: block.columns[c].to_list() for c in (0, 1)} == {0: ["a", "b"], 1: [1, 2]}
    assert block.lines.tolist() == [7, 8]


@pytest.mark.parametrize("p", ["1e-400", "0.000", "", "nan", "1.5"])
def test_a_p_value_that_no_float_holds_comes_as_it_is_written(p):
    parser = RegularParser("\t", 2, {0: pl.Float64, 1: Probability})
    assert parser.parse(b"1\t0.5\n", 1).columns[1].to_list() == [0.5]
    assert parser.parse(f"1\t0.5\n2\t{p}\n".encode(), 2).columns[1].to_list() == ["0.5", p]


@pytest.mark.parametrize("text", ["1\t2\t3\n4\n", "1\t2\t3\n4\t5\n", "1\t2\n\n", "1\t2\n#\t3\n"])
def test_uneven_rows_and_comments_are_left_to_the_careful_way(text):
    assert RegularParser("\t", 2, {0: pl.String, 1: pl.Float64}).parse(text.encode(), 1) is None
