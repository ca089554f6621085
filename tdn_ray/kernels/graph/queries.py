"""Questions that users ask of the live graph."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.sentinels import NONE


def reached_labels(store: GraphStore, seeds: Array) -> Array:
    """The label ids that the live ones among these label ids reach, nearest first."""
    seen, queue = np.zeros(store.node_room, bool), np.empty(store.node_room, np.int32)
    count = _search(store.updater.graph, store.nodes_of(seeds), seen, queue)
    return store.labels_of(queue[:count])


@entry
def _search(graph: Graph, starts: Array, seen: Array, queue: Array) -> int:
    done = count = 0
    for node in starts:
        if node != NONE and not seen[node]:
            seen[node], queue[count] = True, node
            count += 1
    while done < count:
        index = graph.nodes[queue[done]].first_out
        done += 1
        while index != NONE:
            edge = graph.edges[index]
            index = edge.next_out
            if not seen[edge.target]:
                seen[edge.target], queue[count] = True, edge.target
                count += 1
    return count


def rank_seeds(store: GraphStore, seeds: Array) -> list[tuple[int, int, int]]:
    """Each seed's place in `seeds`, its reach, and what it adds to those with more reach."""
    graph, nodes = store.updater.graph, store.nodes_of(seeds)
    seen, queue = np.zeros(store.node_room, bool), np.empty(store.node_room, np.int32)
    reaches = []
    for place in range(len(nodes)):
        reaches.append(_search(graph, nodes[place : place + 1], seen, queue))
        seen[queue[: reaches[-1]]] = False
    ranked = sorted(range(len(nodes)), key=lambda place: -reaches[place])
    return [
        (place, reaches[place], _search(graph, nodes[place : place + 1], seen, queue))
        for place in ranked
    ]
