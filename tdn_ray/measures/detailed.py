"""What the measures share that depend on each interaction's details."""

from abc import abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from tdn_ray.kernels.graph.piece_cursor import PieceCursor, without_rankings
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.greedy import Shortlist, answer_greedily, new_shortlist
from tdn_ray.kernels.measures.objective import TrackedObjective, load, new_sorter, rank, spread_of
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.pieces import RANKED

Kind = TypeVar("Kind", bound=TrackedObjective)


class DetailedMeasure(Measure, Generic[Kind]):
    """The store must keep details. Its first question takes a pass over the live interactions."""

    def __init__(self, store: GraphStore, objective: Kind) -> None:
        super().__init__(store)
        self._objective, self._room = objective, (store.node_room, store.edge_room)
        self._amount = type(objective.terms["spread"])
        self._sorter = new_sorter(store.node_room, self._amount)

    @property
    def has_room(self) -> bool:
        """Whether it can still `answer_greedily` on its store."""
        return self._room == (self.store.node_room, self.store.edge_room)

    def answer_greedily(self, cursor: PieceCursor, k: int, tally: Record) -> None:
        """Play a piece on the store. It takes no questions afterwards."""
        answer_greedily(
            self._objective,
            self._shortlist,
            self._sorter,
            min(k, self.store.node_room),
            self.store.updater,
            self.store.details,
            without_rankings(cursor),
            cursor.ranked,
            tally,
        )

    def spread(self, seeds: Array) -> int:
        return spread_of(self._loaded, self._sorter, np.unique(self._nodes_of(seeds)))

    def reached(self, seeds: Array) -> Array:
        return self._ids_of(self._reached(np.unique(self._nodes_of(seeds))))

    def rank(self, seeds: Array) -> Array:
        ranked = np.empty(len(seeds), RANKED)
        rank(self._loaded, self._sorter, self._nodes_of(seeds), self.spread(seeds), ranked)
        return ranked

    def _as_objective(self) -> Kind:
        return self._loaded

    @abstractmethod
    def _reached(self, nodes: Array) -> Array:
        """In the network's numbers."""

    @cached_property
    def _shortlist(self) -> Shortlist:
        return new_shortlist(self.store.node_room, self._amount)

    @cached_property
    def _loaded(self) -> Kind:
        load(self._objective, self.store.updater.graph, self.store.details)
        return self._objective

    def _nodes_of(self, label_ids: Array) -> Array:
        """Of those that are live."""
        return self._loaded.network.node_of_slot[self.store.nodes_of(self.live(label_ids))]

    def _ids_of(self, nodes: Array | list[int]) -> Array:
        return self.store.ids_of(self._loaded.network.slots[nodes])
