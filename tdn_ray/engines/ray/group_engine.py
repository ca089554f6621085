"""The engine for groups on Ray. Each actor owns some groups, and holds only their edges.

A *group* is the interactions with one value of `--by`, and has a graph of its own. A *piece* is the
edges of some steps, and is *in flight* from when it is submitted until it is collected.

The *driver*, which is this process, holds no group in memory. Its snapshot is on disk: the groups
as the actors last *saved* them, and every piece since. The actors save again when playing those
pieces after a failure would take long, or when most of the snapshot's edges have expired.

The *plan* sends pieces to the actors. It also finds when groups should *move* between actors, to
even out their load.
"""

from collections.abc import Callable
from functools import partial
from typing import Self, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Demand
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.group_log import GroupLog
from tdn_ray.engines.groups.host import GroupHost, GroupQuestions
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.plans.groups import GroupPlan, SubmittedGroupPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.model.groups import GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.system.notices import log
from tdn_ray.system.signals import Stopped, stop_request

SPARE_EDGES = 1 << 18  # that the log may have, since each save makes the actors pause

Result = TypeVar("Result")


class RayGroupEngine(
    RecoveringEngine[
        GroupPiece, GroupOutcome, GroupsSnapshot, GroupQuestions, SubmittedGroupPiece, GroupPlan
    ],
    GroupQuestions,
):
    """Keeps the groups' snapshot on disk, and has the actors save or move groups between pieces."""

    _now: int
    _log: GroupLog
    _live_edge_count: int

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: GroupsSnapshot,
        is_flexible: bool = False,
    ) -> None:
        super().__init__(settings, execution, snapshot, is_flexible, cpus=execution.worker_count)

    @property
    def now(self) -> int:
        return self._now

    @property
    def questions(self) -> Self:
        return self

    @property
    def edge_count(self) -> int:
        return self._live_edge_count

    def demand(self) -> Demand | None:
        # Adding workers, saving and moving groups each need a moment with no piece in flight.
        # Allowing only one piece at a time brings such a moment about.
        is_pause_due = self._can_grow or self._log.is_save_due or self._is_move_due
        most_in_flight = 1 if is_pause_due else GroupPlan.depth
        return Demand(self._sizer.size) if len(self._in_flight) < most_in_flight else None

    def collect(self) -> GroupOutcome:
        """Wait for the earliest piece, add it to the snapshot, and return its outcome."""
        result = self._with_retries(GroupPlan.receive)
        submitted = self._pop_collected(result.workload, GroupPlan.depth)
        piece = submitted.piece
        self._now = max(self._now, piece.last_step)
        self._live_edge_count = result.outcome.live_edges
        self._log.add(piece, result.seconds, self._live_edge_count)
        self._sizer.note(piece.size, result.seconds)
        self._grow_if_possible()
        return result.outcome

    def copy_of(self, group: str) -> SavedGroups | None:
        return self._with_actors_idle(lambda plan: plan.copy_of(group))

    def snapshot(self) -> GroupsSnapshot:
        return self._log.snapshot(self._now)

    @property
    def _is_move_due(self) -> bool:
        return self._plan is not None and self._plan.better_owners is not None

    def _reset_to(self, snapshot: GroupsSnapshot) -> None:
        self._now = snapshot.now
        self._log = GroupLog(self._settings, snapshot, SPARE_EDGES)
        self._live_edge_count = 0  # until a piece's outcome gives the number

    def _record_submission(self, piece: GroupPiece) -> SubmittedGroupPiece:
        return SubmittedGroupPiece(piece)

    def _new_plan(self) -> GroupPlan:
        pool = self._supervisor.pool()  # first, since that settles how many actors there are
        return GroupPlan(pool, self._settings, self._supervisor.execution, self.snapshot())

    def _in_process(
        self, execution: Execution
    ) -> LocalEngine[GroupPiece, GroupOutcome, GroupsSnapshot, GroupQuestions]:
        return LocalEngine(partial(GroupHost, self._settings, execution), self.snapshot())

    def _look_after_actors(self) -> None:
        """Replace lost actors. If no piece is in flight, also make any move or save that is due."""
        super()._look_after_actors()
        if self._in_flight or stop_request.is_made:
            return
        if self._is_move_due:
            log.debug(f"Moving groups between workers after step {self._now:,}.")
            self._with_actors_idle(GroupPlan.move_groups)
        if self._log.is_save_due:
            self._with_actors_idle(lambda plan: self._log.save(plan.packed_groups()))

    def _with_actors_idle(self, action: Callable[[GroupPlan], Result]) -> Result:
        """Return `action(plan)`, with retries. Call this only when no piece is in flight."""
        try:
            return self._with_retries(action)
        except Stopped:  # a move may be half done, so the next plan must start from the snapshot
            self._drop_plan()
            raise
