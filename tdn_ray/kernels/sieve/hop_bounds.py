"""The bounds of `bounds.py`, under a hop limit.

A node reaches at most what its successors reach with a hop more to spare. A pivot would not help,
since a node that reaches it does not reach all that it does.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view, is_listed_within, list_links, listing_cost
from tdn_ray.kernels.sieve.reach import new_stamp, view_of
from tdn_ray.kernels.sieve.state import Scratch, Sieve, edit, in_layer
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

_MOST_EFFORT = 12  # in visits for each edge of the view, beyond which starting afresh is cheaper


@inline
def _bound(graph: Graph, sieve: Sieve, node: int, spare: int) -> int:
    return sieve.marks[in_layer(graph, node, spare)].others + graph.nodes[node].weight


@kernel
def raise_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    head, visits, queue, hops = sieve.head, scratch.visits, scratch.queue, graph.counts.hops
    born_from, born_by, until = view_of(graph, sieve)
    suspects = effort = 0
    for index in batch:
        edge = graph.edges[index]
        stamp = visits[edge.source].stamp = new_stamp(scratch)
        queue[0], done, count, distance_end, distance = edge.source, 0, 1, 1, 1
        while done < count:
            if done == distance_end:
                distance_end, distance = count, distance + 1
            node = queue[done]
            done += 1
            before = _bound(graph, sieve, node, 0)
            _raise_by(graph, sieve, scratch, node, edge.target, distance)
            if before < head.watch <= _bound(graph, sieve, node, 0):
                scratch.found[suspects] = node
                suspects += graph.nodes[node].is_candidate
            earlier = graph.nodes[node].first_in if distance < hops else NONE
            while earlier != NONE and graph.edges[earlier].born >= born_from:
                scratch.tally.work += 1
                link = graph.edges[earlier]
                earlier = link.next_in
                if in_view(link, born_by, until) and visits[link.source].stamp != stamp:
                    visits[link.source].stamp, queue[count] = stamp, link.source
                    count += 1
        effort += count
        if effort > _MOST_EFFORT and is_listed_within(graph, until, effort // _MOST_EFFORT):
            return NONE
    return suspects


@inline
def _raise_by(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, target: int, distance: int
) -> None:
    """Allow for a new path of this length."""
    for spare in range(graph.counts.hops - distance + 1):
        rise = _bound(graph, sieve, target, spare + distance)
        mark = edit(sieve.marks, scratch, in_layer(graph, node, spare))
        mark.others = min(mark.others + rise, graph.counts.weight)
        mark.slack = max(mark.slack - rise, 0)


@kernel
def recompute_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    head, links, stamp = sieve.head, graph.links[0], new_stamp(scratch)
    link_count, count, total = list_links(graph, head.born_by, head.until, links), 0, 0
    scratch.tally.work += listing_cost(graph, head.until)
    for link in links[:link_count]:
        for node in (link.source, link.target):
            if scratch.visits[node].stamp != stamp:
                scratch.visits[node].stamp, scratch.found[count] = stamp, node
                scratch.components[node].is_outdone = False
                count, total = count + 1, total + graph.nodes[node].weight
    for spare in range(graph.counts.hops - 1, -1, -1):
        for node in scratch.found[:count]:
            mark = edit(sieve.marks, scratch, in_layer(graph, node, spare))
            mark.others = mark.slack = 0
        for link in links[:link_count]:
            mark = sieve.marks[in_layer(graph, link.source, spare)]
            mark.others = min(mark.others + _bound(graph, sieve, link.target, spare + 1), total)
    return count
