"""Finding the nodes whose gains new edges may have raised: line 3 of Algorithm 1.

The nodes are listed in `scratch.found`. Each function that adds to that list takes its length as
`count`, and returns the new length. A listed node's visit has `offered`, with a bit for each set to
which the node is to be offered. Each such pair of a candidate and a set counts as an oracle call.
A `batch` lists the new edges. A node's *visit* is its record in `scratch.visits`, and a *walk* goes
backwards along edges. A set is *open* while it has room for a seed.

Under a hop limit, `spare` is how many hops further back a walk may go from a node. The node has a
visit in one layer for each such number, so that a walk can tell whether another has gone as far.

A *hub* is a node with many edges into it. Walks stop at hubs at first, since a hub's *credit* often
shows that none of its ancestors can be admitted. Credit is growth that the ancestors' bounds allow
for in advance. It differs from engine to engine, and the count of oracle calls must not, so the
nodes beyond hubs are never counted.

A mark's `cover` has a bit for each set that reaches the node. The *view* is the edges that the
sieve has seen. `graph.counts.hops` is the hop limit, or 0 if there is none.
A node's edges are listed newest first, and no edge in the view was born before `born_from`. So a
loop over a node's edges stops at the first edge that is older.
"""

from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.intrinsics import bit_count
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.hubs import is_hub, rules_out_ancestors
from tdn_ray.kernels.sieve.reach import first_level_end, new_stamp, view_of
from tdn_ray.kernels.sieve.state import HAS_CREDIT, Scratch, Sieve, in_layer
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

_STOP_AT_HUBS = True
_PASS_HUBS = False


@inline
def gather_affected(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List the nodes to offer after the edges in `batch` have joined the view. Return their number.

    An edge raises gains only for the sets that do not reach its target, and only the gains of its
    source and that source's ancestors. Also, either of its ends may be a new node, which gains its
    own weight.
    """
    head = sieve.head
    farthest = max(graph.counts.hops - 1, 0)  # in hops, from an affected ancestor to the source
    count = 0
    for edge_index in batch:
        edge = graph.edges[edge_index]
        # The farther back an ancestor is, the fewer hops it has left at the target.
        for left_at_target in range(farthest + 1):
            target_mark = sieve.marks[in_layer(graph, edge.target, left_at_target)]
            bits = head.open_sets & ~target_mark.cover
            spare = farthest - left_at_target
            not_yet_offered = bits & ~scratch.visits[in_layer(graph, edge.source, spare)].offered
            if not_yet_offered:
                count = _list_node(graph, scratch, edge.source, bits, spare, count)
                count = _walk_back(
                    graph, sieve, scratch, edge.source, bits, spare, count, _STOP_AT_HUBS
                )

    # This must come second: the walks above take a listed node's ancestors to be listed too.
    # A node's own weight is enough only if some set admits a gain of 1, or some node weighs more.
    weight_may_suffice = (head.open_sets & head.unit_sets) != 0 or graph.counts.heaviest > 1
    if weight_may_suffice:
        count = _list_ends(graph, sieve, scratch, batch, count)

    if count == 0:
        return 0
    if graph.counts.hops:
        return _list_one_hop_beyond_hubs(graph, sieve, scratch, count)
    return _list_beyond_hubs(graph, sieve, scratch, count)


@inline
def _list_node(graph: Graph, scratch: Scratch, node: int, bits: int, spare: int, count: int) -> int:
    """Note that a node is to be offered to the sets in `bits`, and list it if it is not listed.

    If the node is a candidate, count an oracle call for each of those sets that is new to it.
    """
    visit = scratch.visits[node]
    if graph.nodes[node].is_candidate:
        scratch.tally.oracle_calls += bit_count(bits & ~visit.offered)
    if not visit.offered:
        scratch.found[count] = node
        count += 1
    visit.offered |= bits
    for layer in range(1, spare + 1):
        scratch.visits[in_layer(graph, node, layer)].offered |= bits
    return count


@inline
def _walk_back(
    graph: Graph,
    sieve: Sieve,
    scratch: Scratch,
    start: int,
    bits: int,
    spare: int,
    count: int,
    stops_at_hubs: bool,
) -> int:
    """List the ancestors of `start` for the sets in `bits`, breadth first.

    Under a hop limit, the walk goes back `spare` hops. It never goes beyond a node that an earlier
    walk has listed for all these sets with as many hops to spare.
    """
    visits = scratch.visits
    queue = scratch.queue
    born_from, born_by, until = view_of(graph, sieve)

    queue[0] = start
    queued = 1
    done = 0
    # Where the nodes one hop further back begin in the queue. With no hop limit, it is never met.
    level_end = first_level_end(graph)
    layer_start = in_layer(graph, 0, spare)
    while done < queued:
        if done == level_end:
            if spare == 0:
                break
            spare -= 1
            level_end = queued
            layer_start = in_layer(graph, 0, spare)
        node = queue[done]
        done += 1
        if stops_at_hubs and is_hub(graph, node):
            continue
        edge_index = graph.nodes[node].first_in
        while edge_index != NONE and graph.edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[edge_index]
            edge_index = edge.next_in
            if in_view(edge, born_by, until) and bits & ~visits[layer_start + edge.source].offered:
                count = _list_node(graph, scratch, edge.source, bits, spare, count)
                queue[queued] = edge.source
                queued += 1
    return count


@inline
def _list_ends(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array, count: int) -> int:
    """List the ends of new edges for the sets that would admit them for their own weight alone."""
    spare = 0  # their ancestors are not listed with them
    for edge_index in batch:
        for node in (graph.edges[edge_index].source, graph.edges[edge_index].target):
            bits = _sets_admitting(sieve, graph.nodes[node].weight) & ~sieve.marks[node].cover
            if bits:
                count = _list_node(graph, scratch, node, bits, spare, count)
    return count


@inline
def _sets_admitting(sieve: Sieve, gain: int) -> int:
    """Return the open sets for which this gain is enough."""
    if gain == 0:
        return 0
    if gain == 1:
        return sieve.head.open_sets & sieve.head.unit_sets
    admitting = 0
    for bit in each_bit(sieve.head.open_sets):
        if sieve.sets[bit].threshold <= gain:
            admitting |= 1 << bit
    return admitting


@inline
def _list_one_hop_beyond_hubs(graph: Graph, sieve: Sieve, scratch: Scratch, count: int) -> int:
    """List the nodes one hop behind each listed hub that has a hop to spare and no credit.

    This is for a hop limit, under which no hub has more than one hop to spare.
    """
    spare = 1
    calls_before = scratch.tally.oracle_calls
    for node in scratch.found[:count]:
        if is_hub(graph, node) and not sieve.marks[node].cover & HAS_CREDIT:
            bits = scratch.visits[in_layer(graph, node, spare)].offered
            if bits:
                count = _walk_back(graph, sieve, scratch, node, bits, spare, count, _PASS_HUBS)
    scratch.tally.oracle_calls = calls_before  # the nodes beyond hubs are not counted
    return count


@kernel
def _list_beyond_hubs(graph: Graph, sieve: Sieve, scratch: Scratch, count: int) -> int:
    """List the ancestors of the listed hubs, except where a hub rules its ancestors out.

    This is for no hop limit. One walk serves all the hubs, so each node that it finds is offered to
    every set to which any of those hubs is offered.
    """
    visits = scratch.visits
    queue = scratch.queue
    stamp = new_stamp(scratch)

    # Queue the hubs whose ancestors might be admitted, and gather the sets offered to those hubs.
    bits = 0
    queued = 0
    for node in scratch.found[:count]:
        if is_hub(graph, node) and not rules_out_ancestors(sieve, node, visits[node].offered):
            bits |= visits[node].offered
            visits[node].stamp = stamp
            queue[queued] = node
            queued += 1

    # Walk back from all of those hubs at once.
    born_from, born_by, until = view_of(graph, sieve)
    done = 0
    while done < queued:
        node = queue[done]
        done += 1
        if not visits[node].offered:  # it is not listed yet
            scratch.found[count] = node
            count += 1
        visits[node].offered |= bits
        if is_hub(graph, node) and rules_out_ancestors(sieve, node, bits):
            continue
        edge_index = graph.nodes[node].first_in
        while edge_index != NONE and graph.edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[edge_index]
            edge_index = edge.next_in
            if in_view(edge, born_by, until) and visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                queue[queued] = edge.source
                queued += 1
    return count
