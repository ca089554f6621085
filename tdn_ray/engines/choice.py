"""Choosing an engine: as the user says, or under `--workers auto` by measuring the run."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import private_actors_that_fit, uses_cluster
from tdn_ray.engines.costs import Costs
from tdn_ray.engines.engine import Engine, GraphEngine, Outlook, Snapshot, algorithm_at
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.engines.groups.engine import GroupEngine, LocalGroupEngine, compile_group_kernels
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.local import LocalEngine, compile_kernels
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.group_engine import RayGroupEngine
from tdn_ray.model.groups import GroupOutcome, GroupPiece
from tdn_ray.model.pieces import Outcome, Piece, arrival_steps
from tdn_ray.system.machine import usable_cores
from tdn_ray.system.notices import TdnRayError, log

_WINDOW_SECONDS = 0.5  # of work, between two looks at it
_READY_SECONDS = 3  # until Ray can take over. Work goes on here meanwhile.
_LEAST_SAVING_SECONDS = 3  # twice what starting and stopping Ray take away from the work
_OVERHEAD = 1.1  # processor time on Ray, over that in process
_CLUSTER_WORKERS = 64  # the most to ask of a cluster, whose size is not known until it is joined


class Move(NamedTuple):
    workers: int
    reason: str


class Forecast:
    """Measures a run in process, to tell when Ray would repay its start-up."""

    def __init__(self, settings: Settings, execution: Execution) -> None:
        self._traits, self._placement = settings.traits, execution.placement
        self._is_cluster = uses_cluster(execution)
        self._cores = _CLUSTER_WORKERS if self._is_cluster else usable_cores()
        self.reason_to_stay = "there was too little work to repay its start-up"
        self._can_move = self._traits.skips_ahead or self._traits.instances is Instances.HISTOGRAM
        self._is_grouped = settings.is_grouped
        self._can_move |= self._is_grouped and self._traits.has_small_state
        if not self._can_move:
            self.reason_to_stay = f"{settings.algorithm} gains little from more cores"
        elif self._cores < 2:
            self._can_move, self.reason_to_stay = False, "there is one core to use"
        self._upkeep_share: float | None = None
        self._next_probe, self._probe_gap = 0.0, 2.0
        self.wants_probe = False
        self._start_window(time.perf_counter())

    def note_probe(self, upkeep_seconds: float, seconds: float) -> None:
        """Give a piece's time with no answers, and with them."""
        self._upkeep_share, self.wants_probe = min(1, upkeep_seconds / seconds), False
        self._probe_gap *= 2
        self._next_probe = time.perf_counter() + self._probe_gap
        self._start_window(time.perf_counter())

    def note_longest_group(self, seconds: float) -> None:
        self._indivisible_seconds += seconds

    def move_after(
        self, piece: Piece | GroupPiece, seconds: float, outlook: Outlook
    ) -> Move | None:
        if outlook.edges_left == 0 or not self._can_move:
            return None
        if outlook.busy_since > self._window_start:  # waiting for input is no work
            self._start_window(outlook.busy_since)
        self._arrivals += len(piece.arrivals)
        self._answers += len(piece.answer_steps)
        self._steps += arrival_steps(piece.arrivals)
        self._engine_seconds += seconds
        if (elapsed := time.perf_counter() - self._window_start) < _WINDOW_SECONDS:
            return None
        move = self._move(elapsed, outlook)
        self._start_window(time.perf_counter())
        return move

    def _move(self, elapsed: float, outlook: Outlook) -> Move | None:
        if outlook.edges_left is None:  # the longer it has lasted, the longer it is likely to
            left = time.perf_counter() - outlook.busy_since
            reason = f"the input has been ahead of the answers for {left:,.0f} s"
        else:
            left = outlook.edges_left * elapsed / max(1, self._arrivals)
            reason = f"about {left:,.0f} s of work is left"
        if left < _READY_SECONDS + _LEAST_SAVING_SECONDS or not (costs := self._costs()):
            return None
        most = self._cores if self._is_cluster else min(self._cores, private_actors_that_fit())
        times = {count: self._seconds(costs, elapsed, count) for count in range(1, most + 1)}
        workers = next(count for count in times if times[count] <= 1.05 * min(times.values()))
        if (left - _READY_SECONDS) * (1 - times[workers] / elapsed) >= _LEAST_SAVING_SECONDS:
            return Move(workers, reason)
        if times[workers] >= elapsed:
            self.reason_to_stay = "little of this work can be shared out"
        return None

    def _costs(self) -> Costs | None:
        """None until a probe has shown how hist's time is divided."""
        if self._is_grouped:
            return Costs(
                self._indivisible_seconds, self._engine_seconds - self._indivisible_seconds
            )
        share = 0.0 if self._traits.skips_ahead else self._upkeep_share
        if not self._answers:
            share = 1.0
        elif not self._traits.skips_ahead:
            self.wants_probe = time.perf_counter() >= self._next_probe
        if share is None:
            return None
        return Costs(share * self._engine_seconds, (1 - share) * self._engine_seconds, self._steps)

    def _seconds(self, costs: Costs, elapsed: float, workers: int) -> float:
        """What the window's work would have taken on Ray."""
        by_placement = {"replicated": costs.replicated_seconds(workers)}
        if self._traits.instances is Instances.HISTOGRAM:
            by_placement["packed"] = costs.packed_seconds(workers)
        actors = by_placement.get(self._placement, min(by_placement.values()))
        if self._is_grouped:
            actors = max(costs.upkeep, costs.total / workers)
        driver = elapsed - costs.total
        return _OVERHEAD * max(driver, actors, (driver + workers * actors) / self._cores)

    def _start_window(self, moment: float) -> None:
        self._window_start, self._engine_seconds = moment, 0.0
        self._arrivals = self._answers = self._steps = 0
        self._indivisible_seconds = 0.0


class Handover:
    """From an engine in process to one on Ray, when that will pay."""

    def __init__(self, settings: Settings, execution: Execution) -> None:
        self._settings, self._execution, self.outlook = settings, execution, Outlook()
        self.forecast: Forecast | None = Forecast(settings, execution)  # until it is acted on
        self._start: BackgroundStart | None = None

    def consider(self, piece: Piece | GroupPiece, seconds: float) -> None:
        if self.forecast and (move := self.forecast.move_after(piece, seconds, self.outlook)):
            log.info(f"Starting Ray, since {move.reason}.")
            execution, self.forecast = replace(self._execution, workers=move.workers), None
            self._start = BackgroundStart(self._settings, execution, is_flexible=True)

    def successor_of(self, idle: Engine[Any, Any, Any]) -> Any:
        if not ((start := self._start) and start.is_done):
            return idle
        self._start = None
        try:
            engine = start.engine_at(idle.snapshot())
        except TdnRayError as error:
            start.close()
            log.warning(f"Staying in this process. {error}")
            return idle
        log.info(f"After step {engine.now:,}, the work is done {engine.describe()}.")
        return engine

    def close(self) -> None:
        forecast, start, self.forecast, self._start = self.forecast, self._start, None, None
        if forecast:
            log.info(f"Ray was not started: {forecast.reason_to_stay}.")
        if start:
            start.close()


class AutomaticEngine(LocalEngine):
    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        super().__init__(settings, execution, snapshot)
        self._handover = Handover(settings, execution)

    def submit(self, piece: Piece, outlook: Outlook) -> None:
        super().submit(piece, outlook)
        self._handover.outlook = outlook

    def collect(self) -> Outcome:
        forecast, piece = self._handover.forecast, self._pieces[0]
        upkeep = self._probe(piece) if forecast and forecast.wants_probe else None
        started, outcome = time.perf_counter(), super().collect()
        seconds = time.perf_counter() - started
        if forecast and upkeep is not None:
            forecast.note_probe(upkeep, seconds)
        else:
            self._handover.consider(piece, seconds)
        return outcome

    def successor(self) -> GraphEngine:
        return self if self._pieces else self._handover.successor_of(self)

    def close(self) -> None:
        self._handover.close()

    def _probe(self, piece: Piece) -> float:
        """The seconds that a twin of the algorithm takes over this piece, giving no answers."""
        twin = algorithm_at(self._settings, self._assignment, self.snapshot())
        started = time.perf_counter()
        twin.keep_up(piece)
        return time.perf_counter() - started


class AutomaticGroupEngine(LocalGroupEngine):
    def __init__(self, settings: Settings, execution: Execution, snapshot: GroupsSnapshot) -> None:
        super().__init__(settings, execution, snapshot)
        self._handover = Handover(settings, execution)

    def submit(self, piece: GroupPiece, outlook: Outlook) -> None:
        super().submit(piece, outlook)
        self._handover.outlook = outlook

    def collect(self) -> GroupOutcome:
        started, piece = time.perf_counter(), self._pieces[0]
        outcome = super().collect()
        if forecast := self._handover.forecast:
            forecast.note_longest_group(outcome.longest_seconds)
        self._handover.consider(piece, time.perf_counter() - started)
        return outcome

    def successor(self) -> GroupEngine:
        return self if self._pieces else self._handover.successor_of(self)

    def close(self) -> None:
        self._handover.close()


def start_group_engine(
    settings: Settings, execution: Execution, snapshot: GroupsSnapshot
) -> GroupEngine:
    compile_kernels(settings.kernel_set)
    compile_group_kernels(settings.kernel_set)
    if execution.workers == AUTO:
        return AutomaticGroupEngine(settings, execution, snapshot)
    if not execution.worker_count:
        return LocalGroupEngine(settings, execution, snapshot)
    return RayGroupEngine(settings, execution, snapshot)


def start_engine(settings: Settings, execution: Execution, snapshot: Snapshot) -> GraphEngine:
    # Before any actor starts, so that they find the cache. One process seldom restores a state.
    compile_kernels(settings.kernel_set, may_restore=bool(execution.workers))
    if execution.workers == AUTO:
        return AutomaticEngine(settings, execution, snapshot)
    if not execution.worker_count:
        return LocalEngine(settings, execution, snapshot)
    return RayEngine(settings, execution, snapshot)
