"""Greedy for any number of small groups, with no Python object for a group.

Their edges wait in one list. Each answer of each group then becomes one step of a made-up stream,
in which just that group's live edges arrive, and live for that step alone. An ordinary greedy plays
this stream, so a group gets the very answer that it would get from a tracker of its own.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING, algorithm_at
from tdn_ray.engines.groups.tracker import seeds_in, with_ids
from tdn_ray.kernels.graph.history import HISTORY_COUNTS, LIFE, rank_ends
from tdn_ray.kernels.graph.store import LEAST_ROOM, AttributeTable
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.kernels.measures.pairs import fade
from tdn_ray.model.arrays import Array, grown, new_record, starts_of
from tdn_ray.model.byte_strings import byte_strings
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import GROUP_HEAD, GroupAnswers, GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ARRIVAL, Figures, Piece, edge_layout, for_kernels
from tdn_ray.system.machine import return_free_memory

_ID_BYTES = 4
_EDGES_AT_ONCE, _SEEDS_AT_ONCE, _LOOKS_AT_ONCE = 1 << 13, 1 << 17, 1 << 19
_MANY_EDGES = 1 << 17
_ENDS = ("source", "target")


class SmallGroups:
    """A node is a label in a group. Its key is the group's id, and then the label's own key."""

    def __init__(self, settings: Settings, assignment: ShardAssignment) -> None:
        self._settings, self.now = settings, 0
        self._greedy = algorithm_at(settings, assignment, BEGINNING)
        self._greedy.store.rank_by_id()
        no_edges = np.empty(0, edge_layout(ARRIVAL, settings.measure.needs_details))
        self._names, self._nodes = LabelTable([], no_edges), LabelTable([], no_edges)
        self._lives, self._counts = np.zeros(0, LIFE), new_record(HISTORY_COUNTS)  # by node
        self._attributes = AttributeTable()
        self._sizes = np.zeros(0, np.int64)  # by group: its edges, some of which may have expired
        # In parts, until they are needed as one: edges, their groups, and the ranks of their ends.
        self._parts = [(no_edges, np.empty(0, np.int32), np.empty((0, 2), np.int64))]
        self.edge_count = self._last_count = 0

    @property
    def is_oversized(self) -> bool:
        return self._nodes.capacity > _SEEDS_AT_ONCE + 32 * self.edge_count

    def sizes_of(self, names: LabelColumn) -> Array:
        """About how many live edges each has."""
        ids = self._names.look_up(names)
        return np.where(ids == NONE, 0, self._sizes[ids]) if len(self._sizes) else ids * 0

    def census(self) -> tuple[LabelColumn, Array]:
        """The groups, and how many live edges each has."""
        self._live()
        ids = np.flatnonzero(self._sizes)
        return self._names.decode(ids), self._sizes[ids]

    def process(self, piece: GroupPiece) -> GroupOutcome:
        if edges := piece.edges:
            groups = self._group_ids(piece.names, piece.groups, edges.arrivals)
            prefixes = _as_keys(groups)
            ends = map(prefixes.followed_by, (edges.sources, edges.targets))
            edges = replace(edges, sources=next(ends), targets=next(ends))
            arrivals, attributes = with_ids(edges, self._nodes, self.now)
            self._attributes.update(attributes)
            self._lives, ranks = self._with_room(self._lives), np.empty((len(edges), 2), np.int64)
            rank_ends(self._lives, self._counts, for_kernels(arrivals), ranks)
            self._append(arrivals, groups, ranks)
        calls, traversals, parts = np.zeros(len(piece.answer_steps) + 1, np.int64), 0, []
        for answers, work in self._answers(piece.answer_steps, piece.figures):
            records = answers.records
            np.add.at(
                calls, piece.answer_steps.searchsorted(records["step"]), records["oracle_calls"]
            )
            parts.append(answers)
            traversals += work
        if parts and self.edge_count > _MANY_EDGES:  # answering has left gaps all over the heap
            return_free_memory()
        self.now = max(self.now, piece.last_step)
        if self.edge_count + 64 * len(self._parts) > 2 * self._last_count + LEAST_ROOM:
            self._live()
        return GroupOutcome(GroupAnswers.concatenated(parts), calls, traversals, 0, self.edge_count)

    def saved(self, names: LabelColumn, is_leaving: bool) -> SavedGroups:
        """Those among these that it has."""
        arrivals, groups, ranks = self._live()
        is_wanted = np.isin(groups, self._names.look_up(names))
        rows = np.flatnonzero(is_wanted)[groups[is_wanted].argsort(kind="stable")]
        ids, owners, edge_counts = np.unique(groups[rows], return_inverse=True, return_counts=True)
        own = arrivals.take(rows)
        nodes, places = _by_rank(own, ranks[rows])
        node_owners = np.empty(len(nodes), np.int64)
        node_owners[places] = owners[:, None]
        order = node_owners.argsort(kind="stable")
        heads = np.zeros(len(ids), GROUP_HEAD)
        heads["now"], heads["nodes"], heads["edges"] = (
            self.now,
            np.bincount(node_owners),
            edge_counts,
        )
        own["source"], own["target"] = order.argsort()[places].T - starts_of(heads["nodes"])[owners]
        labels, attributes = self._labels_of(nodes[order]), self._attributes.of(nodes[order])
        saved = SavedGroups(
            self._names.decode(ids), heads, [{}] * len(ids), labels, attributes, own
        )
        if is_leaving:
            self._names.release(ids)
            self._nodes.release(nodes)
            self._lives["last_expiry"][nodes] = NONE
            self._keep(~is_wanted)
        return saved

    def adopt(self, saved: SavedGroups) -> None:
        heads, arrivals = saved.heads, saved.arrivals.copy()
        self.now = int(heads["now"].max(initial=self.now))
        owners = np.arange(len(saved)).repeat(heads["edges"])
        groups, firsts = self._group_ids(saved.names, owners, arrivals), starts_of(heads["nodes"])
        places = np.column_stack([arrivals[end] + firsts[owners] for end in _ENDS])
        expiries, node_groups = np.zeros(firsts[-1], np.int64), np.zeros(firsts[-1], np.int32)
        np.maximum.at(expiries, places, arrivals["expiry"][:, None])
        node_groups[places] = groups[:, None]
        ids = self._nodes.encode(
            _as_keys(node_groups).followed_by(saved.labels), expiries, self.now
        )
        ranks = self._counts["joined"] + np.arange(len(ids))
        self._counts["joined"] += len(ids)
        self._lives = self._with_room(self._lives)
        self._lives["last_expiry"][ids], self._lives["rank"][ids] = expiries, ranks
        attributes = saved.attributes.copy()
        attributes["label_id"] = ids[: len(attributes)]
        self._attributes.update(attributes)
        arrivals["source"], arrivals["target"] = ids[places].T
        self._append(arrivals, groups, ranks[places])

    def _group_ids(self, names: LabelColumn, places: Array, arrivals: Array) -> Array:
        """Of edges whose groups have these places in `names`."""
        expiries = np.zeros(len(names), np.int64)
        np.maximum.at(expiries, places, arrivals["expiry"])
        ids = self._names.encode(names, expiries, self.now)
        if len(self._sizes) < self._names.capacity:
            self._sizes = grown(self._sizes, self._names.capacity)
        return ids[places]

    def _with_room(self, by_node: Array) -> Array:
        capacity = self._nodes.capacity
        return by_node if len(by_node) >= capacity else grown(by_node, capacity)

    def _append(self, arrivals: Array, groups: Array, ranks: Array) -> None:
        self._parts.append((arrivals, groups, ranks))
        np.add.at(self._sizes, groups, 1)
        self.edge_count += len(groups)

    def _live(self) -> tuple[Array, Array, Array]:
        """Drop the edges that have expired, and give the rest as one part."""
        if self._parts[1:]:
            arrivals, groups, ranks = (
                np.concatenate(x, dtype=x[0].dtype) for x in zip(*self._parts, strict=True)
            )
            self._parts = [(arrivals, groups, ranks)]
        self._keep(self._parts[0][0]["expiry"] >= self.now)
        return self._parts[0]

    def _keep(self, are_kept: Array) -> None:
        if not are_kept.all():
            arrivals, groups, ranks = (each.compress(are_kept, 0) for each in self._parts[0])
            self._parts = [(arrivals, groups, ranks)]
            self._sizes = np.bincount(groups, minlength=len(self._sizes))
        self.edge_count = self._last_count = len(self._parts[0][0])

    def _labels_of(self, nodes: Array) -> LabelColumn:
        return self._nodes.decode(nodes).without_first(_ID_BYTES)

    def _answers(self, steps: Array, figures: Figures) -> Iterator[tuple[GroupAnswers, int]]:
        """With their traversals. Each record has its own count of oracle calls."""
        if not (len(steps) and self.edge_count):
            return
        arrivals, groups, ranks = self._live()
        order = groups.argsort(kind="stable")
        count = max(1, _LOOKS_AT_ONCE // max(1, len(groups)))
        for first in range(0, len(steps), count):
            due = steps[first : first + count, None]
            are_live = (arrivals["born"] <= due) & (due <= arrivals["expiry"])
            which, rows = np.nonzero(are_live[:, order])
            rows = order[rows]
            runs = np.flatnonzero(np.diff(which << 32 | groups[rows], prepend=NONE))
            for starts in self._in_portions(np.append(runs, len(rows))):
                own, heads = rows[starts[0] : starts[-1]], starts[:-1]
                edges = arrivals.take(own)
                nodes, places = _by_rank(edges, ranks.take(own, 0))
                edges["source"], edges["target"] = places.T
                at = due[which[heads], 0]
                yield self._play(edges, np.diff(starts), at, groups[rows[heads]], nodes, figures)

    def _in_portions(self, starts: Array) -> Iterator[Array]:
        """Give where each answer's edges start, and where the last one's end."""
        answers_at_once = max(1, _SEEDS_AT_ONCE // self._settings.most_seeds)
        by_seeds = np.arange(len(starts) - 1) // answers_at_once
        cuts = np.flatnonzero(np.diff(starts[:-1] // _EDGES_AT_ONCE + by_seeds, prepend=NONE))
        return (starts[first : last + 1] for first, last in pairwise([*cuts, len(starts) - 1]))

    def _play(
        self,
        edges: Array,
        sizes: Array,
        steps: Array,
        groups: Array,
        nodes: Array,
        figures: Figures,
    ) -> tuple[GroupAnswers, int]:
        """An answer for each run of so many `edges`, whose ends are places in `nodes`."""
        if self._settings.parsed_lifetime.fades:
            chances = edges["chance"].copy()
            fade(chances, steps.repeat(sizes) - edges["born"], edges["half_life"][0])
            edges["chance"], edges["half_life"] = chances, 0
        made_up = self._greedy.store.now + 1 + np.arange(len(sizes))
        edges["born"] = edges["expiry"] = made_up.repeat(sizes)
        attributes = self._attributes.of(nodes)
        attributes["label_id"] = np.arange(len(attributes))
        are_ranked = figures.are_ranked(steps)
        piece = Piece(edges, made_up, attributes, Figures(rankings=are_ranked is not False))
        records = (outcome := self._greedy.process(piece)).answers
        records["step"], records["is_ranked"] = steps, are_ranked
        records["oracle_calls"] = np.diff(records["oracle_calls"], prepend=0)
        seeds, ranked = seeds_in(outcome, piece.figures.rankings)
        (ids, groups), (chosen, seeds) = (
            np.unique(x, return_inverse=True) for x in (groups, seeds)
        )
        names, labels = self._names.decode(ids), self._labels_of(nodes[chosen])
        return GroupAnswers(records, groups, names, seeds, labels, ranked), outcome.traversals


def _by_rank(arrivals: Array, ranks: Array) -> tuple[Array, Array]:
    """The ids of these edges' nodes, eldest first, and each edge's two places among those."""
    distinct, places = np.unique(ranks, return_inverse=True)
    nodes, places = np.empty(len(distinct), np.int32), places.reshape(ranks.shape)
    for column, end in enumerate(_ENDS):
        nodes[places[:, column]] = arrivals[end]
    return nodes, places


def _as_keys(ids: Array) -> LabelColumn:
    offsets = np.arange(len(ids) + 1) * _ID_BYTES
    return LabelColumn(byte_strings(offsets, ids.astype(np.int32).view(np.uint8)))
