"""`machine-node serve`: its standard services, its owner's rules, and clients that misbehave."""

import contextlib
import json
import queue
import socket
import time

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import fusion_center
from sparsemeans.addresses import Address
from sparsemeans.grpc_options import channel_options, server_options
from sparsemeans.limits import MAX_STREAMS
from sparsemeans.v1.node_pb2 import ExchangeRequest, Settings
from tests.integration.processes import NODE, PATIENCE, error_line, flags, run, wait_until

GREETING = ExchangeRequest(greeting=True).SerializeToString()
Code = grpc.StatusCode


def channel_to(address):
    return grpc.insecure_channel(address, channel_options(1 << 20))


class Stream:
    def __init__(self, channel, *requests, **how):
        self._requests = queue.SimpleQueue()
        for request in requests:
            self._requests.put(request)
        method = channel.stream_stream("/sparsemeans.v1.NodeService/Exchange")
        self.call = method(iter(self._requests.get, None), timeout=PATIENCE, **how)

    def admitted(self):
        with contextlib.suppress(grpc.RpcError):
            return bool(next(self.call))
        # The second is HTTP/2's own refusal of a stream.
        assert self.call.code() in (Code.RESOURCE_EXHAUSTED, Code.UNAVAILABLE)
        return False

    def ending(self):
        with contextlib.suppress(grpc.RpcError):
            list(self.call)
        return self.call.code()

    def close(self):
        self._requests.put(None)
        self.call.cancel()


@pytest.fixture
def connect(servers):
    """Opens a connection, and returns what opens streams on it."""

    def connection(address):
        channel = servers.enter_context(channel_to(address))
        return lambda *requests, **how: servers.enter_context(
            contextlib.closing(Stream(channel, *requests, **how))
        )

    return connection


@pytest.fixture(scope="module")
def node(module_servers, model):
    return module_servers.synthetic(model, 0)


def support_at(node):
    return fusion_center.estimate([node.address], top=3, sparsity=3).support


@pytest.mark.parametrize("role", ["Node", "Center"])
def test_health_reflection_and_a_quiet_stop_under_open_connections(servers, nodes, model, role):
    server = servers.synthetic(model, 0) if role == "Node" else servers.center(nodes=nodes)
    service = f"sparsemeans.v1.{role}Service"
    with channel_to(server.address) as channel:
        health = health_pb2_grpc.HealthStub(channel)
        for name in ("", service):
            status = health.Check(health_pb2.HealthCheckRequest(service=name), PATIENCE).status
            assert status == health_pb2.HealthCheckResponse.SERVING
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert service in reflected.get_services()
        assert reflected.FindFileContainingSymbol(service).service[0].method
        watching = health.Watch(health_pb2.HealthCheckRequest(), PATIENCE)
        next(watching)
        before = server.stderr
        with fusion_center.connect([server.address] if role == "Node" else nodes):
            assert server.terminate() == 0
    assert server.stderr == before


def test_two_servers_never_share_a_port(node):
    done = run(*NODE, "serve", *flags(synthetic=True, listen=node.address))
    assert f"{node.address} (address already in use)" in error_line(done, 2)
    # gRPC's own default is to share.
    with pytest.raises(RuntimeError):
        grpc.server(None).add_insecure_port(node.address)


def test_each_end_accepts_the_others_pings():
    server, client = dict(server_options(1)), dict(channel_options(1))
    allowed = server["grpc.http2.min_ping_interval_without_data_ms"]
    assert client["grpc.keepalive_time_ms"] >= 2 * allowed
    assert not client.get("grpc.keepalive_permit_without_calls")


@pytest.mark.parametrize(
    ("name", "content"),
    [("nan.npy", np.nan), ("inf.npy", np.inf), ("empty.npy", ""), ("empty.csv", ""), ("no", None)],
)
def test_bad_data_is_refused_before_listening(tmp_path, name, content):
    if isinstance(content, float):
        np.save(tmp_path / name, [0.0, content, 1.0])
    elif content is not None:
        (tmp_path / name).write_text(content)
    done = run(*NODE, "serve", *flags(data=tmp_path / name, listen="127.0.0.1:0"))
    assert name in error_line(done, 2)
    assert done.stdout == ""


def test_beyond_loopback_takes_tls_or_insecure(servers):
    done = run(*NODE, "serve", *flags(synthetic=True, listen="0.0.0.0:0"))
    assert "add --tls DIR, or --insecure" in error_line(done, 2)
    assert "default 127.0.0.1:50051" in " ".join(run(*NODE, "serve", "--help").stdout.split())
    env = {"MACHINE_NODE_INSECURE": "true", "MACHINE_NODE_DIMENSION": "77"}
    host, port = Address.parse(servers.node("0.0.0.0:0", env, synthetic=True).address)
    assert host == "0.0.0.0"
    assert fusion_center.estimate([f"127.0.0.1:{port}"], top=1, sparsity=1).dimension == 77


def test_the_owners_cap_holds_across_runs_and_the_log_shows_it(servers, model, tmp_path):
    capped = servers.synthetic(model, 0, max_bits=80, log_queries=tmp_path / "log")
    ask = {"top": 3, "sparsity": 3, "coding": "fixed", "alternative": "greater"}
    for _ in range(2):
        assert fusion_center.estimate([capped.address], **ask).communication.payload_bits.up == 36
    with pytest.raises(fusion_center.RunError, match=f"{capped.address} refused: .*--max-bits 80"):
        fusion_center.estimate([capped.address], **ask)
    lines = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [line["kind"] for line in lines] == ["hello", "top"] * 3
    assert [line.get("reply_bits") for line in lines[1::2]] == [36, 36, None]
    assert lines[1]["query"] == {"count": 3}
    assert "--max-bits" in lines[-1]["refused"]
    assert all("127.0.0.1" in line["peer"] and line["time"] for line in lines)


def test_a_node_that_cannot_log_reveals_nothing(servers, model):
    full = servers.synthetic(model, 0, log_queries="/dev/full")
    with pytest.raises(fusion_center.RunError, match="cannot write its query log"):
        support_at(full)


@pytest.mark.parametrize(
    ("requests", "code"),
    [
        ([b"\xff" * 9], Code.INVALID_ARGUMENT),
        ([b""], Code.INVALID_ARGUMENT),
        ([GREETING, ExchangeRequest(payload=b"\1").SerializeToString()], Code.INVALID_ARGUMENT),
        (
            [GREETING, ExchangeRequest(settings=Settings(script=[99])).SerializeToString()],
            Code.INVALID_ARGUMENT,
        ),
        ([bytes(1 << 20)], Code.RESOURCE_EXHAUSTED),
    ],
    ids=["not protobuf", "no greeting", "no settings", "unknown kind", "oversized"],
)
def test_a_bad_request_is_refused(node, connect, truth, requests, code):
    assert connect(node.address)(*requests).ending() == code
    assert support_at(node) == truth
    assert "Traceback" not in node.stderr


def test_random_queries_are_answered_or_refused(node, connect, truth):
    rng, open_stream, endings = np.random.default_rng(0), connect(node.address), set()
    for _ in range(300):
        settings = Settings(direction=rng.integers(-1, 2), fixed_coding=bool(rng.integers(2)))
        settings.script.append(rng.integers(12))
        for number_format in (settings.value_format, settings.threshold_format):
            number_format.upper, number_format.precision = rng.integers(-2, 9, 2)
        settings.grid.scan_start, settings.grid.grade_step = rng.integers(0, 40, 2)
        payload = rng.bytes(rng.integers(4))
        query = ExchangeRequest(settings=settings, payload=payload, padding=rng.integers(3))
        endings.add(open_stream(GREETING, query.SerializeToString(), None).ending())
    assert endings == {Code.OK, Code.INVALID_ARGUMENT}
    assert support_at(node) == truth


def test_bytes_that_are_not_grpc_end_the_connection(node, truth):
    with socket.create_connection(Address.parse(node.address), PATIENCE) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\n\r\n" * 9)
        with contextlib.suppress(ConnectionResetError):
            while connection.recv(4096):
                pass
    assert support_at(node) == truth


def test_huge_messages_are_never_held(node, connect, truth):
    assert support_at(node) == truth
    before, huge = node.peak_memory, bytes(128 << 20)
    for compression in (None, grpc.Compression.Gzip):
        assert connect(node.address)(huge, compression=compression).ending() != Code.OK
    assert node.peak_memory - before < len(huge) / 4
    assert support_at(node) == truth


def test_one_client_cannot_take_every_stream(node, connect, truth):
    open_stream = connect(node.address)
    streams = [open_stream(GREETING) for _ in range(300)]
    assert sum(stream.admitted() for stream in streams) == MAX_STREAMS - 4
    assert support_at(node) == truth


def test_a_full_node_refuses_until_a_stream_has_long_been_silent(servers, connect, model, truth):
    node = servers.synthetic(model, 0)
    mute = connect(node.address)()
    start, streams = time.monotonic(), []
    while (stream := connect(node.address)(GREETING)).admitted():
        streams.append(stream)
        assert len(streams) <= MAX_STREAMS or time.monotonic() - start > 10
    assert f"already serves {MAX_STREAMS} streams" in stream.call.details()
    # One that never greets loses its place in any case; one that has, only to a newcomer.
    assert mute.ending() == Code.RESOURCE_EXHAUSTED
    wait_until(lambda: connect(node.address)(GREETING).admitted() and streams[0].call.done())

    def attempt():
        with contextlib.suppress(fusion_center.RunError):
            return support_at(node)

    assert wait_until(attempt) == truth
