"""The engine for one graph on Ray.

The driver keeps the stream's recent history, and each result brings the algorithm's small state.
Together they are its snapshot.
"""

from dataclasses import replace

from tdn_ray.algorithms.algorithm import class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import (
    BEGINNING,
    Demand,
    GraphEngine,
    Snapshot,
    store_for,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.actors.coordinator import Coordinator
from tdn_ray.engines.ray.placement import PlacementChooser
from tdn_ray.engines.ray.plans.choice import plan_class_for
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.engines.ray.runtime.waiting import results_of
from tdn_ray.kernels.graph.history_store import HistoryStore
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import log

_WARM_DEDICATED_ACTORS = 8
_MOST_TAPERING = 8


class RayEngine(RecoveringEngine[Piece, Outcome, Snapshot, SubmittedPiece, GraphPlan], GraphEngine):
    _state: State  # after the last piece collected
    _planned: State  # after the last piece submitted, if the algorithm skips ahead
    _store: GraphStore | None  # it is kept only once someone has asked a question

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: Snapshot,
        is_flexible: bool = False,
    ) -> None:
        self._chooser = PlacementChooser(settings, execution)
        self._placement, cpus = self._chooser.placement, actors_at_start(settings, execution)
        if execution.placement == "dedicated":
            cpus = min(cpus, _WARM_DEDICATED_ACTORS)
        if plan_class_for(settings.traits, self._placement).has_coordinator:
            cpus += 1
        super().__init__(settings, execution, snapshot, is_flexible, cpus)

    @property
    def now(self) -> int:
        return self._history.earliest.step

    def demand(self) -> Demand | None:
        is_plan_ending = self._placement != self._chooser.placement or self._can_grow
        depth = self._plan.depth if self._plan and not is_plan_ending else 1
        if len(self._in_flight) >= depth:
            return None
        size, least, left = self._sizer.size, self._planner.least_piece, self._outlook.edges_left
        if left is None:
            return Demand(max(size, least), least)
        # Pieces get smaller towards the end, so that all the actors finish together.
        share = left // (2 * self._supervisor.execution.worker_count)
        size = max(min(size, max(share, size // _MOST_TAPERING)), least, 1)
        return Demand(size, 2 * size)  # a file's rows are never far off, so none need be cut short

    def collect(self) -> Outcome:
        result, depth = self._with_retries(lambda plan: (plan.receive(), plan.depth))
        submitted = self._pop_collected(result.workload, depth)
        self._history.forget_before(submitted.end)
        self._state = self._state if result.state is None else result.state
        # Catching up takes processor time, so waiting for a core must not make pieces smaller.
        seconds = result.costs.total if self._settings.traits.skips_ahead else result.seconds
        self._sizer.note(submitted.piece.size, seconds)
        if self._placement == self._chooser.placement:
            self._chooser.note(
                result.costs, result.seconds, self._supervisor.execution.worker_count
            )
        if self._placement != self._chooser.placement and not self._in_flight:
            log.info(f"Moving to {self._chooser.placement} placement after step {self.now:,}.")
            self._drop_plan()
        self._grow_if_possible()
        return result.outcome

    def measure(self) -> Measure:
        since = self._store.now if self._store else NONE
        self._store = self._store or store_for(self._settings, BEGINNING.graph)
        self._store.apply(self._history.catch_up(since, self._history.earliest))
        return self._settings.measure.on(self._store)

    def edges_at(self, step: int) -> Array:
        return self._history.edges_at(step)

    def is_oversized(self) -> bool:
        return self._history.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self._history.snapshot(), self._state)

    def time_calls(self) -> tuple[float, float]:
        """The seconds of one of the coordinator's calls to an actor, and of them on its CPU."""
        coordinator, ray = self._supervisor.coordinator(), self._supervisor.ray
        return results_of(ray, [ray.call(coordinator, Coordinator.time_calls)])[0]

    @property
    def _piece_seconds(self) -> float:
        """A piece that an actor must skip to has more overhead."""
        return 1.0 if self._settings.traits.skips_ahead else 0.5

    def _reset_to(self, snapshot: Snapshot) -> None:
        algorithm = class_of(self._settings)
        self._history = HistoryStore(
            snapshot.graph, algorithm.keeps_repeats, self._settings.measure.needs_details
        )
        self._planner = algorithm.planner(snapshot.graph.arrivals, snapshot.state)
        self._state = self._planned = snapshot.state
        self._store = None

    def _record_submission(self, piece: Piece) -> SubmittedPiece:
        start = self._history.latest
        added = self._history.add(piece)
        state_before = self._planned
        if self._settings.traits.skips_ahead:
            self._planned = self._planner.state_after(piece, added)
        return SubmittedPiece(piece, start, self._history.latest, state_before, self._planned)

    def _in_process(self, execution: Execution) -> GraphEngine:
        return LocalEngine(self._settings, execution, self.snapshot())

    def _drop_plan(self) -> None:
        super()._drop_plan()
        self._placement = self._chooser.placement

    def _new_plan(self) -> GraphPlan:
        self._supervisor.pool()  # first, since starting the actors settles how many there are
        execution = replace(self._supervisor.execution, placement=self._placement)
        inputs = PlanInputs(self._supervisor, self._settings, execution, self._history, self._state)
        plan_class = plan_class_for(self._settings.traits, self._placement)
        return plan_class(inputs)
