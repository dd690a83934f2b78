"""The tables and the figure of docs/screening.md: the real protocol on whole vectors, in memory.

python -m benchmarks.screening [complete] [reach] [growth] [dense]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import fusion_center
from sparsemeans.terminal import table

FIGURE = Path(__file__).parents[1] / "docs/figures/reach.png"
TIMES = (1, 1.5, 2, 2.5)


def cut(dimension: int) -> float:
    return -float(ndtri(0.025 / dimension))


def noise(machines: int, dimension: int, seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 0]).standard_normal((machines, dimension), np.float32)


def trial(x: np.ndarray, count: int, size: float, seed: int, reach: float | None = None) -> tuple:
    """Plants signals of both signs whose mean pooled z is `size`, in place of any earlier ones.

    Returns the features beyond the reach, those of them found, any that pooling lacks, and bits.
    """
    (machines, d), rng = x.shape, np.random.default_rng([seed, 1])
    support = rng.choice(d, count, replace=False)
    before = x[:, support]
    means = size / machines**0.5 * rng.choice([-1, 1], count)
    x[:, support] = means + rng.standard_normal((machines, count))
    z = np.abs(x.sum(axis=0, dtype=np.float64)) / machines**0.5
    result = fusion_center.estimate(x, reach=reach, seed=seed, timeout=3600)
    x[:, support] = before
    beyond, found = z > (reach or cut(d)), z[result.support]
    spent = result.communication.payload_bits.total
    return beyond.sum(), beyond[result.support].sum(), (found <= cut(d)).sum(), spent


def rows_of(trials: list[tuple]) -> list[str]:
    beyond, found, others, bits = np.sum(trials, axis=0)
    share = f"{found / beyond:.4f}" if beyond else ""
    return [str(len(trials)), f"{beyond:,}", share, str(others), f"{bits / len(trials):,.0f}"]


COLUMNS = ["runs", "features", "share found", "not pooling's", "bits"]


def complete() -> str:
    d, rows = 2**15, []
    for times in (0.8, 1, 1.5):
        trials = [trial(noise(64, d, seed), 50, times * cut(d), seed) for seed in range(100)]
        rows.append([f"{times:g}", *rows_of(trials)])
    return table(["mean / cut", *COLUMNS], rows)


def reach() -> str:
    """The hardest signals, whose mean is the reach itself. The runs share their other noise."""
    d, rows = 10**7, []
    x = noise(20, d, 0)
    for times, runs in zip(TIMES, (4, 20, 150, 150), strict=True):
        target = times * cut(d)
        trials = [trial(x, 100, target, seed, target) for seed in range(runs)]
        rows.append([f"{times:g}", f"{target:.2f}", *rows_of(trials)])
    return table(["reach / cut", "reach", *COLUMNS], rows)


def growth() -> str:
    from matplotlib.figure import Figure

    sizes = [10**4, 10**5, 10**6, 10**7]
    bits = {times: [] for times in (*TIMES, 3)}
    for d in sizes:
        x = noise(20, d, 0)
        for times, spent in bits.items():
            spent.append(trial(x, 10, 1.2 * times * cut(d), 0, times * cut(d))[-1])
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    panel = figure.subplots()
    panel.loglog(sizes, sizes, ":", color="black", label="d bits")
    for times, spent in bits.items():
        panel.loglog(sizes, spent, "o-", label=f"a reach of {times:g} times the cut")
    panel.set(xlabel="dimension d", ylabel="payload bits")
    panel.set_title("20 sites and 10 signals: the higher the reach, the slower bits grow")
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False)
    figure.savefig(FIGURE, dpi=110)
    slopes = {times: np.log10(spent[-1] / spent[-2]) for times, spent in bits.items()}
    rows = [[f"{t:g}", *(f"{one:,}" for one in bits[t]), f"{slopes[t]:.2f}"] for t in bits]
    return table(["reach / cut", *(f"{d:,}" for d in sizes), "last exponent"], rows)


def dense() -> str:
    d, rows = 2**15, []
    for machines in (10, 64):
        for times in (1, 2, 10):
            outcome = trial(noise(machines, d, 0), d // 2, times * cut(d), 0)
            each = f"{outcome[-1] / d / machines:.1f}"
            rows.append([str(machines), f"{times:g}", *rows_of([outcome])[1:-1], each])
    return table(["sites", "mean / cut", *COLUMNS[1:-1], "bits a value"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (complete, reach, growth, dense)}
    for name in sys.argv[1:] or parts:
        print(f"{name}\n{parts[name]()}\n", flush=True)
