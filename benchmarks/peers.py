"""A Top-10 vote among 64 node processes, beside Flower and a bare echo. See docs/benchmarks.md.

python -m benchmarks.peers          needs Flower: pip install '.[bench]'
python -m benchmarks.peers echo     only ours and the echo
"""

import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import fusion_center
from benchmarks.timing import MIB, TOP_10, seconds
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell
from tests.integration.processes import Server, Servers, center_json, reserved_address, run
from tests.integration.relay import Relays

MODEL, NODES, ROUNDS = Model(dimension=32768, sparsity=1, snr=0.5), 64, 60
TRUTH = MODEL.truth()[0].tolist()
_VOTE = Path(__file__).with_name("flower_vote.py")
_QUIET = {
    "FLWR_TELEMETRY_ENABLED": "0",
    "FLWR_DISABLE_UPDATE_CHECK": "1",
    "FLWR_LOG_LEVEL": "ERROR",
}


class Figures(NamedTuple):
    round: float
    launch: float
    memory: float
    socket_bytes: float


def ours_and_echo(files: list[Path]) -> tuple[Figures, float]:
    with Servers() as servers:
        started = time.perf_counter()
        nodes = [servers.node(data=path) for path in files]
        addresses = [node.address for node in nodes]
        assert (
            center_json("estimate", nodes=addresses, machines=NODES, **TOP_10)["support"] == TRUTH
        )
        launch = time.perf_counter() - started
        echo = (sys.executable, "-m", "benchmarks.echo")
        echoes = [server.address for server in [servers.start(*echo) for _ in files]]
        ours, floor = [], []
        with fusion_center.connect(addresses) as cluster:
            result = cluster.estimate(machines=NODES, **TOP_10)
            # In turns, so that both meet the same weather.
            for _ in range(5):
                floor += map(float, run(*echo, ROUNDS, *echoes).stdout.split())
                ours += seconds(lambda: cluster.estimate(machines=NODES, **TOP_10), ROUNDS)
        memory = median(node.memory for node in nodes)
    carried = result.communication.socket_bytes.total / NODES
    return Figures(median(ours), launch, memory, carried), median(floor)


def flower(files: list[Path], folder: str) -> Figures:
    environment = _QUIET | {"FLWR_HOME": folder, "OPENBLAS_NUM_THREADS": "1"}

    def start(servers: Servers, *words: object) -> Server:
        return servers.start(sys.executable, _VOTE, *words, env=environment)

    def carried(rounds: int) -> int:
        with Servers() as servers, reserved_address() as address:
            server = start(servers, "server", address, 1, rounds)
            with Relays([server.address]) as relays:
                start(servers, "client", relays.addresses[0], files[0]).process.wait()
                return sum(relays.settled())

    with Servers() as servers, reserved_address() as address:
        started = time.perf_counter()
        server = start(servers, "server", address, NODES, 2 * ROUNDS)
        clients = [start(servers, "client", server.address, path) for path in files]
        answer, _ = server.process.stdout.readline().split()
        launch = time.perf_counter() - started
        assert [int(answer)] == TRUTH
        rounds = [float(server.process.stdout.readline().split()[1]) for _ in range(ROUNDS)]
        memory = median(client.memory for client in clients)
    return Figures(median(rounds), launch, memory, (carried(220) - carried(20)) / 200)


def main(with_flower: bool) -> None:
    name = f"Flower {version('flwr')}" if with_flower else ""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"site{node}.npy") for node in range(NODES)]
        for node, path in enumerate(files):
            np.save(path, MODEL.vector(node))
        tell("sparsemeans and the echo")
        ours, echo = ours_and_echo(files)
        print(
            f"A warm Top-10 round takes {1e3 * ours.round:.1f} ms, and a bare echo's "
            f"{1e3 * echo:.1f} ms: a ratio of {ours.round / echo:.2f}.\n"
        )
        if not with_flower:
            return
        tell(name)
        peer = flower(files, folder)
    rows = {
        "a warm Top-10 round, ms": 1e3,
        "launch to answer, s": 1,
        "memory of a node, MiB": 1 / MIB,
        "socket bytes a node a round": 1,
    }
    lines = [
        [what, f"{unit * us:.1f}", f"{unit * them:.1f}", f"{them / us:.1f}"]
        for (what, unit), us, them in zip(rows.items(), ours, peer, strict=True)
    ]
    title = f"{NODES} node processes, d = {MODEL.dimension}"
    print(table([title, "sparsemeans", name, "gain"], lines, "<>>>"), end="\n\n")


if __name__ == "__main__":
    main(with_flower=sys.argv[1:] != ["echo"])
