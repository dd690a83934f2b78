"""Many runs from concurrent clients against one center, while its nodes are killed and restarted.

    python -m benchmarks.soak [--runs 1000] [--clients 8] [--seed 0]

Exits with 1 on a hang, a crash, a failed run, growth, or too many wrong answers. Linux only.
"""

import argparse
import random
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import NamedTuple

from scipy import stats

from fusion_center import RunError
from fusion_center.options import Options
from fusion_center.service.client import estimate_at, nodes_at
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell
from tests.integration.processes import Server, Servers, flags

SHAPE = {"dimension": 4096, "sparsity": 3, "snr": 0.35}
NODES, TIMEOUT = 16, 60
# Every fourth node is never killed, so that its growth can be seen.
STEADY = range(0, NODES, 4)
RUNS_BETWEEN_KILLS, DOWN_AT_ONCE = 10, 2
# Caches fill in this share of the runs. Growth is counted from then on.
WARM_UP = 0.25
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


class Cluster:
    def __init__(self, servers: Servers, nodes_file: Path, seed: int) -> None:
        self._servers, self._nodes_file, self._seed = servers, nodes_file, seed
        self._rng = random.Random(seed)
        self._addresses = [servers.reserve() for _ in range(NODES)]
        self._started: list[Server] = []
        self._down: list[int] = []
        self._killed: list[Server] = []
        self._nodes = [self._start(node) for node in range(NODES)]
        nodes_file.write_text(" ".join(node.address for node in self._nodes))
        self.center = servers.center(nodes_file=nodes_file)
        self._started.append(self.center)
        tell(f"the center is at {self.center.address}")

    @property
    def kills(self) -> int:
        return len(self._killed)

    def kill_one_and_restart_another(self) -> None:
        victim = self._rng.choice([n for n in range(NODES) if n not in (*STEADY, *self._down)])
        if self._nodes[victim].process.poll() is None:
            self._nodes[victim].kill()
            self._killed.append(self._nodes[victim])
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
        """The center's memory and descriptors, then each steady node's, with no link open."""
        self._nodes_file.write_text(self._servers.reserve())
        nodes_at(self.center.address, TIMEOUT, None)
        # An idle center gives its free memory back.
        time.sleep(3)
        self._nodes_file.write_text(" ".join(self._addresses))
        watched = [self.center, *(self._nodes[node] for node in STEADY)]
        return [(server.memory, server.descriptors) for server in watched]

    def _start(self, node: int) -> Server:
        seed, life = self._seed, len(self._started)
        words = flags(listen=self._addresses[node], synthetic=True, replica=life, **SHAPE)
        server = self._servers.start(sys.executable, "-c", FRESH_NODE, seed, life, "serve", *words)
        self._started.append(server)
        return server


def one_run(center: str, number: int, truth: list[int]) -> Outcome:
    method = list(METHODS)[number % len(METHODS)]
    options, start = Options(seed=number, timeout=TIMEOUT, **METHODS[method]), time.monotonic()
    try:
        result = estimate_at(center, options, None)
    except RunError as error:
        return Outcome(method, time.monotonic() - start, str(error))
    if options.sparsity:
        wrong, risk = result.support != truth, 1 - (result.plan.success_probability or 0)
    else:
        wrong, risk = not set(result.support) <= set(truth), options.level
    failed = {failure.address for failure in result.nodes.failed}
    mid_run = any(entry.round and entry.node in failed for entry in result.ledger)
    return Outcome(method, time.monotonic() - start, "", wrong, risk, bool(failed), mid_run)


def soak(cluster: Cluster, numbers: range, clients: int, truth: list[int]) -> list[Outcome]:
    with ThreadPoolExecutor(clients) as threads:
        runs = [threads.submit(one_run, cluster.center.address, n, truth) for n in numbers]
        for done, _ in enumerate(as_completed(runs), numbers.start + 1):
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
    for name, default in (("--runs", 1000), ("--clients", 8), ("--seed", 0)):
        parser.add_argument(name, type=int, default=default)
    given = parser.parse_args()
    truth, warm = Model(seed=given.seed, **SHAPE).truth()[0].tolist(), int(WARM_UP * given.runs)
    with tempfile.TemporaryDirectory() as folder, Servers() as servers:
        cluster = Cluster(servers, Path(folder, "nodes"), given.seed)
        outcomes = soak(cluster, range(warm), given.clients, truth)
        before = cluster.at_rest()
        outcomes += soak(cluster, range(warm, given.runs), given.clients, truth)
        crashes = cluster.crashes()
        checks = [("crashes", crashes, 0, not crashes), *check_answers(outcomes)]
        checks += [] if crashes else check_growth(before, cluster.at_rest())
    for error in sorted({one.error for one in outcomes} - {""}):
        tell(error)
    print(
        f"{len(outcomes):,} runs from {given.clients} clients, {cluster.kills} nodes killed. "
        f"{sum(one.lacked_a_node for one in outcomes)} runs lacked a node, and "
        f"{sum(one.lost_one_mid_run for one in outcomes)} lost one mid-run. "
        f"The longest took {max(one.seconds for one in outcomes):.1f} s.\n"
    )
    rows = [(name, value, limit, "ok" if met else "MISS") for name, value, limit, met in checks]
    print(table(("", "measured", "allowed", ""), rows, "<>><"))
    return int(not all(met for *_, met in checks))


if __name__ == "__main__":
    sys.exit(main())
