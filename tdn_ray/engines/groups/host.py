"""All the groups that one process holds."""

import time
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_room_for_groups
from tdn_ray.engines.groups.small_groups import SmallGroups
from tdn_ray.engines.groups.tracker import GroupTracker
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import (
    NO_LABELS,
    GroupAnswers,
    GroupOutcome,
    GroupPiece,
    LabelledEdges,
    SavedGroups,
)
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.system.machine import return_free_memory

# Edges. Above the first a group repays a tracker of its own, which it loses again below the second.
LARGE_GROUP, SMALL_GROUP = 2048, 256
_TRACKERS_BETWEEN_CHECKS = 128  # of the memory that is left


class Census(NamedTuple):
    names: LabelColumn
    edges: Array
    seconds: Array  # of work, since the last census


class GroupHost:
    """No answer depends on which host has a group, nor on whether it has a tracker of its own.

    A group is forgotten with its last edge. If it comes back, its algorithm starts afresh.
    """

    def __init__(self, settings: Settings, assignment: ShardAssignment) -> None:
        self._settings, self._assignment = settings, assignment
        self._trackers: dict[Label, GroupTracker] = {}
        self._small = SmallGroups(settings, assignment) if settings.traits.is_memoryless else None
        self._small_seconds = 0.0

    def process(self, piece: GroupPiece) -> GroupOutcome:
        names, outcomes = piece.names.tolist(), []
        counts, are_own = np.bincount(piece.groups, minlength=len(names)), np.ones(len(names), bool)
        if small := self._small:
            are_own = np.fromiter(map(self._trackers.__contains__, names), bool, len(names))
            if (
                have_grown := ~are_own & (small.sizes_of(piece.names) + counts > LARGE_GROUP)
            ).any():
                self._give_trackers(small.saved(piece.names[have_grown], is_leaving=True))
            are_own |= have_grown
            started = time.thread_time()
            outcomes.append(small.process(piece.of_groups(~are_own)))
            self._small_seconds += time.thread_time() - started
        rows = np.flatnonzero(are_own[piece.groups])
        edges, starts = (
            piece.edges[rows[piece.groups[rows].argsort(kind="stable")]],
            starts_of(counts * are_own),
        )
        arrivals = dict.fromkeys(self._trackers if len(piece.answer_steps) else (), edges[:0])
        for place in np.flatnonzero(are_own).tolist():
            arrivals[names[place]] = edges[starts[place] : starts[place + 1]]
        for name, own in arrivals.items():
            outcomes += self._play(name, own, piece)
            if self._trackers[name].horizon < piece.last_step:  # a piece may see thousands end
                del self._trackers[name]
        self._let_go(piece.last_step, arrivals)
        held = (small.edge_count if small else 0) + sum(
            x.edge_count for x in self._trackers.values()
        )
        return GroupOutcome.combined([nothing_for(piece), *outcomes])._replace(live_edges=held)

    def census(self) -> Census:
        """The small groups' work is shared out by their sizes."""
        names, edges = self._small.census() if self._small else (NO_LABELS, np.empty(0, np.int64))
        seconds, trackers = (
            self._small_seconds * edges / max(1, edges.sum()),
            self._trackers.values(),
        )
        census = Census(
            LabelColumn.concatenated([names, LabelColumn.of(self._trackers)]),
            np.append(edges, [each.edge_count for each in trackers]),
            np.append(seconds, [each.seconds for each in trackers]),
        )
        self._small_seconds = 0
        for each in trackers:
            each.seconds = 0
        return census

    def names(self) -> LabelColumn:
        small = self._small.census()[0] if self._small else NO_LABELS
        return LabelColumn.concatenated([small, LabelColumn.of(self._trackers)])

    def saved(self, names: LabelColumn, is_leaving: bool = False) -> Iterator[SavedGroups]:
        """Those among these that it has, in parts."""
        if self._small and (part := self._small.saved(names, is_leaving)):
            yield part
        for name in filter(self._trackers.__contains__, names):
            yield (self._trackers.pop(name) if is_leaving else self._trackers[name]).saved()

    def copy_of(self, group: str) -> SavedGroups | None:
        return next(self.saved(LabelColumn.of([group])), None)

    def adopt(self, saved: SavedGroups) -> None:
        are_small = np.zeros(len(saved), bool)
        if self._small and (are_small := saved.heads["edges"] <= LARGE_GROUP).any():
            self._small.adopt(saved.of_groups(np.flatnonzero(are_small)))
        self._give_trackers(saved.of_groups(np.flatnonzero(~are_small)))

    def _give_trackers(self, saved: SavedGroups) -> None:
        for place, name in enumerate(saved.names):
            self._new_tracker(name, saved.of_groups(np.array([place])))

    def _new_tracker(self, name: Label, saved: SavedGroups | None = None) -> GroupTracker:
        count = len(self._trackers) + 1
        if not (self._small or count % _TRACKERS_BETWEEN_CHECKS):
            check_room_for_groups(self._settings, count + 2 * _TRACKERS_BETWEEN_CHECKS, count)
        tracker = GroupTracker(LabelColumn.of([name]), self._settings, self._assignment, saved)
        self._trackers[name] = tracker
        return tracker

    def _play(self, name: Label, edges: LabelledEdges, piece: GroupPiece) -> Iterator[GroupOutcome]:
        """An outcome for each life of the group, which ends when it has no live edge."""
        tracker, steps, born = self._trackers.get(name), piece.answer_steps, edges.arrivals["born"]
        expiries = np.append(tracker.horizon if tracker else NONE, edges.arrivals["expiry"])
        horizons = np.maximum.accumulate(expiries)
        births = np.flatnonzero(born > horizons[:-1]).tolist()
        if self._small:  # it has nothing to forget
            births = [] if tracker else births[:1]
        for life, (first, beyond) in enumerate(pairwise([0, *births, len(edges)])):
            started = time.thread_time()
            if not (tracker := self._new_tracker(name) if life else tracker):
                continue
            start = steps.searchsorted(born[first]) if life else 0
            stop = steps.searchsorted(horizons[beyond], "right")
            outcome = tracker.play(edges[first:beyond], steps[start:stop], piece.figures)
            so_far, calls = outcome.answers["oracle_calls"], np.zeros(len(steps) + 1, np.int64)
            calls[start : stop + 1] = np.diff(so_far, prepend=0, append=outcome.oracle_calls)
            answers = tracker.answers_in(outcome, piece.figures.are_ranked(steps) is not False)
            tracker.seconds += (seconds := time.thread_time() - started)
            yield GroupOutcome(answers, calls, outcome.traversals, seconds, 0)

    def _let_go(self, now: int, played: dict[Label, LabelledEdges]) -> None:
        """Of the groups that have ended, and of the room that others no longer need."""
        for name in [name for name, each in self._trackers.items() if each.horizon < now]:
            del self._trackers[name]
        has_shrunk = False
        for name, edges in played.items() if self._settings.traits.has_small_state else ():
            if tracker := self._trackers.get(name):
                is_small = self._small and tracker.edge_count + len(edges) < SMALL_GROUP
                if is_small or tracker.is_oversized:
                    has_shrunk |= tracker.is_oversized
                    self.adopt(self._trackers.pop(name).saved())
        if (small := self._small) and small.is_oversized:
            self._small, has_shrunk = SmallGroups(self._settings, self._assignment), True
            self.adopt(small.saved(small.census()[0], is_leaving=False))
        if has_shrunk:
            return_free_memory()


def nothing_for(piece: GroupPiece) -> GroupOutcome:
    calls = np.zeros(len(piece.answer_steps) + 1, np.int64)
    return GroupOutcome(GroupAnswers.concatenated([]), calls, 0, 0, 0)
