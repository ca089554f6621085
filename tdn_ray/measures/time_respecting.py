"""The weight reached along paths whose interactions' times strictly increase.

The measure works on a `Timeline`, whose *network* is a copy of the live graph with its own numbers
for the nodes. A *link* is one live interaction in that network. Callers name nodes by label id.
"""

import numpy as np

from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.measures.certificate import tight_bound
from tdn_ray.kernels.measures.objective import spread_of
from tdn_ray.kernels.measures.temporal import ROUTE, Timeline, find_routes, new_timeline
from tdn_ray.measures.detailed import DetailedMeasure
from tdn_ray.measures.measure import Path
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import times_in


class TimeRespecting(DetailedMeasure[Timeline]):
    """Reach in time order, within any hop limit that the store has."""

    def __init__(self, store: GraphStore) -> None:
        super().__init__(store, new_timeline(store.node_room, store.edge_room))

    def path(self, source: int, target: int) -> Path | None:
        """Return a path with the fewest hops, and of those the first to arrive, or else None."""
        start, end = self._nodes_of(np.array([source, target])).tolist()
        network = self._loaded.network
        last_links = np.empty(network.counts["nodes"], np.int32)
        routes = np.empty(network.counts["links"], ROUTE)
        # This fills both arrays: the last link of each node's path, and the link before each link.
        find_routes(self._loaded, start, last_links, routes)

        place = last_links[end]
        if place == NONE:  # no path leads to the target
            return None
        places_backwards = []  # of the path's links. The first link has NONE before it.
        while place != NONE:
            places_backwards.append(place)
            place = routes["before"][place]
        links = network.links[places_backwards[::-1]]
        times = times_in(self.store.details[links["edge"]])
        return Path(self._ids_of([start, *links["target"]]), times=times)

    def tight_bound(self, k: int) -> int:
        if not self.store.node_count:
            return 0
        return tight_bound(self._loaded, k)

    def _nodes_reached(self, seeds: Array) -> Array:
        timeline = self._loaded
        # This is called for its side effect: `words` becomes nonzero at just the nodes reached.
        spread_of(timeline, seeds)
        return np.flatnonzero(timeline.words[: timeline.network.counts["nodes"]])
