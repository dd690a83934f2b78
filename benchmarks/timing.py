"""What the speed benchmarks share."""

import time
from collections.abc import Callable

TOP_10 = {"method": "top-l", "top": 10, "sparsity": 1, "alternative": "greater"}
MIB = 2**20


def seconds(work: Callable[[], object], times: int = 1) -> list[float]:
    taken = []
    for _ in range(times):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return taken
