"""A group with an algorithm and a graph of its own."""

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING, Snapshot, algorithm_at, with_own_ids
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.groups import GROUP_HEAD, NO_LABELS, GroupAnswers, LabelledEdges, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import RANKED, Figures, Outcome, Piece


class GroupTracker:
    seconds = 0.0  # of work, since someone last asked

    def __init__(
        self,
        name: LabelColumn,
        settings: Settings,
        assignment: ShardAssignment,
        saved: SavedGroups | None = None,
    ) -> None:
        """What is `saved` must be this group alone."""
        labels, snapshot = (saved.labels, snapshot_of(saved)) if saved else (NO_LABELS, BEGINNING)
        self._name, self._labels = name, LabelTable(labels, snapshot.graph.arrivals)
        self._algorithm = algorithm_at(settings, assignment, snapshot)
        self.horizon = int(snapshot.graph.arrivals["expiry"].max(initial=NONE))  # its last expiry

    @property
    def edge_count(self) -> int:
        return self._algorithm.store.edge_count

    @property
    def is_oversized(self) -> bool:
        return self._algorithm.store.is_oversized

    def play(self, edges: LabelledEdges, steps: Array, figures: Figures) -> Outcome:
        arrivals, attributes = with_ids(edges, self._labels, self._algorithm.store.now)
        self.horizon = int(arrivals["expiry"].max(initial=self.horizon))
        return self._algorithm.process(Piece(arrivals, steps, attributes, figures))

    def answers_in(self, outcome: Outcome, wants_rankings: bool) -> GroupAnswers:
        """Give the outcome of the last play."""
        seeds, ranked = seeds_in(outcome, wants_rankings)
        ids, seeds = np.unique(seeds, return_inverse=True)
        records = outcome.answers[outcome.answers["live_nodes"] > 0]
        groups = np.zeros(len(records), np.int64)
        return GroupAnswers(records, groups, self._name, seeds, self._labels.decode(ids), ranked)

    def saved(self) -> SavedGroups:
        graph = self._algorithm.store.snapshot()
        own, state = with_own_ids(Snapshot(graph, self._algorithm.export()))
        head = np.array([(graph.now, len(graph.label_ids), len(graph.arrivals))], GROUP_HEAD)
        labels = self._labels.decode(graph.label_ids)
        return SavedGroups(self._name, head, [state], labels, graph.attributes, own.arrivals)


def snapshot_of(group: SavedGroups) -> Snapshot:
    """Its label ids are places in its `labels`."""
    ids, attributes = np.arange(len(group.labels), dtype=np.int32), group.attributes.copy()
    attributes["label_id"] = ids[: len(attributes)]
    graph = GraphSnapshot(int(group.heads["now"][0]), ids, group.arrivals, attributes)
    return Snapshot(graph, group.states[0])


def with_ids(edges: LabelledEdges, table: LabelTable, now: int) -> tuple[Array, Array]:
    """Their arrivals and attributes, as a `Piece` has them."""
    arrivals, attributes = edges.arrivals.copy(), edges.attributes.copy()
    expiries = arrivals["expiry"].copy()
    for place, (end, labels) in enumerate(
        {"source": edges.sources, "target": edges.targets}.items()
    ):
        arrivals[end] = ids = table.encode(labels, expiries, now)
        attributes["label_id"][:, place] = ids[: len(attributes)]
    return arrivals, attributes.ravel()


def seeds_in(outcome: Outcome, wants_rankings: bool) -> tuple[Array, Array]:
    """One answer's after another's, and their rankings."""
    is_seed = np.arange(outcome.seeds.shape[1]) < outcome.answers["size"][:, None]
    seeds = outcome.seeds[is_seed]
    if outcome.ranked is None:
        return seeds, np.zeros(len(seeds) * wants_rankings, RANKED)
    return seeds, outcome.ranked[is_seed]
