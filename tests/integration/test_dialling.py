"""Nodes that open no port."""

import base64
import contextlib
import queue
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import fusion_center
from fusion_center import InputError, RunError
from fusion_center.cli import main as center_main
from fusion_center.network import joined, reception
from machine_node import dial
from machine_node.cli import main as node_main
from machine_node.node import Node, Responder
from machine_node.site import synthetic_site
from sparsemeans.addresses import Address
from sparsemeans.channels import proxy_for
from sparsemeans.grpc_options import channel_options
from sparsemeans.version import VERSION
from tests.integration.inside import SITES, Tripwire
from tests.integration.methods import METHODS
from tests.integration.processes import center_json, wait_until
from tests.integration.relay import Relays, connect_proxy

ASK = {"top": 3, "sparsity": 3}


def rows(result, names):
    return [
        (names.index(e.node), e.round, e.direction, e.kind, e.payload_bits, e.protobuf_bytes)
        for e in result.ledger
    ]


@pytest.mark.parametrize("secure", [False, True], ids=["plain", "tls"])
@pytest.mark.parametrize("method", METHODS)
def test_dialling_costs_what_being_dialled_does(inside, pki, truth, method, secure):
    options = METHODS[method] | {"machines": 3, "values": True}
    center = inside.center(wait_for=3, tls=pki / "center" if secure else None)
    with Relays([center.address] * 3) as relays:
        stops = [
            inside.dialling(n, SITES[n], relays.addresses[n], pki / SITES[n] if secure else None)
            for n in (2, 0, 1)
        ]
        result = center.estimate(keep_open=False, **options)
        for stop in stops:
            stop()
        relays.settled()
    addresses = [inside.listening(n, name) for n, name in enumerate(SITES)]
    dialled = fusion_center.estimate(addresses, **options)
    assert result.support == truth
    assert result.nodes.pooled == dialled.nodes.pooled == SITES
    assert result.features == dialled.features
    assert rows(result, SITES) == rows(dialled, SITES)
    for n, name in enumerate(SITES):
        its = [entry for entry in result.ledger if entry.node == name]
        # The relay's client is the node, so its first count is of what went up.
        counted = [sum(e.socket_bytes for e in its if e.direction == way) for way in ("up", "down")]
        assert counted == relays[n].passed


def test_a_spare_that_dialled_in_has_cost_its_handshake(inside):
    center = inside.center(wait_for=3)
    with Relays([center.address]) as relays:
        for n, name in enumerate(SITES):
            inside.dialling(n, name, relays.addresses[0])
        result = center.estimate(keep_open=False, machines=1, **ASK)
        assert result.communication.socket_bytes.total == sum(relays.settled())


def test_dialled_nodes_come_first_and_the_rest_in_the_order_of_their_names(inside, nodes, truth):
    center = inside.center([inside.listening(1, "zurich"), nodes[0]], wait_for=2)
    inside.dialling(2, "oslo", center.address)
    wait_until(lambda: center.present)
    inside.dialling(3, "kyoto", center.address)
    result = center.estimate(machines=4, values=True, **METHODS["top-l"])
    assert (result.support, result.nodes.pooled) == (truth, ["zurich", nodes[0], "kyoto", "oslo"])
    assert {entry.node for entry in result.ledger} == set(result.nodes.pooled)


def test_a_node_may_start_first_and_rejoins_for_each_command(servers, model, truth):
    address = servers.reserve()
    node = servers.synthetic(model, 0, dial=address, name="oslo")
    wait_until(lambda: f"{address} is unreachable (connection refused)" in node.stderr)
    (status,) = center_json("nodes", accept=address, wait_for=1)["nodes"]
    assert (status["address"], status["version"]) == ("oslo", VERSION)
    assert status["peer"].startswith("127.0.0.1:")
    assert center_json("estimate", accept=address, wait_for=1, **ASK)["support"] == truth
    assert node.stderr.count("joined the center") == 2
    assert not node.listening_ports
    assert node.terminate() == 0
    assert all(re.match("replica|joined|the center", line) for line in node.stderr.splitlines())


def test_the_pause_between_dials_grows_to_a_limit_and_has_jitter(inside, servers, monkeypatch):
    pauses = []

    class Dice:
        @staticmethod
        def uniform(least, most):
            pauses.append((least, most))
            return Shortened()

    class Shortened:
        def __rmul__(self, pause):
            pauses[-1] = tuple(pause * share for share in pauses[-1])
            return 0.001

    monkeypatch.setattr(dial, "random", Dice)
    inside.dialling(0, "oslo", servers.reserve())
    wait_until(lambda: len(pauses) > 4)
    assert pauses[:4] == [(0.5, 1), (1, 2), (2, 4), (2, 4)]


def test_runs_at_once_get_links_of_their_own_and_exact_ledgers(inside, truth):
    center = inside.center(wait_for=3)
    with Relays([center.address], delay=0.01) as relays, ThreadPoolExecutor(8) as threads:
        for n, name in enumerate(SITES):
            inside.dialling(n, name, relays.addresses[0])
        options = METHODS["top-l"] | {"machines": 3, "values": True}
        alone = center.estimate(**options)
        assert relays[0].connections == 3
        results = list(threads.map(lambda _: center.estimate(**options), range(16)))
        assert 3 < relays[0].connections <= 3 * 8
        wait_until(lambda: sum(len(s.links) for s in center.sites) == relays[0].connections)
        before = sum(relays.totals())
        again = center.estimate(**options)
        assert again.communication.socket_bytes.total == sum(relays.totals()) - before
    for result in results:
        assert (result.support, result.nodes.failed) == (truth, [])
        assert result.communication.payload_bits == alone.communication.payload_bits


@pytest.mark.usefixtures("quick_redial")
def test_the_owners_cap_and_log_hold_across_connections(inside):
    center, log = inside.center(wait_for=1), []
    inside.dialling(0, "oslo", center.address, max_bits=80, log=log.append)
    ask = ASK | {"coding": "fixed", "alternative": "greater"}
    for _ in range(2):
        assert center.estimate(keep_open=False, **ask).communication.payload_bits.up == 36
    for _ in range(2):
        with pytest.raises(RunError, match="oslo refused: its owner's --max-bits 80"):
            center.estimate(**ask)
    assert [line.get("reply_bits") for line in log if line["kind"] == "top"] == [36, 36, None, None]
    assert {line["peer"] for line in log} == {center.address}


def test_a_site_that_has_gone_is_named_until_it_is_back(inside, truth):
    center = inside.center(wait_for=3)
    stops = [inside.dialling(n, name, center.address) for n, name in enumerate(SITES)]
    options = METHODS["pooled"] | {"machines": 3}
    assert center.estimate(**options).nodes.failed == []
    stops[1]()
    wait_until(lambda: "lima has left" in center.news)
    result = center.estimate(**options)
    assert (result.support, result.nodes.pooled) == (truth, ["kyoto", "oslo"])
    assert f"lima {joined.Site.GONE}" in result.warnings
    inside.dialling(1, "lima", center.address)
    wait_until(lambda: center.present == SITES)
    assert center.estimate(**options).nodes.pooled == SITES


@pytest.mark.parametrize("fault", ["dies", "is cut off"])
def test_a_spare_replaces_a_dialling_node_that_fails_in_a_run(inside, truth, fault):
    center = inside.center(wait_for=3)
    relays = inside.enter_context(Relays([center.address] * 3))
    stops = [inside.dialling(n, name, relays.addresses[n]) for n, name in enumerate(SITES)]
    strike = stops[0] if fault == "dies" else lambda: setattr(relays[0], "black_hole", True)
    options = METHODS["top-l"] | {"machines": 2, "values": True, "timeout": 4}
    result = center.estimate(ledger=Tripwire(1, strike), **options)
    assert (result.support, result.nodes.pooled) == (truth, SITES[1:])
    (failure,) = result.nodes.failed
    assert failure.address == "kyoto"
    assert ("lost its connection" if fault == "dies" else "did not answer") in failure.reason


def test_too_few_nodes_are_no_answer(inside):
    center = inside.center(wait_for=2)
    inside.dialling(0, "oslo", center.address)
    wait_until(lambda: center.present)
    with pytest.raises(RunError, match=r"only 1 of --wait-for 2 nodes have dialled .* \(oslo\)"):
        center.nodes.transport(0.05, keep_open=True)


@pytest.mark.usefixtures("quick_redial")
def test_two_nodes_with_one_name_count_once(inside, stderr):
    center = inside.center(wait_for=1)
    stop_first = inside.dialling(0, "oslo", center.address)
    first = center.estimate(values=True, **ASK)
    inside.dialling(1, "Oslo", center.address)
    wait_until(lambda: "refused: Oslo has the name of a node that is here already" in stderr())
    assert "warning: Oslo was refused" in stderr()
    assert center.estimate(values=True, **ASK).features == first.features
    stop_first()
    wait_until(lambda: len(center.news) == 3)
    assert center.estimate(values=True, **ASK).features != first.features


def test_a_dialled_node_and_a_dialling_one_with_one_name_count_once(inside):
    addresses = [inside.listening(n, "oslo") for n in range(2)]
    center = inside.center(addresses, wait_for=1)
    inside.dialling(2, "oslo", center.address)
    twin = "calls itself oslo, as another node does, so it counts once"
    assert center.problems() == {"oslo": None, addresses[1]: twin, "oslo (dialled in)": twin}


def test_a_node_takes_the_place_of_its_dead_self(inside, monkeypatch, truth):
    monkeypatch.setattr(reception, "_PROOF_SECONDS", 0.2)
    center = inside.center(wait_for=1)
    with Relays([center.address]) as relays:
        inside.dialling(0, "oslo", relays.addresses[0])
        center.estimate(**ASK)
        relays[0].black_hole = True
        inside.dialling(0, "oslo", center.address)
        wait_until(lambda: sum("has joined" in line for line in center.news) == 2)
        assert center.estimate(**ASK).support == truth


@pytest.fixture
def join(inside, model):
    """Joins a center by dial.proto alone. All who do share one connection, as behind a proxy."""
    channels = {}

    def as_site(center, name, tamper=lambda response: [response]):
        node, responses = Node(synthetic_site(model, len(name))), queue.SimpleQueue()
        node.hello.name = name
        if center.address not in channels:
            channel = grpc.insecure_channel(center.address, channel_options(1 << 20))
            channels[center.address] = inside.enter_context(channel)
        method = channels[center.address].stream_stream("/sparsemeans.v1.DialService/Join")
        metadata = [("sparsemeans-site", name), ("sparsemeans-session", "1")]
        call = method(iter(responses.get, None), metadata=metadata)

        def answer():
            responder = Responder(node)
            with contextlib.suppress(grpc.RpcError):
                for request in call:
                    for response in tamper(responder.respond(request)):
                        responses.put(response)
            responses.put(None)

        threading.Thread(target=answer, daemon=True).start()
        return call

    return as_site


def test_streams_that_share_a_connection_work_but_have_no_socket_bytes(inside, join, truth):
    center = inside.center(wait_for=2)
    for name in ("kyoto", "oslo"):
        join(center, name)
    result = center.estimate(machines=2, **ASK)
    assert (result.support, result.nodes.failed) == (truth, [])
    assert result.communication.socket_bytes is None


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (lambda response: [b"\xff" * 9], "sent garbage for a greeting"),
        (lambda response: [bytes(32 << 20)], "far too long"),
        (lambda response: [response.replace(b"oslo", b"lima")], "has changed its name from oslo"),
    ],
    ids=["garbage", "enormous", "another name"],
)
def test_a_dialling_node_that_talks_nonsense_is_excluded(inside, join, tamper, reason):
    center = inside.center(wait_for=1)
    join(center, "oslo", tamper)
    assert reason in center.problems()["oslo"]


def test_a_caller_without_a_name_is_refused(inside, join):
    call = join(inside.center(wait_for=1), "no name")
    assert (call.code().name, call.details()) == (
        "PERMISSION_DENIED",
        "a caller gave no valid name",
    )


@pytest.fixture
def proxy(monkeypatch):
    """It reaches the addresses in its `hosts`, and keeps the requests that it has `heard`."""
    with Relays([None]) as relays:
        relay = relays[0]
        relay.hosts, relay.heard = {}, []
        relay.router = connect_proxy(relay.hosts, relay.heard)
        for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("https_proxy", f"http://ward:secret@{relay.address}/")
        yield relay


@pytest.mark.usefixtures("quick_redial")
def test_a_node_dials_through_a_proxy(inside, pki, proxy, truth, stderr):
    center = inside.center(wait_for=1, tls=pki / "center")
    inside.dialling(0, "oslo", "hub.test:443", pki / "oslo")
    wait_until(lambda: "the proxy answered 403" in stderr())
    proxy.hosts["hub.test:443"] = center.address
    result = center.estimate(**ASK)
    assert result.support == truth
    assert result.communication.socket_bytes.total == sum(proxy.passed)
    assert base64.b64encode(b"ward:secret").decode() in proxy.heard[-1]
    assert proxy.address in stderr()
    assert "secret" not in stderr()


def test_loopback_and_no_proxy_are_dialled_directly(inside, proxy, monkeypatch, truth):
    center = inside.center(wait_for=1)
    inside.dialling(0, "oslo", center.address)
    assert (center.estimate(**ASK).support, proxy.connections) == (truth, 0)
    monkeypatch.setenv("no_proxy", ".inner.test, center")
    direct = ["localhost:1", "[::1]:1", "hub.inner.test:1", "center:1"]
    assert [proxy_for(Address.parse(one)) for one in direct] == [None] * 4
    monkeypatch.setenv("https_proxy", "gate.test:3128")
    assert proxy_for(Address("hub.test", 1)) == "http://gate.test:3128"
    monkeypatch.setenv("https_proxy", "socks5://gate.test:1080")
    with pytest.raises(InputError, match="only to http://"):
        proxy_for(Address("hub.test", 1))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--dial 127.0.0.1:1", "needs a name"),
        ("--dial hub.test:1 --name oslo", "add --tls DIR, or --insecure"),
        ("--dial 127.0.0.1:1 --name oslo --listen 127.0.0.1:0", "opens no port"),
        ("--dial 127.0.0.1:1 --name ../oslo", "is not a name"),
        ("--dial 127.0.0.1 --name oslo", "HOST:PORT"),
    ],
)
def test_a_node_refuses_a_wrong_way_to_dial(words, said, stderr):
    assert node_main(["serve", "--synthetic", *words.split()]) == 2
    assert said in stderr()


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("estimate", "--accept is required"),
        ("serve", "--accept is required"),
        ("estimate --accept 127.0.0.1:0", "add --wait-for"),
        ("estimate --accept 127.0.0.1:0 --wait-for 0", "above 0"),
        ("nodes --nodes 127.0.0.1:1 --wait-for 2", "add --accept"),
        ("nodes --accept 0.0.0.0:0 --wait-for 1", "add --tls DIR, or --insecure"),
        ("serve --listen 127.0.0.1:0 --accept 0.0.0.0:0", "add --tls DIR, or --insecure"),
        ("estimate --accept 127.0.0.1:0 --data a.npy", "not allowed with"),
        ("nodes --center 127.0.0.1:1 --admit sites.txt", "not allowed with"),
        ("nodes --nodes 127.0.0.1:1 --admit missing.txt", "cannot read --admit"),
    ],
)
def test_a_center_refuses_a_wrong_way_to_accept(words, said, stderr):
    assert center_main(words.split()) == 2
    assert said in stderr()
