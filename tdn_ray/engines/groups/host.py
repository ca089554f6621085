"""All the groups that one process holds.

Under `--by`, each group has a graph of its own. A group's *tracker* runs the algorithm for that
group alone. *Small groups* have no tracker, and are all held and answered together. A *piece* is
the edges of some whole steps, with the steps at which answers are due.

Only an algorithm with no memory, whose answers depend on the live graph alone, has small groups.
An edge is live from the step at which it is `born` to its `expiry`, both included.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.capacity import check_room_for_groups
from tdn_ray.engines.engine import Host
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.graph_host import all_shards, compile_kernels, one_edge_piece
from tdn_ray.engines.groups.group_log import GroupLog
from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_groups
from tdn_ray.engines.groups.small_groups import SmallGroups
from tdn_ray.engines.groups.tracker import GroupTracker
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import (
    NO_GROUP_ANSWERS,
    NO_LABELS,
    GroupOutcome,
    GroupPiece,
    LabelledEdges,
    SavedGroups,
)
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.pieces import NO_ATTRIBUTES
from tdn_ray.system.machine import return_free_memory

LARGE_GROUP = 2048  # edges, above which a group repays a tracker of its own
SMALL_GROUP = 256  # edges, below which it loses that again
_TRACKERS_BETWEEN_CHECKS = 128  # the free memory is checked each time so many more are held


class GroupQuestions(ABC):
    """What an engine with groups can be asked, once all its pieces have been collected."""

    @abstractmethod
    def copy_of(self, group: str) -> SavedGroups | None:
        """Return a copy of a group, if it is held. Some of its edges may have expired since."""


class Census(NamedTuple):
    """A host's groups, and the load of each."""

    names: LabelColumn
    edges: Array
    seconds: Array  # of work, since the last census


class GroupHost(Host[GroupPiece, GroupOutcome, GroupsSnapshot, GroupQuestions], GroupQuestions):
    """Plays each group's edges on a tracker of the group's own, or among the small groups.

    No answer depends on which host has a group, nor on whether the group has a tracker.

    A group is forgotten with its last edge. If it comes back, its algorithm starts afresh.
    """

    largest_piece = 1 << 16

    def __init__(self, settings: Settings, execution: Execution, snapshot: GroupsSnapshot) -> None:
        self._settings = settings
        self._assignment = all_shards(settings, execution)
        self._trackers: dict[Label, GroupTracker] = {}
        self._small: SmallGroups | None = None  # None if every group needs a tracker
        if settings.shares_small_groups:
            self._small = SmallGroups(settings, self._assignment)
        self._small_seconds = 0.0  # of work, since the last census
        self._now = snapshot.now
        for saved in snapshot.each_saved():
            self.adopt(saved)
        for piece in snapshot.each_piece():  # those that came after the groups were saved
            self._play_piece(piece)
        # A log is kept only for checkpoints.
        self._log = GroupLog(settings, snapshot) if snapshot.folder.path else None

    @property
    def questions(self) -> Self:
        return self

    def process(self, piece: GroupPiece) -> GroupOutcome:
        started = time.thread_time()
        outcome = self._play_piece(piece)
        if self._log:
            self._log.add(piece, time.thread_time() - started, outcome.live_edges)
        return outcome

    def _play_piece(self, piece: GroupPiece) -> GroupOutcome:
        """Play a piece on the small groups and then on each tracker, and join the outcomes."""
        outcomes = [empty_outcome(piece)]  # so that there is one to join even with no groups
        names = piece.names.tolist()
        edge_counts = np.bincount(piece.groups, minlength=len(names))
        are_tracked = np.ones(len(names), bool)
        if self._small:
            are_tracked = self._track_large_groups(self._small, piece.names, names, edge_counts)
            started = time.thread_time()
            outcomes.append(self._small.process(piece.of_groups(~are_tracked)))
            self._small_seconds += time.thread_time() - started

        edges_of_group = self._edges_for_trackers(piece, names, are_tracked, edge_counts)
        for name, edges in edges_of_group.items():
            outcomes += self._play(name, edges, piece)
            if self._trackers[name].last_expiry < piece.last_step:
                del self._trackers[name]  # at once, since a piece may see thousands end
        self._forget_ended_groups(piece.last_step)
        self._give_back_room(edges_of_group)

        self._now = max(self._now, piece.last_step)
        return GroupOutcome.combined(outcomes)._replace(live_edges=self.edge_count)

    def snapshot(self) -> GroupsSnapshot:
        packed = map(pack_groups, self.saved(self.names()))  # nothing is packed until it is needed
        if self._log is None:
            return GroupsSnapshot(self._now, saved=(tuple(packed),))
        if self._log.is_save_due:
            self._log.save(packed)
        return self._log.snapshot(self._now)

    def copy_of(self, group: str) -> SavedGroups | None:
        return next(self.saved(LabelColumn.of([group])), None)

    def names(self) -> LabelColumn:
        small_names, _ = self._small_census()
        return LabelColumn.concatenated([small_names, LabelColumn.of(self._trackers)])

    def census(self) -> Census:
        """Return its groups with their loads, and start timing their work afresh."""
        small_names, small_edges = self._small_census()
        # The small groups are played together, so their time is shared out by their sizes.
        small_seconds = self._small_seconds * small_edges / max(1, small_edges.sum())
        trackers = self._trackers.values()
        census = Census(
            names=LabelColumn.concatenated([small_names, LabelColumn.of(self._trackers)]),
            edges=np.append(small_edges, [tracker.edge_count for tracker in trackers]),
            seconds=np.append(small_seconds, [tracker.seconds for tracker in trackers]),
        )
        self._small_seconds = 0
        for tracker in trackers:
            tracker.seconds = 0
        return census

    def saved(self, names: LabelColumn, is_leaving: bool = False) -> Iterator[SavedGroups]:
        """Yield copies of the named groups: the small ones together, and then each tracked one.

        A name that this host does not hold is passed over. If `is_leaving`, each group is dropped
        from this host as it is yielded.
        """
        if self._small:
            small_groups = self._small.saved(names, is_leaving)
            if small_groups:
                yield small_groups
        for name in names:
            if name in self._trackers:
                tracker = self._trackers.pop(name) if is_leaving else self._trackers[name]
                yield tracker.saved()

    def adopt(self, saved: SavedGroups) -> None:
        """Take on groups that this host or another has saved."""
        are_small = np.zeros(len(saved), bool)
        if self._small:
            are_small = saved.heads["edges"] <= LARGE_GROUP  # `heads` has each group's sizes
            if are_small.any():
                self._small.adopt(saved.of_groups(np.flatnonzero(are_small)))
        self._give_trackers(saved.of_groups(np.flatnonzero(~are_small)))

    def _small_census(self) -> tuple[LabelColumn, Array]:
        return self._small.census() if self._small else (NO_LABELS, np.empty(0, np.int64))

    @property
    def edge_count(self) -> int:
        small_edges = self._small.edge_count if self._small else 0
        return small_edges + sum(tracker.edge_count for tracker in self._trackers.values())

    def _track_large_groups(
        self, small: SmallGroups, column: LabelColumn, names: list[Label], new_edges: Array
    ) -> Array:
        """Move the small groups that a piece makes large to trackers of their own.

        `column` and `names` both list the piece's groups, and `new_edges` counts each one's edges
        in the piece. Return a mask of the groups that are to be played on trackers. It includes any
        group that is new and already large, which gets its tracker later, in `_play`.
        """
        are_tracked = np.fromiter(map(self._trackers.__contains__, names), bool, len(names))
        have_grown = ~are_tracked & (small.sizes_of(column) + new_edges > LARGE_GROUP)
        if have_grown.any():
            self._give_trackers(small.saved(column[have_grown], is_leaving=True))
        return are_tracked | have_grown

    def _edges_for_trackers(
        self, piece: GroupPiece, names: list[Label], are_tracked: Array, edge_counts: Array
    ) -> dict[Label, LabelledEdges]:
        """Return the piece's edges for each tracker that has work: edges, or an answer to give.

        `are_tracked` and `edge_counts` have an entry for each of the piece's groups in `names`.
        """
        rows = np.flatnonzero(are_tracked[piece.groups])
        rows_by_group = rows[piece.groups[rows].argsort(kind="stable")]
        edges = piece.edges[rows_by_group]
        starts = starts_of(np.where(are_tracked, edge_counts, 0))

        edges_of_group = {}
        if len(piece.answer_steps):  # every tracker must answer, even with no new edges
            no_edges = edges[:0]
            edges_of_group = dict.fromkeys(self._trackers, no_edges)
        for place in np.flatnonzero(are_tracked).tolist():
            edges_of_group[names[place]] = edges[starts[place] : starts[place + 1]]
        return edges_of_group

    def _give_trackers(self, saved: SavedGroups) -> None:
        for name, group in zip(saved.names, saved.each_alone(), strict=True):
            self._new_tracker(name, group)

    def _new_tracker(self, name: Label, saved: SavedGroups | None = None) -> GroupTracker:
        """Give a group a new tracker, in place of any that it has, and return that tracker.

        Raises:
            TooManyGroupsError: if every group needs a tracker, and memory is nearly full.
        """
        count = len(self._trackers) + 1
        if self._small is None and count % _TRACKERS_BETWEEN_CHECKS == 0:
            # Ask for room for twice as many as may be made before the next check.
            check_room_for_groups(self._settings, count + 2 * _TRACKERS_BETWEEN_CHECKS, made=count)
        tracker = GroupTracker(LabelColumn.of([name]), self._settings, self._assignment, saved)
        self._trackers[name] = tracker
        return tracker

    def _play(self, name: Label, edges: LabelledEdges, piece: GroupPiece) -> Iterator[GroupOutcome]:
        """Play a group's edges of a piece, and yield an outcome for each of the group's *lives*.

        A life ends when the group has no live edge, and the next begins with a new tracker. Life 0
        is the one that the group is in before the piece, and it may get none of the new edges.
        """
        tracker = self._trackers.get(name)
        born = edges.arrivals["born"]
        # Entry i is the step until which the group is live, once its first i new edges have come.
        earlier_expiry = tracker.last_expiry if tracker else NONE  # NONE is less than any step
        last_expiries = np.maximum.accumulate(np.append(earlier_expiry, edges.arrivals["expiry"]))
        # An edge begins a life if all the edges before it have expired.
        first_edges_of_lives = np.flatnonzero(born > last_expiries[:-1]).tolist()
        if self._small:
            # The algorithm has nothing to forget, so one tracker serves all lives. Keep just the
            # life that makes that tracker, if the group has none.
            first_edges_of_lives = [] if tracker else first_edges_of_lives[:1]

        bounds = pairwise([0, *first_edges_of_lives, len(edges)])
        for life, (first_edge, end_edge) in enumerate(bounds):
            started = time.thread_time()
            # A life gives the answers that are due from its first edge until its last expiry.
            first_answer = 0
            if life > 0:
                tracker = self._new_tracker(name)
                first_answer = int(piece.answer_steps.searchsorted(born[first_edge]))
            if tracker is None:  # the group is new, so it has no life 0
                continue
            end_answer = int(piece.answer_steps.searchsorted(last_expiries[end_edge], "right"))
            outcome = tracker.play(edges[first_edge:end_edge], piece, first_answer, end_answer)
            seconds = time.thread_time() - started
            tracker.seconds += seconds
            yield outcome._replace(longest_seconds=seconds)

    def _forget_ended_groups(self, now: int) -> None:
        ended = [name for name, tracker in self._trackers.items() if tracker.last_expiry < now]
        for name in ended:
            del self._trackers[name]

    def _give_back_room(self, played: dict[Label, LabelledEdges]) -> None:
        """Rebuild whatever has far more room than it needs, by saving it and loading it again.

        `played` names the trackers to check, each with the edges that it has just been given.
        """
        if not self._settings.traits.has_small_state:  # such an algorithm cannot be saved
            return
        has_shrunk = self._rebuild_trackers(played)
        if self._small and self._small.is_oversized:
            self._rebuild_small_groups(self._small)
            has_shrunk = True
        if has_shrunk:
            return_free_memory()

    def _rebuild_trackers(self, played: dict[Label, LabelledEdges]) -> bool:
        """Rebuild the oversized trackers, and move groups that are now small to the small groups.

        Return whether any tracker was oversized.
        """
        was_any_oversized = False
        for name, new_edges in played.items():
            tracker = self._trackers.get(name)
            if tracker is None:  # the group has ended
                continue
            # The new edges count too, so that a busy group with short-lived edges stays tracked.
            is_small = self._small and tracker.edge_count + len(new_edges) < SMALL_GROUP
            if is_small or tracker.is_oversized:
                was_any_oversized |= tracker.is_oversized
                self.adopt(self._trackers.pop(name).saved())  # which places the group by its size
        return was_any_oversized

    def _rebuild_small_groups(self, oversized: SmallGroups) -> None:
        self._small = SmallGroups(self._settings, self._assignment)
        names, _ = oversized.census()
        self.adopt(oversized.saved(names, is_leaving=False))


def empty_outcome(piece: GroupPiece) -> GroupOutcome:
    """Return the outcome that a piece has on a host with no groups."""
    # There is a count of oracle calls for each answer step, and one for calls after the last.
    calls = np.zeros(len(piece.answer_steps) + 1, np.int64)
    return GroupOutcome(NO_GROUP_ANSWERS, calls, traversals=0, longest_seconds=0, live_edges=0)


@cache
def compile_group_kernels(kernels: KernelSet, may_restore: bool = True) -> None:
    """Compile the numba kernels that groups need, or load them from the cache, by playing an edge.

    Groups are restored in any run, as they grow and shrink, so `may_restore` makes no difference.
    """
    compile_kernels(kernels)
    settings = kernels.simplest_settings()
    labels = LabelColumn.of(["a", "b"])
    no_attributes = NO_ATTRIBUTES.reshape(0, 2)
    piece = GroupPiece(
        names=labels[:1],
        groups=np.zeros(1, np.int32),
        edges=LabelledEdges(
            labels[:1], labels[1:], one_edge_piece(settings).arrivals, no_attributes
        ),
        answer_steps=np.array([1]),
        last_step=1,
    )
    GroupHost(settings, Execution(), GroupsSnapshot()).process(piece)
