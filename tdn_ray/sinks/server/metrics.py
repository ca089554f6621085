"""`--metrics`: a run's status for Prometheus."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tdn_ray.sinks.server.http import listening_on, url_of
from tdn_ray.sinks.status import Status
from tdn_ray.system.notices import log

_COUNTERS = {
    "rows_read": "Rows read from the input, whether or not they were used.",
    "rows_skipped": "Bad rows that were left out.",
    "rows_late": "Rows that were dropped or moved because they came late.",
    "interactions": "Interactions tracked.",
    "recoveries": "Times that the run has recovered from a lost actor.",
}
_GAUGES = {
    "step": "The last step tracked.",
    "stream_lag_seconds": "From the end of that step to the newest row read.",
    "clock_lag_seconds": "From the end of that step to now.",
    "live_nodes": "Nodes with a live edge, at the last answer.",
    "live_edges": "Live edges, at the last answer.",
    "spread": "The spread of the last answer.",
    "checkpoint_age_seconds": "Since the checkpoint was written.",
}


class RunMetrics(Collector):
    status: Callable[[], Status] | None = None  # until the run has started

    def collect(self) -> Iterator[Metric]:
        for name, value in (self.status()._asdict() if self.status else {}).items():
            if value is not None:
                family = CounterMetricFamily if name in _COUNTERS else GaugeMetricFamily
                yield family(f"tdn_ray_{name}", (_COUNTERS | _GAUGES)[name], value)


def registry_of(metrics: RunMetrics) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(metrics)
    ProcessCollector(registry=registry)
    return registry


@contextmanager
def serving_metrics(host: str, port: int, metrics: RunMetrics) -> Iterator[None]:
    with listening_on(host, port, "--metrics"):
        server, _ = start_http_server(port, host, registry_of(metrics))
    log.info(f"Metrics are at {url_of(host, server.server_port)}metrics")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
