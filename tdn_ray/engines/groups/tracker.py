"""A group with an algorithm and a graph of its own.

A *piece* is the edges of some whole steps, with the steps at which answers are due. A *label* is a
node's name, which the algorithm knows by an integer id. An *oracle call* is one evaluation of a
gain or a spread. A *ranking* has the figures of each of an answer's seeds, such as its reach.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.groups.players import AlgorithmPlayer, Player
from tdn_ray.engines.snapshots import BEGINNING, Snapshot, check_state, with_own_ids
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import (
    GROUP_HEAD,
    NO_LABELS,
    GroupAnswers,
    GroupOutcome,
    GroupPiece,
    LabelledEdges,
    SavedGroups,
)
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import RANKED, Outcome, Piece, with_labels, without_labels


class GroupTracker:
    """Runs the algorithm for one group, with a table of that group's labels."""

    def __init__(
        self,
        name: LabelColumn,
        settings: Settings,
        assignment: ShardAssignment,
        saved: SavedGroups | None = None,
    ) -> None:
        """`name` is a column with just the group's name. `saved` must hold this group alone."""
        snapshot = snapshot_of(saved, settings) if saved else BEGINNING
        self._name = name
        self._needs_labels = settings.needs_labels
        self._labels = LabelTable(saved.labels if saved else NO_LABELS, snapshot.graph.arrivals)
        self._player = player_at(settings, assignment, snapshot)
        # The last step at which any of its edges is live, or NONE if it has no edges.
        self.last_expiry = int(snapshot.graph.arrivals["expiry"].max(initial=NONE))
        self.seconds = 0.0  # of work, which its host counts

    @property
    def edge_count(self) -> int:
        return self._player.edge_count

    @property
    def is_oversized(self) -> bool:
        return self._player.is_oversized

    def play(
        self, edges: LabelledEdges, piece: GroupPiece, first_answer: int, end_answer: int
    ) -> GroupOutcome:
        """Run the algorithm over `edges`, which are some of this group's edges in the piece.

        It answers at `piece.answer_steps[first_answer:end_answer]`.
        """
        arrivals, attributes = with_ids(edges, self._labels, self._player.now)
        if self._needs_labels:
            ends = np.column_stack((arrivals["source"], arrivals["target"])).ravel()
            attributes = self._labels.attributes_with_labels(attributes, ends)
        self.last_expiry = int(arrivals["expiry"].max(initial=self.last_expiry))
        steps = piece.answer_steps[first_answer:end_answer]
        outcome = self._player.process(Piece(arrivals, steps, attributes, piece.figures))

        # The outcome has running totals of oracle calls. Turn them into the calls made between one
        # answer and the next, with one more entry for the calls after the last answer.
        calls = np.zeros(len(piece.answer_steps) + 1, np.int64)
        calls[first_answer : end_answer + 1] = np.diff(
            outcome.answers["oracle_calls"], prepend=0, append=outcome.oracle_calls
        )
        # `are_ranked` gives False if no rankings were asked for, and otherwise True or a mask.
        wants_rankings = piece.figures.are_ranked(piece.answer_steps) is not False
        answers = self._live_answers(outcome, wants_rankings)
        # The host fills in the seconds, and counts the live edges of all its groups.
        return GroupOutcome(answers, calls, outcome.traversals, longest_seconds=0, live_edges=0)

    def saved(self) -> SavedGroups:
        """Return a copy of the group, in which a node's id is its place in the saved `labels`."""
        snapshot = self._player.snapshot()
        graph = snapshot.graph
        renumbered = with_own_ids(snapshot)
        return SavedGroups(
            names=self._name,
            heads=np.array([(graph.now, len(graph.label_ids), len(graph.arrivals))], GROUP_HEAD),
            states=[renumbered.state],
            labels=self._labels.decode(graph.label_ids),
            attributes=without_labels(graph.attributes),
            arrivals=renumbered.graph.arrivals,
        )

    def _live_answers(self, outcome: Outcome, wants_rankings: bool) -> GroupAnswers:
        """Return the answers at which the group has a live edge, with their seeds' labels."""
        seed_ids, ranked = seeds_in(outcome, wants_rankings)
        distinct_ids, seeds = np.unique(seed_ids, return_inverse=True)
        records = outcome.answers[outcome.answers["live_nodes"] > 0]
        return GroupAnswers(
            records=records,
            groups=np.zeros(len(records), np.int64),  # places in `names`, which has one name
            names=self._name,
            seeds=seeds,
            labels=self._labels.decode(distinct_ids),
            ranked=ranked,
        )


def player_at(settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> Player:
    """Return the settings' algorithm, standing at a snapshot."""
    if not settings.is_mean_greedy:
        return AlgorithmPlayer(settings, assignment, snapshot)
    # This is imported late, so that a run of another algorithm loads none of its kernels.
    from tdn_ray.engines.groups.mean_player import MeanPlayer

    return MeanPlayer(settings, snapshot.graph)


def snapshot_of(group: SavedGroups, settings: Settings) -> Snapshot:
    """Return the snapshot of one saved group. Its label ids are places in the group's `labels`."""
    ids = np.arange(len(group.labels), dtype=np.int32)
    attributes = group.attributes.copy()
    if len(attributes):  # there are none unless the user gave lists of nodes
        attributes["label_id"] = ids
    if settings.needs_labels:
        attributes = with_labels(attributes, ids, group.labels.tolist())
    step = int(group.heads["now"][0])
    graph = GraphSnapshot(step, ids, group.arrivals, attributes)
    return Snapshot(graph, group.states[0])


def check_groups(settings: Settings, snapshot: GroupsSnapshot) -> None:
    """Refuse saved groups whose states the user's objective would not have given.

    The snapshot's later pieces need no check, since they are played again under that objective.
    """
    for saved in snapshot.each_saved():
        for group in saved.each_alone():
            check_state(settings, snapshot_of(group, settings))


def with_ids(edges: LabelledEdges, table: LabelTable, now: int) -> tuple[Array, Array]:
    """Return the edges' arrivals and attributes for a `Piece`, with ids in place of labels.

    New labels are added to `table`, which keeps each label until its last edge has expired.
    """
    arrivals = edges.arrivals.copy()
    expiries = arrivals["expiry"].copy()
    arrivals["source"] = table.encode(edges.sources, expiries, now)
    arrivals["target"] = table.encode(edges.targets, expiries, now)
    attributes = edges.attributes.copy()
    if len(attributes):  # there are none unless the user gave lists of nodes
        attributes["label_id"] = np.column_stack((arrivals["source"], arrivals["target"]))
    return arrivals, attributes.ravel()


def seeds_in(outcome: Outcome, wants_rankings: bool) -> tuple[Array, Array]:
    """Return the seeds of all the answers in one array, and any rankings of them in another."""
    # `outcome.seeds` has a row for each answer, of which only the first `size` places are used.
    places = np.arange(outcome.seeds.shape[1])
    are_seeds = places < outcome.answers["size"][:, None]
    seeds = outcome.seeds[are_seeds]
    if outcome.ranked is not None:
        return seeds, outcome.ranked[are_seeds]
    # None of these answers is ranked, but other groups' answers in the piece may be. Once they are
    # all joined, each seed must have an entry among the rankings, so give these seeds blank ones.
    blank_count = len(seeds) if wants_rankings else 0
    return seeds, np.zeros(blank_count, RANKED)
