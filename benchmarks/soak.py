"""Many runs from concurrent clients, while nodes and the center are killed and restarted.

    python -m benchmarks.soak [--runs 1000] [--clients 8] [--dialling 10] [--seed 0]

Every link has mutual TLS. Some nodes dial the center, and it dials the rest.
Exits with 1 on a hang, a crash, a failed run, growth, or too many wrong answers. Linux only.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from scipy import stats

from fusion_center import RunError
from fusion_center.network.certificates import Authority
from fusion_center.options import Options
from fusion_center.service.client import estimate_at, nodes_at
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell
from tests.integration.processes import Server, Servers, flags, wait_until

SHAPE = {"dimension": 4096, "sparsity": 3, "snr": 0.35}
NODES, TIMEOUT = 16, 60
# Every fourth node is never killed, so that its growth can be seen.
STEADY = range(0, NODES, 4)
RUNS_BETWEEN_KILLS, DOWN_AT_ONCE = 10, 2
# The center is killed after these shares of the runs. Its last self then fills its caches, and
# growth is counted from the end of the warm-up.
CENTER_KILLS, WARM_UP = (0.04, 0.08, 0.12, 0.16, 0.2), 0.45
MEMORY_GROWTH = 0.05
SIGNIFICANCE = 0.001

# A low confidence, so that there are enough wrong answers to test it.
KNOWN = {"sparsity": SHAPE["sparsity"], "snr": SHAPE["snr"], "confidence": 0.9}
METHODS = {
    "top-l": {"method": "top-l", **KNOWN},
    "threshold": {"method": "threshold", "values": True, **KNOWN},
    "pooled": {"method": "pooled", **KNOWN},
    "adaptive": {"method": "adaptive", **KNOWN},
    "adaptive, K unknown": {"method": "adaptive", "alpha": 0.1},
}

# `machine-node`, but with new noise for each run. On fixed data a thousand runs would repeat a
# few answers, and their errors would say nothing about the confidence.
FRESH_NODE = f"""
import itertools, sys
from machine_node import answers, cli, node, site, vector
from sparsemeans.synthetic import Model

model, replicas = Model(seed=int(sys.argv[1]), **{SHAPE}), itertools.count(int(sys.argv[2]) << 32)

def fresh_run(_site, _vector, wire):
    drawn = site.synthetic_site(model, next(replicas))
    return answers.Run(drawn, vector.Vector(drawn.z), wire)

node.Run = fresh_run
sys.exit(cli.main(sys.argv[3:]))
"""


class Outcome(NamedTuple):
    method: str
    seconds: float
    error: str = ""
    wrong: bool = False
    # The chance of a wrong answer that the run itself reported.
    risk: float = 0.0
    lacked_a_node: bool = False
    lost_one_mid_run: bool = False
    # Whether it had to be asked again, because the center was killed.
    repeated: bool = False


class Cluster:
    def __init__(self, servers: Servers, folder: Path, seed: int, dialling: int) -> None:
        self._servers, self._folder, self._seed = servers, folder, seed
        self._rng = random.Random(seed)
        self._names = [f"site{node:02}" for node in range(NODES)]
        # Where each node listens, if it does.
        self._listen = {node: servers.reserve() for node in range(NODES - dialling)}
        self._accept, self._nowhere, self.address = (servers.reserve() for _ in range(3))
        self._dialling = dialling
        authority = Authority.create()
        for role in ("center", "client"):
            authority.issue(role, folder / role)
        for name in self._names:
            authority.issue("node", folder / name, name=name)
        self.client_tls = str(folder / "client")
        self._started: list[Server] = []
        self._down: list[int] = []
        self._killed: list[Server] = []
        self._nodes = [self._start(node) for node in range(NODES)]
        self._list([self._nodes[node].address for node in self._listen], self._names)
        self.node_kills = self.center_kills = 0
        # Held while the center is down.
        self.restarting = threading.Lock()
        self._center = self._start_center()

    def kill_and_restart_the_center(self) -> None:
        with self.restarting:
            self.center_kills += 1
            self._kill(self._center)
            self._center = self._start_center()

    def kill_one_and_restart_another(self) -> None:
        victim = self._rng.choice([n for n in range(NODES) if n not in (*STEADY, *self._down)])
        self._kill(self._nodes[victim])
        self.node_kills += 1
        self._down.append(victim)
        if len(self._down) > DOWN_AT_ONCE:
            node = self._down.pop(0)
            self._nodes[node] = self._start(node)

    def crashes(self) -> int:
        return sum(
            "Traceback" in server.stderr
            or (server not in self._killed and server.process.poll() is not None)
            for server in self._started
        )

    def at_rest(self) -> list[tuple[int, int]]:
        """The center's memory and descriptors, then each steady node's.

        Every node is up. One that dials has one new link, and the others have none.
        """
        while self._down:
            node = self._down.pop()
            self._nodes[node] = self._start(node)
        self._list([], [])
        self._ready()
        self._list([], self._names)
        wait_until(lambda: time.sleep(0.5) or self._ready() == self._dialling)
        # An idle center gives its free memory back.
        time.sleep(3)
        self._list(list(self._listen.values()), self._names)
        watched = [self._center, *(self._nodes[node] for node in STEADY)]
        return [(server.memory, server.descriptors) for server in watched]

    def _ready(self) -> int:
        return sum(not node.problem for node in nodes_at(self.address, TIMEOUT, self.client_tls))

    def _list(self, addresses: list[str], names: list[str]) -> None:
        (self._folder / "nodes").write_text(" ".join(addresses or [self._nowhere]))
        (self._folder / "admitted").write_text(" ".join(names))

    def _kill(self, server: Server) -> None:
        if server.process.poll() is None:
            server.kill()
            self._killed.append(server)

    def _start_center(self) -> Server:
        files = {"nodes_file": "nodes", "admit": "admitted", "tls": "center", "log_runs": "runs"}
        center = self._servers.center(
            self.address,
            accept=self._accept,
            **{flag: self._folder / name for flag, name in files.items()},
            **({"wait_for": max(self._dialling - DOWN_AT_ONCE, 1)} if self._dialling else {}),
        )
        self._started.append(center)
        tell(f"the center is at {center.address}")
        return center

    def _start(self, node: int) -> Server:
        seed, life = self._seed, len(self._started)
        way = {"listen": self._listen[node]} if node in self._listen else {"dial": self._accept}
        tls = self._folder / self._names[node]
        words = flags(synthetic=True, replica=life, tls=tls, **way, **SHAPE)
        server = self._servers.start(sys.executable, "-c", FRESH_NODE, seed, life, "serve", *words)
        self._started.append(server)
        return server


def one_run(cluster: Cluster, number: int, truth: list[int]) -> Outcome:
    method = list(METHODS)[number % len(METHODS)]
    with cluster.restarting:
        center_kills = cluster.center_kills
    options, start = Options(seed=number, timeout=TIMEOUT, **METHODS[method]), time.monotonic()
    try:
        result = estimate_at(cluster.address, options, cluster.client_tls)
    except RunError as error:
        if cluster.center_kills > center_kills and str(error).startswith("the center at"):
            return one_run(cluster, number, truth)._replace(repeated=True)
        return Outcome(method, time.monotonic() - start, str(error))
    if options.sparsity:
        wrong, risk = result.support != truth, 1 - (result.plan.success_probability or 0)
    else:
        wrong, risk = not set(result.support) <= set(truth), options.level
    failed = {failure.address for failure in result.nodes.failed}
    mid_run = any(entry.round and entry.node in failed for entry in result.ledger)
    return Outcome(method, time.monotonic() - start, "", wrong, risk, bool(failed), mid_run)


def soak(
    cluster: Cluster, numbers: range, clients: int, truth: list[int], center_kills: set[int]
) -> list[Outcome]:
    with ThreadPoolExecutor(clients) as threads:
        runs = [threads.submit(one_run, cluster, n, truth) for n in numbers]
        for done, _ in enumerate(as_completed(runs), numbers.start + 1):
            if done in center_kills:
                cluster.kill_and_restart_the_center()
            if done % RUNS_BETWEEN_KILLS == 0:
                cluster.kill_one_and_restart_another()
            if done % 100 == 0:
                tell(f"{done} runs")
    return [run.result() for run in runs]


Check = tuple[str, object, object, bool]


def check_answers(outcomes: list[Outcome]) -> list[Check]:
    hangs = sum(one.seconds > TIMEOUT for one in outcomes)
    failed = sum(bool(one.error) for one in outcomes)
    checks: list[Check] = [("hangs", hangs, 0, not hangs), ("failed runs", failed, 0, not failed)]
    groups = {name: [one for one in outcomes if one.method == name] for name in METHODS}
    for name, group in (groups | {"all": outcomes}).items():
        wrong, expected = sum(one.wrong for one in group), sum(one.risk for one in group)
        # A sum of independent trials with this mean spreads no more than the binomial does.
        limit = int(stats.binom.isf(SIGNIFICANCE, len(group), expected / max(len(group), 1)))
        allowed = f"{limit} ({expected:.1f} expected)"
        checks.append((f"wrong answers: {name}", wrong, allowed, wrong <= limit))
    return checks


def check_growth(before: list[tuple[int, int]], after: list[tuple[int, int]]) -> list[Check]:
    checks: list[Check] = []
    pairs = list(zip(before, after, strict=True))
    for name, group in (("center", pairs[:1]), ("worst node", pairs[1:])):
        old, new = max(((a[0], b[0]) for a, b in group), key=lambda pair: pair[1] / pair[0])
        shown, fits = f"{old / 1e6:.1f} to {new / 1e6:.1f}", new <= old * (1 + MEMORY_GROWTH)
        checks.append((f"MB resident: {name}", shown, f"+{MEMORY_GROWTH:.0%}", fits))
        old, new = max(((a[1], b[1]) for a, b in group), key=lambda pair: pair[1] - pair[0])
        checks.append((f"descriptors: {name}", f"{old} to {new}", "+0", new <= old))
    return checks


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("--runs", 1000), ("--clients", 8), ("--dialling", 10), ("--seed", 0)):
        parser.add_argument(name, type=int, default=default)
    given = parser.parse_args()
    truth, warm = Model(seed=given.seed, **SHAPE).truth()[0].tolist(), int(WARM_UP * given.runs)
    with tempfile.TemporaryDirectory() as folder, Servers() as servers:
        cluster = Cluster(servers, Path(folder), given.seed, given.dialling)
        center_kills = {int(share * given.runs) for share in CENTER_KILLS}
        outcomes = soak(cluster, range(warm), given.clients, truth, center_kills)
        before = cluster.at_rest()
        outcomes += soak(cluster, range(warm, given.runs), given.clients, truth, center_kills)
        crashes = cluster.crashes()
        checks = [("crashes", crashes, 0, not crashes), *check_answers(outcomes)]
        checks += [] if crashes else check_growth(before, cluster.at_rest())
    for error in sorted({one.error for one in outcomes} - {""}):
        tell(error)
    print(
        f"{len(outcomes):,} runs from {given.clients} clients. {given.dialling} of {NODES} nodes "
        f"dial. {cluster.node_kills} nodes were killed, and the center {cluster.center_kills} "
        f"times, which cut off {sum(one.repeated for one in outcomes)} runs that were asked again. "
        f"{sum(one.lacked_a_node for one in outcomes)} runs lacked a node, and "
        f"{sum(one.lost_one_mid_run for one in outcomes)} lost one mid-run. "
        f"The longest took {max(one.seconds for one in outcomes):.1f} s.\n"
    )
    rows = [(name, value, limit, "ok" if met else "MISS") for name, value, limit, met in checks]
    print(table(("", "measured", "allowed", ""), rows, "<>><"))
    return int(not all(met for *_, met in checks))


if __name__ == "__main__":
    sys.exit(main())
