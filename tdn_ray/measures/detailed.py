"""The base of the measures that need adjacency lists and each interaction's time.

An *objective* is the compiled form of a measure, on which greedy runs. It works on its *network*, a
copy of the live graph. A node has three numbers: its label id, its *slot* in the store's graph, and
its number in the network.

A *piece* is the edges of some whole steps, and to *play* it is to apply those steps to the graph.
The `Measure` class says what each of the public questions returns.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from tdn_ray.kernels.graph.piece_cursor import PieceCursor, without_rankings
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.greedy import answer_greedily
from tdn_ray.kernels.measures.objective import (
    TrackedObjective,
    load,
    new_sorter,
    rank,
    spread_of,
)
from tdn_ray.kernels.measures.shortlist import Shortlist, new_shortlist
from tdn_ray.measures.store_measure import CompiledMeasure
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.pieces import RANKED

ObjectiveType = TypeVar("ObjectiveType", bound=TrackedObjective)


class DetailedMeasure(CompiledMeasure, Generic[ObjectiveType]):
    """A measure that answers through an objective, on a store that keeps details.

    The first question that it is asked loads the objective, by a pass over the live interactions.
    In private methods, a node is a number in the objective's network, and not a label id.
    """

    def __init__(self, store: GraphStore, objective: ObjectiveType) -> None:
        super().__init__(store)
        self._objective = objective
        # How many nodes and edges the store had room for, when the measure's arrays were made.
        self._node_room = store.node_room
        self._edge_room = store.edge_room
        self._sorter = new_sorter(store.node_room)

    @property
    def has_room(self) -> bool:
        """Whether its arrays still fit the store, as they must for `answer_greedily`."""
        return self._node_room == self.store.node_room and self._edge_room == self.store.edge_room

    def answer_greedily(self, cursor: PieceCursor, k: int, tally: Record) -> None:
        """Play a piece on the store, and give its answers by greedy.

        `tally` counts the oracle calls, which are the gains and spreads that greedy evaluates.
        The graph changes, so afterwards the measure's questions must not be asked. This method may
        be called again while `has_room` holds.
        """
        answer_greedily(
            self._objective,
            self._shortlist,
            self._sorter,
            min(k, self.store.node_room),
            self.store.updater,
            self.store.details,
            without_rankings(cursor),  # the objective ranks the seeds itself, into `cursor.ranked`
            cursor.ranked,
            tally,
        )

    def spread(self, seeds: Array) -> int:
        distinct_seeds = np.unique(self._nodes_of(seeds))
        return spread_of(self._loaded, distinct_seeds)

    def reached(self, seeds: Array) -> Array:
        distinct_seeds = np.unique(self._nodes_of(seeds))
        return self._ids_of(self._nodes_reached(distinct_seeds))

    def rank(self, seeds: Array) -> Array:
        ranked = np.empty(len(seeds), RANKED)
        rank(self._loaded, self._sorter, self._nodes_of(seeds), ranked)
        return ranked

    def _as_objective(self) -> ObjectiveType:
        return self._loaded

    @abstractmethod
    def _nodes_reached(self, seeds: Array) -> Array:
        """Return the nodes that these distinct nodes reach."""

    @cached_property
    def _shortlist(self) -> Shortlist:
        return new_shortlist(self.store.node_room)

    @cached_property
    def _loaded(self) -> ObjectiveType:
        """The objective, into which the store's graph is loaded on first use."""
        load(self._objective, self.store.updater.graph, self.store.details)
        return self._objective

    def _nodes_of(self, label_ids: Array) -> Array:
        """Return the network's numbers for these label ids. Ids that are not live are left out."""
        slots = self.store.nodes_of(self.live(label_ids))
        return self._loaded.network.node_of_slot[slots]

    def _ids_of(self, nodes: Array | list[int]) -> Array:
        """Return the label ids of these nodes of the network."""
        return self.store.ids_of(self._loaded.network.slots[nodes])
