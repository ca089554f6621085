"""The part of a graph that some seeds can reach, cut out of a plain list of its edges."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import id_count

_NODE = fields(first_out=np.int32, distance=np.int32)  # by label id; NONE for none
_EDGE = fields(next_out=np.int32, is_taken=np.bool_)


def surroundings(edges: Array, seeds: Array, hops: int) -> Array:
    """Those edges that paths from these label ids can take, in their order. 0 hops is no limit."""
    nodes = np.full(id_count(edges), NONE, np.int64).view(_NODE)
    links, queue = np.zeros(len(edges), _EDGE), np.empty(len(nodes), np.int32)
    nodes["distance"][seeds], queue[: len(seeds)] = 0, seeds
    _search(edges, links, nodes, queue, len(seeds), hops)
    return edges[links["is_taken"]]


@entry
def _search(edges: Array, links: Array, nodes: Array, queue: Array, count: int, hops: int) -> None:
    for index in range(len(edges)):
        source = nodes[edges[index].source]
        links[index].next_out, source.first_out = source.first_out, index
    done = 0
    while done < count and (not hops or nodes[queue[done]].distance < hops):
        source = nodes[queue[done]]
        index, done = source.first_out, done + 1
        while index != NONE:
            target = edges[index].target
            if nodes[target].distance == NONE:
                nodes[target].distance, queue[count] = source.distance + 1, target
                count += 1
            links[index].is_taken = True
            index = links[index].next_out
