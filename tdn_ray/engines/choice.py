"""Choosing where an engine runs: as the user says, or under `--workers auto` by measuring."""

import time
from dataclasses import replace
from functools import partial

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, OutcomeT, PieceT, QuestionsT, RemainingWork, SnapshotT
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.engines.forecast import Forecast, Move
from tdn_ray.engines.kinds import EngineKind
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.system.notices import TdnRayError, log


def start_engine(
    kind: EngineKind[PieceT, OutcomeT, SnapshotT, QuestionsT],
    settings: Settings,
    execution: Execution,
    snapshot: SnapshotT,
) -> Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]:
    """Return an engine of this kind that stands at the snapshot, where `execution` says."""
    # Compile before any actor starts, so that the actors find the cache filled.
    may_restore = bool(execution.workers)  # a run in one process seldom restores a saved state
    kind.compile_kernels(settings.kernel_set, may_restore)
    if execution.workers == AUTO:
        return AutomaticEngine(kind, settings, execution, snapshot)
    if not execution.worker_count:
        return LocalEngine(partial(kind.host, settings, execution), snapshot)
    is_flexible = False  # only --workers auto may make do with fewer workers
    return kind.ray_engine(settings, execution, snapshot, is_flexible)


class AutomaticEngine(LocalEngine[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Runs in process until its forecast says that Ray would pay.

    It then starts an engine on Ray in the background, and goes on working. Once the engine on Ray
    is ready, `successor` hands the work over to it.
    """

    def __init__(
        self,
        kind: EngineKind[PieceT, OutcomeT, SnapshotT, QuestionsT],
        settings: Settings,
        execution: Execution,
        snapshot: SnapshotT,
    ) -> None:
        super().__init__(partial(kind.host, settings, execution), snapshot)
        self._kind = kind
        self._settings = settings
        self._execution = execution
        self._remaining = RemainingWork()
        self._forecast: Forecast | None = kind.forecast(settings, execution)  # until it is acted on
        self._background_start: BackgroundStart | None = None

    def submit(self, piece: PieceT, remaining: RemainingWork) -> None:
        super().submit(piece, remaining)
        self._remaining = remaining

    def collect(self) -> OutcomeT:
        if self._forecast is None:
            return super().collect()
        piece = self._pieces[0]
        self._forecast.before_piece(self, piece)
        started = time.perf_counter()
        outcome = super().collect()
        seconds = time.perf_counter() - started
        if move := self._forecast.after_piece(piece, outcome, seconds, self._remaining):
            self._start_ray(move)
        return outcome

    def successor(self) -> Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]:
        start = self._background_start
        if self._pieces or start is None or not start.is_done:
            return self
        self._background_start = None
        try:
            engine = start.engine_at(self.snapshot())
        except TdnRayError as error:
            start.close()
            log.warning(f"Staying in this process. {error}")
            return self
        log.info(f"After step {engine.now:,}, the work is done {engine.describe()}.")
        return engine

    def close(self) -> None:
        if self._forecast:
            log.info(f"Ray was not started: {self._forecast.reason_to_stay}.")
            self._forecast = None
        if start := self._background_start:
            self._background_start = None
            start.close()

    def _start_ray(self, move: Move) -> None:
        log.info(f"Starting Ray, since {move.reason}.")
        self._forecast = None
        execution = replace(self._execution, workers=move.workers)
        self._background_start = self._kind.start_in_background(
            self._settings, execution, is_flexible=True
        )
