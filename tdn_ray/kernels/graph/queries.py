"""Questions that users ask of the live graph, in label ids and units of weight."""

import numpy as np

from tdn_ray.kernels.graph.search import audience, new_search, search_from
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


class GraphQueries:
    """It is good until the graph changes. Ids that are not live reach nothing."""

    def __init__(self, store: GraphStore) -> None:
        self._store, self._graph = store, store.updater.graph
        self._search = new_search(store.node_room)

    def live(self, label_ids: Array) -> Array:
        return label_ids[self._store.nodes_of(label_ids) != NONE]

    def reached(self, seeds: Array) -> Array:
        """Nearest first."""
        return self._store.ids_of(self._nodes_reached(seeds))

    def spread(self, seeds: Array) -> int:
        return int(self._graph.nodes["weight"][self._nodes_reached(seeds)].sum())

    def weight(self, label_ids: Array) -> int:
        return int(self._graph.nodes["weight"][self._store.nodes_of(label_ids)].sum())

    def audience(self, label_id: int) -> int:
        return audience(self._graph, self._node(label_id))

    def is_candidate(self, label_id: int) -> bool:
        return bool(self._graph.nodes["is_candidate"][self._node(label_id)])

    def shortest_path(self, source: int, target: int) -> Array:
        """With both its ends. It is empty if there is none within the hop limit."""
        found, path = self._nodes_reached(np.array([source])), []
        place = next(iter(np.flatnonzero(found == self._node(target))), NONE)
        while place != NONE:
            path.append(found[place])
            place = self._search.parents[place]
        return self._store.ids_of(np.array(path[::-1], np.int32))

    def _node(self, label_id: int) -> int:
        return int(self._store.nodes_of(np.array([label_id]))[0])

    def _nodes_reached(self, seeds: Array) -> Array:
        count = search_from(self._graph, self._search, self._store.nodes_of(seeds), NONE)
        return self._search.found[:count]
