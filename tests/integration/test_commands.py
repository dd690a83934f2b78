"""The commands and the Python API against live nodes: bad input, clean exits, gRPC's pitfalls."""

import asyncio
import contextlib
import dataclasses
import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import fusion_center
from fusion_center import InputError, RunError
from fusion_center.hosting.local import synthetic_hosted
from sparsemeans.synthetic import Model
from tests.integration.methods import METHODS
from tests.integration.processes import (
    CENTER,
    PATIENCE,
    center,
    center_json,
    environment,
    error_line,
    flags,
    run,
    said,
    wait_until,
)
from tests.integration.relay import Relays

ASK = {"top": 3, "sparsity": 3}


def test_the_demo_finds_the_signal_and_says_nothing_but_progress():
    done = center("demo", json=True)
    assert (done.returncode, said(done)) == (0, ["starting 64 nodes on loopback"])
    shown = json.loads(done.stdout)
    right = {name: one["support"] == shown["truth"] for name, one in shown["runs"].items()}
    assert not right.pop("one node alone")
    assert all(right.values())


def test_nodes_shows_each_node_and_fails_if_one_is_unusable(servers, nodes):
    done = center("nodes", nodes=nodes[:2])
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    assert [(row[0], row[1], row[-1]) for row in rows] == [(a, "3,000", "ready") for a in nodes[:2]]
    down = servers.reserve()
    done = center("nodes", nodes=[nodes[0], down], json=True)
    assert f"1 of 2 nodes cannot be used: {down} is unreachable" in error_line(done, 1)
    assert [node["dimension"] for node in json.loads(done.stdout)["nodes"]] == [3000, None]


def test_an_unreachable_node_is_named(servers):
    down = servers.reserve()
    line = error_line(center("estimate", nodes=down), 1)
    assert f"{down} is unreachable (connection refused)" in line


def test_a_peer_that_never_speaks_is_not_waited_for(servers):
    listener = servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    mute = f"127.0.0.1:{listener.getsockname()[1]}"
    for source in ("nodes", "center"):
        assert f"{mute} did not answer" in error_line(
            center("nodes", timeout=1, **{source: mute}), 1
        )


def test_host_names_are_resolved_or_named(nodes, truth, monkeypatch):
    def look_up(host, port, **_):
        if host != "node.test":
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    result = fusion_center.estimate(
        ["gone.test:1", nodes[0].replace("127.0.0.1", "node.test")], **ASK
    )
    assert result.support == truth
    assert result.communication.socket_bytes
    assert "does not resolve" in result.nodes.failed[0].reason


def test_nodes_that_differ_in_d_are_named(servers, nodes, model):
    other = servers.synthetic(dataclasses.replace(model, dimension=100), 0).address
    line = error_line(center("estimate", nodes=[nodes[0], other], machines=2, **ASK), 2)
    assert f"{other} has d = 100 but {nodes[0]} has d = 3000" in line


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"sparsity": 3000}, "--sparsity"),
        ({"top": 3001}, "--top"),
        ({"machines": 13}, "--machines"),
        ({"min_nodes": 13}, "--min-nodes"),
        ({"snr": 0}, "--snr"),
        ({"method": "pooled", "top": 3}, "--top"),
        ({"nodes": "127.0.0.1"}, "HOST:PORT"),
    ],
)
def test_an_option_that_does_not_fit_the_cluster_is_named(nodes, options, named):
    done = center("estimate", **{"nodes": nodes} | options)
    assert named in error_line(done, 2)
    assert done.stdout == ""


def test_a_bad_file_among_local_nodes_is_named(tmp_path):
    np.save(tmp_path / "good.npy", [0.0, 1.0, 2.0])
    np.save(tmp_path / "bad.npy", [0.0, np.nan, 2.0])
    done = run(*CENTER, "estimate", "--data", tmp_path / "good.npy", tmp_path / "bad.npy")
    assert "bad.npy" in error_line(done, 2)


def test_a_web_proxy_is_not_used(nodes, truth):
    with Relays(nodes[:1]) as proxy:
        url = f"http://{proxy.addresses[0]}"
        env = dict.fromkeys(("http_proxy", "https_proxy", "grpc_proxy"), url)
        env |= {"no_proxy": "", "no_grpc_proxy": ""}
        assert center_json("estimate", env, nodes=nodes, **METHODS["top-l"])["support"] == truth
        assert proxy[0].connections == 0


def test_a_vector_may_pass_grpcs_default_message_limit():
    model = Model(dimension=6_000_000, sparsity=2, snr=2.0)
    with (
        synthetic_hosted(model, 1) as hosts,
        Relays([str(hosts.wait()[0][0])]) as relays,
    ):
        result = fusion_center.estimate(relays.addresses, method="pooled", sparsity=2)
        assert result.communication.socket_bytes.total == sum(relays.settled())
    assert result.support == model.truth()[0].tolist()
    assert result.communication.payload_bits.up == 32 * model.dimension


def test_the_api_works_inside_a_running_event_loop(nodes, truth):
    async def notebook_cell():
        with fusion_center.connect(nodes) as cluster:
            kept = cluster.estimate(**METHODS["adaptive"])
        with pytest.raises(InputError, match="closed"):
            cluster.estimate(**ASK)
        return kept.support, fusion_center.estimate(nodes, **METHODS["top-l"]).support

    assert asyncio.run(notebook_cell()) == (truth, truth)


def test_connect_fails_if_no_node_answers(servers):
    with pytest.raises(RunError, match="no node is answering"):
        fusion_center.connect([servers.reserve()])


def test_runs_leave_no_descriptor_open(servers, nodes, rogues):
    def count():
        return len(list(Path("/proc/self/fd").iterdir()))

    addresses = [servers.reserve(), rogues["quits"], rogues["not protobuf"], *nodes]
    fusion_center.estimate(addresses, machines=5, **ASK)
    before = count()
    for _ in range(10):
        fusion_center.estimate(addresses, machines=5, **ASK)
    wait_until(lambda: count() <= before, 20)


FORKS = """
import os, sys, time, warnings, fusion_center
warnings.simplefilter("ignore", DeprecationWarning)
cluster = fusion_center.connect(sys.argv[1:])
if not os.fork():
    try:
        cluster.estimate(top=3, sparsity=3)
    except fusion_center.RunError as error:
        print(error, flush=True)
    cluster.close()
    os._exit(0)
os.wait()
for _ in range(30):
    if not os.fork():
        time.sleep(0.01)
        os._exit(0)
    assert os.wait()[1] == 0, "a child that never used gRPC crashed"
result = cluster.estimate(top=3, sparsity=3)
print(result.support, result.nodes.failed)
"""


def test_a_forked_child_fails_at_once_and_an_unclosed_cluster_exits_quietly(nodes, truth):
    done = run(sys.executable, "-c", FORKS, *nodes)
    assert (done.returncode, done.stderr) == (0, "")
    in_child, in_parent = done.stdout.splitlines()
    assert "spawn" in in_child
    assert in_parent == f"{truth} []"


def test_few_open_files_are_raised_or_named(nodes):
    def limited(which):
        words = flags(nodes=nodes)
        return run("sh", "-c", f'ulimit {which} 24 && exec "$@"', "sh", *CENTER, "nodes", *words)

    assert limited("-Sn").returncode == 0
    assert "ulimit" in error_line(limited("-n"), 2)


@pytest.fixture
def _ctrl_c_works():
    """A shell starts background jobs with SIGINT ignored, and children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def _state(pid):
    """Linux's letter for a process: S waits, and Z has ended."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except OSError:
        return "Z"


def _hosts_of(pid):
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            is_child = f"PPid:\t{pid}\n" in (folder / "status").read_text()
            if is_child and b"machine_node.host" in (folder / "cmdline").read_bytes():
                found.append(int(folder.name))
    return found


def _keeps_waiting(pid):
    return all(_state(pid) == "S" and not time.sleep(0.02) for _ in range(10))


@pytest.mark.usefixtures("_ctrl_c_works")
@pytest.mark.parametrize(
    ("ending", "status"),
    [(0, 0), (signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)],
)
def test_no_node_outlives_its_command(ending, status):
    words = [*CENTER, "demo", *flags(machines=8, dimension=4096, snr=1)]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, env=environment(), **pipes) as command:
        # Holding one host back keeps the command from ending before its signal.
        held = wait_until(lambda: _hosts_of(command.pid))[0]
        os.kill(held, signal.SIGSTOP)
        wait_until(lambda: _keeps_waiting(command.pid))
        hosts = _hosts_of(command.pid)
        command.send_signal(ending)
        with contextlib.suppress(ProcessLookupError):
            os.kill(held, signal.SIGCONT)
        errors = command.communicate(timeout=PATIENCE)[1]
    assert (command.returncode, errors) == (status, "starting 8 nodes on loopback\n")
    wait_until(lambda: {_state(host) for host in hosts} == {"Z"})


@pytest.mark.usefixtures("_ctrl_c_works")
def test_ctrl_c_ends_a_waiting_run_quietly_and_keeps_its_ledger(rogues, tmp_path):
    with Relays([rogues["silent"]]) as relays:
        options = {"nodes": relays.addresses, "timeout": 86400, "ledger": tmp_path / "l", **ASK}
        words = [*CENTER, "estimate", *flags(**options)]
        with subprocess.Popen(words, env=environment(), stderr=subprocess.PIPE) as command:
            wait_until(lambda: relays.totals()[1] and _keeps_waiting(command.pid))
            command.send_signal(signal.SIGINT)
            errors = command.communicate(timeout=PATIENCE)[1]
    assert command.returncode == 130
    assert all(line.startswith(b"working: ") for line in errors.splitlines())
    assert "hello" in (tmp_path / "l").read_text()
