"""The engine for one graph on Ray.

The driver keeps the stream's recent history, and each result brings the algorithm's small state.
Together they are its snapshot.
"""

from dataclasses import replace
from functools import partial
from typing import Self

from tdn_ray.algorithms.algorithm import class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.capacity import actors_at_start
from tdn_ray.engines.engine import Demand
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.graph_host import GraphHost, GraphQuestions
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.actors.coordinator import Coordinator
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.placement import PlacementChooser
from tdn_ray.engines.ray.plans.choice import plan_class_for
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.engines.ray.runtime.waiting import results_of
from tdn_ray.engines.snapshots import BEGINNING, Snapshot, store_for
from tdn_ray.kernels.graph.history_store import HistoryStore
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.graph.surroundings import surroundings
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import log

_WARM_DEDICATED_ACTORS = 8
_MOST_TAPERING = 8  # how many times smaller than usual the last pieces may be


class RayEngine(
    RecoveringEngine[Piece, Outcome, Snapshot, GraphQuestions, SubmittedPiece, GraphPlan],
    GraphQuestions,
):
    """Shares one graph's work among actors, by the plan that suits its algorithm and placement.

    It answers questions in the driver, from the history.
    """

    _history: HistoryStore
    _state: State  # after the last piece collected
    _planned_state: State  # after the last piece submitted, if the algorithm skips ahead
    _store: GraphStore | None  # it is kept only once someone has asked a question

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: Snapshot,
        is_flexible: bool = False,
    ) -> None:
        self._chooser = PlacementChooser(settings, execution)
        self._placement = self._chooser.placement  # of the present plan
        cpus = actors_at_start(settings, execution)
        if execution.placement == "dedicated":
            cpus = min(cpus, _WARM_DEDICATED_ACTORS)
        if plan_class_for(settings.traits, self._placement).has_coordinator:
            cpus += 1
        super().__init__(settings, execution, snapshot, is_flexible, cpus)

    @property
    def now(self) -> int:
        return self._history.earliest.step

    @property
    def questions(self) -> Self:
        return self

    def demand(self) -> Demand | None:
        # A plan can be changed only with no piece in flight, so one that is to end gets few.
        is_plan_ending = self._is_placement_changing or self._can_grow
        most_in_flight = self._plan.depth if self._plan and not is_plan_ending else 1
        if len(self._in_flight) >= most_in_flight:
            return None

        size = self._sizer.size
        least = self._planner.least_piece
        edges_left = self._remaining.edges_left
        if edges_left is None:
            return Demand(most=max(size, least), least=least)
        # Pieces get smaller towards the end, so that all the actors finish together.
        half_a_share = edges_left // (2 * self._supervisor.execution.worker_count)
        tapered = min(size, max(half_a_share, size // _MOST_TAPERING))
        size = max(tapered, least, 1)
        # A file's rows are never far off, so wait for enough that no piece is cut short.
        return Demand(most=size, least=2 * size)

    def collect(self) -> Outcome:
        result, depth = self._with_retries(lambda plan: (plan.receive(), plan.depth))
        submitted = self._pop_collected(result.workload, depth)
        self._history.forget_before(submitted.end)
        if result.state is not None:
            self._state = result.state
        # Catching up takes processor time, so waiting for a core must not make pieces smaller.
        seconds = result.costs.total if self._settings.traits.skips_ahead else result.seconds
        self._sizer.note(submitted.piece.size, seconds)
        self._reconsider_placement(result)
        self._grow_if_possible()
        return result.outcome

    def measure(self) -> Measure:
        if self._store is None:
            self._store = store_for(self._settings, BEGINNING.graph)
            known_until = NONE
        else:
            known_until = self._store.now
        self._store.apply(self._history.catch_up(known_until, self._history.earliest))
        return self._settings.measure.on(self._store)

    def edges_reached(self, seeds: Array, step: int) -> Array:
        return surroundings(self._history.edges_at(step), seeds, self._settings.hops or 0)

    def is_oversized(self) -> bool:
        return self._history.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self._history.snapshot(), self._state)

    def time_calls(self) -> tuple[float, float]:
        """Return the seconds of one of the coordinator's calls: by the clock, and on its CPU."""
        coordinator = self._supervisor.coordinator()
        ray = self._supervisor.ray
        [seconds] = results_of(ray, [ray.call(coordinator, Coordinator.time_calls)])
        return seconds

    @property
    def _is_placement_changing(self) -> bool:
        return self._placement != self._chooser.placement

    @property
    def _piece_seconds(self) -> float:
        """Longer pieces for an algorithm that skips ahead, since each has more overhead."""
        return 1.0 if self._settings.traits.skips_ahead else 0.5

    def _reconsider_placement(self, result: PieceResult) -> None:
        """Tell the chooser of a piece, and end the plan once it prefers another placement."""
        if not self._is_placement_changing:
            workers = self._supervisor.execution.worker_count
            self._chooser.note(result.costs, result.seconds, workers)
        if self._is_placement_changing and not self._in_flight:
            log.info(f"Moving to {self._chooser.placement} placement after step {self.now:,}.")
            self._drop_plan()

    def _reset_to(self, snapshot: Snapshot) -> None:
        algorithm = class_of(self._settings)
        self._history = HistoryStore(
            snapshot.graph, algorithm.keeps_repeats, self._settings.measure.needs_details
        )
        self._planner = algorithm.planner(snapshot.graph.arrivals, snapshot.state)
        self._state = snapshot.state
        self._planned_state = snapshot.state
        self._store = None

    def _record_submission(self, piece: Piece) -> SubmittedPiece:
        start = self._history.latest
        added = self._history.add(piece)
        state_before = self._planned_state
        if self._settings.traits.skips_ahead:
            self._planned_state = self._planner.state_after(piece, added)
        return SubmittedPiece(piece, start, self._history.latest, state_before, self._planned_state)

    def _in_process(
        self, execution: Execution
    ) -> LocalEngine[Piece, Outcome, Snapshot, GraphQuestions]:
        return LocalEngine(partial(GraphHost, self._settings, execution), self.snapshot())

    def _drop_plan(self) -> None:
        super()._drop_plan()
        self._placement = self._chooser.placement

    def _new_plan(self) -> GraphPlan:
        self._supervisor.pool()  # first, since starting the actors settles how many there are
        execution = replace(self._supervisor.execution, placement=self._placement)
        inputs = PlanInputs(self._supervisor, self._settings, execution, self._history, self._state)
        plan_class = plan_class_for(self._settings.traits, self._placement)
        return plan_class(inputs)
