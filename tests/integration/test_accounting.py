"""Each layer of the ledger against a witness of its own."""

import csv
import json
import socket
import time
from pathlib import Path

import numpy as np
import pytest

import fusion_center
from fusion_center.hosting.local import synthetic_hosted
from sparsemeans.synthetic import Model
from tests.integration.methods import METHODS, without_sockets
from tests.integration.processes import center_json
from tests.integration.relay import Relays

MICE = Path(__file__).parents[3] / "shared/data/mouse_cd8"


def test_the_relay_counts_delays_and_throttles():
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        Relays([f"127.0.0.1:{listener.getsockname()[1]}"], delay=0.05, rate=1e5) as relays,
    ):
        host, port = relays.addresses[0].split(":")
        start = time.monotonic()
        with socket.create_connection((host, int(port))) as client, listener.accept()[0] as server:
            client.sendall(bytes(10_000))
            assert len(server.recv(10_000, socket.MSG_WAITALL)) == 10_000
            server.sendall(b"yes")
            assert client.recv(3, socket.MSG_WAITALL) == b"yes"
        assert time.monotonic() - start >= 2 * 0.05 + 10_000 / 1e5
        assert relays.settled() == (10_000, 3)


@pytest.fixture(scope="module")
def many():
    model = Model(dimension=32768, sparsity=1, snr=0.4)
    with synthetic_hosted(model, 167) as hosts:
        yield [str(address) for address in hosts.wait()[0]], model.truth()[0].tolist()


def test_top_l_on_64_nodes_costs_the_papers_bits(many):
    addresses, truth = many
    paper = {"sparsity": 1, "alternative": "greater", "coding": "fixed"}
    result = center_json(
        "estimate", nodes=addresses[:64], method="top-l", top=10, machines=64, **paper
    )
    assert result["communication"]["payload_bits"] == {"down": 256, "up": 9600, "total": 9856}
    assert result["support"] == truth


def test_theorem_2a_on_167_nodes(many):
    addresses, truth = many
    paper = {"sparsity": 1, "snr": 0.4, "alternative": "greater", "coding": "fixed"}
    result = center_json("estimate", nodes=addresses, theorem="2.A", **paper)
    assert result["support"] == truth
    assert result["nodes"]["contacted"] == result["plan"]["machines"] == 167
    assert result["features"][0]["votes"] > 4 * np.log(32768)
    expected = result["plan"]["expected_bits"]
    # The count of 15-bit indices varies at most as a Poisson does.
    spent = result["communication"]["payload_bits"]["total"]
    assert spent == pytest.approx(expected, abs=4 * np.sqrt(15 * expected))


@pytest.fixture(scope="module")
def witnesses(module_servers, model, tmp_path_factory):
    logs = [tmp_path_factory.mktemp("log") / "queries.jsonl" for _ in range(3)]
    started = [module_servers.synthetic(model, n, log_queries=log) for n, log in enumerate(logs)]
    return [server.address for server in started], logs


@pytest.mark.parametrize("method", METHODS)
def test_every_layer_equals_its_witness(witnesses, truth, method, tmp_path):
    addresses, logs = witnesses
    for log in logs:
        log.write_text("")
    with Relays(addresses) as relays:
        options = METHODS[method] | {"machines": 3, "values": True}
        result = center_json("estimate", nodes=relays.addresses, ledger=tmp_path / "l", **options)
        down, up = relays.settled()
    assert result["support"] == truth
    spent = result["communication"]
    assert spent["socket_bytes"] == {"down": down, "up": up, "total": down + up}

    rows = list(csv.DictReader((tmp_path / "l").read_text().splitlines()))
    assert len(rows) == spent["messages"]
    for layer in ("payload_bits", "protobuf_bytes", "socket_bytes"):
        assert sum(int(row[layer]) for row in rows) == spent[layer]["total"]
    ways = {"down": ("request_bytes", "query_bits"), "up": ("response_bytes", "reply_bits")}
    for position, log in enumerate(logs):
        seen = [json.loads(line) for line in log.read_text().splitlines()]
        its = [row for row in rows if row["node"] == relays.addresses[position]]
        for (way, (size, bits)), passed in zip(ways.items(), relays[position].passed, strict=True):
            counted = [row for row in its if row["direction"] == way]
            assert [(int(row["protobuf_bytes"]), int(row["payload_bits"])) for row in counted] == [
                (line[size], line.get(bits, 0)) for line in seen
            ]
            assert sum(int(row["socket_bytes"]) for row in counted) == passed


def test_runs_on_open_connections_pay_for_no_handshake(nodes):
    with Relays(nodes[:4]) as relays:
        fresh = fusion_center.estimate(relays.addresses, machines=4, **METHODS["top-l"])
        relays.settled()
        with fusion_center.connect(relays.addresses) as cluster:
            kept = [cluster.estimate(machines=4, **METHODS["top-l"]) for _ in range(3)]
        assert [relays[node].connections for node in range(4)] == [2] * 4
    for result in kept:
        assert without_sockets(result) == without_sockets(fresh)
        assert result.communication.messages == 8
        assert result.communication.socket_bytes.total < fresh.communication.socket_bytes.total / 2


@pytest.mark.parametrize("method", METHODS)
def test_live_nodes_cost_what_nodes_in_memory_do(nodes, model, method):
    matrix = np.array([model.vector(replica) for replica in range(len(nodes))])
    live = fusion_center.estimate(nodes, values=True, **METHODS[method])
    samples = [model.samples] * len(nodes)
    memory = fusion_center.estimate(matrix, samples=samples, values=True, **METHODS[method])
    assert live.features == memory.features
    assert live.communication.payload_bits == memory.communication.payload_bits


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_replies_changes_nothing(nodes, method):
    def arriving(delays):
        lines = [Relays([node], delay) for node, delay in zip(nodes, delays, strict=False)]
        try:
            addresses = [line.addresses[0] for line in lines]
            result = fusion_center.estimate(addresses, machines=4, values=True, **METHODS[method])
        finally:
            for line in lines:
                line.close()
        rows = [(addresses.index(e.node), e.round, e.kind, e.payload_bits) for e in result.ledger]
        return result.features, rows

    delays = [0, 0.005, 0.01, 0.015]
    assert arriving(delays) == arriving(delays[::-1])


@pytest.mark.skipif(not MICE.is_dir(), reason="the mouse study is not beside the checkout")
def test_ten_mouse_sites_find_the_pooled_hits(servers, tmp_path):
    import polars

    sites = [polars.read_csv(path, separator="\t") for path in sorted(MICE.glob("site*.gz"))]
    z = [dict(site.select("rs", polars.col("beta") / polars.col("se")).rows()) for site in sites]
    markers = sorted(name for name in z[0] if all(np.isfinite(s.get(name, np.nan)) for s in z))
    started = []
    for number, site in enumerate(z):
        np.save(tmp_path / f"{number}.npy", [site[name] for name in markers])
        started.append(servers.node(data=tmp_path / f"{number}.npy"))
    addresses = [server.address for server in started]
    result = center_json(
        "estimate", nodes=addresses, method="top-l", top=100, sparsity=10, values=True
    )
    hits = set(polars.read_csv(MICE / "pooled_hits.csv")["feature"])
    assert result["nodes"]["contacted"] == 10
    assert sum(markers[index] in hits for index in result["support"]) >= 9
    assert all(feature["stderr"] > 0 for feature in result["features"])
