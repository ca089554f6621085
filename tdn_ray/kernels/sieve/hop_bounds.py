"""Upper bounds on each node's spread under a hop limit. `bounds` has those for no limit.

A node has a bound in each *layer*. The one in layer i is for what it reaches with i hops to
*spare*, so layer 0 bounds its spread. A node reaches at most what its successors reach with a hop
more to spare, and bounds are sums of that kind. The *pivot* of `bounds`, a node whose spread
is kept exactly, would not help here: a node that reaches the pivot may lack the hops to reach all
that the pivot does.

New edges make bounds *rise*. A *suspect* is a candidate whose bound has risen to `next_delta`, the
least spread that would change the thresholds. Functions that list suspects in `scratch.found` take
their number so far, and return the new number.

With two hops, a *hub*, which is a node with many edges into it, may have *credit*: growth that its
ancestors' bounds allow for in advance, as in `hubs`. The hub's own bounds do not allow for it. The
credit is kept in the field `slack` of the hub's mark in layer 1. In layer 0, a node's *slack* is
how much its gains must grow before any set can admit it.

A `batch` lists the new edges. What those out of a hub add to the reach of each of the hub's
ancestors is the hub's *due*. To *settle* it is to make the ancestors' bounds allow for it.

A node's edges are listed newest first, and no edge in the view was born before `born_from`. So a
loop over a node's edges stops at the first edge that is older.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view, is_listed_within, list_links, listing_cost
from tdn_ray.kernels.sieve.hubs import is_hub, least_threshold
from tdn_ray.kernels.sieve.reach import new_stamp, view_of
from tdn_ray.kernels.sieve.state import (
    CREDIT_RESERVE,
    HAS_CREDIT,
    Scratch,
    Sieve,
    cancel_credit,
    in_layer,
    mark_to_edit,
    own_bound,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

_SPREAD_LAYER = 0
_CREDIT_LAYER = 1
_MOST_EFFORT = 12  # in visits for each edge of the view, beyond which starting afresh is cheaper
# A bound is *stale* if it may still include credit that has been cancelled. A hub gets credit only
# if at most one ancestor in this many has a stale bound.
_ANCESTORS_PER_STALE_BOUND = 8


@inline
def _counted_weight(graph: Graph, sieve: Sieve, node: int) -> int:
    """Return what a node adds to the bounds of those that reach it.

    If no new set will ever open, bounds are for gains alone. They then leave out the nodes that
    every open set reaches already.
    """
    sets_may_open = sieve.head.next_delta != FOREVER
    is_missed = (sieve.head.open_sets & ~sieve.marks[node].cover) != 0
    return graph.nodes[node].weight * (sets_may_open | is_missed)  # arithmetic spares a branch


@inline
def _bound(graph: Graph, sieve: Sieve, node: int, spare: int) -> int:
    """Return a bound on what a node reaches with `spare` hops to spare, itself included."""
    others = sieve.marks[in_layer(graph, node, spare)].others_bound
    return others + _counted_weight(graph, sieve, node)


@inline
def _credit(graph: Graph, sieve: Sieve, node: int) -> int:
    if sieve.marks[node].cover & HAS_CREDIT:
        return sieve.marks[in_layer(graph, node, _CREDIT_LAYER)].slack
    return 0


@inline
def _rise_through(graph: Graph, sieve: Sieve, target: int, hops_used: int) -> int:
    """Return the most that a new path to `target` can add, if it uses up `hops_used` hops."""
    # The target's credit stands for future successors, which count only if a hop is left for them.
    credit = _credit(graph, sieve, target) if hops_used < graph.counts.hops else 0
    return min(_bound(graph, sieve, target, hops_used) + credit, MOST_SPREAD)


@kernel
def raise_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Raise the bounds to allow for new edges. Return the number of suspects, or NONE on giving up.

    It gives up when `recompute_hop_bounds` would be cheaper, and that must then follow.

    With two hops, if an edge's source is a hub, its ancestors are not visited at once. The hub's
    due is added up over the batch, and settled at the end.
    """
    hops = graph.counts.hops
    hubs = scratch.ranking  # a plain list, with a hub as each entry's item
    dues = scratch.temporaries[1]  # by node; set only for those hubs
    batch_stamp = new_stamp(scratch)
    hub_count = suspect_count = effort = 0
    for edge_index in batch:
        source = graph.edges[edge_index].source
        target = graph.edges[edge_index].target
        is_deferred = hops == 2 and is_hub(graph, source)
        farthest = 0 if is_deferred else hops - 1
        count = _queue_ancestors(graph, sieve, scratch, source, farthest)
        suspect_count = _raise_queued(graph, sieve, scratch, count, target, suspect_count)

        if is_deferred:
            # Walks stamp only layer 0, so a stamp in layer 1 can say that the hub is listed.
            visit = scratch.visits[in_layer(graph, source, 1)]
            if visit.stamp != batch_stamp:
                visit.stamp = batch_stamp
                dues[source] = 0
                hubs[hub_count].item = source
                hub_count += 1
            dues[source] += _counted_weight(graph, sieve, target)

        # Give up if the visits so far would have paid for listing the whole view.
        effort += count
        if effort > _MOST_EFFORT:
            affordable_edges = effort // _MOST_EFFORT
            if is_listed_within(graph, sieve.head.until, affordable_edges):
                return NONE

    for listed in hubs[:hub_count]:
        suspect_count = _settle(
            graph, sieve, scratch, listed.item, dues[listed.item], suspect_count
        )
    return suspect_count


@inline
def _queue_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, farthest: int
) -> int:
    """Queue `start` and the nodes that reach it within `farthest` hops. Return their number.

    Their distances from `start` are left in `scratch.temporaries[0]`, in the same order.
    """
    visits = scratch.visits
    queue = scratch.queue
    distances = scratch.temporaries[0]
    born_from, born_by, until = view_of(graph, sieve)

    stamp = new_stamp(scratch)
    visits[start].stamp = stamp
    queue[0] = start
    distances[0] = 0
    queued = 1
    done = 0
    while done < queued and distances[done] < farthest:
        edge_index = graph.nodes[queue[done]].first_in
        while edge_index != NONE and graph.edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[edge_index]
            edge_index = edge.next_in
            if in_view(edge, born_by, until) and visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                queue[queued] = edge.source
                distances[queued] = distances[done] + 1
                queued += 1
        done += 1
    return queued


@inline
def _raise_queued(
    graph: Graph, sieve: Sieve, scratch: Scratch, count: int, target: int, suspect_count: int
) -> int:
    """Raise the nodes that `_queue_ancestors` found, for a new edge from its start to `target`."""
    distances = scratch.temporaries[0]
    for place in range(count):
        node = scratch.queue[place]
        hops_to_target = distances[place] + 1
        bound_before = _bound(graph, sieve, node, _SPREAD_LAYER)
        for spare in range(graph.counts.hops - hops_to_target + 1):
            rise = _rise_through(graph, sieve, target, spare + hops_to_target)
            _raise(graph, sieve, scratch, node, spare, rise)
        suspect_count = _note_suspect(graph, sieve, scratch, node, bound_before, suspect_count)
    return suspect_count


@inline
def _raise(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, spare: int, rise: int) -> None:
    """Raise a node's bound in one layer. In layer 0, that uses up as much of its slack."""
    mark = mark_to_edit(sieve.marks, scratch, in_layer(graph, node, spare))
    # No spread is above the graph's weight. But credit allows for nodes that are yet to come.
    most = MOST_SPREAD if sieve.head.used_bits & HAS_CREDIT else graph.counts.weight
    mark.others_bound = min(mark.others_bound + rise, most)
    if spare == _SPREAD_LAYER:
        mark.slack = max(mark.slack - rise, 0)


@inline
def _note_suspect(
    graph: Graph, sieve: Sieve, scratch: Scratch, node: int, bound_before: int, suspect_count: int
) -> int:
    """List a node if its rise from `bound_before` has made it a suspect."""
    next_delta = sieve.head.next_delta
    has_crossed = (
        bound_before < next_delta and _bound(graph, sieve, node, _SPREAD_LAYER) >= next_delta
    )
    if has_crossed and graph.nodes[node].is_candidate:
        scratch.found[suspect_count] = node
        return suspect_count + 1
    return suspect_count


@kernel
def _settle(
    graph: Graph, sieve: Sieve, scratch: Scratch, hub: int, due: int, suspect_count: int
) -> int:
    """Pay a hub's due out of its credit, if that leaves a reserve.

    Otherwise raise the bounds of the hub's ancestors by what the credit lacks. Then renew the
    credit if none of them can join a set or change the thresholds, and cancel it if one might.
    """
    head = sieve.head
    credit = _credit(graph, sieve, hub)
    credit_mark = mark_to_edit(sieve.marks, scratch, in_layer(graph, hub, _CREDIT_LAYER))
    credit_mark.slack = max(credit - due, 0)
    pays_with_reserve = credit // CREDIT_RESERVE >= due
    if pays_with_reserve:
        return suspect_count

    # Raise the ancestors' bounds, and find out how much room they have for new credit.
    count = _queue_ancestors(graph, sieve, scratch, hub, 1)  # the hub, and those one hop from it
    ancestors = scratch.queue[1:count]
    unpaid = max(due - credit, 0)
    # A candidate whose bound is below this can neither join a set nor change the thresholds.
    limit = min(least_threshold(sieve, head.open_sets & ~credit_mark.cover), head.next_delta)
    margin = MOST_SPREAD  # how far every candidate's bound can rise before it meets the limit
    all_ruled_out = True  # no ancestor can join a set or change the thresholds
    stale_count = 0
    for node in ancestors:
        bound_before = _bound(graph, sieve, node, _SPREAD_LAYER)
        _raise(graph, sieve, scratch, node, _SPREAD_LAYER, unpaid)
        # A suspect's bound is not refreshed: if it fell, the node might be listed a second time.
        was_refreshed = bound_before < head.next_delta and _refresh_from_hub(
            graph, sieve, node, hub
        )
        if not was_refreshed:
            stale_count += 1
        suspect_count = _note_suspect(graph, sieve, scratch, node, bound_before, suspect_count)
        if graph.nodes[node].is_candidate:
            bound = own_bound(graph, sieve, node)
            margin = min(margin, limit - bound)
            if bound >= limit:  # its bound does not rule it out, but its slack still may
                all_ruled_out &= bound < head.next_delta and sieve.marks[node].slack > 0

    # Cancel the hub's credit, or renew it.
    if not all_ruled_out:
        cancel_credit(sieve.marks, scratch, hub)
        return suspect_count
    granted = 0
    # New credit, once cancelled, would stay in the bounds that cannot be refreshed. If those are
    # many, the credit would cost more searches than it saves, so none is granted.
    if margin > 0 and stale_count * _ANCESTORS_PER_STALE_BOUND <= len(ancestors):
        granted = min(margin // 2, graph.counts.weight)  # half is left for their own growth
    _grant_credit(graph, sieve, scratch, hub, ancestors, granted)
    return suspect_count


@inline
def _refresh_from_hub(graph: Graph, sieve: Sieve, node: int, hub: int) -> bool:
    """Give a node the hub's bound, if its only edge leads to the hub. Return whether it did.

    That rids the bound of cancelled credit. It never raises the bound. The caller must have taken
    the node's mark with `mark_to_edit`.
    """
    edge = graph.edges[graph.nodes[node].first_out]
    if edge.target != hub or edge.next_out != NONE:
        return False
    mark = sieve.marks[node]
    fresh_bound = _rise_through(graph, sieve, hub, 1)  # its edge uses up one hop
    if fresh_bound > mark.others_bound:
        return False
    mark.others_bound = fresh_bound
    return True


@inline
def _grant_credit(
    graph: Graph, sieve: Sieve, scratch: Scratch, hub: int, ancestors: Array, granted: int
) -> None:
    """Add to a hub's credit, and raise its ancestors' bounds to allow for that.

    The hub gets the flag HAS_CREDIT even if `granted` is 0. The flag says that none of its
    ancestors can join a set, so that they need not be offered to any.
    """
    sieve.head.used_bits |= HAS_CREDIT
    mark_to_edit(sieve.marks, scratch, in_layer(graph, hub, _CREDIT_LAYER)).slack += granted
    mark_to_edit(sieve.marks, scratch, hub).cover |= HAS_CREDIT
    if granted:
        for node in ancestors:
            _raise(graph, sieve, scratch, node, _SPREAD_LAYER, granted)


@kernel
def recompute_hop_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """List the view, and bound every spread afresh. Return the number of its nodes.

    The nodes are left in `scratch.found`, and the edges in `graph.links`.
    """
    head = sieve.head
    links = graph.links
    link_count = list_links(graph, head.born_by, head.until, links)
    scratch.tally.work += listing_cost(graph, head.until)

    stamp = new_stamp(scratch)
    node_count = 0
    for link in links[:link_count]:
        for node in (link.source, link.target):
            if scratch.visits[node].stamp != stamp:
                scratch.visits[node].stamp = stamp
                # Under a hop limit an ancestor may reach less than the node does, so no node can be
                # passed over as always the worse pick.
                scratch.components[node].is_dominated = False
                scratch.found[node_count] = node
                node_count += 1
    scratch.tally.view_nodes = node_count
    scratch.tally.view_links = link_count
    sum_paths(graph, sieve, scratch)
    return node_count


@kernel
def sum_paths(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    """Bound every spread afresh, on the view that `recompute_hop_bounds` last listed.

    Each layer is summed from the one with a hop more to spare. No slack or credit is left.
    """
    nodes = scratch.found[: scratch.tally.view_nodes]
    links = graph.links[: scratch.tally.view_links]
    sieve.head.used_bits &= ~HAS_CREDIT

    weights = scratch.temporaries[0]  # by node
    total = 0
    for node in nodes:
        weights[node] = _counted_weight(graph, sieve, node)
        total += weights[node]

    for spare in range(graph.counts.hops - 1, -1, -1):
        for node in nodes:
            mark = mark_to_edit(sieve.marks, scratch, in_layer(graph, node, spare))
            mark.cover &= ~HAS_CREDIT
            mark.others_bound = mark.slack = 0
        layer = sieve.marks[in_layer(graph, 0, spare) :]
        next_layer = sieve.marks[in_layer(graph, 0, spare + 1) :]
        for link in links:
            mark = layer[link.source]
            rise = next_layer[link.target].others_bound + weights[link.target]
            # No node reaches more than all the other nodes of the view.
            mark.others_bound = min(mark.others_bound + rise, total - weights[link.source])
        scratch.tally.work += len(links)
