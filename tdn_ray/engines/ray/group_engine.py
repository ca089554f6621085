"""The engine for groups on Ray. Each actor owns some groups, and holds only their edges.

A *group* is the interactions with one value of `--by`, and has a graph of its own. A *piece* is the
edges of some steps, and is *in flight* from when it is submitted until it is collected.

The *driver*, which is this process, holds no group in memory. Its snapshot is on disk: the groups
as the actors last *saved* them, and every piece since. The actors save again when playing those
pieces after a failure would take long, or when most of the snapshot's edges have expired.

The *plan* sends pieces to the actors. It also finds when groups should *move* between actors, to
even out their load.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Self, SupportsBytes, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Demand
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.host import GroupHost, GroupQuestions
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_piece
from tdn_ray.engines.local import LocalEngine
from tdn_ray.engines.ray.plans.groups import GroupPlan, SubmittedGroupPiece
from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.model.groups import GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.system.notices import log
from tdn_ray.system.signals import Stopped, stop_request
from tdn_ray.system.spool import Spool

SAVE_SECONDS = 60  # a save is due after this much work by the actors
SPARE_EDGES = 1 << 18  # or once the snapshot has this many edges beyond twice the live ones
_PIECE_OVERHEAD_EDGES = 64  # a piece in the snapshot counts as this many edges more than it has

Result = TypeVar("Result")


class RayGroupEngine(
    RecoveringEngine[
        GroupPiece, GroupOutcome, GroupsSnapshot, GroupQuestions, SubmittedGroupPiece, GroupPlan
    ],
    GroupQuestions,
):
    """Keeps the groups' snapshot on disk, and has the actors save or move groups between pieces."""

    _now: int
    _spool: Spool  # the file that holds the snapshot
    _saved_groups: tuple[SupportsBytes, ...]
    _pieces_since_save: list[SupportsBytes]
    _stored_edge_count: int  # in the snapshot
    _live_edge_count: int
    _unsaved_seconds: float  # of work on the snapshot's pieces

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

    def demand(self) -> Demand | None:
        # Adding workers, saving and moving groups each need a moment with no piece in flight.
        # Allowing only one piece at a time brings such a moment about.
        is_pause_due = self._can_grow or self._is_save_due or self._is_move_due
        most_in_flight = 1 if is_pause_due else GroupPlan.depth
        return Demand(self._sizer.size) if len(self._in_flight) < most_in_flight else None

    def collect(self) -> GroupOutcome:
        """Wait for the earliest piece, add it to the snapshot, and return its outcome."""
        result = self._with_retries(GroupPlan.receive)
        submitted = self._pop_collected(result.workload, GroupPlan.depth)
        piece = submitted.piece
        self._now = max(self._now, piece.last_step)
        self._live_edge_count = result.outcome.live_edges
        if submitted.stored is not None:  # None if a recovery would need nothing of the piece
            self._pieces_since_save.append(submitted.stored)
            self._stored_edge_count += len(piece.edges) + _PIECE_OVERHEAD_EDGES
            self._unsaved_seconds += result.seconds
        self._sizer.note(piece.size, result.seconds)
        self._grow_if_possible()
        return result.outcome

    def copy_of(self, group: str) -> SavedGroups | None:
        return self._with_actors_idle(lambda plan: plan.copy_of(group))

    def snapshot(self) -> GroupsSnapshot:
        return GroupsSnapshot(self._now, self._saved_groups, tuple(self._pieces_since_save))

    @property
    def _is_save_due(self) -> bool:
        is_mostly_expired = self._stored_edge_count > 2 * self._live_edge_count + SPARE_EDGES
        return is_mostly_expired or self._unsaved_seconds > SAVE_SECONDS

    @property
    def _is_move_due(self) -> bool:
        return self._plan is not None and self._plan.better_owners is not None

    def _reset_to(self, snapshot: GroupsSnapshot) -> None:
        self._now = snapshot.now
        self._spool = Spool()
        self._saved_groups = tuple(self._spool.add(bytes(part)) for part in snapshot.saved)
        self._pieces_since_save = [self._spool.add(bytes(piece)) for piece in snapshot.pieces]
        self._stored_edge_count = 0  # the edges that the snapshot came with are not counted
        self._live_edge_count = 0  # until a piece's outcome gives the number
        # Infinity makes a save due at once. Otherwise a run that is resumed often would never save.
        is_resumed = bool(snapshot.saved or snapshot.pieces)
        self._unsaved_seconds = math.inf if is_resumed else 0

    def _record_submission(self, piece: GroupPiece) -> SubmittedGroupPiece:
        """Store as much of a piece as a recovery would have to play again.

        A recovery needs all the piece's edges. It needs none of the answer steps, unless the
        algorithm's state depends on when it last answered, and then it needs the last.
        """
        steps = piece.answer_steps
        kept_steps = steps[:0] if self._settings.traits.is_memoryless else steps[-1:]
        kept = piece._replace(answer_steps=kept_steps)
        stored = self._spool.add(pack_piece(kept)) if kept.size else None
        return SubmittedGroupPiece(piece, stored)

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
        if self._is_save_due:
            self._with_actors_idle(self._save)

    def _save(self, plan: GroupPlan) -> None:
        """Replace the snapshot with the groups as the actors hold them now."""
        spool = Spool()  # a new file, so that the old snapshot is still whole if the save fails
        self._saved_groups = tuple(map(spool.add, plan.packed_groups()))
        self._spool = spool
        self._pieces_since_save = []
        self._stored_edge_count = self._live_edge_count
        self._unsaved_seconds = 0

    def _with_actors_idle(self, action: Callable[[GroupPlan], Result]) -> Result:
        """Return `action(plan)`, with retries. Call this only when no piece is in flight."""
        try:
            return self._with_retries(action)
        except Stopped:  # a move may be half done, so the next plan must start from the snapshot
            self._drop_plan()
            raise
