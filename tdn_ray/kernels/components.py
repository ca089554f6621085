"""Strongly connected components of a view, by Tarjan's algorithm without recursion."""

from tdn_ray.kernels.graph import Graph
from tdn_ray.kernels.jit import inline, kernel
from tdn_ray.kernels.reach import in_view, new_stamp
from tdn_ray.kernels.state import Scratch
from tdn_ray.model.arrays import NONE, Record


@kernel
def find_components(graph: Graph, view: Record, scratch: Scratch) -> int:
    """Fill in `scratch.components` and return the number of nodes in the view.

    They are left in `scratch.found`, each component together and after all that it reaches.
    """
    components, visits = scratch.components, scratch.visits
    born_by, until = view.born_by, view.until
    stamp = new_stamp(scratch)
    stacked = placed = 0  # the nodes on Tarjan's stack, which is `scratch.queue`, and past it
    for position in range(graph.counts.edges):
        edge = graph.edges[graph.expiring[position].item]
        if not in_view(edge, born_by, until) or visits[edge.source].stamp == stamp:
            continue
        node = edge.source
        _enter(graph, scratch, node, NONE, stacked, placed)
        stacked += 1
        while node != NONE:
            here = components[node]
            if here.cursor != NONE:
                edge = graph.edges[here.cursor]
                here.cursor = edge.next_out
                if not in_view(edge, born_by, until):
                    continue
                there = components[edge.target]
                if visits[edge.target].stamp != stamp:
                    _enter(graph, scratch, edge.target, node, stacked, placed)
                    stacked += 1
                    node = edge.target
                elif there.leader == NONE:
                    here.low = min(here.low, there.entered)
                here.edges_out += 1
                there.edges_in += 1
                continue
            if here.low == here.entered:
                size = _place_component(graph, scratch, node, stacked, placed)
                stacked -= size
                placed += size
            else:
                components[here.parent].low = min(components[here.parent].low, here.low)
            node = here.parent
    return placed


@inline
def _enter(
    graph: Graph, scratch: Scratch, node: int, parent: int, stacked: int, placed: int
) -> None:
    scratch.visits[node].stamp = scratch.tally.stamp
    scratch.queue[stacked] = node
    record = scratch.components[node]
    record.entered = record.low = stacked + placed
    record.parent, record.cursor, record.leader = parent, graph.nodes[node].first_out, NONE
    record.edges_in = record.edges_out = 0


@inline
def _place_component(graph: Graph, scratch: Scratch, first: int, stacked: int, placed: int) -> int:
    """Move the stack's top, from `first` up, to `scratch.found`. Returns how many nodes that is."""
    stack, leader, size = scratch.queue, first, 1
    while stack[stacked - size] != first:
        member = stack[stacked - size]
        if graph.nodes[member].rank < graph.nodes[leader].rank:
            leader = member
        size += 1
    for offset in range(size):
        member = scratch.found[placed + offset] = stack[stacked - size + offset]
        record = scratch.components[member]
        record.leader, record.size, record.is_root = leader, size, member == leader
    return size
