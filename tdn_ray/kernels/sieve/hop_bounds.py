"""The bounds of `bounds.py`, under a hop limit.

A node reaches at most what its successors reach with a hop more to spare. A pivot would not help,
since a node that reaches it does not reach all that it does.

With two hops, a hub's credit, as in `hubs`, is the slack of its mark in layer 1. Its ancestors'
bounds allow for that, and its own do not.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view, is_listed_within, list_links, listing_cost
from tdn_ray.kernels.sieve.hubs import is_hub, least_thresholds
from tdn_ray.kernels.sieve.reach import cancel_credit, new_stamp, view_of
from tdn_ray.kernels.sieve.state import HAS_CREDIT, Scratch, Sieve, edit, in_layer, own_bound
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

_MOST_EFFORT = 12  # in visits for each edge of the view, beyond which starting afresh is cheaper
_FEW_LASTING = 8  # one in so many of a hub's ancestors
_RESERVE = 3  # a credit pays for a rise only if it is so many times that: see `can_pay`


@inline
def _weight(graph: Graph, sieve: Sieve, node: int) -> int:
    """If no set will ever open, bounds are for gains alone, and leave out what none can gain."""
    counts = (sieve.head.watch != FOREVER) | (sieve.head.open & ~sieve.marks[node].cover != 0)
    return graph.nodes[node].weight * counts


@inline
def _bound(graph: Graph, sieve: Sieve, node: int, spare: int) -> int:
    return sieve.marks[in_layer(graph, node, spare)].others + _weight(graph, sieve, node)


@inline
def _credit(graph: Graph, sieve: Sieve, node: int) -> int:
    has_any = sieve.marks[node].cover & HAS_CREDIT
    return sieve.marks[in_layer(graph, node, 1)].slack if has_any else 0


@inline
def _rise_from(graph: Graph, sieve: Sieve, target: int, used: int) -> int:
    """What a new path to this target may add, if it has `used` so many hops."""
    credit = _credit(graph, sieve, target) if used < graph.counts.hops else 0
    return min(_bound(graph, sieve, target, used) + credit, MOST_SPREAD)


@kernel
def raise_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """No walk goes beyond a hub. What its ancestors are due is added up, and settled at the end."""
    distances, dues, hops = scratch.sums[0], scratch.sums[1], graph.counts.hops
    batch_stamp, suspects, effort, hubs = new_stamp(scratch), 0, 0, 0
    for index in batch:
        source, target = graph.edges[index].source, graph.edges[index].target
        is_deferred = hops == 2 and is_hub(graph, source)
        count = _list_within(graph, sieve, scratch, source, 0 if is_deferred else hops - 1)
        for place in range(count):
            node, distance = scratch.queue[place], distances[place] + 1
            before = _bound(graph, sieve, node, 0)
            for spare in range(hops - distance + 1):
                rise = _rise_from(graph, sieve, target, spare + distance)
                _raise(graph, sieve, scratch, node, spare, rise)
            suspects = _note_suspect(graph, sieve, scratch, node, before, suspects)
        if is_deferred:
            visit = scratch.visits[in_layer(graph, source, 1)]
            if visit.stamp != batch_stamp:
                visit.stamp, scratch.ranking[hubs].item, dues[source] = batch_stamp, source, 0
                hubs += 1
            dues[source] += _weight(graph, sieve, target)
        effort += count
        if effort > _MOST_EFFORT and is_listed_within(
            graph, sieve.head.until, effort // _MOST_EFFORT
        ):
            return NONE
    for hub in scratch.ranking[:hubs]:
        suspects = _settle(graph, sieve, scratch, hub.item, dues[hub.item], suspects)
    return suspects


@inline
def _list_within(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, hops: int) -> int:
    """Queue and count the nodes that reach `start` in so many hops, with distances in `sums[0]`."""
    visits, queue, distances = scratch.visits, scratch.queue, scratch.sums[0]
    born_from, born_by, until = view_of(graph, sieve)
    stamp = visits[start].stamp = new_stamp(scratch)
    queue[0], distances[0], done, count = start, 0, 0, 1
    while done < count and distances[done] < hops:
        index = graph.nodes[queue[done]].first_in
        while index != NONE and graph.edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[index]
            index = edge.next_in
            if in_view(edge, born_by, until) and visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                queue[count], distances[count] = edge.source, distances[done] + 1
                count += 1
        done += 1
    return count


@inline
def _raise(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, spare: int, rise: int) -> None:
    mark = edit(sieve.marks, scratch, in_layer(graph, node, spare))
    most = MOST_SPREAD if sieve.head.used & HAS_CREDIT else graph.counts.weight
    mark.others = min(mark.others + rise, most)
    if not spare:
        mark.slack = max(mark.slack - rise, 0)


@inline
def _note_suspect(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, before: int, suspects: int
) -> int:
    if not before < sieve.head.watch <= _bound(graph, sieve, node, 0):
        return suspects
    scratch.found[suspects] = node
    return suspects + graph.nodes[node].is_candidate


@kernel
def _settle(graph: Graph, sieve: Sieve, scratch: Scratch, hub: int, due: int, suspects: int) -> int:
    """Pay what a hub's ancestors are due out of its credit, or else raise them and renew that."""
    head, credit = sieve.head, _credit(graph, sieve, hub)
    account = edit(sieve.marks, scratch, in_layer(graph, hub, 1))
    account.slack = max(credit - due, 0)
    if credit // _RESERVE >= due:
        return suspects
    ancestors = scratch.queue[1 : _list_within(graph, sieve, scratch, hub, 1)]
    limit = min(least_thresholds(sieve, head.open & ~account.cover)[0], head.watch)
    margin, has_slack, lasting = MOST_SPREAD, True, 0
    for node in ancestors:
        before = _bound(graph, sieve, node, 0)
        _raise(graph, sieve, scratch, node, 0, max(due - credit, 0))
        lasting += not (before < head.watch and _sum_afresh(graph, sieve, node, hub))
        suspects = _note_suspect(graph, sieve, scratch, node, before, suspects)
        if graph.nodes[node].is_candidate:
            own = own_bound(graph, sieve, node)
            margin = min(margin, limit - own)
            has_slack &= own < limit or (own < head.watch and sieve.marks[node].slack > 0)
    if not has_slack:
        cancel_credit(sieve.marks, scratch, hub)
        return suspects
    # A cancelled credit stays in some bounds. If in many, it costs more searches than it saves.
    is_worth_it = margin > 0 and lasting * _FEW_LASTING <= len(ancestors)
    granted = min(margin // 2, graph.counts.weight) if is_worth_it else 0
    head.used, account.slack = head.used | HAS_CREDIT, account.slack + granted
    edit(sieve.marks, scratch, hub).cover |= HAS_CREDIT
    for node in ancestors[: len(ancestors) if granted else 0]:
        _raise(graph, sieve, scratch, node, 0, granted)
    return suspects


@inline
def _sum_afresh(graph: Graph, sieve: Sieve, node: int, hub: int) -> bool:
    """If a node's bound is just the hub's, rid it of cancelled credit. Its mark is being edited."""
    edge, mark = graph.edges[graph.nodes[node].first_out], sieve.marks[node]
    afresh = _rise_from(graph, sieve, hub, 1)
    is_the_hubs = edge.target == hub and edge.next_out == NONE and afresh <= mark.others
    mark.others = afresh if is_the_hubs else mark.others
    return is_the_hubs


@kernel
def recompute_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    head, links, stamp = sieve.head, graph.links[0], new_stamp(scratch)
    link_count, count = list_links(graph, head.born_by, head.until, links), 0
    scratch.tally.work += listing_cost(graph, head.until)
    for link in links[:link_count]:
        for node in (link.source, link.target):
            if scratch.visits[node].stamp != stamp:
                scratch.visits[node].stamp, scratch.found[count] = stamp, node
                scratch.components[node].is_outdone = False
                count += 1
    scratch.tally.view_nodes, scratch.tally.view_links = count, link_count
    sum_paths(graph, sieve, scratch)
    return count


@kernel
def sum_paths(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    """Bound afresh, on the view that `recompute_hop_bounds` last listed."""
    nodes, weights, total = scratch.found[: scratch.tally.view_nodes], scratch.sums[0], 0
    sieve.head.used &= ~HAS_CREDIT
    for node in nodes:
        weights[node] = _weight(graph, sieve, node)
        total += weights[node]
    for spare in range(graph.counts.hops - 1, -1, -1):
        for node in nodes:
            mark = edit(sieve.marks, scratch, in_layer(graph, node, spare))
            mark.cover, mark.others, mark.slack = mark.cover & ~HAS_CREDIT, 0, 0
        marks, onward = sieve.marks[in_layer(graph, 0, spare) :], len(graph.nodes)
        for link in graph.links[0, : scratch.tally.view_links]:
            mark, rise = (
                marks[link.source],
                marks[onward + link.target].others + weights[link.target],
            )
            mark.others = min(mark.others + rise, total - weights[link.source])
        scratch.tally.work += scratch.tally.view_links
