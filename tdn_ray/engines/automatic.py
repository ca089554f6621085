"""`--workers auto`: an engine that begins in process, and hands over to Ray when that will pay."""

import time
from collections import deque
from dataclasses import replace

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, Snapshot, algorithm_at
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.forecast import Forecast
from tdn_ray.engines.local import LocalEngine, all_shards
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import TdnRayError, log


class AutomaticEngine(Engine):
    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self._settings, self._execution = settings, execution
        self.current: Engine = LocalEngine(settings, execution, snapshot)
        self._forecast: Forecast | None = Forecast(settings, execution)  # until it has been heeded
        self._launch: BackgroundStart | None = None
        self._pieces: deque[Piece] = deque()
        self._arrivals_left: int | None = None

    @property
    def has_room(self) -> bool:
        return self.current.has_room

    @property
    def piece_size(self) -> int:
        return self.current.piece_size

    @property
    def least_piece(self) -> int:
        return self.current.least_piece

    @property
    def is_usable(self) -> bool:
        return self.current.is_usable

    @property
    def store(self) -> GraphStore:
        return self.current.store

    @property
    def scratch(self) -> Scratch | None:
        return self.current.scratch

    @property
    def now(self) -> int:
        return self.current.now

    @property
    def is_oversized(self) -> bool:
        return self.current.is_oversized

    @property
    def recoveries(self) -> int:
        return self.current.recoveries

    def expect(self, arrivals: int | None) -> None:
        if self._forecast:
            self._forecast.expect(arrivals)
        self._arrivals_left = arrivals
        self.current.expect(arrivals)

    def note_idle(self) -> None:
        if self._forecast:
            self._forecast.note_idle()

    def submit(self, piece: Piece) -> None:
        self.current.submit(piece)
        if self._arrivals_left is not None:
            self._arrivals_left = max(0, self._arrivals_left - len(piece.arrivals))
        self._pieces.append(piece)

    def collect(self) -> Outcome:
        forecast, piece = self._forecast, self._pieces[0]
        upkeep = self._probe(piece) if forecast and forecast.wants_probe else None
        started, outcome = time.perf_counter(), self.current.collect()
        seconds = time.perf_counter() - started
        self._pieces.popleft()
        if forecast and upkeep is not None:
            forecast.note_probe(upkeep, seconds)
        elif forecast and (move := forecast.move_after(piece, seconds)):
            log.info(f"Starting Ray, since {move.reason}.")
            execution = replace(self._execution, workers=move.workers)
            self._forecast, self._launch = None, BackgroundStart(self._settings, execution, True)
        if self._launch and self._launch.is_done and not self._pieces:
            self._hand_over(self._launch)
        return outcome

    def snapshot(self) -> Snapshot:
        return self.current.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        self.current.restore(snapshot)

    def close(self) -> None:
        forecast, launch, self._forecast, self._launch = self._forecast, self._launch, None, None
        if forecast:
            log.info(f"Ray was not started: {forecast.reason_to_stay}.")
        if launch:
            launch.close()
        self.current.close()

    def _probe(self, piece: Piece) -> float:
        """The seconds that a twin of the algorithm takes over this piece, giving no answers."""
        assignment = all_shards(self._settings, self._execution)
        twin = algorithm_at(self._settings, assignment, self.snapshot())
        started = time.perf_counter()
        twin.keep_up(piece)
        return time.perf_counter() - started

    def _hand_over(self, launch: BackgroundStart) -> None:
        self._launch = None
        try:
            self.current = launch.engine_at(self.snapshot())
        except TdnRayError as error:
            launch.close()
            log.warning(f"Staying in this process. {error}")
        else:
            self.current.expect(self._arrivals_left)
            log.info(f"After step {self.now:,}, the work is done {self.current.describe()}.")
