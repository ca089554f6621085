"""A run's `--metrics` and `--serve`. They listen from the run's start, before any answer."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.run.loop import Loop
from tdn_ray.run.options import HealthOptions
from tdn_ray.session.session import NO_ANSWERS, Session
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.sink import Sink
from tdn_ray.sinks.watchers.status import Status
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log


class Servers:
    """Listens on the addresses that the options give, if any, until `exits` is closed.

    Attributes:
        sink: keeps the latest answers for `--serve`, and otherwise does nothing. Give it the run's
            answers after the events' sink has had them.
        recalled: the last answer before a resume, under `--serve`. Otherwise it is empty.
    """

    def __init__(
        self,
        options: HealthOptions,
        stream: InputStream,
        settings: Settings,
        events: EventSink | None,
        saved_sinks: dict[str, Any],
        exits: ExitStack,
    ) -> None:
        """Start listening. `saved_sinks` is that part of the checkpoint, or is empty.

        `events` is the sink for changes of seeds. A run with `--serve` always has one.
        """
        self.sink = Sink()
        self.recalled = NO_ANSWERS
        self._metrics = None
        self._health = None
        self._events = events
        if not (options.metrics_address or options.serve_address):
            return
        # These take a while to import, so only a run that listens imports them.
        from tdn_ray.sinks.server.health import Health
        from tdn_ray.sinks.server.http import Endpoint, serving
        from tdn_ray.sinks.server.latest import LatestSink
        from tdn_ray.sinks.server.metrics import RunMetrics
        from tdn_ray.sinks.server.site import Site

        self._metrics = RunMetrics()
        endpoints = []
        if options.metrics_address:
            endpoint = Endpoint(*options.metrics_address, self._metrics.respond, "--metrics")
            endpoints.append(exits.enter_context(closing(endpoint)))
            log.info(f"Metrics are at {endpoint.url}metrics")
        if options.serve_address:
            assert events and events.recent
            latest = LatestSink(saved_sinks.get("latest"))
            self.sink = latest
            self.recalled = latest.latest.answers
            self._health = exits.enter_context(closing(Health(stream)))
            title = Path(stream.name).name
            site = Site(title, settings, latest, events.recent, self._metrics, self._health)
            endpoint = Endpoint(*options.serve_address, site.respond, "--serve")
            endpoints.append(exits.enter_context(closing(endpoint)))
            log.info(f"The run can be watched at {endpoint.url}")
        exits.enter_context(serving(endpoints))

    def recall_answer(self, session: Session, is_outdated: bool) -> None:
        """Give `--serve` the answer at a resume, unless it has saved one that is not outdated."""
        is_served = self._health is not None
        lacks_answer = is_outdated or not self.recalled
        if not (is_served and lacks_answer and session.position.step):
            return
        assert self._events
        self.recalled = session.answer_aside()
        self._events.assume_known(self.recalled)
        self.sink.write(self.recalled)

    def watch(self, status: Callable[[], Status], loop: Loop) -> None:
        """Connect the servers to a run that is under way.

        The metrics come from `status`. The health check asks `loop` how long it has been busy.
        """
        if self._metrics:
            self._metrics.status = status
        if self._health:
            self._health.watch(lambda: loop.busy_since)
