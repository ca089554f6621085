"""Choosing where an engine runs: as the user says, or under `--workers auto` by measuring.

An *engine* runs the algorithm over *pieces* of the stream, each with the edges of some whole steps.
It does so in this process, or in worker processes on Ray. It holds either one graph or a graph for
each group, and an `EngineKind` has the parts for one of those two cases. One such part is the
*host*, which holds the graphs in one process. A *snapshot* is the saved state of those graphs and
of the algorithm.
"""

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
    """Start an engine from the state in `snapshot`, and return it.

    `execution.workers` says where it runs: 0 is in this process, a larger number is on Ray with so
    many workers, and "auto" is in this process until Ray would be faster.
    """
    may_use_ray = execution.workers != 0
    # Compile the numba kernels now, so that any workers find them in the cache on disk. Workers
    # start from a snapshot, so they also need the kernels that restore one.
    kind.compile_kernels(settings.kernel_set, may_use_ray)

    if not may_use_ray:
        host_from_snapshot = partial(kind.host, settings, execution)
        return LocalEngine(host_from_snapshot, snapshot)
    if execution.workers == AUTO:
        return AutomaticEngine(kind, settings, execution, snapshot)
    may_take_fewer_workers = False  # only "auto" makes do with what a cluster has free
    return kind.ray_engine(settings, execution, snapshot, may_take_fewer_workers)


class AutomaticEngine(LocalEngine[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Runs in process until its forecast, which times the pieces, says that Ray would be faster.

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
        # None once Ray has been asked to start, or this engine is closed. Ray is tried only once.
        self._forecast: Forecast | None = kind.forecast(settings, execution)
        # Set from when Ray is asked to start, until the hand-over is tried.
        self._background_start: BackgroundStart | None = None

    def submit(self, piece: PieceT, remaining: RemainingWork) -> None:
        super().submit(piece, remaining)
        self._remaining = remaining

    def collect(self) -> OutcomeT:
        """Play the next piece here, and start Ray if the forecast then says so."""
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
        """Hand the work over to the engine on Ray if it is ready, and return the engine to use.

        If Ray has failed to start, this warns, and the work stays in this process for good.
        """
        start = self._background_start
        if start is None or not start.is_done:
            return self
        if self._pieces:  # a snapshot would leave out the pieces that are still to be played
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
