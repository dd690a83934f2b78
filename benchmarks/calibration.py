"""Does each method keep its stated chance where sites are imperfect? See docs/calibration.md.

    python benchmarks/calibration.py [METHOD...] [--runs 60] [--confidence 0.99] [--jobs N]

Exits with 1 if a cell is below its stated chance by more than sampling error.
"""

import argparse
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import joblib
import numpy as np
from scipy.special import ndtri
from scipy.stats import binom

import fusion_center
from sparsemeans.terminal import table, tell

D, M, K, SNR = 1024, 24, 2, 0.45
CUT = -ndtri(0.025 / D)
# With K unknown: so many signals, with a pooled z between these multiples of Bonferroni's cut.
SIGNALS, WEAKEST, STRONGEST = 24, 0.9, 2.2
BLOCK = 16
# The chance that a benchmark of sound methods fails anywhere.
FALSE_ALARM = 0.01

KNOWN, BOUNDED = {"sparsity": K, "snr": SNR}, {"max_sparsity": 2 * K, "snr": SNR}
METHODS = {
    "known": KNOWN,
    "known-no-snr": {"sparsity": K},
    "bounded": BOUNDED,
    "top-l": KNOWN | {"method": "top-l"},
    "threshold": KNOWN | {"method": "threshold"},
    "threshold-bounded": BOUNDED | {"method": "threshold"},
    "pooled": KNOWN | {"method": "pooled"},
    "alpha": {"alpha": 0.05},
    "fdr": {"fdr": 0.05},
    "reach": {"reach": 1.5 * CUT},
    "budget": {"budget": D * M},
}


@dataclass
class Sites:
    """Noise, with NaN where a site lacks a feature."""

    z: np.ndarray
    samples: np.ndarray = field(default_factory=lambda: np.full(M, 1000))
    # So many neighbours share their noise, and with K unknown their signal.
    block: int = 1


def equal(rng: np.random.Generator) -> Sites:
    return Sites(rng.standard_normal((M, D)))


def small_first(rng: np.random.Generator) -> Sites:
    return Sites(equal(rng).z, np.geomspace(50, 5000, M).round())


def shuffled(rng: np.random.Generator) -> Sites:
    sites = small_first(rng)
    return Sites(sites.z, rng.permutation(sites.samples))


def missing(rng: np.random.Generator) -> Sites:
    return Sites(np.where(rng.random((M, D)) < 0.3, np.nan, equal(rng).z))


def stray(rng: np.random.Generator) -> Sites:
    sites = equal(rng)
    sites.z[0, rng.integers(D)] = 9
    return sites


def heavy_tails(rng: np.random.Generator) -> Sites:
    return Sites(rng.standard_t(5, (M, D)) * math.sqrt(3 / 5))


def few_sites(rng: np.random.Generator) -> Sites:
    """A fifth of the features are held by three sites each."""
    lacking = rng.permuted(np.tile(np.arange(M)[:, None] >= 3, D), axis=0) & (rng.random(D) < 0.2)
    return Sites(np.where(lacking, np.nan, equal(rng).z))


def blocks(rng: np.random.Generator) -> Sites:
    shared = rng.standard_normal((M, D // BLOCK)).repeat(BLOCK, axis=1)
    return Sites(math.sqrt(0.95) * shared + math.sqrt(0.05) * equal(rng).z, block=BLOCK)


DEPARTURES = [equal, small_first, shuffled, missing, stray, heavy_tails, few_sites, blocks]


class Outcome(NamedTuple):
    # What a chance was stated for: the run's support, or with K unknown each of some features.
    promises: int
    kept: int
    stated: float
    # Features that pooling does not report, of which there must be none.
    others: int = 0


def with_k(sites: Sites, rng: np.random.Generator, options: dict) -> Outcome:
    support = np.sort(rng.choice(D, K, replace=False))
    weights = np.sqrt(sites.samples / sites.samples.mean())[:, None]
    sites.z[:, support] += math.sqrt(2 * SNR * math.log(D - K)) * weights * rng.choice([-1, 1], K)
    result = fusion_center.estimate(sites.z, samples=sites.samples.tolist(), **options)
    stated = result.plan.success_probability
    if stated is None:
        return Outcome(0, 0, 0.0)
    return Outcome(1, result.support == support.tolist(), stated)


def without_k(sites: Sites, rng: np.random.Generator, options: dict) -> Outcome:
    count = math.ceil(SIGNALS / sites.block)
    means = np.zeros(D // sites.block)
    sizes = CUT * rng.uniform(WEAKEST, STRONGEST, count) * rng.choice([-1, 1], count)
    means[rng.choice(len(means), count, replace=False)] = sizes
    shares = np.sqrt(sites.samples)[:, None] * ~np.isnan(sites.z)
    shares /= np.linalg.norm(shares, axis=0).clip(1e-300)
    z = sites.z + shares * means.repeat(sites.block)
    given = {"samples": sites.samples.tolist(), **options}
    result = fusion_center.estimate(z, **given)
    test = {name: given[name] for name in given.keys() - {"reach", "budget"}}
    pooled = fusion_center.estimate(z, method="pooled", **test).features
    wanted = {one.index for one in pooled if abs(one.z) >= (result.plan.reach or 0)}
    found = set(result.support)
    others = len(found - {one.index for one in pooled})
    # A run under a budget may be able to promise no reach at all.
    if "budget" in options and result.plan.reach is None:
        wanted = set()
    return Outcome(len(wanted), len(wanted & found), options["confidence"] * len(wanted), others)


def measure(method: str, departure: Callable, runs: int, confidence: float) -> np.ndarray:
    """A row for each run. All methods see the same noise."""
    options = METHODS[method] | {"confidence": confidence, "timeout": 3600}
    trial = with_k if options.keys() & {"sparsity", "max_sparsity"} else without_k
    outcomes = []
    # Without K, each run makes many promises.
    for seed in range(runs if trial is with_k else runs // 3):
        rng = np.random.default_rng([DEPARTURES.index(departure), seed])
        outcomes.append(trial(departure(rng), rng, options | {"seed": seed}))
    return np.array(outcomes, dtype=np.float64)


def falls_short(outcomes: np.ndarray, level: float) -> bool:
    """Too few promises kept, both by the binomial law and by the spread between runs.

    The second matters where one run's features stand or fall together.
    """
    promises, kept, stated, others = outcomes.sum(axis=0)
    if others or not promises:
        return bool(others)
    surplus = outcomes[:, 1] - outcomes[:, 2]
    clustered = outcomes[:, 0].max() > 1
    beyond_spread = surplus.sum() < ndtri(level) * surplus.std(ddof=1) * math.sqrt(len(surplus))
    rare = binom.cdf(kept, promises, min(stated / promises, 1)) < level
    return bool(rare and (beyond_spread or not clustered))


def cell(outcomes: np.ndarray, short: bool) -> str:
    promises, kept, stated, others = outcomes.sum(axis=0)
    shares = f"{stated / promises:.3f} / {kept / promises:.3f}" if promises else "none stated"
    return f"{shares} ({promises:,.0f})" + f" +{others:.0f}" * bool(others) + " SHORT" * short


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("methods", nargs="*", metavar="|".join(METHODS))
    parser.add_argument("--runs", type=int, default=60, help="a cell; a third with K unknown")
    parser.add_argument("--confidence", type=float, default=0.99)
    parser.add_argument("--jobs", type=int, default=-1, help="workers (default one a core)")
    arguments = parser.parse_args()
    if set(arguments.methods) - METHODS.keys() or arguments.runs < 6:
        parser.error(f"give some of {', '.join(METHODS)}, and at least 6 runs")
    level = FALSE_ALARM / (len(METHODS) * len(DEPARTURES))
    lines, failed = [], False
    for method in arguments.methods or METHODS:
        row = joblib.Parallel(arguments.jobs)(
            joblib.delayed(measure)(method, departure, arguments.runs, arguments.confidence)
            for departure in DEPARTURES
        )
        short = [falls_short(outcomes, level) for outcomes in row]
        failed |= any(short)
        lines.append([method, *map(cell, row, short)])
        tell(" | ".join(lines[-1]))
    print("stated / measured (promises)")
    print(table(["", *(departure.__name__ for departure in DEPARTURES)], lines, "<"))
    sys.exit(failed)


if __name__ == "__main__":
    main()
