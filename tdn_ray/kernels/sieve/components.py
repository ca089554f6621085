"""Strongly connected components of a view, by Tarjan's algorithm without recursion."""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.reach import in_view, new_stamp
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.arrays import Record
from tdn_ray.model.sentinels import NONE


@kernel
def find_components(graph: Graph, view: Record, scratch: Scratch) -> tuple[int, int]:
    """Fill in `scratch.components`. Returns the numbers of nodes in the view, and of links.

    The nodes are left in `scratch.found`. `graph.links` gets the edges between components, from
    leader to leader, each after all the links that its target reaches.
    """
    components, visits, links = scratch.components, scratch.visits, graph.links
    born_by, until = view.born_by, view.until
    stamp = new_stamp(scratch)
    stacked = placed = 0  # the nodes on Tarjan's stack, which is `scratch.queue`, and past it
    followed = 0
    for position in range(graph.counts.edges):
        edge = graph.edges[graph.expiring[position].item]
        if (visits[edge.source].stamp == stamp) | (not in_view(edge, born_by, until)):
            continue
        node = edge.source
        _enter(graph, scratch, node, NONE, stacked, placed)
        stacked += 1
        while True:
            here = components[node]
            if here.next_edge == NONE:
                if here.low == here.entered:
                    size = _place_component(graph, scratch, node, stacked, placed)
                    stacked -= size
                    placed += size
                if here.parent == NONE:
                    break
                node, target = here.parent, node
            else:
                edge = graph.edges[here.next_edge]
                here.next_edge, target = edge.next_out, edge.target
                if not in_view(edge, born_by, until):
                    continue
                if visits[target].stamp != stamp:
                    _enter(graph, scratch, target, node, stacked, placed)
                    if components[target].next_edge != NONE:
                        stacked += 1
                        node = target
                        continue
                    weight = graph.nodes[target].weight  # most nodes are such dead ends
                    _place(graph, scratch, target, placed, target, 1, weight)
                    placed += 1
            here, there = components[node], components[target]
            here.low = min(here.low, there.low if there.leader == NONE else here.low)
            here.edges_out += 1
            there.edges_in += 1
            links[followed].source, links[followed].target = node, target
            followed += 1
    kept = 0
    for link in links[:followed]:
        source, target = components[link.source].leader, components[link.target].leader
        links[kept].source, links[kept].target = source, target
        kept += source != target
    return placed, kept


@inline
def _enter(
    graph: Graph, scratch: Scratch, node: int, parent: int, stacked: int, placed: int
) -> None:
    scratch.visits[node].stamp = scratch.tally.stamp
    scratch.queue[stacked] = node
    record = scratch.components[node]
    record.entered = record.low = stacked + placed
    record.parent, record.next_edge, record.leader = parent, graph.nodes[node].first_out, NONE
    record.edges_in = record.edges_out = 0


@inline
def _place(
    graph: Graph, scratch: Scratch, node: int, position: int, leader: int, size: int, weight: int
) -> None:
    scratch.found[position] = node
    record = scratch.components[node]
    record.leader, record.size, record.reach = leader, size, weight
    record.is_outdone = node != leader
    record.outdoes = graph.nodes[leader].is_candidate & (weight > 0)


@inline
def _place_component(graph: Graph, scratch: Scratch, first: int, stacked: int, placed: int) -> int:
    """Move the stack's top, from `first` up, to `scratch.found`. Returns how many nodes that is."""
    stack, leader, size, weight = scratch.queue, first, 1, graph.nodes[first].weight
    while stack[stacked - size] != first:
        member, best = graph.nodes[stack[stacked - size]], graph.nodes[leader]
        if (member.is_candidate, -member.rank) > (best.is_candidate, -best.rank):
            leader = stack[stacked - size]
        size, weight = size + 1, weight + member.weight
    for offset in range(size):
        _place(
            graph, scratch, stack[stacked - size + offset], placed + offset, leader, size, weight
        )
    return size
