"""Nodes that are down, die, hang, are cut off, restart or talk nonsense."""

import csv
import dataclasses
import time

import pytest

import fusion_center
from fusion_center import RunError
from fusion_center.network.live import Links, LiveTransport
from fusion_center.options import Options
from fusion_center.run import run
from sparsemeans.addresses import parse_addresses
from tests.integration.inside import Tripwire
from tests.integration.methods import METHODS
from tests.integration.processes import center, center_json, error_line
from tests.integration.relay import Relays

# A hung node is given a third of this.
TIMEOUT = 9
ONE_SHOT_AND_ADAPTIVE = ["top-l", "adaptive", "adaptive, K unknown"]


def estimate(addresses, method, ledger=None, **more):
    """With --values, every seated node is asked something after the first round."""
    options = Options(**METHODS[method] | {"machines": 4, "values": True} | more)
    start = time.monotonic()
    try:
        return run(LiveTransport(parse_addresses(addresses), Links(None), False), options, ledger)
    finally:
        assert time.monotonic() - start < options.timeout


def assert_replaced(result, truth, victim, reason):
    assert result.support == truth
    (failure,) = result.nodes.failed
    assert failure.address == victim
    assert reason in failure.reason
    assert f"{victim} {failure.reason}" in result.warnings
    assert result.nodes.contacted == 5
    assert result.plan.machines == 4


def assert_unanswered_query_is_counted(result, victim):
    last = [entry for entry in result.ledger if entry.node == victim][-1]
    assert last.direction == "down"
    assert last.round > 0
    assert last.protobuf_bytes > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_spare_replaces_a_node_that_is_down(servers, nodes, truth, method):
    down = servers.reserve()
    assert_replaced(estimate([down, *nodes], method), truth, down, "connection refused")


@pytest.mark.parametrize(
    ("method", "after_round"),
    [*((method, 0) for method in METHODS), ("top-l", 1), ("adaptive", 1)],
)
def test_a_spare_replaces_a_node_that_dies(servers, nodes, model, truth, method, after_round):
    victim = servers.synthetic(model, 50)
    result = estimate([victim.address, *nodes], method, Tripwire(after_round, victim.kill))
    assert_replaced(result, truth, victim.address, "lost its connection")
    assert result.communication.socket_bytes


@pytest.fixture(scope="module")
def _sleeper(module_servers, model):
    return module_servers.synthetic(model, 50)


@pytest.fixture
def sleeper(_sleeper):
    assert _sleeper.address
    yield _sleeper
    _sleeper.thaw()


@pytest.mark.parametrize("method", ONE_SHOT_AND_ADAPTIVE)
def test_a_spare_replaces_a_node_that_hangs(sleeper, nodes, truth, method):
    ledger = Tripwire(0, sleeper.freeze)
    result = estimate([sleeper.address, *nodes], method, ledger, timeout=TIMEOUT)
    assert_replaced(result, truth, sleeper.address, "did not answer within")
    assert_unanswered_query_is_counted(result, sleeper.address)


def test_a_spare_replaces_a_node_that_hung_before_the_run(sleeper, nodes, truth):
    sleeper.freeze()
    result = estimate([sleeper.address, *nodes], "threshold", timeout=TIMEOUT)
    assert_replaced(result, truth, sleeper.address, "did not answer within")
    assert sum(entry.socket_bytes for entry in result.ledger if entry.node == sleeper.address) > 0


@pytest.mark.parametrize("method", ["top-l", "adaptive"])
def test_what_was_sent_to_a_node_that_is_cut_off_is_counted(nodes, truth, method):
    with Relays(nodes) as relays:
        ledger = Tripwire(1, lambda: setattr(relays[0], "black_hole", True))
        result = estimate(relays.addresses, method, ledger, timeout=TIMEOUT)
        down, up = relays.settled()
    assert_replaced(result, truth, relays.addresses[0], "did not answer within")
    assert_unanswered_query_is_counted(result, relays.addresses[0])
    assert dataclasses.astuple(result.communication.socket_bytes) == (down, up, down + up)


def test_many_nodes_cut_off_at_once_do_not_cost_a_wait_each(nodes, truth):
    def cut():
        for position in range(8):
            relays[position].black_hole = True

    with Relays(nodes) as relays:
        result = estimate(relays.addresses, "adaptive", Tripwire(1, cut), machines=12, timeout=12)
    assert result.support == truth
    assert [failure.address for failure in result.nodes.failed] == relays.addresses[:8]
    # One round waited in vain, and the roll call found the rest.
    answered = {(e.node, e.round) for e in result.ledger if e.direction == "up"}
    assert len({e.round for e in result.ledger if (e.node, e.round) not in answered}) == 1


@pytest.mark.parametrize("method", ["top-l", "adaptive"])
def test_a_node_that_restarts_with_other_data_is_not_asked_again(
    servers, nodes, model, truth, method, tmp_path
):
    address, log = servers.reserve(), tmp_path / "log"
    victim = servers.synthetic(model, 50, listen=address)

    def restart():
        victim.kill()
        other = dataclasses.replace(model, seed=2)
        assert servers.synthetic(other, 50, listen=address, log_queries=log).address

    result = estimate([victim.address, *nodes], method, Tripwire(1, restart))
    assert_replaced(result, truth, address, "lost its connection")
    assert log.read_text() == ""


def test_an_open_cluster_dials_a_restarted_node_for_the_next_run(servers, model):
    address = servers.reserve()
    first = servers.synthetic(model, 0, listen=address)
    other = dataclasses.replace(model, seed=2, dimension=5000)
    with fusion_center.connect([first.address]) as cluster:
        assert cluster.estimate(top=3, sparsity=3).support == model.truth()[0].tolist()
        first.kill()
        assert servers.synthetic(other, 0, listen=address).address
        assert cluster.estimate(top=3, sparsity=3).support == other.truth()[0].tolist()


@pytest.mark.parametrize("method", METHODS)
def test_a_node_under_two_addresses_counts_once(nodes, truth, method):
    with Relays(nodes[:1]) as relays:
        alias = relays.addresses[0]
        result = estimate([nodes[0], alias, *nodes[1:]], method)
    assert_replaced(result, truth, alias, f"is the same node as {nodes[0]}")
    assert {entry.kind for entry in result.ledger if entry.node == alias} == {"hello"}
    assert result.features == estimate(nodes, method).features


def test_an_address_listed_twice_counts_once(nodes):
    result = fusion_center.estimate([nodes[0]] * 3, top=3, sparsity=3)
    assert [feature.votes for feature in result.features] == [1, 1, 1]
    assert result.communication.socket_bytes


@pytest.mark.parametrize("method", ["top-l", "threshold", "adaptive", "adaptive, K unknown"])
@pytest.mark.parametrize(
    ("misdeed", "coding", "reason"),
    [
        ("garbage greeting", "compact", "garbage for a greeting"),
        ("senseless greeting", "compact", "makes no sense"),
        ("not protobuf", "compact", "not protobuf"),
        ("random bits", "compact", "bad reply"),
        ("bad padding", "compact", "bad reply"),
        ("enormous", "compact", "far too long"),
        ("quits", "compact", "without a reply"),
        # The compact code has no way to write an index twice.
        ("repeated", "fixed", "repeated"),
        ("out of range", "fixed", "out of range"),
        ("out of range", "compact", "bad reply"),
        ("far too many", "fixed", ""),
        ("far too many", "compact", ""),
    ],
)
def test_a_node_that_talks_nonsense_is_excluded(
    rogues, nodes, truth, method, misdeed, coding, reason
):
    rogue = rogues[misdeed]
    result = estimate([rogue, *nodes], method, coding=coding)
    assert_replaced(result, truth, rogue, reason)
    assert rogue not in result.nodes.pooled
    heard = [entry for entry in result.ledger if (entry.node, entry.direction) == (rogue, "up")]
    assert heard[-1].socket_bytes > heard[-1].protobuf_bytes > 0


@pytest.mark.parametrize("misdeed", ["infinite", "random bits"])
def test_pooling_excludes_a_bad_vector(rogues, nodes, truth, misdeed):
    rogue = rogues[misdeed]
    assert_replaced(estimate([rogue, *nodes], "pooled"), truth, rogue, "bad reply")


@pytest.mark.parametrize("method", ["top-l", "threshold", "pooled"])
@pytest.mark.parametrize("when", ["before", "during"])
def test_with_no_spare_the_run_reports_its_lowered_confidence(servers, rogues, nodes, method, when):
    lost = servers.reserve() if when == "before" else rogues["quits"]
    whole = estimate(nodes[:4], method, snr=0.5)
    result = estimate([lost, *nodes[:3]], method, snr=0.5)
    assert result.plan.machines == 3
    assert result.plan.success_probability < whole.plan.success_probability
    assert any("went on with 3, for a chance of success of" in line for line in result.warnings)


@pytest.mark.parametrize("method", ["adaptive", "adaptive, K unknown"])
def test_with_no_spare_the_adaptive_method_goes_on(rogues, nodes, truth, method):
    result = estimate([rogues["quits"], *nodes[:3]], method)
    assert (result.support, result.plan.machines) == (truth, 3)
    assert any("went on with 3" in line for line in result.warnings)


@pytest.mark.parametrize("method", METHODS)
def test_a_lost_quorum_ends_the_run(rogues, nodes, method):
    with pytest.raises(RunError, match=f"only 3 .* --min-nodes 4: {rogues['quits']} ended"):
        estimate([rogues["quits"], *nodes[:3]], method, min_nodes=4)


@pytest.mark.parametrize("method", METHODS)
def test_no_reply_is_never_an_answer(rogues, method):
    with pytest.raises(RunError, match=f"no node is answering: {rogues['quits']} ended"):
        estimate([rogues["quits"], rogues["not protobuf"]], method, machines=2)


def test_the_command_warns_of_a_lost_node(servers, nodes, truth):
    down = servers.reserve()
    result = center_json("estimate", nodes=[down, *nodes], **METHODS["adaptive"])
    assert result["support"] == truth
    assert [failure["address"] for failure in result["nodes"]["failed"]] == [down]


def test_a_failed_command_still_writes_its_ledger(rogues, tmp_path):
    done = center("estimate", nodes=rogues["quits"], ledger=tmp_path / "l", top=3, sparsity=3)
    assert rogues["quits"] in error_line(done, 1)
    assert done.stdout == ""
    rows = csv.DictReader((tmp_path / "l").read_text().splitlines())
    assert [(row["kind"], row["direction"]) for row in rows] == [
        ("hello", "down"),
        ("hello", "up"),
        ("top", "down"),
    ]
