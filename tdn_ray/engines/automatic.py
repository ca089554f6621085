"""`--workers auto`: an engine that begins in process, and hands over to Ray when that will pay."""

import time
from dataclasses import replace

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, Outlook, Snapshot, algorithm_at
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.forecast import Forecast
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import TdnRayError, log


class AutomaticEngine(LocalEngine):
    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        super().__init__(settings, execution, snapshot)
        self._execution, self._outlook = execution, Outlook()
        self._forecast: Forecast | None = Forecast(settings, execution)  # until it is acted on
        self._start: BackgroundStart | None = None

    def submit(self, piece: Piece, outlook: Outlook) -> None:
        super().submit(piece, outlook)
        self._outlook = outlook

    def collect(self) -> Outcome:
        forecast, piece = self._forecast, self._pieces[0]
        upkeep = self._probe(piece) if forecast and forecast.wants_probe else None
        started, outcome = time.perf_counter(), super().collect()
        seconds = time.perf_counter() - started
        if forecast and upkeep is not None:
            forecast.note_probe(upkeep, seconds)
        elif forecast and (move := forecast.move_after(piece, seconds, self._outlook)):
            log.info(f"Starting Ray, since {move.reason}.")
            execution = replace(self._execution, workers=move.workers)
            self._forecast = None
            self._start = BackgroundStart(self._settings, execution, is_flexible=True)
        return outcome

    def successor(self) -> Engine:
        if not ((start := self._start) and start.is_done) or self._pieces:
            return self
        self._start, snapshot = None, self.snapshot()
        try:
            engine = start.engine_at(snapshot)
        except TdnRayError as error:
            start.close()
            log.warning(f"Staying in this process. {error}")
            return self
        log.info(f"After step {snapshot.graph.now:,}, the work is done {engine.describe()}.")
        return engine

    def close(self) -> None:
        forecast, start, self._forecast, self._start = self._forecast, self._start, None, None
        if forecast:
            log.info(f"Ray was not started: {forecast.reason_to_stay}.")
        if start:
            start.close()

    def _probe(self, piece: Piece) -> float:
        """The seconds that a twin of the algorithm takes over this piece, giving no answers."""
        twin = algorithm_at(self._settings, self._assignment, self.snapshot())
        started = time.perf_counter()
        twin.keep_up(piece)
        return time.perf_counter() - started
