"""A run's status for Prometheus, which `--metrics` and `--serve` both give."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tdn_ray.sinks.server.http import Response
from tdn_ray.sinks.watchers.status import Status

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
# Prometheus takes a counter that falls to have started again from 0, and so counts all of its new
# value as an increase. The totals can fall at a resume, which goes back to the checkpoint. So the
# counters count only what this run has done.
_COUNTERS = {
    "rows_read": "Rows read from the input, whether or not they were used.",
    "rows_skipped": "Bad rows that were left out.",
    "rows_late": "Rows that were dropped or moved because they came late.",
    "tombstones": "A topic's messages that had no value, and were passed over.",
    "interactions": "Interactions tracked.",
    "recoveries": "Times that the run has recovered from a lost actor.",
}
_GAUGES = {
    "stream_interactions": "Interactions tracked, with those of earlier runs on the checkpoint.",
    "step": "The last step tracked.",
    "stream_lag_seconds": "From the end of that step to the newest row read.",
    "clock_lag_seconds": "From the end of that step to now.",
    "lag_messages": "Messages that the topic has, and that have not been read.",
    "live_nodes": "Nodes with a live edge, at the last answer.",
    "live_edges": "Live edges, at the last answer.",
    "live_interactions": "Interactions held in memory, with any repeats that are kept.",
    "spread": "The spread of the last answer.",
    "checkpoint_age_seconds": "Since the checkpoint was written.",
}


class RunMetrics(Collector):
    """Gives the run's own metrics, and Prometheus's usual ones for a process."""

    status: Callable[[], Status] | None = None  # None until the run has started

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def respond(self, _path: str, _query: dict[str, str]) -> Response:
        """Answer a request with the metrics, whatever its path."""
        return Response(generate_latest(self._registry), _TEXT_FORMAT)

    def collect(self) -> Iterator[Metric]:
        if self.status is None:
            return
        status = self.status()
        for name, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"tdn_ray_{name}", meaning, getattr(status.this_run, name))
        for name, meaning in _GAUGES.items():
            value = getattr(status, name)
            if value is not None:
                yield GaugeMetricFamily(f"tdn_ray_{name}", meaning, value)
