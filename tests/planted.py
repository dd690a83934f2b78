"""Planted signals, and runs over them in memory."""

from collections import Counter

import numpy as np

from fusion_center.hosting.memory import MemoryTransport, sites_of
from fusion_center.network.transport import Lost
from fusion_center.options import Options
from fusion_center.run import run
from sparsemeans.synthetic import Model


def planted(machines, dimension=2048, **model):
    """A row for each node, and the true support."""
    model = Model(dimension=dimension, **model)
    return np.stack([model.vector(node) for node in range(machines)]), model.truth()[0].tolist()


def run_sites(sites, **options):
    return run(MemoryTransport(sites), Options(**options))


def run_losing(x, doomed, after, **options):
    """The doomed nodes each fail once they have answered so many messages."""
    heard = Counter()

    class Losing(MemoryTransport):
        def exchange(self, requests, seconds):
            heard.update(requests.keys())
            lost = {
                node: Lost("died") for node in requests if node in doomed and heard[node] > after
            }
            return super().exchange(requests, seconds) | lost

    return run(Losing(sites_of(x)), Options(**options))
