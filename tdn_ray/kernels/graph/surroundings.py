"""The part of a graph that some seeds can reach, cut out of a plain list of its edges."""

import numpy as np

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import id_count

_NODE = fields(
    first_out=np.int32,  # or NONE
    distance=np.int32,  # from the seeds, or NONE until it is reached
)
_EDGE_STATE = fields(next_out=np.int32, is_taken=np.bool_)


def surroundings(edges: Array, seeds: Array, hops: int) -> Array:
    """Return the edges that paths from these label ids can take, in their order.

    A path has at most `hops` edges, or any number if that is 0.
    """
    # NONE has all its bits set, so one int64 of it is a NONE in both fields.
    nodes = np.full(id_count(edges), NONE, np.int64).view(_NODE)
    nodes["distance"][seeds] = 0
    states = np.zeros(len(edges), _EDGE_STATE)
    queue = np.empty(len(nodes), np.int32)
    queue[: len(seeds)] = seeds
    _mark_taken_edges(edges, states, nodes, queue, len(seeds), hops)
    return edges[states["is_taken"]]


@entry
def _mark_taken_edges(
    edges: Array, states: Array, nodes: Array, queue: Array, queue_end: int, hops: int
) -> None:
    """Search breadth first, and set `is_taken` in `states` for each edge that is followed.

    The search starts from the nodes in `queue[:queue_end]`.
    """
    # Link each node's edges out into a list.
    for index in range(len(edges)):
        source = nodes[edges[index].source]
        states[index].next_out = source.first_out
        source.first_out = index

    done = 0
    while done < queue_end:
        source = nodes[queue[done]]
        done += 1
        if hops and source.distance >= hops:  # every later node in the queue is at least as far
            break
        index = source.first_out
        while index != NONE:
            target = edges[index].target
            if nodes[target].distance == NONE:
                nodes[target].distance = source.distance + 1
                queue[queue_end] = target
                queue_end += 1
            states[index].is_taken = True
            index = states[index].next_out
