"""What the search for K signals costs beside the best one-shot plan. See docs/adaptive.md.

    python benchmarks/adaptive.py [payload] [elsewhere] [wire] [--scale 1] [--jobs N]

Every adaptive run is the real protocol on whole vectors with fresh noise, and a row's two adaptive
columns see the same data. The one-shot columns are calculated.
"""

import argparse
import dataclasses
import math

import numpy as np

import fusion_center
from fusion_center.hosting.local import synthetic_hosted
from fusion_center.methods.voting.plan import plan_one_shot
from fusion_center.options import Options
from fusion_center.result import Plan
from fusion_center.simulation.study import AS_IN_THE_PAPER, PAPER_METHODS, Point, Study
from fusion_center.simulation.sweep import sweep
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell

D, M = 32768, 64
# Each point's trials. A weak signal takes far longer to find.
PAYLOAD = {
    Point(D, M, 1, 0.03): 50,
    Point(D, M, 1, 0.05): 100,
    Point(D, M, 1, 0.1): 300,
    Point(D, M, 1, 0.2): 300,
    Point(D, M, 1, 0.3): 300,
    Point(D, M, 1, 0.5): 200,
    Point(D, M, 1, 0.9): 100,
    Point(D, M, 5, 0.1): 50,
    Point(D, M, 5, 0.3): 100,
}
ELSEWHERE = {
    Point(1024, 64, 1, 0.2): 100,
    Point(2**18, 64, 1, 0.2): 40,
    Point(D, 16, 1, 0.4): 100,
    Point(D, 256, 1, 0.1): 40,
    Point(D, 64, 20, 0.3): 30,
}
WIRE = {Point(D, M, 1, snr): 20 for snr in (0.1, 0.3, 0.5)}
COMPACT = dataclasses.replace(AS_IN_THE_PAPER, coding="compact")


def one_shot(point: Point, method: str, options: Options) -> Plan:
    """Planned for normal noise and nothing else, which is the cheapest."""
    options = dataclasses.replace(options, assume_gaussian=True)
    return plan_one_shot(Study(points=(), options=options).problem(point, method))


def chance(plan: Plan) -> float:
    return plan.success_probability or 0.0


def payload_line(point: Point, trials: int, jobs: int) -> list[object]:
    best = one_shot(point, "exact", COMPACT)
    paper = min(
        (one_shot(point, method, AS_IN_THE_PAPER) for method in PAPER_METHODS),
        key=lambda plan: (-min(chance(plan), 0.95), plan.expected_bits),
    )
    line: list[object] = [*point, trials]
    line += [f"{plan.expected_bits:,.0f} ({chance(plan):.3f})" for plan in (best, paper)]
    for assume_gaussian in (True, False):
        options = dataclasses.replace(COMPACT, assume_gaussian=assume_gaussian)
        study = Study(points=(point,), methods=("adaptive",), trials=trials, options=options)
        [row] = sweep(study, jobs)
        line.append(f"{row.bits:,.0f} ± {row.bits_high - row.bits:,.0f} ({row.success:.3f})")
        # Bits are comparable only between methods that reach the same confidence.
        reached = chance(best) >= COMPACT.confidence
        line.append(f"{best.expected_bits / row.bits:.1f}" if reached else "-")
    return line


def wire_line(point: Point, trials: int, jobs: int) -> list[object]:
    """Live nodes and open connections, with a new cluster for each trial."""
    best = one_shot(point, "exact", dataclasses.replace(COMPACT, minimize="wire"))
    runs = [
        {"method": best.method, "assume_gaussian": True},
        {"method": "adaptive", "assume_gaussian": True},
        {"method": "adaptive"},
    ]
    outcomes = np.array([_live(point, runs, seed) for seed in range(trials)], dtype=float)
    errors = 1.96 * outcomes[:, :, 1].std(axis=0, ddof=1) / math.sqrt(trials)
    means = outcomes.mean(axis=0)
    cells = [
        f"{spent:,.0f} ± {error:,.0f} ({success:.2f})"
        for (success, spent, _), error in zip(means, errors, strict=True)
    ]
    return [*point, trials, *cells, f"{means[2, 2]:.1f}", f"{means[0, 1] / means[2, 1]:.1f}"]


def _live(point: Point, runs: list[dict], seed: int) -> list[tuple[bool, int, int]]:
    known = {"sparsity": point.sparsity, "snr": point.snr}
    model = Model(dimension=point.dimension, seed=seed, **known)
    with (
        synthetic_hosted(model, point.available) as hosts,
        fusion_center.connect(list(map(str, hosts.wait()[0]))) as cluster,
    ):
        results = [cluster.estimate(alternative="greater", **known, **run) for run in runs]
    truth = model.truth()[0].tolist()
    return [
        (one.support == truth, one.communication.socket_bytes.total, one.communication.rounds)
        for one in results
    ]


_BITS = ["best one-shot", "the paper's count", "--assume-gaussian", "gain", "default", "gain"]
PARTS = {
    "payload": (PAYLOAD, payload_line, _BITS),
    "elsewhere": (ELSEWHERE, payload_line, _BITS),
    "wire": (WIRE, wire_line, ["best one-shot", "--assume-gaussian", "default", "rounds", "gain"]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--scale", type=float, default=1, help="multiplies every row's trials")
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default one a core)")
    arguments = parser.parse_args()
    if set(arguments.parts) - PARTS.keys() or not 0 < arguments.scale <= 1000:
        parser.error(f"give some of {', '.join(PARTS)}, and a scale above 0 and at most 1000")
    for name in arguments.parts or PARTS:
        points, measure, header = PARTS[name]
        lines = []
        for point, trials in points.items():
            lines.append(measure(point, max(round(trials * arguments.scale), 2), arguments.jobs))
            tell(" | ".join(map(str, lines[-1])))
        print(table(["d", "M", "K", "r", "trials", *header], lines), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
