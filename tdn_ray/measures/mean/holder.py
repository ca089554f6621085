"""One part of a graph under chances, with all that can be asked of it.

A part *owns* some nodes, and holds the interactions that end at those. Its other nodes are
*foreign*. A *pair* is a source and a target, with the chance that any of their live interactions
works. A node's *age* is where it first appears among the live interactions, and a row's *serial* is
its position in the stream. `kernels/cascade` does the work, and this module gives it its arrays.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.cascade import bounds, gains, pairs, pooling
from tdn_ray.kernels.cascade.log_store import LogStore, Share
from tdn_ray.kernels.cascade.part import (
    PAIR,
    Part,
    find_ages,
    is_candidate,
    new_part,
    new_totals,
    set_totals,
    with_log,
)
from tdn_ray.kernels.cascade.rows import NO_ROWS, RowPiece
from tdn_ray.kernels.heap import ENTRY
from tdn_ray.model.arrays import Array, ranges, writeable
from tdn_ray.model.constants import NONE
from tdn_ray.system.machine import return_free_memory

_LEAST_SPARE_IDS = 1024
_IDS_A_SPARE_ID = 4  # a part has room for one more id for every so many that are in use
_MANY_IDS = 1 << 16  # only a larger part frees enough memory to be worth returning
_NO_PAIRS = np.empty(0, PAIR)


class PartCounts(NamedTuple):
    """A part's share of the graph at a step. The parts' counts add up to the whole graph's."""

    nodes: int
    pairs: int
    weight: int
    included: int  # nodes that the user has made seeds
    leaves: int  # targets that have just one pair of their own


class Introduction(NamedTuple):
    """What a part knows of some foreign nodes, for the part that owns them."""

    label_ids: Array
    ages: Array
    degrees: Array  # how many of its pairs start at each


class Pairs(NamedTuple):
    """Some pairs, with label ids for their ends."""

    sources: Array
    targets: Array
    chances: Array


class PartHolder:
    """Holds one part's log and working arrays. Nodes are given by their label ids.

    `fill_pairs` loads the part at a step, and all the methods below it are about that step. A
    method that gives *parcels* gives one for each part in turn, for the next method of that part.
    They are sent in *slices*, each for some of the nodes, so that few are on their way at once.
    """

    def __init__(self, share: Share, hops: int, scale: int) -> None:
        """An answer's spread is the mean weight times `scale`, rounded to a whole number."""
        self.store = LogStore(share)
        self._totals = new_totals(hops, scale)
        self._part = new_part(self.store.log, id_room=0, totals=self._totals)
        # By slice and owner, the nodes that it sends figures for. By sender and slice, those that
        # it gets figures for.
        self._foreign_nodes: list[tuple[Array, ...]] = []
        self._nodes_in_parcels: dict[tuple[int, int], Array] = {}
        self._audiences: dict[int, Array] = {}  # by label id, in the form that `try_seed` takes

    def add(self, piece: RowPiece) -> int:
        """Add this part's share of a piece, and return about how many live rows it then has."""
        self.store.add_attributes(piece.attributes)
        self.store.add(piece.rows, piece.keep_from)
        self.store.recount(max(piece.last_step, piece.keep_from))
        return self.store.row_count

    def part_with_room(self) -> Part:
        """Return the part, after giving it room for all that is in the log."""
        log = self.store.log
        id_count = self.store.id_count
        if id_count > len(self._part.node_of_id):
            id_room = id_count + max(id_count // _IDS_A_SPARE_ID, _LEAST_SPARE_IDS)
            self._part = new_part(log, id_room, self._totals)
            if id_room > _MANY_IDS:
                return_free_memory()
        elif self._part.log is not log:
            self._part = with_log(self._part, log)
        return self._part

    def edges_from(self, step: int, sources: Array | None) -> tuple[Array, Array]:
        """Return the arrivals that are live at a step and start at `sources`, and their serials.

        If `sources` is None, return them all.
        """
        arrivals = [NO_ROWS.as_arrivals()]
        serials = [np.empty(0, np.int64)]
        for rows, own_serials in self.store.live_rows(step):
            are_wanted = slice(None) if sources is None else np.isin(rows.sources, sources)
            arrivals.append(rows.as_arrivals()[are_wanted])
            serials.append(own_serials[are_wanted])
        return np.concatenate(arrivals), np.concatenate(serials)

    # Loading.

    def fill_pairs(self, step: int) -> None:
        pairs.fill_pairs(self.part_with_room(), step)

    def sort_by_owner(self, slice_count: int) -> None:
        """Share the foreign nodes out by owner, and then into so many slices for each."""
        part = self._part
        nodes = np.empty(part.counts["first_own"] - part.counts["first_node"], np.int32)
        starts = np.empty(self.store.share.of + 1, np.int64)
        pooling.sort_by_owner(part, nodes, starts)
        by_owner = [
            np.array_split(nodes[first:end], slice_count) for first, end in pairwise(starts)
        ]
        self._foreign_nodes = list(zip(*by_owner, strict=True))
        self._nodes_in_parcels = {}

    def introductions(self, slice_number: int) -> Iterator[Introduction]:
        """Give the parcels for `meet`."""
        part = self._part
        for foreign in self._foreign_nodes[slice_number]:
            yield Introduction(part.ids[foreign], part.sums[foreign], self._degrees_of(foreign))

    def meet(self, sender: int, slice_number: int, parcel: Introduction) -> None:
        """Take in what another part knows of owned nodes."""
        nodes = np.empty(len(parcel.label_ids), np.int32)
        label_ids, ages, degrees = map(writeable, parcel)
        pooling.meet_nodes(self._part, label_ids, ages, degrees, nodes)
        self._nodes_in_parcels[sender, slice_number] = nodes

    def count(self) -> PartCounts:
        pairs.count_own_nodes(self._part)
        counts = self._part.counts
        return PartCounts(
            nodes=int(counts["end_node"] - counts["first_own"]),
            pairs=int(counts["pairs"]),
            weight=int(counts["weight"]),
            included=int(counts["included"]),
            leaves=int(counts["leaves"]),
        )

    def set_totals(self, totals: PartCounts) -> None:
        set_totals(self._totals, *totals)

    # This part's share of the methods of `ChanceGraph` that have the same names.

    def list_included(self) -> Array:
        return self._part.included[: self._part.counts["included"]].copy()

    def find_ages(self, label_ids: Array) -> Array:
        ages = np.empty(len(label_ids), np.int64)
        find_ages(self._part, writeable(label_ids), ages)
        return ages

    def count_audiences(self, label_ids: Array) -> Array:
        sizes = np.empty(len(label_ids), np.int64)
        gains.count_audiences(self._part, writeable(label_ids), sizes)
        return sizes

    def clear(self) -> None:
        gains.clear_seeds(self._part)

    def list_members(self, label_ids: Array) -> list[tuple[Array, Array]]:
        """Return this part's members of each node's audience, with their serials."""
        nodes = self._part.node_of_id[label_ids]
        pair_counts = np.where(nodes == NONE, 0, self._degrees_of(nodes))
        lists = []
        for label_id, room in zip(label_ids.tolist(), pair_counts.tolist(), strict=True):
            members = np.empty(room, gains.MEMBER)
            serials = np.empty(room, np.int64)
            count = gains.list_members(self._part, label_id, members, serials)
            lists.append((members[:count], serials[:count]))
        return lists

    def keep_audiences(self, members: Array, starts: Array, label_ids: list[int]) -> None:
        """Keep these nodes' audiences from all the parts. They are in `members`, from `starts`."""
        for place, label_id in enumerate(label_ids):
            own_members = writeable(members[starts[place] : starts[place + 1]])
            audience = np.empty(len(own_members), PAIR)
            count = gains.as_pairs(self._part, own_members, audience)
            self._audiences[label_id] = audience[:count]

    def forget_audiences(self) -> None:
        self._audiences = {}

    def try_seeds(self, label_ids: Array, are_kept: bool) -> Array:
        """Return a TRY for each node. With two hops, their audiences must have been kept."""
        part = self._part
        tries = np.empty(len(label_ids), gains.TRY)
        for place, label_id in enumerate(label_ids.tolist()):
            audience = self._audiences[label_id] if self._totals.hops == 2 else _NO_PAIRS
            gains.try_seed(part, int(part.node_of_id[label_id]), audience, are_kept, tries[place])
        return tries

    def reset_bounds(self) -> None:
        bounds.reset_bounds(self._part)

    def make_pass(self, method: int, number: int) -> None:
        bounds.make_pass(self._part, method, number)

    def sums(self, slice_number: int, method: int) -> Iterator[list[Array]]:
        """Give the parcels for `add_sums`, after a pass of this method."""
        arrays = [self._part.sums]
        if method != bounds.BY_PATHS:
            arrays.append(self._part.other_sums)
        for foreign in self._foreign_nodes[slice_number]:
            yield [array[foreign] for array in arrays]

    def add_sums(self, sender: int, slice_number: int, parcel: list[Array]) -> None:
        arrays = (self._part.sums, self._part.other_sums)
        nodes = self._nodes_in_parcels[sender, slice_number]
        for array, sent in zip(arrays, parcel, strict=False):
            pooling.add_parcel(array, nodes, writeable(sent))

    def lower_bounds(self, method: int, total_missed: int) -> None:
        bounds.lower_bounds(self._part, method, total_missed)

    def set_bounds(self, label_ids: Array, new_bounds: Array) -> None:
        are_owned = self._are_owned(label_ids)
        bounds.set_bounds(self._part, label_ids[are_owned], new_bounds[are_owned])

    def list_highest(self, capacity: int) -> Array:
        entries = np.empty(capacity, ENTRY)
        return entries[: bounds.list_highest(self._part, entries)]

    # Questions.

    def has_candidate(self, label_id: int) -> bool:
        """Return whether this part owns a live node, and that node may be a seed."""
        is_owned = label_id % self.store.share.of == self.store.share.number
        return is_owned and is_candidate(self._part, int(self._part.node_of_id[label_id]))

    def pairs_from(self, sources: Array, target: int | None = None) -> Pairs:
        """Return the pairs that start at each of these live nodes in turn.

        If a `target` is given, return only those that end there.
        """
        part = self._part
        nodes = part.node_of_id[sources]
        nodes = nodes[nodes != NONE]
        degrees = self._degrees_of(nodes)
        found = part.pairs.take(ranges(part.starts[nodes], degrees))
        listed = Pairs(part.ids[nodes].repeat(degrees), part.ids[found["target"]], found["chance"])
        if target is None:
            return listed
        return Pairs(*(column[listed.targets == target] for column in listed))

    def all_pairs(self) -> Pairs:
        counts = self._part.counts
        return self.pairs_from(self._part.ids[counts["first_node"] : counts["end_node"]])

    def after_one_hop(self, seeds: Array, nodes: Array, chances: Array) -> tuple[Array, ...]:
        """Return the owned nodes that may be active after one more hop, their ages and chances.

        `nodes` are all those that may be active so far, with their `chances`. `seeds` surely are.
        """
        part = self._part
        log_all_fail = np.zeros(len(part.ids))  # by node. Logarithms keep a small chance's digits.
        gains.add_failures(part, writeable(nodes), writeable(chances), log_all_fail)
        log_all_fail[part.node_of_id[seeds[self._are_owned(seeds)]]] = -np.inf
        reached = np.flatnonzero(log_all_fail)
        return part.ids[reached], part.ages[reached], -np.expm1(log_all_fail[reached])

    def _are_owned(self, label_ids: Array) -> Array:
        return label_ids % self.store.share.of == self.store.share.number

    def _degrees_of(self, nodes: Array) -> Array:
        """Return how many of this part's pairs start at each node."""
        return self._part.starts[nodes + 1] - self._part.starts[nodes]
