"""The base of the measures whose graph is all in one store, in this process.

An *objective* is the compiled form of a measure, on which greedy runs. It works on its *network*, a
copy of the live graph. A node has three numbers: its label id, which callers use, its *slot* in the
store's graph, and its number in the network.

The `Measure` class says what each of the public questions returns.
"""

from abc import abstractmethod

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.greedy import best_alone
from tdn_ray.kernels.measures.objective import Objective, gains_beside
from tdn_ray.kernels.measures.shortlist import new_shortlist, new_tally
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


class StoreMeasure(Measure):
    """Answers the questions that need only the store."""

    def __init__(self, store: GraphStore) -> None:
        self.store = store

    def edge_count(self) -> int:
        return self.store.edge_count

    def edges(self, sources: Array | None = None) -> Array:
        edges = self.store.snapshot().arrivals
        return edges if sources is None else edges[np.isin(edges["source"], sources)]

    def live(self, nodes: Array) -> Array:
        slots = self.store.nodes_of(nodes)  # NONE for a node that is not live
        return nodes[slots != NONE]

    def is_candidate(self, node: int) -> bool:
        return bool(self.store.updater.graph.nodes["is_candidate"][self._slot_of(node)])

    def _slot_of(self, label_id: int) -> int:
        [slot] = self.store.nodes_of(np.array([label_id]))
        return int(slot)


class CompiledMeasure(StoreMeasure):
    """Also answers the questions about all candidates, by the objective that a subclass gives."""

    def best_alone(self, k: int) -> tuple[Array, Array]:
        objective = self._as_objective()
        shortlist = new_shortlist(self.store.node_room)
        count = best_alone(objective, shortlist, k, new_tally())
        best = shortlist.best[:count]
        label_ids = self.store.ids_of(objective.network.slots[best["node"]])
        return label_ids, best["gain"].copy()

    def gains(self, seeds: Array, nodes: Array) -> Array:
        objective = self._as_objective()
        node_of_slot = objective.network.node_of_slot
        network_seeds = node_of_slot[self.store.nodes_of(seeds)]
        network_nodes = node_of_slot[self.store.nodes_of(nodes)]
        gains = np.empty(len(nodes), np.int64)
        gains_beside(objective, network_seeds, network_nodes, gains)
        return gains

    @abstractmethod
    def _as_objective(self) -> Objective:
        """Return the measure's objective on the graph, which must have a live edge."""
