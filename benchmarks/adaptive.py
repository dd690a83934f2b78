"""What the adaptive method costs beside the paper's four and pooling. See docs/adaptive.md.

    python benchmarks/adaptive.py [payload] [elsewhere] [wire] [unknown] [--trials 500]

Every adaptive run is the real protocol on whole vectors with fresh noise.
"""

import argparse
import dataclasses
import math

import joblib
import numpy as np

import fusion_center
from fusion_center.hosting.local import synthetic_hosted
from fusion_center.methods.screening.plan import z_cut
from fusion_center.simulation.study import AS_IN_THE_PAPER, PAPER_METHODS, Point, Study
from fusion_center.simulation.sweep import Row, sweep
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell

D, M = 32768, 64
# (K, r): the most mean payload bits that we accept.
TARGETS = {
    (1, 0.03): 1_200_000,
    (1, 0.05): 140_000,
    (1, 0.1): 26_000,
    (1, 0.2): 3_800,
    (1, 0.3): 1_000,
    (1, 0.5): 270,
    (1, 0.9): 90,
    (5, 0.1): 75_000,
    (5, 0.3): 2_500,
}
ELSEWHERE = (
    Point(1024, 64, 1, 0.2),
    Point(2**18, 64, 1, 0.2),
    Point(D, 16, 1, 0.4),
    Point(D, 256, 1, 0.1),
    Point(D, 64, 20, 0.3),
)


def papers_rows(point: Point, trials: int) -> list[Row]:
    return sweep(Study(points=(point,), trials=trials, options=AS_IN_THE_PAPER))


def compared(points: list[Point], trials: int) -> str:
    options = dataclasses.replace(AS_IN_THE_PAPER, coding="compact")
    lines = []
    for point in points:
        tell(point)
        paper = min(papers_rows(point, trials), key=lambda row: (-min(row.success, 0.95), row.bits))
        [ours] = sweep(
            Study(points=(point,), methods=("adaptive",), trials=trials, options=options)
        )
        target = TARGETS.get(point[2:]) if point[:2] == (D, M) else None
        lines.append(
            [
                *point,
                *(f"{paper.success:.3f}", f"{paper.bits:,.0f}", f"{ours.success:.3f}"),
                f"{ours.bits:,.0f} ± {ours.bits_high - ours.bits:,.0f}",
                f"{paper.bits / ours.bits:.1f}",
                f"{target:,}" if target else "",
            ]
        )
    header = ["d", "M", "K", "r", "paper: success", "bits", "adaptive: success", "bits", "gain"]
    return table([*header, "target"], lines)


def payload(trials: int) -> str:
    return compared([Point(D, M, *key) for key in TARGETS], trials)


def elsewhere(trials: int) -> str:
    return compared(list(ELSEWHERE), trials // 5)


def wire(trials: int) -> str:
    """Live nodes and open connections, with a new cluster for each trial."""
    lines = []
    for snr in (0.1, 0.3, 0.5):
        point = Point(D, M, 1, snr)
        tell(point)
        study = Study(points=(point,), options=AS_IN_THE_PAPER)
        reliable = [row.method for row in papers_rows(point, trials) if row.success >= 0.95]
        runs = {
            method: dataclasses.asdict(study.problem(point, method).options)
            for method in PAPER_METHODS
            if method in reliable
        }
        runs["adaptive"] = {"method": "adaptive", "alternative": "greater", "sparsity": 1}
        outcomes = [_live(snr, runs, seed) for seed in range(trials // 10)]
        means = dict(zip(runs, np.mean(outcomes, axis=0), strict=True))
        success, ours, rounds = means.pop("adaptive")
        error = 1.96 * np.std(outcomes, axis=0, ddof=1)[-1, 1] / math.sqrt(len(outcomes))
        method = min(means, key=lambda method: means[method][1])
        paper = means[method][1]
        shown = [f"{success:.2f}", f"{ours:,.0f} ± {error:,.0f}", f"{rounds:.1f}"]
        lines.append([snr, method, f"{paper:,.0f}", *shown, f"{paper / ours:.1f}"])
    header = ["r", "paper's fewest", "socket bytes", "adaptive: success", "socket bytes", "rounds"]
    return table([*header, "gain"], lines)


def _live(snr: float, runs: dict[str, dict], seed: int) -> list[tuple[bool, int, int]]:
    model = Model(dimension=D, sparsity=1, snr=snr, seed=seed)
    with (
        synthetic_hosted(model, M) as hosts,
        fusion_center.connect(list(map(str, hosts.wait()[0]))) as cluster,
    ):
        results = [cluster.estimate(**options | {"snr": snr}) for options in runs.values()]
    truth = model.truth()[0].tolist()
    return [
        (one.support == truth, one.communication.socket_bytes.total, one.communication.rounds)
        for one in results
    ]


def unknown(trials: int) -> str:
    """No K and no r. The signals' pooled z is a multiple of Bonferroni's cut."""
    lines = []
    for sparsity, multiple in ((0, 0), (50, 0.8), (50, 1), (50, 1.5)):
        tell(f"K = {sparsity}, at {multiple} of the cut")
        count = trials // 5 if sparsity else trials
        jobs = (joblib.delayed(_screened)(sparsity, multiple, seed) for seed in range(count))
        pooled, shared, extra, false, bits = np.sum(joblib.Parallel(-1)(jobs), axis=0)
        found = [f"{pooled:,}", f"{shared / pooled:.3f}", extra, f"{false / count:.3f}"]
        saving = 32 * D * M * count / bits
        lines.append([sparsity, multiple, count, *found, f"{bits / count:,.0f}", f"{saving:.1f}"])
    header = ["K", "z / cut", "runs", "pooling found", "share found", "others"]
    return table([*header, "runs with a false hit", "bits", "float32 / bits"], lines)


def _screened(sparsity: int, multiple: float, seed: int) -> list[int]:
    rng = np.random.default_rng([sparsity, round(10 * multiple), seed])
    cut = z_cut(Study(points=()).problem(Point(D, M, 1, 1.0), "pooled"))
    x = rng.standard_normal((M, D), dtype=np.float32)
    support = rng.choice(D, sparsity, replace=False)
    x[:, support] += rng.choice([-1, 1], sparsity) * multiple * cut / math.sqrt(M)
    pooled = set(fusion_center.estimate(x, method="pooled").support)
    result = fusion_center.estimate(x)
    found = set(result.support)
    false = bool(found - set(support.tolist()))
    bits = result.communication.payload_bits.total
    return [len(pooled), len(found & pooled), len(found - pooled), false, bits]


def main() -> None:
    parts = {part.__name__: part for part in (payload, elsewhere, wire, unknown)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--trials", type=int, default=500, help="for the main table")
    arguments = parser.parse_args()
    if set(arguments.parts) - parts.keys() or arguments.trials < 20:
        parser.error(f"give some of {', '.join(parts)}, and at least 20 trials")
    for name in arguments.parts or parts:
        print(parts[name](arguments.trials), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
