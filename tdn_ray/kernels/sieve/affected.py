"""Finding the nodes whose gains new edges may have raised."""

from tdn_ray.kernels.compiler.intrinsics import bit_count, lowest_bit
from tdn_ray.kernels.compiler.jit import inline
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.hubs import enlist_beyond_hubs, is_hub
from tdn_ray.kernels.sieve.reach import first_distance_end, view_of
from tdn_ray.kernels.sieve.state import HAS_CREDIT, Scratch, Sieve, in_layer
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


@inline
def gather_affected(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List the nodes to offer in `scratch.found`, each with the sets that it is `offered` to.

    An edge raises gains only for sets that miss its target, and only of its source's ancestors.
    Besides, either of its ends may be a new node, which gains its own weight.
    """
    head, farthest, count = sieve.head, max(graph.counts.hops - 1, 0), 0
    for index in batch:
        edge = graph.edges[index]
        # The farther back an ancestor is, the fewer hops it has to spare at the target.
        for spare in range(farthest + 1):
            bits = head.open & ~sieve.marks[in_layer(graph, edge.target, spare)].cover
            count = _enlist_ancestors(
                graph, sieve, scratch, edge.source, bits, farthest - spare, count
            )
    # Only now: the walks above take a listed node's ancestors to be listed too.
    if head.open & head.unit or graph.counts.heaviest > 1:
        for index in batch:
            for node in (graph.edges[index].source, graph.edges[index].target):
                bits = _admitting(sieve, graph.nodes[node].weight) & ~sieve.marks[node].cover
                if bits:
                    count = _enlist(graph, scratch, node, bits, 0, count)
    # Credit differs from engine to engine, so the nodes beyond hubs are not counted as calls.
    if count and graph.counts.hops:
        return _enlist_hops_beyond_hubs(graph, sieve, scratch, count)
    return enlist_beyond_hubs(graph, sieve, scratch, count) if count else 0


@inline
def _enlist_hops_beyond_hubs(graph: Graph, sieve: Sieve, scratch: Scratch, count: int) -> int:
    """Go on from each hub that has a hop to spare, unless it has credit."""
    calls = scratch.tally.oracle_calls
    for hub in scratch.found[:count]:
        if is_hub(graph, hub) and not sieve.marks[hub].cover & HAS_CREDIT:
            bits = scratch.visits[in_layer(graph, hub, 1)].offered
            count = _walk_back(graph, sieve, scratch, hub, bits, 1, count, False)
    scratch.tally.oracle_calls = calls
    return count


@inline
def _enlist_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, spare: int, count: int
) -> int:
    """Stop at hubs, or under a hop limit `spare` hops from `start`. Returns the new count."""
    if not bits & ~scratch.visits[in_layer(graph, start, spare)].offered:
        return count
    count = _enlist(graph, scratch, start, bits, spare, count)
    return _walk_back(graph, sieve, scratch, start, bits, spare, count, True)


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
    visits, queue, layer = scratch.visits, scratch.queue, in_layer(graph, 0, spare)
    born_from, born_by, until = view_of(graph, sieve)
    queue[0], done, queued, distance_end = start, 0, 1 if bits else 0, first_distance_end(graph)
    while done < queued:
        if done == distance_end:
            if not spare:
                break
            spare, distance_end, layer = spare - 1, queued, in_layer(graph, 0, spare - 1)
        stops = stops_at_hubs and is_hub(graph, queue[done])
        index = NONE if stops else graph.nodes[queue[done]].first_in
        done += 1
        while index != NONE and graph.edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[index]
            index = edge.next_in
            if in_view(edge, born_by, until) and bits & ~visits[layer + edge.source].offered:
                count = _enlist(graph, scratch, edge.source, bits, spare, count)
                queue[queued] = edge.source
                queued += 1
    return count


@inline
def _admitting(sieve: Sieve, gain: int) -> int:
    """The open sets for which this gain is enough."""
    if gain <= 1:
        return sieve.head.open & sieve.head.unit if gain else 0
    bits, found = sieve.head.open, 0
    while bits:
        found |= (sieve.sets[lowest_bit(bits)].threshold <= gain) << lowest_bit(bits)
        bits &= bits - 1
    return found


@inline
def _enlist(graph: Graph, scratch: Scratch, node: int, bits: int, spare: int, count: int) -> int:
    visit = scratch.visits[node]
    scratch.tally.oracle_calls += bit_count(bits & ~visit.offered) * graph.nodes[node].is_candidate
    if not visit.offered:
        scratch.found[count] = node
        count += 1
    visit.offered |= bits
    for layer in range(1, spare + 1):
        scratch.visits[in_layer(graph, node, layer)].offered |= bits
    return count
