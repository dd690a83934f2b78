"""What lies between real institutions: firewalls, distance, slow lines, ingresses and proxies."""

import asyncio
import dataclasses
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import fusion_center
from fusion_center import RunError
from fusion_center.network import dispatcher
from fusion_center.network.certificates import Authority
from fusion_center.network.loop import shared_loop
from fusion_center.service.client import nodes_at
from sparsemeans import channels, grpc_options
from sparsemeans.addresses import Address
from sparsemeans.grpc_status import why_no_connection
from sparsemeans.notices import more_streams
from tests.integration.inside import SITES
from tests.integration.methods import METHODS
from tests.integration.processes import PATIENCE, wait_until
from tests.integration.relay import Relays, ingress

pytestmark = pytest.mark.usefixtures("quick_redial")

ASK = {"top": 3, "sparsity": 3}
either_way = pytest.mark.parametrize("dials", [False, True], ids=["dialled", "dialling"])


def behind_relays(inside, dials, count=1, pki=None, **line):
    """A center, and a relay between it and each of so many nodes."""
    sites = [(n, name, pki and pki / name) for n, name in enumerate(SITES[:count])]
    tls = pki and pki / "center"
    if not dials:
        relays = inside.enter_context(Relays([inside.listening(*site) for site in sites], **line))
        return inside.center(relays.addresses, tls=tls), relays
    center = inside.center(wait_for=count, tls=tls)
    relays = inside.enter_context(Relays([center.address] * count, **line))
    for n, name, folder in sites:
        inside.dialling(n, name, relays.addresses[n], folder)
    return center, relays


@pytest.fixture
def hosts(monkeypatch):
    """Stands in for the name server. No other name is looked up anywhere."""
    known = {}

    def look_up(host, port, *rest, real=socket.getaddrinfo, **how):
        how["flags"] = socket.AI_NUMERICHOST
        return [one for name in known.get(host, [host]) for one in real(name, port, *rest, **how)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return known


@either_way
@pytest.mark.parametrize("method", ["top-l", "adaptive"])
def test_a_firewall_forgets_idle_connections(inside, pki, dials, method):
    center, relays = behind_relays(inside, dials, 2, pki)
    options = METHODS[method] | {"machines": 2, "values": True}
    first = center.estimate(**options)
    for forgetful in ([0], [0, 1]):
        for n in forgetful:
            relays[n].forget()
        again = center.estimate(**options)
        assert (again.features, again.nodes.failed) == (first.features, [])
        # The query that was lost is paid for.
        assert again.communication.payload_bits.up == first.communication.payload_bits.up
        assert again.communication.payload_bits.down > first.communication.payload_bits.down
    relays[0].forget()
    assert center.problems() == dict.fromkeys(SITES[:2])


def test_a_firewall_forgets_a_dialling_nodes_unused_connections_too(inside, truth):
    center, relays = behind_relays(inside, dials=True)
    center.estimate(**ASK)
    (site,) = center.sites
    shared_loop().call_soon_threadsafe(next(iter(site.links)).send, more_streams(3))
    wait_until(lambda: len(site.links) == 4)
    relays[0].forget()
    assert center.estimate(**ASK).support == truth


def test_a_node_that_restarted_behind_a_forgetful_firewall_is_not_taken_for_its_old_self(inside):
    center, relays = behind_relays(inside, dials=False)
    center.estimate(**ASK)
    relays[0].forget()
    relays[0].target = inside.listening(5, SITES[0])
    with pytest.raises(RunError, match="kyoto has restarted since the last run"):
        center.estimate(**ASK)
    assert center.estimate(**ASK).nodes.failed == []


@either_way
def test_sixteen_runs_at_once_reach_distant_sites(inside, pki, truth, dials):
    # A greeting gets 3 s, and 16 handshakes and greetings one after another would take 4.8 s.
    center, _ = behind_relays(inside, dials, 2, pki, delay=0.05)
    options = METHODS["top-l"] | {"machines": 2, "timeout": 9}
    center.estimate(**options)
    with ThreadPoolExecutor(16) as threads:
        results = list(threads.map(lambda _: center.estimate(**options), range(16)))
    for result in results:
        assert (result.support, result.nodes.failed) == (truth, [])
        assert result.communication.socket_bytes


def test_raising_the_timeout_waits_for_a_slow_greeting(inside, monkeypatch, truth):
    monkeypatch.setattr(dispatcher, "_GREETING_SECONDS", 0.0)
    center, _ = behind_relays(inside, dials=False, delay=0.1)
    with pytest.raises(RunError, match="raise --timeout"):
        center.estimate(timeout=2, **ASK)
    assert center.estimate(timeout=60, **ASK).support == truth


@either_way
def test_a_long_reply_on_a_slow_line_outlasts_the_pings(inside, monkeypatch, dials):
    for name in ("_KEEPALIVE_MS", "_JOINED_KEEPALIVE_MS", "_PING_TIMEOUT_MS"):
        monkeypatch.setattr(grpc_options, name, 400)
    inside.model = dataclasses.replace(inside.model, dimension=16_000)
    center, relays = behind_relays(inside, dials, rate=32_000)
    relays[0].chunk = 1000
    start = time.monotonic()
    result = center.estimate(method="pooled", sparsity=3, coding="fixed")
    assert result.support == inside.model.truth()[0].tolist()
    assert time.monotonic() - start > 1.6
    # The relay would deliver what it holds even if the node had given up.
    assert center.estimate(**ASK).nodes.failed == []
    assert relays[0].connections == 1


def test_both_ends_notice_that_a_dialling_node_is_cut_off(inside, monkeypatch, truth):
    for name in ("_JOINED_KEEPALIVE_MS", "_PING_TIMEOUT_MS"):
        monkeypatch.setattr(grpc_options, name, 400)
    center, relays = behind_relays(inside, dials=True)
    center.estimate(**ASK)
    relays[0].black_hole = True
    wait_until(lambda: relays[0].connections > 1 and "kyoto has left" in center.news)
    relays[0].black_hole = False
    relays[0].cut()
    wait_until(lambda: center.present)
    assert center.estimate(**ASK).support == truth


@pytest.fixture
def behind_ingress(inside, hosts):
    def address_of(target, *more_names):
        relay = inside.enter_context(Relays([None]))[0]
        relay.router = ingress(["site.test", *more_names], target)
        hosts["site.test"] = ["127.0.0.1"]
        return relay.address.replace("127.0.0.1", "site.test")

    return address_of


def test_an_ingress_routes_by_server_name(inside, pki, tmp_path, behind_ingress, truth):
    for role, name in (("node", "oslo"), ("center", None)):
        Authority.load(pki / "ca").issue(role, tmp_path / role, name=name, hosts=["site.test"])
    routed = ("oslo.sparsemeans-node", "lima.sparsemeans-node")
    nameless, honest, liar, unrouted = (
        behind_ingress(inside.listening(0, name, tmp_path / "node"), *routed)
        for name in ("", "oslo", "lima", "kyoto")
    )
    hostless = behind_ingress(inside.listening(0, "", pki / "node"))
    center = inside.center([nameless, honest, liar, unrouted, hostless], 1, tmp_path / "center")
    inside.dialling(1, "lima", behind_ingress(center.address), pki / "lima")
    problems = center.problems()
    assert [problems[name] for name in (nameless, "oslo", "lima")] == [None] * 3
    assert problems[liar] == "calls itself lima, which its certificate does not say"
    assert "must also route kyoto.sparsemeans-node" in problems[unrouted]
    assert "issue one with --host site.test" in problems[hostless]


def test_an_ingress_routes_by_authority(inside, behind_ingress, truth):
    address = behind_ingress(inside.listening(0))
    assert fusion_center.estimate([address], **ASK).support == truth


def test_a_proxy_may_put_every_run_on_one_connection(inside, truth):
    options = grpc_options.channel_options(1 << 20)
    upstream = inside.enter_context(grpc.insecure_channel(inside.listening(0), options))
    forward = upstream.stream_stream("/sparsemeans.v1.NodeService/Exchange")
    methods = {"Exchange": grpc.stream_stream_rpc_method_handler(lambda asked, _: forward(asked))}
    service = grpc.method_handlers_generic_handler("sparsemeans.v1.NodeService", methods)
    proxy = grpc.server(ThreadPoolExecutor(16), [service])
    address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
    proxy.start()
    inside.callback(proxy.stop, 0)
    # Each holds its stream open.
    clusters = [inside.enter_context(fusion_center.connect([address])) for _ in range(16)]
    assert [cluster.estimate(**ASK).support for cluster in clusters] == [truth] * 16


@pytest.mark.parametrize("dead", ["refuses", "is mute"])
def test_a_name_with_one_dead_address_is_reached_at_its_other(
    inside, servers, hosts, monkeypatch, truth, dead
):
    monkeypatch.setattr(channels, "_HEAD_START_SECONDS", 0.1)
    hosts["site.test"] = ["127.0.0.1", "::1"]

    def name_of(target):
        port = Address.parse(servers.reserve()).port
        if dead == "is mute":
            inside.enter_context(socket.create_server(("127.0.0.1", port)))
        try:
            inside.enter_context(Relays([target], listen=[("::1", port)]))
        except OSError:
            pytest.skip("this host has no IPv6 loopback")
        return f"site.test:{port}"

    node = name_of(inside.listening(0))
    center = inside.center([node], wait_for=1)
    inside.dialling(1, "oslo", name_of(center.address))
    result = center.estimate(machines=2, **ASK)
    assert (result.support, result.nodes.failed) == (truth, [])
    assert result.communication.socket_bytes
    # A client gets as far as hearing that this is no center.
    with pytest.raises(RunError, match="is some other service"):
        nodes_at(node, PATIENCE, None)


def test_an_error_that_we_do_not_know_keeps_its_details():
    start = "failed to connect to all addresses; last error: "
    said = why_no_connection(start + "UNKNOWN: ipv4:10.0.0.1:1: Operation not permitted")
    assert "10.0.0.1:1: Operation not permitted" in said
    assert "TLS" not in said


def test_a_web_server_in_place_of_a_node_is_not_blamed_on_tls(inside):
    async def web_server(_, writer):
        writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9)
        await asyncio.sleep(PATIENCE)

    relay = inside.enter_context(Relays([None]))[0]
    relay.router = web_server
    with pytest.raises(RunError, match=r"SETTINGS|HTTP") as error:
        fusion_center.estimate([relay.address], **ASK)
    assert "TLS" not in str(error.value)
