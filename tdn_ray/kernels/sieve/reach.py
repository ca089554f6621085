"""Traversals of a sieve's view: what its sets reach, what a node would add, and who reaches a node.

A traversal serves many sets at once. `bits` has a bit for each of them, and a node's `cover` has a
bit for each set that reaches it. Nodes that are met one after another tend to be new to the same
sets. So weights are added up over such a *run* of nodes, and handed to the sets when the run ends.

Traversals go breadth first, so that under a hop limit each node is met first with the most hops to
*spare*. A *level* is the nodes at one distance from the start. A node has a mark in one *layer* for
each number of spare hops. With no hop limit, `spare` is always 0.

A sieve's *view* is the part of the live graph that it has seen. The *pivot* is a node whose reach
is kept as if it were one more set. A *hub's credit* is growth that the bounds of the hub's
ancestors allow for in advance. `state` says more of these.

`graph.counts.hops` is the hop limit, or 0 if there is none.
A node's edges are listed newest first, and no edge in the view was born before `born_from`. So a
loop over a node's edges stops at the first edge that is older.
"""

from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import earliest_birth, in_view
from tdn_ray.kernels.sieve.state import (
    HAS_CREDIT,
    REACHED_BY_PIVOT,
    Scratch,
    Sieve,
    can_pay,
    cancel_credit,
    in_layer,
    mark_to_edit,
    spread_bound,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE, SETS_PER_SHARD

# A *barrier* is some bits of `cover`. A traversal enters no node that carries one of them.
NO_BARRIER = 0
UNPAYABLE = FOREVER  # a rise that no hub's credit can pay for


@inline
def view_of(graph: Graph, sieve: Sieve) -> tuple[int, int, int]:
    """Return the first and the last birth step of the view's edges, and their least expiry.

    A node's edges are listed newest first, so a walk down them can stop at one that was born before
    that first step.
    """
    return earliest_birth(graph, sieve.head.until), sieve.head.born_by, sieve.head.until


@inline
def new_stamp(scratch: Scratch) -> int:
    """Return a number that no node's visit carries yet, with which to mark nodes as visited."""
    scratch.tally.stamp += 1
    return scratch.tally.stamp


@inline
def first_level_end(graph: Graph) -> int:
    """Return the place in its queue at which a traversal first uses up a hop.

    Under a hop limit that is the very start. With no limit it is NONE, since hops are not counted.
    """
    return 0 if graph.counts.hops else NONE


@inline
def saturated_sets(graph: Graph, sieve: Sieve, node: int) -> int:
    """Return the sets to which a node can add nothing, as they reach it with every hop to spare."""
    return sieve.marks[in_layer(graph, node, graph.counts.hops)].cover


@inline
def _add_to_values(sets: Array, bits: int, weight: int) -> None:
    for bit in each_bit(bits):
        sets[bit].value += weight


@inline
def _add_to_gains(gains: Array, bits: int, weight: int) -> None:
    for bit in each_bit(bits):
        gains[bit] += weight


@inline
def _cover_node(
    graph: Graph, marks: Array, scratch: Scratch, node: int, bits: int, spare: int
) -> None:
    """Note that the sets in `bits` reach a node with `spare` hops left, and so with fewer too."""
    mark_to_edit(marks, scratch, node).cover |= bits
    for layer in range(1, spare + 1):
        mark_to_edit(marks, scratch, in_layer(graph, node, layer)).cover |= bits


@kernel
def cover_from(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, spare: int
) -> None:
    """Let the sets in `bits` reach `start` with `spare` hops left, and so all that it reaches.

    Each set's value rises by the weight of the nodes that are new to it.
    """
    edges = graph.edges
    nodes = graph.nodes
    marks = sieve.marks
    queue = scratch.queue
    born_from, born_by, until = view_of(graph, sieve)

    run_bits = bits & ~marks[start].cover
    run_weight = nodes[start].weight
    _cover_node(graph, marks, scratch, start, bits, spare)
    queue[0] = start
    queued = 1
    done = 0
    level_end = first_level_end(graph)
    layer_start = 0
    while done < queued:
        if done == level_end:  # a level begins, and its edges use up one more hop
            if spare == 0:
                break
            spare -= 1
            level_end = queued
            layer_start = in_layer(graph, 0, spare)
        edge_index = nodes[queue[done]].first_out
        done += 1
        while edge_index != NONE and edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[edge_index]
            edge_index = edge.next_out
            # With a hop limit, a set may reach the target already, but with fewer hops to spare.
            # Then the traversal goes on, but the target's weight is not new to that set.
            lacking = bits & ~marks[layer_start + edge.target].cover
            if lacking and in_view(edge, born_by, until):
                new_to = bits & ~marks[edge.target].cover
                _cover_node(graph, marks, scratch, edge.target, bits, spare)
                queue[queued] = edge.target
                queued += 1
                if new_to != run_bits:  # the run ends, and the target starts the next
                    _add_to_values(sieve.sets, run_bits, run_weight)
                    run_bits = new_to
                    run_weight = 0
                run_weight += nodes[edge.target].weight
    _add_to_values(sieve.sets, run_bits, run_weight)


@kernel
def extend_cover(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Extend what every set reaches, through the edges in `batch`, which have just joined the view.

    The sets' values rise to match. The pivot's reach is extended in the same way.
    """
    marks = sieve.marks
    tracked = sieve.head.active_sets | REACHED_BY_PIVOT
    hops_per_edge = min(graph.counts.hops, 1)  # with no limit, an edge uses up none
    run_bits = run_weight = 0
    for edge_index in batch:
        source = graph.edges[edge_index].source
        target = graph.edges[edge_index].target
        # `spare` is the hops left at the target, the most first. With no hop limit it is only 0.
        for spare in range(graph.counts.hops - hops_per_edge, -1, -1):
            at_source = marks[in_layer(graph, source, spare + hops_per_edge)].cover & tracked
            # The sets that reach the source, but do not yet reach the target with `spare` hops.
            crossing = at_source & ~marks[in_layer(graph, target, spare)].cover
            if not crossing:
                continue
            if graph.nodes[target].first_out != NONE:
                cover_from(graph, sieve, scratch, target, crossing, spare)
                continue
            # Most targets lead nowhere, and need no traversal.
            new_to = crossing & ~marks[target].cover
            if new_to != run_bits:
                _add_to_values(sieve.sets, run_bits, run_weight)
                run_bits = new_to
                run_weight = 0
            run_weight += graph.nodes[target].weight
            _cover_node(graph, marks, scratch, target, crossing, spare)
    _add_to_values(sieve.sets, run_bits, run_weight)


@inline
def known_spread(graph: Graph, sieve: Sieve, node: int) -> int:
    """Return a node's spread if it is the only seed of some set, or else NONE.

    Return NONE too where a traversal is the better way to find the spread.
    """
    if spread_bound(graph, sieve, node) <= SETS_PER_SHARD:
        return NONE  # a traversal costs no more than a look at every set
    if sieve.head.used_bits & HAS_CREDIT:
        return NONE  # the result would leave hubs' credit out, and only a traversal cancels that
    for bit in each_bit(sieve.head.active_sets):
        if sieve.sets[bit].size == 1 and sieve.seeds[bit, 0] == node:
            return sieve.sets[bit].value
    return NONE


@inline
def measure_gains(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int) -> int:
    """Put in `scratch.gains` what `start` would add to each set in `bits`.

    Return the number of nodes visited. The hubs among them may lose their credit.
    """
    visited, _ = measure_gains_skipping(graph, sieve, scratch, start, bits, NONE)  # it skips none
    return visited


@kernel
def measure_gains_skipping(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, skipped_stamp: int
) -> tuple[int, int]:
    """Do as `measure_gains` does, but enter no node that has the stamp `skipped_stamp`.

    Return the number of nodes visited, and the sets whose gains the skipping may have cut short.
    """
    edges = graph.edges
    nodes = graph.nodes
    marks = sieve.marks
    visits = scratch.visits
    queue = scratch.queue
    born_from, born_by, until = view_of(graph, sieve)

    scratch.tally.traversals += 1
    for bit in each_bit(bits):
        scratch.gains[bit] = 0
    may_gain = bits & ~saturated_sets(graph, sieve, start)
    if not may_gain or visits[start].stamp == skipped_stamp:
        return 0, may_gain  # if the start is skipped, every set that might gain is cut short

    sets_cut_short = 0
    run_bits = bits & ~marks[start].cover
    run_weight = nodes[start].weight
    stamp = new_stamp(scratch)
    visits[start].stamp = stamp
    queue[0] = start
    queued = 1
    done = 0
    spare = graph.counts.hops
    level_end = first_level_end(graph)
    layer_start = 0
    while done < queued:
        if done == level_end:  # a level begins, and its edges use up one more hop
            if spare == 0:
                break
            spare -= 1
            level_end = queued
            layer_start = in_layer(graph, 0, spare)
        # The measured gains do not allow for any hub's credit, so each hub that is visited loses
        # its credit. Under a hop limit `start`, which is first in the queue, may keep its credit,
        # since only its ancestors' bounds allow for that.
        if done > 0 or not graph.counts.hops:
            cancel_credit(marks, scratch, queue[done])
        edge_index = nodes[queue[done]].first_out
        done += 1
        while edge_index != NONE and edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[edge_index]
            edge_index = edge.next_out
            lacking = bits & ~marks[layer_start + edge.target].cover
            if in_view(edge, born_by, until) and lacking and visits[edge.target].stamp != stamp:
                if visits[edge.target].stamp == skipped_stamp:
                    sets_cut_short |= lacking
                    continue
                visits[edge.target].stamp = stamp
                queue[queued] = edge.target
                queued += 1
                new_to = bits & ~marks[edge.target].cover
                if new_to != run_bits:  # the run ends, and the target starts the next
                    _add_to_gains(scratch.gains, run_bits, run_weight)
                    run_bits = new_to
                    run_weight = 0
                run_weight += nodes[edge.target].weight
    _add_to_gains(scratch.gains, run_bits, run_weight)
    return queued, sets_cut_short


@inline
def list_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int, rise: int, found: Array
) -> int:
    """Put `start` and the nodes that reach it in `found`, nearest first. Return their number.

    The walk enters no node that carries a bit of `barrier`. Nor does it go beyond a hub whose
    credit can pay for `rise`, since the bounds of that hub's ancestors allow for the rise already.
    """
    marks = sieve.marks
    visits = scratch.visits
    born_from, born_by, until = view_of(graph, sieve)
    if marks[start].cover & barrier:
        return 0

    stamp = new_stamp(scratch)
    visits[start].stamp = stamp
    found[0] = start
    count = 1
    done = 0
    while done < count:
        node = found[done]
        done += 1
        if can_pay(sieve, node, rise):
            continue
        edge_index = graph.nodes[node].first_in
        while edge_index != NONE and graph.edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[edge_index]
            edge_index = edge.next_in
            if not in_view(edge, born_by, until) or marks[edge.source].cover & barrier:
                continue
            if visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                found[count] = edge.source
                count += 1
    return count
