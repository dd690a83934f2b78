"""Prometheus metrics of the center's service."""

import itertools
from typing import Literal, TypeAlias, get_args

import prometheus_client as prometheus

from fusion_center.result import Communication
from sparsemeans.addresses import Address
from sparsemeans.errors import InputError

_LAYERS = ("payload_bits", "protobuf_bytes", "socket_bytes")
# Prometheus's own end at 10 s, and a run may take a day.
_BUCKETS = (*prometheus.Histogram.DEFAULT_BUCKETS[:-1], 30, 60, 120, 300, 900, 3600, 86400)

Outcome: TypeAlias = Literal["answered", "failed", "cancelled"]


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> prometheus.Counter:
            return prometheus.Counter(f"sparsemeans_{name}", text, labels, registry=registry)

        self.node_failures = counter("node_failures", "Nodes that an answered run went without")
        self._runs = counter("runs", "Runs that have ended", "outcome")
        self._traffic = {
            layer: counter(layer, "To and from the nodes, failed runs included", "direction")
            for layer in _LAYERS
        }
        self.active = prometheus.Gauge("sparsemeans_active_runs", "Runs now", registry=registry)
        self._seconds = prometheus.Histogram(
            "sparsemeans_run_seconds", "How long runs took", registry=registry, buckets=_BUCKETS
        )
        self.joined = prometheus.Gauge(
            "sparsemeans_joined_sites", "Sites that have dialled in and are here", registry=registry
        )
        # A series that first appears with a count shows no increase, so no alert would fire.
        for outcome in get_args(Outcome):
            self._runs.labels(outcome)
        for traffic, direction in itertools.product(self._traffic.values(), ("down", "up")):
            traffic.labels(direction)

    def expose(self, address: Address) -> Address:
        """Serve /metrics over HTTP. Returns the address with the port that was bound."""
        try:
            server, _ = prometheus.start_http_server(address.port, address.host, self._registry)
        except OSError as error:
            raise InputError(
                f"cannot listen on --metrics {address} ({error.strerror}): choose another address"
            ) from None
        return Address(address.host, server.server_port)

    def count(self, outcome: Outcome, seconds: float, spent: Communication) -> None:
        self._runs.labels(outcome).inc()
        self._seconds.observe(seconds)
        for layer, counter in self._traffic.items():
            if traffic := getattr(spent, layer):
                counter.labels("down").inc(traffic.down)
                counter.labels("up").inc(traffic.up)
