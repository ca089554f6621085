"""The engine on Ray for greedy on the mean spread.

It takes *row pieces*, which have the interactions of some whole steps in a compact form. A piece is
*in flight* from when it is submitted until it is collected. A *plan* shares the work: the actors
either take turns at answers, each with the whole graph, or each hold one part of it.

The *driver*, which is this process, holds no graph. It writes each piece's rows to a log on disk.
Every new plan is sent the live rows from that log, whether it follows a loss, a restart, a change
in the number of workers or a move to the other plan.
"""

from contextlib import suppress
from functools import partial
from typing import Any, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Demand
from tdn_ray.engines.execution import AUTO, PARTITIONED, Execution
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.plans.partitioned import PartitionedPlan
from tdn_ray.engines.ray.plans.row_plan import Question, RowPlan, SubmittedRows
from tdn_ray.engines.ray.plans.turns import TurnsPlan
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.engines.ray.remote_measure import RemoteMeasure
from tdn_ray.engines.ray.runtime.failures import LostError
from tdn_ray.engines.rows.host import NO_STEPS, RowHost, RowQuestions
from tdn_ray.engines.rows.row_log import RowLog, replayed
from tdn_ray.engines.rows.snapshot import RowSnapshot
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.kernels.graph.store import AttributeTable, BurstWatch
from tdn_ray.measures.measure import Measure
from tdn_ray.model.pieces import Outcome
from tdn_ray.system.notices import log
from tdn_ray.system.signals import Stopped

# Under --placement auto, a graph is partitioned from this many live rows. One process then takes
# longer over an answer than the rounds of calls do. It goes back once it has far fewer.
LARGE_GRAPH = 2_000_000
_SHRINKING_TO_GO_BACK = 4
_LEAST_TAPERED_ROWS = 1024


class RayRowEngine(
    RecoveringEngine[RowPiece, Outcome, RowSnapshot, RowQuestions, SubmittedRows, RowPlan],
    RowQuestions,
):
    """Keeps the log of rows, picks the plan, and sends questions to the actors."""

    largest_piece = 1 << 18

    _now: int
    _keep_from: int  # the step before the last piece collected. Questions may be about later ones.
    _log: RowLog  # of the pieces that have been collected
    _attributes: AttributeTable
    _edge_count: int
    _burst_watch: BurstWatch
    _is_partitioned: bool  # whether the present plan is, or the next if there is none

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: RowSnapshot,
        is_flexible: bool = False,
    ) -> None:
        self._placement = execution.placement
        self._may_move = execution.placement == AUTO and execution.worker_count > 1
        cpus = execution.worker_count + 1  # for a coordinator
        super().__init__(settings, execution, snapshot, is_flexible, cpus)

    @property
    def now(self) -> int:
        return self._now

    @property
    def questions(self) -> Self:
        return self

    @property
    def edge_count(self) -> int:
        return self._edge_count

    def demand(self) -> Demand | None:
        # A plan can be replaced only with no piece in flight, so one that is to end gets one piece
        # at a time.
        is_plan_ending = self._is_move_due or self._can_grow
        most_in_flight = self._plan.depth if self._plan and not is_plan_ending else 1
        if len(self._in_flight) >= most_in_flight:
            return None

        # Rows cost little, so only the answers are limited by how long they take.
        most_rows = self.largest_piece
        edges_left = self._remaining.edges_left
        if edges_left is None:
            return Demand(most_rows, most_answers=self._sizer.size)
        if not self._is_partitioned:  # pieces get smaller, so that the actors finish together
            half_a_workers_share = edges_left // (2 * self._supervisor.execution.worker_count)
            most_rows = min(most_rows, max(half_a_workers_share, _LEAST_TAPERED_ROWS))
        # More rows will come soon, so it is worth waiting for a piece of a good size.
        return Demand(most_rows, least=3 * most_rows // 4, most_answers=self._sizer.size)

    def collect(self) -> Outcome:
        result, depth = self._with_retries(lambda plan: (plan.receive(), plan.depth))
        piece = self._pop_collected(result.workload, depth).piece
        self._keep_from = self._now
        self._now = max(self._now, piece.last_step)
        if piece.size:
            self._burst_watch.note(self._edge_count + piece.edge_count)
            self._edge_count = result.edge_count
        self._log.append(piece.rows)
        self._log.forget_before(self._keep_from, self._edge_count + piece.edge_count)
        if len(piece.answer_steps):
            self._sizer.note(len(piece.answer_steps), result.seconds)
        self._prepare_for_any_move()
        self._move_if_due()
        self._grow_if_possible()
        return result.outcome

    def measure(self) -> Measure:
        return self.measure_at(self._now)

    def measure_at(self, step: int) -> Measure:
        return RemoteMeasure(partial(self._ask, step))

    def is_oversized(self) -> bool:
        return self._burst_watch.has_passed

    def snapshot(self) -> RowSnapshot:
        attributes = self._attributes.known()
        return RowSnapshot(self._now, self._log.stretches(), attributes, self._log.folder)

    @property
    def _is_move_due(self) -> bool:
        if not self._may_move:
            return False
        if self._is_partitioned:
            return self._edge_count < LARGE_GRAPH // _SHRINKING_TO_GO_BACK
        return self._edge_count >= LARGE_GRAPH

    def _prepare_for_any_move(self) -> None:
        """Start the coordinator, which takes a second or two, once the graph is getting large."""
        is_getting_large = self._edge_count >= LARGE_GRAPH // _SHRINKING_TO_GO_BACK
        if self._may_move and is_getting_large and not self._is_partitioned:
            with suppress(LostError, Stopped):  # the next wait for the actors will raise it again
                self._supervisor.coordinator()

    def _move_if_due(self) -> None:
        if self._is_move_due and not self._in_flight:
            self._is_partitioned = not self._is_partitioned
            placement = PARTITIONED if self._is_partitioned else "replicated"
            log.info(f"Moving to {placement} placement after step {self._now:,}.")
            self._drop_plan()

    def _ask(self, step: int, question: Question[Any]) -> Any:
        return self._with_retries(lambda plan: plan.ask(step, question))

    def _reset_to(self, snapshot: RowSnapshot) -> None:
        self._now = snapshot.now
        self._keep_from = snapshot.now
        self._log = RowLog(snapshot.folder, snapshot.stretches)
        self._attributes = AttributeTable()
        self._attributes.update(snapshot.attributes)
        # This counts some expired rows too, until a piece's result gives the number.
        self._edge_count = sum(stretch.row_count for stretch in snapshot.stretches)
        self._burst_watch = BurstWatch()
        is_large = self._may_move and self._edge_count >= LARGE_GRAPH
        self._is_partitioned = is_large or self._placement == PARTITIONED

    def _record_submission(self, piece: RowPiece) -> SubmittedRows:
        self._attributes.update(piece.attributes)
        return SubmittedRows(piece._replace(keep_from=self._now))

    def _new_plan(self) -> RowPlan:
        plan: RowPlan
        if self._is_partitioned:
            self._load_check.turn_off()  # even idle workers are of use, for their memory
            plan = PartitionedPlan(self._supervisor, self._settings)
        else:
            plan = TurnsPlan(self._supervisor, self._settings)
        self._send_live_rows(plan)
        return plan

    def _send_live_rows(self, plan: RowPlan) -> None:
        """Bring a new plan up to the last piece collected, with only a few frames on their way."""
        unanswered = 0
        attributes = self._attributes.known()  # they go with the first frame
        for rows in replayed(self._log.stretches(), self._keep_from):
            if unanswered == plan.depth:
                plan.receive()
                unanswered -= 1
            piece = RowPiece(rows, NO_STEPS, attributes, keep_from=self._keep_from)
            plan.send(SubmittedRows(piece))
            unanswered += 1
            attributes = attributes[:0]
        for _ in range(unanswered):
            self._edge_count = plan.receive().edge_count

    def _in_process(
        self, execution: Execution
    ) -> LocalEngine[RowPiece, Outcome, RowSnapshot, RowQuestions]:
        return LocalEngine(partial(RowHost, self._settings, execution), self.snapshot())
