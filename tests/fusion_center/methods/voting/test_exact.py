import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.plan import plan_one_shot, reassess
from fusion_center.methods.voting.success import outlook
from fusion_center.methods.voting.vote_rule import THRESHOLDS, VoteRule
from fusion_center.options import Options
from sparsemeans.errors import InputError

PAPER = {"alternative": "greater", "coding": "fixed", "minimize": "payload"}


def plan(dimension=32768, available=64, **options):
    return plan_one_shot(Problem(dimension, available, Options(**options)))


@pytest.mark.parametrize(
    ("snr", "machines", "threshold", "bits"),
    [(0.2, 56, 3.0, 37_688), (0.3, 59, 3.625, 4_718), (0.5, 41, 4.25, 596)],
)
def test_the_reference_plans_are_met_and_top_l_beats_them(snr, machines, threshold, bits):
    found = plan(sparsity=1, snr=snr, method="threshold", **PAPER)
    assert (found.machines, found.threshold) == (machines, threshold)
    assert found.expected_bits == pytest.approx(bits, abs=0.5)
    free = plan(sparsity=1, snr=snr, **PAPER)
    assert free.success_probability >= 0.99
    assert free.expected_bits < bits


@pytest.mark.parametrize("minimize", ["payload", "wire"])
def test_the_search_agrees_with_trying_everything(minimize):
    options = Options(sparsity=2, snr=0.6, method="threshold", minimize=minimize)
    problem = Problem(2000, 24, options)
    costs = [
        machines * (vote.expected_bits + problem.exchange_price)
        for vote in (VoteRule.above(problem, threshold) for threshold in THRESHOLDS)
        for machines in range(1, 25)
        if outlook(vote, machines).chance >= 0.99
    ]
    found = plan_one_shot(problem)
    assert found.expected_bits + found.machines * problem.exchange_price == pytest.approx(
        min(costs)
    )


def test_a_shortfall_names_the_fewest_machines_that_would_do():
    (warning,) = plan(sparsity=1, snr=0.03).warnings
    needed = int(re.search(r"(\d+) machines would do", warning)[1])
    assert plan(available=needed, sparsity=1, snr=0.03).success_probability >= 0.99
    assert plan(available=needed - 1, sparsity=1, snr=0.03).warnings


def test_given_parameters_are_kept():
    found = plan(top=10, machines=64, sparsity=1, **PAPER)
    assert (found.top, found.machines, found.expected_bits) == (10, 64, 256 + 9600)
    assert found.success_probability is None
    assert plan(threshold=3.5, sparsity=1, snr=0.3).threshold_format == (2, 3)
    off_grid = plan(threshold=9.3, sparsity=1, snr=0.3)
    assert off_grid.threshold_format == (3, 15)
    assert off_grid.threshold == int(9.3 * 2**15) / 2**15


@pytest.mark.parametrize("method", ["top-l", "threshold"])
def test_without_an_snr_every_machine_is_asked(method):
    found = plan(method=method)
    assert (found.method, found.machines, found.success_probability) == (method, 64, None)
    assert 1 < found.vote_cut < 10
    assert not found.warnings


def test_a_vote_that_cannot_be_significant_is_flagged():
    assert "no index can get" in plan(available=1, top=10).warnings[0]


def test_a_larger_budget_buys_more_success():
    plans = [plan(sparsity=2, snr=0.3, method="top-l", budget=b) for b in (500, 4000, 20_000)]
    assert plans[0].success_probability < plans[1].success_probability < 0.999
    assert plans[2].success_probability > 0.999
    assert plans[0].warnings[0].endswith("raise --budget")


def test_a_budget_too_small_for_anything_names_the_least_that_works():
    with pytest.raises(InputError, match="raise it to at least 78"):
        plan(sparsity=5, snr=0.3, budget=77, **PAPER)
    assert plan(sparsity=5, snr=0.3, budget=78, method="top-l", **PAPER).machines == 1


def test_losing_machines_lowers_the_promise_and_voids_a_theorem():
    problem = Problem(32768, 200, Options(max_sparsity=1, snr=0.3, theorem="2.A", **PAPER))
    whole = plan_one_shot(problem)
    rest = reassess(problem, whole, problem.asked(12))
    assert (rest.machines, rest.threshold, rest.theorem) == (12, whole.threshold, None)
    assert rest.success_probability < 0.99 < whole.success_probability
    assert rest.vote_cut < 12 < whole.vote_cut
    assert reassess(problem, whole, problem.asked(whole.machines)) == whole


@settings(max_examples=120, deadline=None, derandomize=True)
@given(
    dimension=st.sampled_from([2, 3, 5, 17, 40, 1000]),
    available=st.sampled_from([1, 2, 64, 100_000]),
    count=st.sampled_from(
        [{}, {"sparsity": 1}, {"sparsity": 4}, {"sparsity": 39}, {"max_sparsity": 2}]
    ),
    how=st.sampled_from(
        [
            *({"rule": rule} for rule in ("theorem", "simulation-a", "simulation-b")),
            *({"top": top} for top in (1, 2, 17)),
            *({"threshold": threshold} for threshold in (0.0, 0.3, 1000.0)),
            {"rule": "simulation-a", "top": 3},
            {"threshold": 2.0, "one_round": True},
            {"method": "top-l"},
        ]
    ),
    rest=st.fixed_dictionaries(
        {
            "snr": st.sampled_from([None, 1e-9, 0.3, 1.0, 1000.0]),
            "budget": st.sampled_from([None, None, 30, 10**6]),
            "alternative": st.sampled_from(["two-sided", "less"]),
            "coding": st.sampled_from(["compact", "fixed"]),
        }
    ),
)
def test_any_corner_gets_a_sound_plan_or_a_one_line_refusal(dimension, available, count, how, rest):
    try:
        found = plan(dimension, available, **count, **how, **rest)
    except InputError as error:
        assert "\n" not in str(error)
        return
    assert 1 <= found.machines <= available
    assert 0 <= found.expected_bits <= (rest["budget"] or float("inf")) * (1 + 1e-9)
    assert found.success_probability is None or 0 <= found.success_probability <= 1
    assert (found.vote_cut is None) == ("sparsity" in count)
