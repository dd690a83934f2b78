"""`fusion-center serve`, and the commands that ask it."""

import dataclasses
import http.client
import json
import re
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from prometheus_client.parser import text_string_to_metric_families

import fusion_center
from fusion_center import InputError, RunError
from fusion_center.options import Options
from fusion_center.result import Entry
from fusion_center.service.client import estimate_at, nodes_at
from sparsemeans.addresses import Address
from sparsemeans.grpc_options import channel_options
from sparsemeans.v1 import center_pb2
from tests.integration.methods import METHODS, without_sockets
from tests.integration.processes import (
    CENTER,
    PATIENCE,
    center,
    center_json,
    environment,
    error_line,
    flags,
    wait_until,
)
from tests.integration.relay import Relays

# The center, with a file in place of the name server. No other name is looked up anywhere.
WITH_HOSTS_FILE = """
import pathlib, socket, sys
from fusion_center.cli import main

def look_up(host, *rest, real=socket.getaddrinfo, **how):
    hosts = pathlib.Path(sys.argv[1]).read_text().split() if host == "nodes.test" else [host]
    if not hosts:
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
    how["flags"] = socket.AI_NUMERICHOST
    return [one for host in hosts for one in real(host, *rest, **how)]

socket.getaddrinfo = look_up
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def service(module_servers, nodes):
    return module_servers.center(nodes=nodes, metrics="127.0.0.1:0")


def ask(server, **options):
    return estimate_at(server.address, Options(**options), None)


def listed(server):
    return [node.address for node in nodes_at(server.address, PATIENCE, None)]


def metrics(server):
    """Each sample's value, by its name and its labels' values."""
    assert server.address
    connection = http.client.HTTPConnection(re.search("http://(.*)/metrics", server.stderr)[1])
    connection.request("GET", "/metrics")
    families = text_string_to_metric_families(connection.getresponse().read().decode())
    connection.close()
    return {
        " ".join([sample.name.removeprefix("sparsemeans_"), *sample.labels.values()]): sample.value
        for family in families
        for sample in family.samples
    }


def queries(result):
    return [dataclasses.replace(e, socket_bytes=None) for e in result.ledger if e.round]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [False, True])
def test_a_center_gives_the_result_of_a_direct_run(service, nodes, truth, method, values):
    options = METHODS[method] | {"values": values}
    served, direct = ask(service, **options), fusion_center.estimate(nodes, **options)
    assert served.support == truth
    assert without_sockets(served) == without_sockets(direct)
    assert queries(served) == queries(direct)
    assert [f.site_z for f in served.features] == [f.site_z for f in direct.features]


def test_the_contract_has_a_field_for_every_option():
    names = {field.name for field in dataclasses.fields(Options)}
    assert set(center_pb2.Options.DESCRIPTOR.fields_by_name) == names


def test_the_commands_print_the_same_through_a_center(service, nodes, model):
    options = METHODS["threshold"]
    served = center_json("estimate", center=service.address, **options)
    direct = json.loads(json.dumps(fusion_center.estimate(nodes, **options).to_dict()))
    assert without_sockets(served) == without_sockets(direct)
    assert center_json("plan", center=service.address, **options) == served["plan"]
    assert center_json("nodes", center=service.address) == center_json("nodes", nodes=nodes)


def test_a_center_says_whose_fault_it_was(servers, service):
    assert "--sparsity" in error_line(center("estimate", center=service.address, sparsity=3000), 2)
    down = servers.reserve()
    assert f"the center at {down} is unreachable" in error_line(center("nodes", center=down), 1)
    with pytest.raises(RunError, match=f"no node is answering: {down} is unreachable"):
        ask(servers.center(nodes=down), sparsity=3)


def test_a_node_and_a_center_are_told_apart(service, nodes):
    with pytest.raises(RunError, match="is some other service"):
        fusion_center.estimate([service.address], sparsity=3)
    with pytest.raises(RunError, match="is some other service"):
        estimate_at(nodes[0], Options(), None)


@pytest.mark.parametrize(
    ("request_bytes", "code"),
    [
        (b"\xff" * 9, "INVALID_ARGUMENT"),
        ({"method": "best"}, "INVALID_ARGUMENT"),
        ({"timeout": float("nan")}, "INVALID_ARGUMENT"),
        ({"machines": 2**62}, "INVALID_ARGUMENT"),
        (bytes(1 << 20), "RESOURCE_EXHAUSTED"),
    ],
    ids=["garbage", "method", "timeout", "machines", "oversized"],
)
def test_a_bad_request_is_refused(service, request_bytes, code):
    if isinstance(request_bytes, dict):
        request_bytes = center_pb2.EstimateRequest(options=request_bytes).SerializeToString()
    with grpc.insecure_channel(service.address, channel_options(1 << 20)) as channel:
        method = channel.unary_unary("/sparsemeans.v1.CenterService/Estimate")
        with pytest.raises(grpc.RpcError) as refusal:
            method(request_bytes, timeout=PATIENCE)
    assert refusal.value.code().name == code
    assert "Traceback" not in service.stderr


def test_concurrent_runs_keep_separate_exact_ledgers(servers, nodes):
    asked = [options | {"values": True, "machines": 4} for options in METHODS.values()] * 8
    alone = [queries(fusion_center.estimate(nodes, **options)) for options in asked[:5]] * 8
    # The delay makes the runs overlap. There are more of them than the center runs at once.
    with Relays(nodes[:4], delay=0.01) as relays, ThreadPoolExecutor(20) as clients:
        server = servers.center(nodes=relays.addresses)
        assert server.address
        results = list(clients.map(lambda options: ask(server, **options), asked))
        down, up = relays.totals()
        assert 1 < relays[0].connections <= 16
    direct = dict(zip(relays.addresses, nodes, strict=False))
    for result, expected in zip(results, alone, strict=True):
        assert [
            Entry(**dataclasses.asdict(e) | {"node": direct[e.node]}) for e in queries(result)
        ] == expected
    assert sum(result.communication.socket_bytes.down for result in results) == down
    assert sum(result.communication.socket_bytes.up for result in results) == up


def test_a_run_is_cancelled_when_its_client_leaves(servers, rogues, nodes):
    with Relays([rogues["silent"]]) as relays:
        server = servers.center(nodes=[*relays.addresses, *nodes], metrics="127.0.0.1:0")
        assert len(listed(server)) == 13
        greeted = relays.totals()
        words = flags(center=server.address, top=3, sparsity=3, machines=2, timeout=86400)
        with subprocess.Popen([*CENTER, "estimate", *words], env=environment()) as client:
            try:
                wait_until(lambda: metrics(server)["active_runs"] and relays.totals() != greeted)
            finally:
                client.kill()
        # What it had sent is counted.
        wait_until(lambda: metrics(server).get("payload_bits_total down"))
        relays.settled()
        assert (metrics(server)["active_runs"], metrics(server)["runs_total cancelled"]) == (0, 1)
        assert len(listed(server)) == 13
    assert "Traceback" not in server.stderr


def test_a_center_stops_during_a_run_that_outlasts_its_drain(servers, rogues):
    server = servers.center(nodes=rogues["silent"], metrics="127.0.0.1:0", drain=0.2)
    assert server.address
    with ThreadPoolExecutor(1) as clients:
        waiting = clients.submit(
            center, "estimate", center=server.address, top=3, sparsity=3, timeout=86400
        )
        wait_until(lambda: metrics(server)["active_runs"])
        assert server.terminate() == 0
        assert f"{server.address} lost its connection" in error_line(waiting.result(), 1)
    assert len(server.stderr.splitlines()) == 2
    assert "cancelling 1 unfinished calls; --drain 0.2" in server.stderr


@pytest.mark.parametrize("dials", [False, True], ids=["dialled", "dialling"])
def test_a_center_that_is_stopped_finishes_its_runs_and_takes_no_more(
    servers, inside, truth, dials
):
    relays = inside.enter_context(Relays([None if dials else inside.listening(0)]))
    where = {"accept": "127.0.0.1:0", "wait_for": 1} if dials else {"nodes": relays.addresses}
    server = servers.center(metrics="127.0.0.1:0", **where)
    if dials:
        relays[0].target = server.accepting
        inside.dialling(0, "oslo", relays.addresses[0])
    assert listed(server)
    relays.delay = 0.6
    with ThreadPoolExecutor(1) as clients:
        under_way = clients.submit(ask, server, top=3, sparsity=3)
        wait_until(lambda: metrics(server)["active_runs"])
        server.process.terminate()

        def is_refused():
            with socket.socket() as probe:
                return probe.connect_ex(Address.parse(server.address))

        wait_until(is_refused)
        assert not under_way.done()
        assert under_way.result().support == truth
    assert server.process.wait(10) == 0


def test_a_node_that_stops_leaves_nothing_in_the_centers_log(servers, nodes, model, truth):
    node = servers.synthetic(model, 50)
    server = servers.center(nodes=[node.address, *nodes])
    assert ask(server, **METHODS["top-l"]).nodes.failed == []
    assert node.terminate() == 0
    result = ask(server, **METHODS["top-l"])
    assert (result.support, result.nodes.failed[0].address) == (truth, node.address)
    assert server.stderr == ""


def test_metrics_add_up_what_runs_spent(service):
    ask(service, **METHODS["top-l"])
    before = metrics(service)
    spent = ask(service, **METHODS["adaptive"]).communication
    with pytest.raises(InputError):
        ask(service, min_nodes=13)
    after = metrics(service)
    grown = {name: value - before.get(name, 0) for name, value in after.items()}
    assert (grown["runs_total answered"], grown["runs_total failed"]) == (1, 1)
    assert grown["run_seconds_count"] == 2
    for layer in ("payload_bits", "protobuf_bytes", "socket_bytes"):
        for way in ("down", "up"):
            assert grown[f"{layer}_total {way}"] == getattr(getattr(spent, layer), way)


def test_a_name_is_looked_up_again_for_each_run(servers, nodes, truth, tmp_path):
    hosts, port = tmp_path / "hosts", Address.parse(servers.reserve()).port
    hosts.write_text("")
    words = flags(dns=f"nodes.test:{port}", listen="127.0.0.1:0", metrics="127.0.0.1:0")
    server = servers.start(sys.executable, "-c", WITH_HOSTS_FILE, hosts, "serve", *words)
    with pytest.raises(RunError, match="has no addresses"):
        listed(server)
    at_start = metrics(server)
    assert at_start["runs_total failed"] == at_start["socket_bytes_total up"] == 0
    assert at_start["run_seconds_bucket 3600.0"] == 0
    with pytest.raises(RunError, match="has no addresses"):
        ask(server)
    assert metrics(server)["runs_total failed"] == 1
    with Relays(nodes[:3], listen=[(f"127.0.0.{n}", port) for n in (2, 3, 4)]) as relays:
        hosts.write_text("127.0.0.3 127.0.0.2")
        assert listed(server) == relays.addresses[:2]
        hosts.write_text("127.0.0.4 127.0.0.3")
        result = ask(server, machines=2, values=True, **METHODS["top-l"])
        assert (result.support, result.nodes.pooled) == (truth, relays.addresses[1:])
        wait_until(lambda: not relays[0].open)
        assert relays[1].connections == 1


def test_a_file_of_nodes_is_read_again_and_flags_come_from_the_environment(
    servers, nodes, tmp_path
):
    file = tmp_path / "nodes.txt"
    file.write_text(f"\ufeff# two sites\r\n{nodes[0]}\r\n\r\n {nodes[1]}  # new\r\n")
    env = {"FUSION_CENTER_NODES_FILE": str(file), "FUSION_CENTER_LISTEN": "127.0.0.1:0"}
    server = servers.start(*CENTER, "serve", env=env)
    assert listed(server) == nodes[:2]
    file.write_text(nodes[2], encoding="utf-16")
    assert listed(server) == nodes[2:3]
    file.unlink()
    with pytest.raises(RunError, match="the center cannot list its nodes: cannot read"):
        listed(server)


def test_one_wait_clears_every_kept_connection_to_a_lost_node(nodes, truth):
    options = METHODS["top-l"] | {"machines": 4}
    with (
        Relays(nodes[:5], delay=0.02) as relays,
        fusion_center.connect(relays.addresses) as cluster,
    ):
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda _: cluster.estimate(**options), range(8)))
        assert len(relays[0].open) > 1
        relays[0].black_hole = True
        assert cluster.estimate(timeout=9, **options).support == truth
        wait_until(lambda: not relays[0].open)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"listen": "0.0.0.0:0"}, "add --tls DIR, or --insecure"),
        ({"listen": "127.0.0.1:0", "metrics": "0.0.0.0:0"}, "add --tls DIR, or --insecure"),
        ({"listen": "busy"}, "already in use"),
    ],
)
def test_a_center_refuses_a_bad_place_to_listen(nodes, options, cause):
    options = {name: nodes[0] if value == "busy" else value for name, value in options.items()}
    assert cause in error_line(center("serve", nodes=nodes, **options), 2)
