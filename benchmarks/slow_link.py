"""Each method's time to an answer, on loopback and over a slow line. See docs/benchmarks.md.

python -m benchmarks.slow_link
"""

import time
from collections import defaultdict

import numpy as np

import fusion_center
from fusion_center.hosting.local import synthetic_hosted
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell
from tests.integration.relay import Relays

NODES, SEEDS = 64, 3
# A round trip of 50 ms, and 100 Mbit/s that all of the center's connections share.
SLOW = {"delay": 0.025, "rate": 100e6 / 8}
_KNOWN = {"sparsity": 5, "snr": 0.2}
METHODS = {
    "one-shot": {"method": "threshold", **_KNOWN},
    "adaptive": {"method": "adaptive", **_KNOWN},
    "adaptive, --minimize payload": {"method": "adaptive", "minimize": "payload", **_KNOWN},
    "adaptive, K and r unknown": {"method": "adaptive"},
    "pooled": {"method": "pooled"},
}


def timed(addresses: list[str], truth: list[int]) -> dict[str, list[float]]:
    figures = {}
    with fusion_center.connect(addresses) as cluster:
        for name, options in METHODS.items():
            started = time.perf_counter()
            result = cluster.estimate(timeout=600, **options)
            spent, right = result.communication, set(truth) <= set(result.support)
            taken = time.perf_counter() - started
            figures[name] = [right, spent.rounds, spent.socket_bytes.total, taken]
    return figures


def main() -> None:
    lines = []
    for dimension in (10**4, 10**6):
        runs = defaultdict(list)
        for seed in range(SEEDS):
            tell(f"d = {dimension:,}, seed {seed}")
            model = Model(dimension=dimension, seed=seed, **_KNOWN)
            truth = model.truth()[0].tolist()
            with synthetic_hosted(model, NODES) as hosts:
                addresses = list(map(str, hosts.wait()[0]))
                if not seed:
                    # Plans and imports are paid for once, and not here.
                    timed(addresses, truth)
                near = timed(addresses, truth)
                with Relays(addresses, **SLOW) as relays:
                    for name, far in timed(relays.addresses, truth).items():
                        runs[name].append([*far, near[name][-1]])
        means = {name: np.mean(figures, axis=0) for name, figures in runs.items()}
        for name, (right, rounds, carried, far, near) in means.items():
            counts = [f"{right * SEEDS:.0f} of {SEEDS}", f"{rounds:.0f}", f"{carried:,.0f}"]
            times = [f"{near:.2f}", f"{far:.2f}", f"{means['pooled'][3] / far:.1f}"]
            lines.append([f"{dimension:,}", name, *counts, *times])
    header = ["d", "method", "right", "rounds", "socket bytes", "loopback, s", "slow link, s"]
    print(table([*header, "gain on pooled"], lines, "><"))


if __name__ == "__main__":
    main()
