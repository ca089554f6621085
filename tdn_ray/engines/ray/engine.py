"""The engine for one graph on Ray.

The engine runs in the *driver*, the process that reads the stream. It takes *pieces*, which are the
edges of some steps, and a *plan* shares their work among the actors as the *placement* says. A
piece is *in flight* from when it is submitted until it is collected.

The driver keeps the recent edges in its *history*, and each piece's result brings the algorithm's
*state*. Together they are the engine's snapshot. An algorithm that *skips ahead* works only at
answers, so an actor need not see the pieces that others answer, and *catches up* afterwards.

The *supervisor* starts and ends the actors. The *sizer* says how large a piece should be, and the
*chooser* says which placement to use. Both go by the times of earlier pieces.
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
from tdn_ray.engines.ray.actors.protocol import PieceResult
from tdn_ray.engines.ray.placement import PlacementChooser
from tdn_ray.engines.ray.plans.choice import plan_class_for
from tdn_ray.engines.ray.plans.plan import GraphPlan, PlanInputs, SubmittedPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.engines.snapshots import BEGINNING, Snapshot, store_for
from tdn_ray.kernels.graph.history_store import HistoryStore
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.instances import instance_records
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.notices import log

# Dedicated placement may have far more actors than cores, so the CPUs given to Ray are capped.
_MOST_DEDICATED_CPUS = 8
_LEAST_ROUNDS = 4  # answers for each actor in a piece that they share, to even out their costs
_MOST_TAPERING = 8  # how many times smaller than usual the last pieces may be


class RayEngine(
    RecoveringEngine[Piece, Outcome, Snapshot, GraphQuestions, SubmittedPiece, GraphPlan],
    GraphQuestions,
):
    """Shares one graph's work among actors, by the plan that suits its algorithm and placement.

    Questions about the live graph are answered in the driver, from the history.
    """

    _history: HistoryStore
    _state: State  # after the last piece collected
    _planned_state: State  # after the last piece submitted, if the algorithm skips ahead
    _store: GraphStore | None  # the live graph. None until `measure` builds it from the history.

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: Snapshot,
        is_flexible: bool = False,
    ) -> None:
        self._chooser = PlacementChooser(settings, execution)
        self._placement = self._chooser.placement  # of the present plan
        cpus = actors_at_start(settings, execution)  # for Ray, if we start it ourselves
        if execution.placement == "dedicated":
            cpus = min(cpus, _MOST_DEDICATED_CPUS)
        if plan_class_for(settings, self._placement).has_coordinator:
            cpus += 1  # the coordinator is one more actor
        super().__init__(settings, execution, snapshot, is_flexible, cpus)

    @property
    def now(self) -> int:
        return self._history.earliest.step

    @property
    def questions(self) -> Self:
        return self

    @property
    def edge_count(self) -> int:
        return self._history.live_edges

    def demand(self) -> Demand | None:
        if len(self._in_flight) >= self._most_in_flight:
            return None
        if self._answers_at_once:
            rounds = max(self._sizer.size // self._answers_at_once, _LEAST_ROUNDS)
            return Demand(most=self.largest_piece, most_answers=rounds * self._answers_at_once)

        size = self._sizer.size
        least = self._state_planner.least_piece  # a smaller piece would be mostly overhead
        edges_left = self._remaining.edges_left
        if edges_left is None:  # the input's length is not known
            return Demand(most=max(size, least), least=least)
        # Pieces get smaller towards the end, so that all the actors finish together.
        half_a_workers_share = edges_left // (2 * self._supervisor.execution.worker_count)
        tapered = min(size, max(half_a_workers_share, size // _MOST_TAPERING))
        size = max(tapered, least, 1)
        # The input's length is known, so more rows will come soon. Wait for enough that no piece is
        # cut short.
        return Demand(most=size, least=2 * size)

    def collect(self) -> Outcome:
        """Wait for the earliest piece, move the snapshot past it, and return its outcome."""
        result, depth = self._with_retries(lambda plan: (plan.receive(), plan.depth))
        submitted = self._pop_collected(result.workload, depth)
        self._history.forget_before(submitted.end)
        if result.state is not None:  # None means that the state is unchanged
            self._state = result.state
        self._note_time(submitted.piece, result)
        self._reconsider_placement(result)
        self._grow_if_possible()
        return result.outcome

    def measure(self) -> Measure:
        """Return the measure of spread on the live graph, after bringing `_store` up to date."""
        if self._store is None:
            self._store = store_for(self._settings, BEGINNING.graph)
            known_until = NONE  # the store is empty
        else:
            known_until = self._store.now
        self._store.apply(self._history.catch_up(known_until, self._history.earliest))
        return self._settings.measure.on(self._store)

    def instances(self) -> Array:
        if saved := self._state.get("instances"):
            return instance_records({each["expiry"]: each["value"] for each in saved})
        return GraphHost(self._settings, Execution(), self.snapshot()).instances()

    def edges_that_count(self, seeds: Array, step: int) -> Array:
        return self._settings.measure.edges_that_count(self._history.edges_at(step), seeds)

    def is_oversized(self) -> bool:
        return self._history.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self._history.snapshot(), self._state)

    @property
    def _most_in_flight(self) -> int:
        """How many pieces may be in flight at once.

        A plan can be replaced only when no piece is in flight. So when the placement or the number
        of workers is about to change, only one piece is allowed at a time.
        """
        is_plan_ending = self._is_placement_changing or self._can_grow
        if self._plan is None or is_plan_ending:
            return 1
        return self._plan.depth

    @property
    def _is_placement_changing(self) -> bool:
        """Whether the chooser has picked a placement that the present plan does not have."""
        return self._placement != self._chooser.placement

    @property
    def _piece_seconds(self) -> float:
        """How long a piece should take. It is longer where its start or its end wastes time."""
        if self._settings.measure.own_function:  # actors wait for each other's slow last tasks
            return 3.0
        return 1.0 if self._settings.traits.skips_ahead else 0.5

    @property
    def _answers_at_once(self) -> int:
        """How many answers the actors work on at once, if they share out each piece's. Otherwise 0.

        They then wait for each other at the piece's end. So a piece is sized by its answers, and
        has the same number of those for each actor.
        """
        settings = self._settings
        has_coordinator = plan_class_for(settings, self._placement).has_coordinator
        if not (has_coordinator and settings.traits.skips_ahead):
            return 0
        execution = self._supervisor.execution
        return max(1, actors_at_start(settings, execution) // execution.shard_count(settings))

    def _note_time(self, piece: Piece, result: PieceResult) -> None:
        """Tell the sizer how long a piece took."""
        if self._answers_at_once:
            self._sizer.note(len(piece.answer_steps), result.seconds)
        elif self._settings.traits.skips_ahead:
            # By the clock, a wait for a core would make the pieces smaller, and smaller pieces mean
            # more catching up. So go by processor time.
            self._sizer.note(piece.size, result.costs.total)
        else:
            self._sizer.note(piece.size, result.seconds)

    def _reconsider_placement(self, result: PieceResult) -> None:
        """Give the chooser a piece's times, and act on any change of placement.

        The plan is dropped once no piece is in flight, and the next plan has the new placement.
        """
        # Times under the old placement would mislead a chooser that has already picked the new one.
        if not self._is_placement_changing:
            workers = self._supervisor.execution.worker_count
            self._chooser.note(result.costs, result.seconds, workers)  # it may now pick another
        if self._is_placement_changing and not self._in_flight:
            log.info(f"Moving to {self._chooser.placement} placement after step {self.now:,}.")
            self._drop_plan()

    def _reset_to(self, snapshot: Snapshot) -> None:
        algorithm = class_of(self._settings)
        self._history = HistoryStore(
            snapshot.graph, algorithm.keeps_repeats, self._settings.measure.needs_details
        )
        self._state_planner = algorithm.planner(snapshot.graph.arrivals, snapshot.state)
        self._state = snapshot.state
        self._planned_state = snapshot.state
        self._store = None

    def _record_submission(self, piece: Piece) -> SubmittedPiece:
        """Add a piece to the history, and return the record of it that a plan is sent.

        If the algorithm skips ahead, also work out its state after the piece.
        """
        start = self._history.latest
        added = self._history.add(piece)
        state_before = self._planned_state
        if self._settings.traits.skips_ahead:
            self._planned_state = self._state_planner.state_after(piece, added)
        return SubmittedPiece(piece, start, self._history.latest, state_before, self._planned_state)

    def _in_process(
        self, execution: Execution
    ) -> LocalEngine[Piece, Outcome, Snapshot, GraphQuestions]:
        return LocalEngine(partial(GraphHost, self._settings, execution), self.snapshot())

    def _drop_plan(self) -> None:
        """Forget the plan, and take up the chooser's placement for the next plan."""
        super()._drop_plan()
        self._placement = self._chooser.placement

    def _new_plan(self) -> GraphPlan:
        self._supervisor.pool()  # first, since starting the actors settles how many there are
        execution = replace(self._supervisor.execution, placement=self._placement)
        inputs = PlanInputs(self._supervisor, self._settings, execution, self._history, self._state)
        plan_class = plan_class_for(self._settings, self._placement)
        return plan_class(inputs)
