"""A researcher's own method gets the same ledger, budget and fault handling as ours."""

import sys

import numpy as np
import pytest

from examples.two_round_vote import TwoRoundVote
from fusion_center import Exclude, Finding, InputError, Method, Reserve, RunError, ask_all, estimate
from fusion_center.hosting.memory import MemoryTransport, sites_of
from fusion_center.methods.own import load_method
from fusion_center.network.transport import Lost
from fusion_center.options import METHODS, Options
from fusion_center.run import run
from sparsemeans.queries import Above, Exact, Probe, Scan, Sizes, Top, Values
from sparsemeans.v1.node_pb2 import ExchangeResponse
from tests.planted import planted

X, TRUTH = planted(16, dimension=1024, sparsity=2, snr=0.8, signed=True)


def method_of(rounds):
    return type("Mine", (Method,), {"run": lambda self, sites, problem, plan: rounds(sites)})()


def test_the_example_finds_the_support_for_the_bits_that_its_messages_hold():
    result = estimate(X, method=TwoRoundVote(), sparsity=2, coding="fixed")
    assert (result.support, result.plan.method) == (TRUTH, "TwoRoundVote")
    # Each query starts with its kind: 5 bits for Top and 3 for Values. A value takes 15.
    down, up = (5 + 5) + (3 + 8 * 10), 20 * (10 + 1) + 8 * 15
    bits = result.communication.payload_bits
    assert (bits.down, bits.up, result.communication.rounds) == (16 * down, 16 * up, 2)
    assert result.plan.success_probability is None


def test_values_are_added_on_request():
    result = estimate(X, method=TwoRoundVote, sparsity=2, values=True)
    pooled = X[:, TRUTH].sum(axis=0) / 4
    assert [one.z for one in result.features] == pytest.approx(pooled, abs=0.01)


def test_the_budget_holds():
    result = estimate(X, method=TwoRoundVote(), sparsity=2, budget=4000)
    assert 3000 < result.communication.payload_bits.total <= 4000
    assert any("--budget 4000 held back" in warning for warning in result.warnings)


def test_a_lost_node_is_replaced_by_a_spare():
    class Losing(MemoryTransport):
        def exchange(self, requests, seconds):
            asked = 0 in requests and len(requests[0]) > 2
            return super().exchange(requests, seconds) | ({0: Lost("died")} if asked else {})

    result = run(Losing(sites_of(X)), Options(sparsity=2, machines=8), method=TwoRoundVote())
    assert result.support == TRUTH
    assert [one.address for one in result.nodes.failed] == ["row 0"]
    assert len({row.node for row in result.ledger if row.kind == "values"}) == 8


def test_a_method_can_exclude_reserve_and_warn_but_not_change_its_view():
    def rounds(sites):
        with pytest.raises(TypeError):
            del sites.live[0]
        with pytest.raises(AttributeError):
            sites.live = {}
        yield {3: Exclude("looks odd")}
        yield Reserve(990)
        assert (yield {0: Top(5)}) == {}
        assert (sites.bits_left(), sites.withheld(), 3 in sites.live) == (10, 1, False)
        return Finding(indices=[4, 9], warnings=["mind this"])

    result = estimate(X, method=method_of(rounds), budget=1000)
    assert result.support == [4, 9]
    assert {"row 3 looks odd", "mind this"} <= set(result.warnings)


def test_the_default_settings_serve_every_query():
    def rounds(sites):
        above = yield from ask_all(sites, Above(2.5))
        assert above[0].indices.tolist() == np.flatnonzero(abs(X[0]) > 2.5).tolist()
        probed = yield {0: Probe([1, 2]), 1: Exact([1, 2])}
        assert (probed[0].cells >> 1).tolist() == (abs(X[0, 1:3]) // 0.75).tolist()
        assert probed[1].tolist() == X[1, 1:3].tolist()
        return Finding(indices=[])

    assert estimate(X, method=method_of(rounds)).support == []


@pytest.mark.parametrize(
    ("step", "finding", "words"),
    [
        ({0: Values([5, 2])}, None, "sorted and distinct"),
        ({0: Values([2, 1024])}, None, "from 0 to 1023"),
        ({0: Values([1.5])}, None, "whole numbers"),
        ({0: Top(0)}, None, "from 1 to 1024"),
        ({0: Top(2.5)}, None, "whole number from 1"),
        ({0: Scan(100)}, None, "from 0 to 64"),
        ({0: Scan(-2)}, None, "from 0 to 64"),
        ({}, Finding(indices=[1], votes=[0.5]), "votes must be whole"),
        ({}, Finding(indices=[1], signs=[0]), "1 or -1"),
        ({}, Finding(indices=[1], warnings="mind"), "list of texts"),
        ({0: Above(20)}, None, "threshold_format"),
        ({99: Top(1)}, None, "sites.live"),
        (Top(1), None, "ask_all"),
        ({}, [1, 2], "return Finding"),
        ({}, Finding(indices=[2, 1]), "sorted and distinct"),
        ({}, Finding(indices=[1, 2], votes=[3]), "one entry for each index"),
    ],
)
def test_a_mistake_that_would_change_the_answer_is_refused(step, finding, words):
    def rounds(sites):
        yield step
        return finding

    with pytest.raises(InputError, match=words):
        estimate(X, method=method_of(rounds))


class NoRun(Method):
    pass


class NoPlan(TwoRoundVote):
    def plan(self, problem):
        return 8


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (NoRun, "NoRun has no `run"),
        (NoPlan, "return a Plan"),
        (method_of(lambda sites: Finding(indices=[1])), "must yield"),
        ("mine:Vote", "in Python, import mine:Vote"),
    ],
)
def test_a_method_of_the_wrong_shape_is_told_the_mend(method, words):
    with pytest.raises(InputError, match=words):
        estimate(X, method=method)


@pytest.mark.parametrize("step", [{}, Reserve(0)])
def test_a_loop_that_sends_nothing_ends_at_the_timeout(step):
    def rounds(sites):
        while True:
            yield step

    with pytest.raises(RunError, match="passed --timeout"):
        estimate(X, method=method_of(rounds), timeout=0.2)


def test_a_module_that_does_not_compile_is_refused(tmp_path, monkeypatch):
    (tmp_path / "unfinished.py").write_text("class Vote(")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"unfinished\.py, line 1"):
        load_method("unfinished:Vote")


def test_a_node_that_lacks_a_query_is_named_with_the_version_that_it_needs():
    class Released(MemoryTransport):
        def exchange(self, requests, seconds):
            responses = super().exchange(requests, seconds)
            for node, data in responses.items():
                response = ExchangeResponse.FromString(data)
                if node == 2 and response.HasField("hello"):
                    response.hello.kinds = 0
                    responses[node] = response.SerializeToString()
            return responses

    method = method_of(lambda sites: ask_all(sites, Sizes([1])))
    with pytest.raises(RunError, match=r"row 2 cannot answer the query `sizes`.*version 0\.2\.0"):
        run(Released(sites_of(X)), Options(), method=method)


@pytest.mark.parametrize(
    ("name", "words"),
    [("nowhere:Thing", "cannot be loaded"), ("math:nothing", "cannot be"), ("math:pi", "not a")],
)
def test_a_name_that_is_no_method_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        load_method(name)


def test_options_never_hold_the_name_of_code():
    with pytest.raises(InputError, match="--method must be one of"):
        Options(method="examples.two_round_vote:TwoRoundVote")


def test_a_new_built_in_method_is_one_module_and_one_line(monkeypatch):
    monkeypatch.setitem(
        sys.modules, "fusion_center.methods.mine", sys.modules[TwoRoundVote.__module__]
    )
    monkeypatch.setitem(METHODS, "two-round", "mine:TwoRoundVote")
    result = estimate(X, method="two-round", sparsity=2)
    assert (result.support, result.plan.method) == (TRUTH, "two-round")
