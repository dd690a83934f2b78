"""How time and memory grow with d and with the nodes. See docs/benchmarks.md.

python -m benchmarks.scale [long_vectors | unknown_k | commands | many_nodes]...
"""

import resource
import sys
import time
from collections.abc import Iterator
from statistics import median
from typing import TypeAlias

import fusion_center
from benchmarks.timing import MIB, TOP_10, seconds
from fusion_center.hosting.local import synthetic_hosted
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell
from tests.integration.processes import CENTER, NODE, Servers, center_json, flags, run

# What, its figure, its baseline, and their ratio.
Lines: TypeAlias = Iterator[tuple[str, str, str, float]]


def long_vectors() -> Lines:
    sizes, count = (2**15, 10**7), 64
    with Servers() as servers:
        models = [Model(dimension=size, sparsity=1, snr=0.5) for size in sizes]
        nodes = [
            [servers.synthetic(model, replica) for replica in range(count)] for model in models
        ]
        addresses = [[node.address for node in some] for some in nodes]
        clusters = [servers.enter_context(fusion_center.connect(some)) for some in addresses]
        times: list[list[float]] = [[], []]
        for _ in range(5):
            for cluster, taken in zip(clusters, times, strict=True):
                taken += seconds(lambda at=cluster: at.estimate(machines=count, **TOP_10), 40)
        centers = [servers.center(nodes=some) for some in addresses]
        for center, model in zip(centers, models, strict=True):
            for options in (TOP_10 | {"machines": count}, {"sparsity": 1, "snr": 0.5}):
                found = center_json("estimate", center=center.address, **options)["support"]
                assert found == model.truth()[0].tolist()
        short, long = (1e3 * median(taken) for taken in times)
        base, held = (max(node.peak_memory for node in some) / MIB for some in nodes)
        small, large = (center.peak_memory / MIB for center in centers)
    vector = 4 * sizes[1] / MIB
    yield "a warm Top-10 round, d = 10^7", f"{long:.1f} ms", f"{short:.1f} ms at 2^15", long / short
    yield (
        "a node's peak over its base",
        f"{held - base:.0f} MiB",
        f"{vector:.0f} MiB of float32",
        (held - base) / vector,
    )
    yield "the center's peak memory", f"{large:.0f} MiB", f"{small:.0f} MiB at 2^15", large / small


def many_nodes() -> Lines:
    """The paper's Setting 3, starting from the usual limit of 1,024 descriptors."""
    resource.setrlimit(
        resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    )
    model = Model(sparsity=1, snr=0.2)
    with synthetic_hosted(model, 1024) as hosts:
        addresses = list(map(str, hosts.wait()[0]))
        paper = {"rule": "simulation-a", "sparsity": 1, "snr": 0.2, "alternative": "greater"}
        result = center_json("estimate", nodes=addresses, **paper)
        assert (result["support"], result["nodes"]["contacted"]) == (
            model.truth()[0].tolist(),
            1024,
        )
        each: dict[int, list[float]] = {64: [], 1024: []}
        work = dict.fromkeys(each, 0.0)
        with fusion_center.connect(addresses) as cluster:
            for count in 5 * list(each):
                started = time.process_time()
                rounds = seconds(lambda n=count: cluster.estimate(machines=n, **TOP_10), 10)
                work[count] += 1e6 * (time.process_time() - started) / (50 * count)
                each[count] += [1e6 * taken / count for taken in rounds]
        memory = {}
        for count in each:
            with Servers() as servers:
                center = servers.center(nodes=addresses[:count])
                center_json("estimate", center=center.address, machines=count, **TOP_10)
                memory[count] = center.memory / MIB
    few, many = map(median, each.values())
    yield "a warm round, each of 1,024 nodes", f"{many:.0f} us", f"{few:.0f} us at 64", many / few
    for name, at, unit in (("work for each of", work, "us"), ("memory with", memory, "MiB")):
        shown = f"{at[1024]:.0f} {unit}", f"{at[64]:.0f} {unit} at 64"
        yield f"the center's {name} 1,024 nodes", *shown, at[1024] / at[64]


def unknown_k() -> Lines:
    """The default beside pooling, in turns. The center's work is all of its processor time."""
    model = Model(dimension=10**6, sparsity=5, snr=0.2)
    runs = {"auto": [], "pooled": []}
    with Servers() as servers:
        nodes = [servers.synthetic(model, replica) for replica in range(64)]
        cluster = servers.enter_context(fusion_center.connect([one.address for one in nodes]))
        for method in 6 * list(runs):
            wall, work = time.perf_counter(), time.process_time()
            result = cluster.estimate(method=method)
            wall, work = time.perf_counter() - wall, time.process_time() - work
            runs[method].append((wall, work, result.communication.socket_bytes.total / 1e6))
            assert set(model.truth()[0].tolist()) <= set(result.support)
    # The first run of each also pays for imports and the plan.
    default, pooled = (map(median, zip(*figures[1:], strict=True)) for figures in runs.values())
    rows = {"a run": "s", "the center's work": "s", "socket traffic": "MB"}
    for (what, unit), ours, all_values in zip(rows.items(), default, pooled, strict=True):
        shown = f"{ours:.2f} {unit}", f"{all_values:.2f} {unit} pooled"
        yield f"K unknown, d = 10^6: {what}", *shown, ours / all_values


def commands() -> Lines:
    def taken(*words: object) -> float:
        return median(seconds(lambda: run(*words).check_returncode(), 5))

    python = taken(sys.executable, "-c", "")
    helps = [(*CENTER,), (*CENTER, "estimate"), (*CENTER, "simulate"), (*NODE,), (*NODE, "serve")]
    huge = flags(dimension=10**9, available=10**5, sparsity=5, snr=0.05)
    for name, slowest in (
        ("the slowest --help", max(taken(*words, "--help") for words in helps)),
        ("plan at d = 10^9, M = 10^5", taken(*CENTER, "plan", *huge)),
    ):
        yield name, f"{slowest:.2f} s", f"{python:.2f} s to start Python", slowest / python


def main() -> None:
    lines = []
    for part in (long_vectors, unknown_k, commands, many_nodes):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            tell(part.__name__.replace("_", " "))
            lines += [[*shown, f"{ratio:.2f}"] for *shown, ratio in part()]
    print(table(["scale", "figure", "baseline", "ratio"], lines, "<><>"), end="\n\n")


if __name__ == "__main__":
    main()
