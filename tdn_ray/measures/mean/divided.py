"""Several parts of a graph under chances, as one graph.

Each question becomes a *round*: the same call on the holder of every part, whose results are then
added up or merged. A node's *audience* is the nodes one hop from it. To measure a node's gain, its
audience is gathered from the parts and sent to them all, and each works out the gain at the nodes
that it owns. Only the *members* that have an audience of their own need to be sent. The parts keep
an audience until the next step is loaded, since a node is often measured again.

Nothing here has an entry for every node. Sums by node go from part to part, in parcels.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Concatenate

import numpy as np

from tdn_ray.kernels.cascade.bounds import count_passes
from tdn_ray.kernels.cascade.graph import ChanceGraph
from tdn_ray.kernels.cascade.part import new_totals, set_totals
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.measures.mean.holder import PartCounts, PartHolder
from tdn_ray.measures.mean.parts import Arguments, Parts, Value
from tdn_ray.measures.mean.team import Team
from tdn_ray.model.arrays import Array, joined_records, starts_of
from tdn_ray.model.constants import NONE

IDS_A_SLICE = 1 << 20  # so a part sends at most 16 bytes for each of so many nodes in a round
_MOST_KEPT_MEMBERS = 1 << 22  # in all the audiences that the parts keep for measuring again


class Divided:
    """A `ChanceGraph` whose parts are held by a team. That class says what each method does."""

    def __init__(self, team: Team, hops: int, scale: int) -> None:
        self.totals = new_totals(hops, scale)
        self.id_count = 0  # above every label id. Its owner keeps it up to date.
        self._team = team
        self._slice_count = 1
        self._have_audiences: set[int] = set()  # the nodes whose audiences the parts have
        self._sent_member_count = 0  # in those
        self._shortlisted: list[int] = []  # the nodes that `list_highest` last gave, best first
        self._measured_in: dict[int, int] = {}
        self._unsent_bounds: dict[int, int] = {}  # the parts need them only to list the highest

    def load(self, step: int) -> None:
        team = self._team
        self._forget_audiences()
        self._shortlisted = []
        team.tell(PartHolder.fill_pairs, step)
        self._slice_count = self.id_count // IDS_A_SLICE + 1
        team.tell(PartHolder.sort_by_owner, self._slice_count)
        for slice_number in range(self._slice_count):
            team.exchange(PartHolder.introductions, PartHolder.meet, slice_number)
        totals = PartCounts(*map(sum, zip(*team.ask(PartHolder.count), strict=True)))
        team.tell(PartHolder.set_totals, totals)
        set_totals(self.totals, *totals)

    def list_included(self, label_ids: Array) -> None:
        if self.totals.included:
            included = np.concatenate(self._team.ask(PartHolder.list_included))
            label_ids[: len(included)] = included

    def find_ages(self, label_ids: Array, ages: Array) -> None:
        by_part = self._team.ask(PartHolder.find_ages, label_ids)
        ages[: len(label_ids)] = np.max(by_part, axis=0)  # all but a node's owner give NONE

    def count_audiences(self, label_ids: Array, sizes: Array) -> None:
        by_part = self._team.ask(PartHolder.count_audiences, label_ids)
        sizes[: len(label_ids)] = np.sum(by_part, axis=0)

    def clear(self) -> None:
        self._team.tell(PartHolder.clear)

    def try_seeds(self, label_ids: Array, tries: Array, are_kept: bool) -> None:
        if self.totals.hops == 2:  # with one hop, an audience passes nothing on
            self._send_audiences(label_ids.tolist())
        by_part = self._team.ask(PartHolder.try_seeds, label_ids, are_kept)
        for name in ("gain", "work"):
            tries[name][: len(label_ids)] = sum(results[name] for results in by_part)

    def reset_bounds(self) -> None:
        self._measured_in = {}
        self._unsent_bounds = {}
        self._team.tell(PartHolder.reset_bounds)

    def tighten_bounds(self, method: int, total_missed: int) -> None:
        team = self._team
        self._send_bounds()
        for number in range(count_passes(self.totals, method)):
            team.tell(PartHolder.make_pass, method, number)
            for slice_number in range(self._slice_count):
                team.exchange(PartHolder.sums, PartHolder.add_sums, slice_number, method)
        team.tell(PartHolder.lower_bounds, method, total_missed)

    def set_bounds(self, label_ids: Array, new_bounds: Array, seed_count: int) -> None:
        for label_id, bound in zip(label_ids.tolist(), new_bounds.tolist(), strict=True):
            self._unsent_bounds[label_id] = bound
            self._measured_in[label_id] = seed_count

    def measured_in(self, label_id: int) -> int:
        return self._measured_in.get(label_id, NONE)

    def list_highest(self, entries: Array) -> int:
        self._send_bounds()
        offered = np.concatenate(self._team.ask(PartHolder.list_highest, len(entries)))
        best = np.lexsort((offered["tie"], offered["key"]))[: len(entries)]
        entries[: len(best)] = offered[best]
        self._shortlisted = offered["item"][best].tolist()
        return len(best)

    def _send_bounds(self) -> None:
        if self._unsent_bounds:
            label_ids = np.array(list(self._unsent_bounds), np.int32)
            bounds = np.array(list(self._unsent_bounds.values()), np.int64)
            self._team.tell(PartHolder.set_bounds, label_ids, bounds)
            self._unsent_bounds = {}

    def _send_audiences(self, label_ids: list[int]) -> None:
        """Make sure that every part has these nodes' audiences."""
        if self._sent_member_count > _MOST_KEPT_MEMBERS:
            self._forget_audiences()
        missing = [label_id for label_id in label_ids if label_id not in self._have_audiences]
        if not missing:
            return
        # Each gathering takes a round. So the next nodes on the shortlist come too, as many as have
        # been needed so far. They have lower bounds, and so mostly smaller audiences.
        known = self._have_audiences | set(missing)
        unknown = (label_id for label_id in self._shortlisted if label_id not in known)
        missing += islice(unknown, len(known))

        by_part = self._team.ask(PartHolder.list_members, np.array(missing, np.int32))
        audiences = [_merged(lists) for lists in zip(*by_part, strict=True)]
        starts = starts_of(np.array([len(members) for members in audiences]))
        self._team.broadcast(PartHolder.keep_audiences, joined_records(audiences), starts, missing)
        self._have_audiences.update(missing)
        self._sent_member_count += len(missing) + int(starts[-1])

    def _forget_audiences(self) -> None:
        self._team.tell(PartHolder.forget_audiences)
        self._have_audiences = set()
        self._sent_member_count = 0


def _merged(lists: Sequence[tuple[Array, Array]]) -> Array:
    """Merge the parts' members of one audience, in the order of the serials that come with them."""
    members = joined_records([members for members, _ in lists])
    serials = np.concatenate([serials for _, serials in lists])
    return members.take(serials.argsort(kind="stable"))  # which merges runs that are in order


class ManyParts(Parts):
    """A graph whose parts are held by a team."""

    def __init__(self, team: Team, hops: int, scale: int) -> None:
        """An answer's spread is the mean weight times `scale`, rounded to a whole number."""
        super().__init__()
        self._team = team
        self._divided = Divided(team, hops, scale)

    def add(self, piece: RowPiece) -> None:
        row_count = sum(self._team.add(piece))
        self._note_piece(max(self.id_count, piece.rows.id_count), row_count)
        self._divided.id_count = self.id_count

    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        return self._team.ask(method, *arguments, **keywords)

    def answer_greedily(self, k: int, answers: Array, seeds: Array, ranked: Array) -> None:
        # Greedy runs as Python here, where only a `recarray` has its fields as attributes.
        super().answer_greedily(k, answers.view(np.recarray), seeds, ranked)

    def _graph(self) -> ChanceGraph:
        return self._divided
