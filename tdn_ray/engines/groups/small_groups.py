"""Greedy for any number of small groups, with no Python object for a group.

Their edges wait in one list. Each answer of each group then becomes one step of a made-up stream,
in which just that group's live edges arrive, and live for that step alone. An ordinary greedy plays
this stream, so a group gets the very answer that it would get from a tracker of its own.

A *node* here is a label in a group, so one label may be many nodes. Its key in the table of nodes
is the group's id, followed by the label's own key. Its *rank* says when it last became live, and
greedy's ties go to the lowest. (A *ranking* is something else: an answer's seeds by their reach.)
An edge's *ends* are its source and its target. A *piece* is the edges of some whole steps, with the
steps at which answers are due.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.tracker import player_at, seeds_in, with_ids
from tdn_ray.engines.snapshots import BEGINNING
from tdn_ray.kernels.fading import fade
from tdn_ray.kernels.graph.history import HISTORY_COUNTS, LIFE, rank_ends
from tdn_ray.kernels.graph.store import LEAST_ROOM, AttributeTable
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.arrays import Array, grown, new_record, starts_of
from tdn_ray.model.byte_strings import byte_strings
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import GROUP_HEAD, GroupAnswers, GroupOutcome, GroupPiece, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ARRIVAL, Figures, Piece, edge_layout, for_kernels
from tdn_ray.system.machine import return_free_memory

_ID_BYTES = 4
# These three bound the memory that answering takes.
_EDGES_AT_ONCE = 1 << 13
_SEEDS_AT_ONCE = 1 << 17
_LOOKS_AT_ONCE = 1 << 19  # at whether one edge is live at one step
_MANY_EDGES = 1 << 17  # with more, free memory is given back to the system after answering
# The table of nodes may have room for so many spare nodes, and so many more for each edge.
_SPARE_NODES = 1 << 17
_MOST_NODES_AN_EDGE = 32
_EDGES_A_PART = 64  # a part of the list has an overhead, which counts as so many edges


class _Edges(NamedTuple):
    """Some of the list's edges, in the order in which they came."""

    arrivals: Array  # whose ends are ids in the table of nodes
    groups: Array  # ids in the table of names
    ranks: Array  # a row for each edge: its source's and its target's


class _DueAnswers(NamedTuple):
    """Some answers that are to be worked out, each for one group at one step."""

    steps: Array
    groups: Array
    edge_counts: Array
    edges: Array  # each answer's live edges in turn. Their ends are places in `nodes`.
    nodes: Array  # ids, by rank


class SmallGroups:
    """Holds the edges of many groups in one list, and answers for all of them with one greedy."""

    def __init__(self, settings: Settings, assignment: ShardAssignment) -> None:
        self._settings = settings
        self._now = 0
        self._greedy = player_at(settings, assignment, BEGINNING)
        self._greedy.rank_by_id()  # the made-up stream's ids are in order of rank

        no_edges = np.empty(0, edge_layout(ARRIVAL, settings.measure.needs_details))
        self._names = LabelTable([], no_edges)
        self._sizes = np.zeros(0, np.int64)  # by group: its edges, some of which may have expired
        self._nodes = LabelTable([], no_edges)
        self._lives = np.zeros(0, LIFE)  # by node: its rank, and its last expiry
        self._rank_counter = new_record(HISTORY_COUNTS)  # `joined` is the next rank
        self._attributes = AttributeTable()

        # The list is kept in parts until it is needed as one.
        self._parts = [_Edges(no_edges, np.empty(0, np.int32), np.empty((0, 2), np.int64))]
        self.edge_count = 0
        self._edges_when_compacted = 0

    @property
    def is_oversized(self) -> bool:
        """Whether the table of nodes has far more room than the edges need."""
        return self._nodes.capacity > _SPARE_NODES + _MOST_NODES_AN_EDGE * self.edge_count

    def sizes_of(self, names: LabelColumn) -> Array:
        """Return about how many live edges each of these groups has."""
        ids = self._names.look_up(names)  # NONE for a group that is not here
        if not len(self._sizes):  # no group has come yet, so there is nothing to index
            return np.zeros_like(ids)
        return np.where(ids == NONE, 0, self._sizes[ids])

    def census(self) -> tuple[LabelColumn, Array]:
        """Drop the expired edges, and return the live groups with how many edges each has."""
        self._compact()
        ids = np.flatnonzero(self._sizes)
        return self._names.decode(ids), self._sizes[ids]

    def process(self, piece: GroupPiece) -> GroupOutcome:
        """Add a piece's edges to the list, and answer for every live group at its answer steps."""
        if piece.edges:
            self._add_edges(piece)

        parts = []
        # The oracle calls at each answer step. The last entry, for calls after those, stays 0.
        calls = np.zeros(len(piece.answer_steps) + 1, np.int64)
        traversals = 0
        for due in self._due_answers(piece.answer_steps):
            answers, new_traversals = self._answer(due, piece.figures)
            parts.append(answers)
            places = piece.answer_steps.searchsorted(due.steps)
            np.add.at(calls, places, answers.records["oracle_calls"])
            traversals += new_traversals
        if parts and self.edge_count > _MANY_EDGES:  # answering has left gaps all over the heap
            return_free_memory()

        self._now = max(self._now, piece.last_step)
        # Compact only once the list has doubled, so that it costs little for each edge.
        room_taken = self.edge_count + _EDGES_A_PART * len(self._parts)
        if room_taken > 2 * self._edges_when_compacted + LEAST_ROOM:
            self._compact()
        answers = GroupAnswers.concatenated(parts)
        return GroupOutcome(
            answers, calls, traversals, longest_seconds=0, live_edges=self.edge_count
        )

    def saved(self, names: LabelColumn, is_leaving: bool) -> SavedGroups:
        """Return copies of the named groups, passing over any that are not here.

        If `is_leaving`, the groups are also dropped from the list.
        """
        live = self._compact()
        are_wanted = np.isin(live.groups, self._names.look_up(names))
        by_group = live.groups[are_wanted].argsort(kind="stable")
        rows = np.flatnonzero(are_wanted)[by_group]
        arrivals = live.arrivals.take(rows)
        # The "owner" of an edge or a node is the place of its group in `group_ids`.
        group_ids, edge_owners, edge_counts = np.unique(
            live.groups[rows], return_inverse=True, return_counts=True
        )

        nodes, node_owners, ends = _nodes_by_group(arrivals, live.ranks[rows], edge_owners)

        heads = np.zeros(len(group_ids), GROUP_HEAD)  # each group's step and sizes
        heads["now"] = self._now
        heads["nodes"] = np.bincount(node_owners)
        heads["edges"] = edge_counts
        # An end is saved as a place among its own group's nodes.
        first_nodes = starts_of(heads["nodes"])[edge_owners]
        arrivals["source"], arrivals["target"] = ends.T - first_nodes
        saved = SavedGroups(
            names=self._names.decode(group_ids),
            heads=heads,
            states=[{}] * len(group_ids),  # greedy keeps no state
            labels=self._labels_of(nodes),
            attributes=self._attributes.of(nodes),
            arrivals=arrivals,
        )

        if is_leaving:
            self._names.release(group_ids)
            self._nodes.release(nodes)
            self._lives["last_expiry"][nodes] = NONE
            self._keep(~are_wanted)
        return saved

    def adopt(self, saved: SavedGroups) -> None:
        """Add saved groups to the list."""
        self._now = int(saved.heads["now"].max(initial=self._now))
        arrivals = saved.arrivals.copy()
        edge_owners = np.arange(len(saved)).repeat(saved.heads["edges"])  # places in `saved`
        groups = self._encode_groups(saved.names, edge_owners, arrivals)

        # An end was saved as a place among its own group's nodes. Make it one among all the nodes.
        first_nodes = starts_of(saved.heads["nodes"])[edge_owners]
        ends = np.column_stack((arrivals["source"], arrivals["target"])) + first_nodes[:, None]
        nodes, ranks = self._adopt_nodes(saved.labels, ends, groups, arrivals["expiry"])

        attributes = saved.attributes.copy()
        if len(attributes):
            attributes["label_id"] = nodes
        self._attributes.update(attributes)
        arrivals["source"], arrivals["target"] = nodes[ends].T
        self._append(_Edges(arrivals, groups, ranks[ends]))

    def _adopt_nodes(
        self, labels: LabelColumn, ends: Array, groups: Array, expiries: Array
    ) -> tuple[Array, Array]:
        """Add saved nodes to the table of nodes, and return their ids and their new ranks.

        The three arrays have an entry for each saved edge: the places of its two ends in `labels`,
        its group's id, and its expiry.
        """
        node_count = len(labels)
        last_expiries = np.zeros(node_count, np.int64)
        np.maximum.at(last_expiries, ends, expiries[:, None])
        node_groups = np.zeros(node_count, np.int32)
        node_groups[ends] = groups[:, None]
        keys = _as_keys(node_groups).followed_by(labels)
        nodes = self._nodes.encode(keys, last_expiries, self._now)

        # Each group's nodes were saved in order of rank, so ranks given in turn keep that order.
        ranks = self._rank_counter["joined"] + np.arange(node_count)
        self._rank_counter["joined"] += node_count
        self._make_room_for_nodes()
        self._lives["last_expiry"][nodes] = last_expiries
        self._lives["rank"][nodes] = ranks
        return nodes, ranks

    def _add_edges(self, piece: GroupPiece) -> None:
        """Append a piece's edges to the list, giving ids and ranks to any new nodes."""
        groups = self._encode_groups(piece.names, piece.groups, piece.arrivals)
        prefixes = _as_keys(groups)
        between_nodes = replace(
            piece.edges,
            sources=prefixes.followed_by(piece.edges.sources),
            targets=prefixes.followed_by(piece.edges.targets),
        )
        arrivals, attributes = with_ids(between_nodes, self._nodes, self._now)
        self._attributes.update(attributes)
        self._make_room_for_nodes()
        ranks = np.empty((len(arrivals), 2), np.int64)
        rank_ends(self._lives, self._rank_counter, for_kernels(arrivals), ranks)
        self._append(_Edges(arrivals, groups, ranks))

    def _encode_groups(self, names: LabelColumn, places: Array, arrivals: Array) -> Array:
        """Return the id of each edge's group, given the place of that group in `names`.

        A new group gets an id here. Each id is kept until its group's last edge has expired.
        """
        last_expiries = np.zeros(len(names), np.int64)
        np.maximum.at(last_expiries, places, arrivals["expiry"])
        ids = self._names.encode(names, last_expiries, self._now)
        if len(self._sizes) < self._names.capacity:
            self._sizes = grown(self._sizes, self._names.capacity)
        return ids[places]

    def _make_room_for_nodes(self) -> None:
        if len(self._lives) < self._nodes.capacity:
            self._lives = grown(self._lives, self._nodes.capacity)

    def _append(self, edges: _Edges) -> None:
        self._parts.append(edges)
        np.add.at(self._sizes, edges.groups, 1)
        self.edge_count += len(edges.groups)

    def _compact(self) -> _Edges:
        """Join the list's parts, drop the edges that have expired, and return the rest."""
        if len(self._parts) > 1:
            fields = zip(*self._parts, strict=True)
            joined = (np.concatenate(arrays, dtype=arrays[0].dtype) for arrays in fields)
            self._parts = [_Edges(*joined)]
        self._keep(self._parts[0].arrivals["expiry"] >= self._now)
        return self._parts[0]

    def _keep(self, are_kept: Array) -> None:
        """Keep only these edges of the list, which must be in one part."""
        if not are_kept.all():
            kept = _Edges(*(field.compress(are_kept, axis=0) for field in self._parts[0]))
            self._parts = [kept]
            self._sizes = np.bincount(kept.groups, minlength=len(self._sizes))
        self.edge_count = len(self._parts[0].groups)
        self._edges_when_compacted = self.edge_count

    def _labels_of(self, nodes: Array) -> LabelColumn:
        return self._nodes.decode(nodes).without_first(_ID_BYTES)

    def _due_answers(self, steps: Array) -> Iterator[_DueAnswers]:
        """Give, in portions, an answer for each group at each of these steps where it is live."""
        if not (len(steps) and self.edge_count):
            return
        live = self._compact()
        by_group = live.groups.argsort(kind="stable")
        steps_at_once = max(1, _LOOKS_AT_ONCE // max(1, self.edge_count))
        for first in range(0, len(steps), steps_at_once):
            yield from self._due_answers_at(steps[first : first + steps_at_once], live, by_group)

    def _due_answers_at(self, steps: Array, live: _Edges, by_group: Array) -> Iterator[_DueAnswers]:
        """Give the answers that are due at a few steps. `by_group` sorts `live` by group."""
        step_column = steps[:, None]
        are_live = (live.arrivals["born"] <= step_column) & (step_column <= live.arrivals["expiry"])
        # There is an entry for each edge at each step at which it is live, by step and then group.
        step_places, places_by_group = np.nonzero(are_live[:, by_group])
        rows = by_group[places_by_group]
        # An answer starts at the first entry, and wherever the step or the group changes.
        step_and_group = step_places << 32 | live.groups[rows]
        answer_starts = np.flatnonzero(np.diff(step_and_group, prepend=NONE))

        for bounds in self._in_portions(np.append(answer_starts, len(rows))):
            first_entries = bounds[:-1]
            own_rows = rows[bounds[0] : bounds[-1]]
            edges = live.arrivals.take(own_rows)
            nodes, ends = _nodes_by_rank(edges, live.ranks.take(own_rows, axis=0))
            edges["source"], edges["target"] = ends.T
            yield _DueAnswers(
                steps=steps[step_places[first_entries]],
                groups=live.groups[rows[first_entries]],
                edge_counts=np.diff(bounds),
                edges=edges,
                nodes=nodes,
            )

    def _in_portions(self, bounds: Array) -> Iterator[Array]:
        """Split answers into portions that have few enough edges and seeds.

        `bounds` are where each answer's edges start, and where the last one's end. Each portion is
        given in the same form.
        """
        answer_count = len(bounds) - 1
        answers_at_once = max(1, _SEEDS_AT_ONCE // self._settings.most_seeds)
        # This number rises, and so a portion starts, whenever either of the two limits is passed.
        portions = bounds[:-1] // _EDGES_AT_ONCE + np.arange(answer_count) // answers_at_once
        first_answers = np.flatnonzero(np.diff(portions, prepend=NONE))
        for first, beyond in pairwise([*first_answers, answer_count]):
            yield bounds[first : beyond + 1]

    def _answer(self, due: _DueAnswers, figures: Figures) -> tuple[GroupAnswers, int]:
        """Work out these answers, and return them with the number of searches of the graph.

        Each record counts only its own oracle calls, and not those of the answers before it.
        """
        are_ranked = figures.are_ranked(due.steps)  # a mask, or one bool for all the steps
        wants_rankings = are_ranked is not False
        outcome = self._greedy.process(self._made_up_piece(due, wants_rankings))

        records = outcome.answers
        records["step"] = due.steps  # in place of the made-up steps
        records["is_ranked"] = are_ranked
        records["oracle_calls"] = np.diff(records["oracle_calls"], prepend=0)
        seed_places, ranked = seeds_in(outcome, wants_rankings)
        distinct_seeds, seeds = np.unique(seed_places, return_inverse=True)
        distinct_groups, groups = np.unique(due.groups, return_inverse=True)
        answers = GroupAnswers(
            records=records,
            groups=groups,
            names=self._names.decode(distinct_groups),
            seeds=seeds,
            labels=self._labels_of(due.nodes[distinct_seeds]),
            ranked=ranked,
        )
        return answers, outcome.traversals

    def _made_up_piece(self, due: _DueAnswers, wants_rankings: bool) -> Piece:
        """Return a piece with a step for each answer, in which just its edges are live.

        The piece uses `due.edges` itself, whose steps and chances are overwritten.
        """
        edges = due.edges
        if self._settings.parsed_lifetime.fades:
            # Every edge is new in its made-up step, so fade its chance here, by its real age.
            chances = edges["chance"].copy()
            ages = due.steps.repeat(due.edge_counts) - edges["born"]
            fade(chances, ages, edges["half_life"][0])  # in place. All have the same half-life.
            edges["chance"] = chances
            edges["half_life"] = 0  # so that they fade no further
        made_up_steps = self._greedy.now + 1 + np.arange(len(due.steps))
        step_of_edge = made_up_steps.repeat(due.edge_counts)
        edges["born"] = step_of_edge
        edges["expiry"] = step_of_edge
        attributes = self._attributes.of(due.nodes)
        attributes["label_id"] = np.arange(len(attributes))
        return Piece(edges, made_up_steps, attributes, Figures(rankings=wants_rankings))


def _nodes_by_rank(arrivals: Array, ranks: Array) -> tuple[Array, Array]:
    """Return the ids of these edges' nodes by rank, and each edge's two places among those."""
    distinct_ranks, ends = np.unique(ranks, return_inverse=True)
    ends = ends.reshape(ranks.shape)
    sources, targets = ends.T
    nodes = np.empty(len(distinct_ranks), np.int32)
    nodes[sources] = arrivals["source"]
    nodes[targets] = arrivals["target"]
    return nodes, ends


def _nodes_by_group(
    arrivals: Array, ranks: Array, edge_owners: Array
) -> tuple[Array, Array, Array]:
    """Put these edges' nodes in order of group, and within a group in order of rank.

    `edge_owners` numbers each edge's group. Return the nodes' ids, the number of each node's
    group, and each edge's two places among the nodes.
    """
    nodes, ends = _nodes_by_rank(arrivals, ranks)
    node_owners = np.empty(len(nodes), np.int64)
    node_owners[ends] = edge_owners[:, None]
    order = node_owners.argsort(kind="stable")
    new_places = order.argsort()
    return nodes[order], node_owners[order], new_places[ends]


def _as_keys(ids: Array) -> LabelColumn:
    """Return a column in which each key is the bytes of one of these ids."""
    offsets = np.arange(len(ids) + 1) * _ID_BYTES
    return LabelColumn(byte_strings(offsets, ids.astype(np.int32).view(np.uint8)))
