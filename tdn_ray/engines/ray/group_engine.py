"""The engine for groups on Ray. Each actor owns some groups, and holds only their edges.

The driver holds none. Its snapshot is on disk: the groups as the actors last saved them, and every
piece since. The actors save again when playing those pieces would take long, or when most of
their edges have expired.
"""

from collections.abc import Callable
from typing import Any, SupportsBytes

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Demand
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.engine import GroupEngine, LocalGroupEngine
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_piece
from tdn_ray.engines.ray.group_plan import GroupPlan, SubmittedGroupPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.model.groups import GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.system.notices import log
from tdn_ray.system.signals import Stopped, stop_request
from tdn_ray.system.spool import Spool

SAVE_SECONDS = 60  # of work
SPARE_EDGES = 1 << 18  # in the snapshot, beyond twice those that are live
_EDGES_A_PIECE = 64  # what a piece in the snapshot costs beside its own


class RayGroupEngine(
    RecoveringEngine[GroupPiece, GroupOutcome, GroupsSnapshot, SubmittedGroupPiece, GroupPlan],
    GroupEngine,
):
    _now: int
    _pieces: list[SupportsBytes]
    _stored_edges: int  # in its snapshot
    _unsaved_seconds: float  # of work on the snapshot's pieces

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        snapshot: GroupsSnapshot,
        is_flexible: bool = False,
    ) -> None:
        super().__init__(settings, execution, snapshot, is_flexible, execution.worker_count)

    @property
    def now(self) -> int:
        return self._now

    def demand(self) -> Demand | None:
        has_chores = self._can_grow or self._is_save_due or self._is_move_due
        is_full = len(self._in_flight) >= (1 if has_chores else GroupPlan.depth)
        return None if is_full else Demand(self._sizer.size)

    def collect(self) -> GroupOutcome:
        outcome, seconds, workload = self._with_retries(GroupPlan.receive)
        piece, stored = self._pop_collected(workload, GroupPlan.depth)
        self._now, self._live_edges = max(self._now, piece.last_step), outcome.live_edges
        if stored:
            self._pieces.append(stored)
            self._stored_edges += len(piece.edges) + _EDGES_A_PIECE
            self._unsaved_seconds += seconds
        self._sizer.note(piece.size, seconds)
        self._grow_if_possible()
        return outcome

    def copy_of(self, group: str) -> SavedGroups | None:
        return self._with_actors_idle(lambda plan: plan.copy_of(group))

    def snapshot(self) -> GroupsSnapshot:
        return GroupsSnapshot(self._now, self._saved, tuple(self._pieces))

    @property
    def _is_save_due(self) -> bool:
        is_stale = self._stored_edges > 2 * self._live_edges + SPARE_EDGES
        return is_stale or self._unsaved_seconds > SAVE_SECONDS

    @property
    def _is_move_due(self) -> bool:
        return self._plan is not None and self._plan.better_owners is not None

    def _reset_to(self, snapshot: GroupsSnapshot) -> None:
        self._spool = Spool()
        self._now, self._saved = (
            snapshot.now,
            tuple(self._spool.add(bytes(x)) for x in snapshot.saved),
        )
        self._pieces = [self._spool.add(bytes(x)) for x in snapshot.pieces]
        self._stored_edges = self._live_edges = 0
        # Or a run that is resumed often would never save.
        self._unsaved_seconds = float("inf") if snapshot.saved or snapshot.pieces else 0

    def _record_submission(self, piece: GroupPiece) -> SubmittedGroupPiece:
        """Its answers need not be given again, but an algorithm may remember when the last was."""
        steps = (
            piece.answer_steps[:0] if self._settings.traits.is_memoryless else piece.answer_steps
        )
        kept = piece._replace(answer_steps=steps[-1:])
        return SubmittedGroupPiece(piece, self._spool.add(pack_piece(kept)) if kept.size else b"")

    def _new_plan(self) -> GroupPlan:
        pool, execution = self._supervisor.pool(), self._supervisor.execution
        return GroupPlan(pool, self._settings, execution, self.snapshot())

    def _in_process(self, execution: Execution) -> GroupEngine:
        return LocalGroupEngine(self._settings, execution, self.snapshot())

    def _look_after_actors(self) -> None:
        super()._look_after_actors()
        if self._in_flight or stop_request.is_made:
            return
        if self._is_move_due:
            log.debug(f"Moving groups between workers after step {self._now:,}.")
            self._with_actors_idle(GroupPlan.move_groups)
        if self._is_save_due:
            self._with_actors_idle(self._save)

    def _save(self, plan: GroupPlan) -> None:
        spool = Spool()
        self._saved = tuple(map(spool.add, plan.packed_groups()))
        self._spool, self._pieces = spool, []
        self._stored_edges, self._unsaved_seconds = self._live_edges, 0

    def _with_actors_idle(self, action: Callable[[GroupPlan], Any]) -> Any:
        try:
            return self._with_retries(action)
        except Stopped:  # some groups may be between two actors
            self._drop_plan()
            raise
