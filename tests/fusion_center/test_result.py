"""A result in a notebook, and what it says of its reach."""

import dataclasses
import sys

import pandas as pd
import pytest

from fusion_center.display import describe_reach
from sparsemeans.errors import InputError
from tests.planted import run_sites
from tests.studies import CAUSAL, DIMENSION, variant_sites


@pytest.fixture(scope="module")
def result():
    return run_sites(variant_sites(), all_features=True)


def test_the_frame_has_the_jsons_rows(result):
    frame = result.to_pandas()
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    assert rows == result.to_dict()["features"]
    empty = dataclasses.replace(result, features=[]).to_pandas()
    assert empty.empty and empty.dtypes.equals(frame.dtypes)


def test_the_frame_of_all_features_holds_the_found_ones(result):
    every = result.to_pandas(all_features=True)
    assert len(every) == DIMENSION
    pd.testing.assert_frame_equal(every.iloc[CAUSAL].reset_index(drop=True), result.to_pandas())
    with pytest.raises(InputError, match="all_features=True"):
        dataclasses.replace(result, all_features=None).to_pandas(all_features=True)


def test_without_pandas_the_error_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_a_notebook_shows_the_strongest_few_as_text(result):
    evil = dataclasses.replace(result.features[0], name="<b>\x1b[2J")
    many = dataclasses.replace(result, features=[evil] * 500, warnings=["<i>\n"] * 50)
    for shown in (repr(many), many._repr_html_()):
        assert "Found 500 of 3,000" in shown and "490 more" in shown and "40 more" in shown
        assert len(shown) < 12_000 and "\x1b" not in shown
    assert "&lt;b&gt;" in shown and "<b>" not in shown and "<i>" not in shown


@pytest.mark.parametrize(
    ("plan", "cut", "words"),
    [
        ({"reach": 6.0}, 4.5, "at least 6.00 is found, at a confidence of 99%. Weaker ones that"),
        ({"reach": 4.5}, 4.5, "at least 4.50 is found, at a confidence of 99%: that is all that"),
        ({"method": "pooled"}, 4.5, "All values were pooled, and the cut is at |z| = 4.50"),
        ({}, 4.5, "No reach is promised"),
        ({"success_probability": 0.99999}, None, "with a chance of 0.9999."),
    ],
)
def test_the_reach_is_stated(result, plan, cut, words):
    plan = dataclasses.replace(result.plan, **{"method": "adaptive", "reach": None} | plan)
    analysis = dataclasses.replace(result.analysis, cut=cut)
    assert words in describe_reach(dataclasses.replace(result, plan=plan, analysis=analysis))
