"""Prometheus metrics of the center's service."""

import contextlib
from collections.abc import Callable, Iterator

import prometheus_client as prometheus

from fusion_center.network.ledger import Ledger
from sparsemeans.addresses import Address
from sparsemeans.errors import InputError

_LAYERS = ("payload_bits", "protobuf_bytes", "socket_bytes")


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
        self._active = prometheus.Gauge("sparsemeans_active_runs", "Runs now", registry=registry)
        self._seconds = prometheus.Histogram(
            "sparsemeans_run_seconds", "How long runs took", registry=registry
        )

    def expose(self, address: Address) -> Address:
        """Serve /metrics over HTTP. Returns the address with the port that was bound."""
        try:
            server, _ = prometheus.start_http_server(address.port, address.host, self._registry)
        except OSError as error:
            raise InputError(
                f"cannot listen on --metrics {address} ({error.strerror}): choose another address"
            ) from None
        return Address(address.host, server.server_port)

    @contextlib.contextmanager
    def observe(self, ledger: Ledger, cancelled: Callable[[], bool]) -> Iterator[None]:
        outcome = "failed"
        try:
            with self._active.track_inprogress(), self._seconds.time():
                yield
            outcome = "answered"
        finally:
            self._runs.labels("cancelled" if cancelled() else outcome).inc()
            totals = ledger.totals()
            for layer, counter in self._traffic.items():
                if traffic := getattr(totals, layer):
                    counter.labels("down").inc(traffic.down)
                    counter.labels("up").inc(traffic.up)
