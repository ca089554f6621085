"""Traversals of a sieve's view. Each serves all of its sets at once, a bit to a set.

They go breadth first, so that under a hop limit each node is met first with the most hops to spare.
"""

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import earliest_birth, in_view
from tdn_ray.kernels.sieve.state import (
    BELOW,
    HAS_CREDIT,
    Scratch,
    Sieve,
    can_pay,
    edit,
    in_layer,
    spread_bound,
)
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE, SETS_PER_SHARD


@inline
def view_of(graph: Graph, sieve: Sieve) -> tuple[int, int, int]:
    """The first and the last step at which its edges can be born, and their least expiry."""
    return earliest_birth(graph, sieve.head.until), sieve.head.born_by, sieve.head.until


@inline
def cancel_credit(marks: Array, scratch: Scratch, node: int) -> None:
    """For a node whose reach is being measured, since the result leaves its credit out."""
    if marks[node].cover & HAS_CREDIT:
        edit(marks, scratch, node).cover ^= HAS_CREDIT


@inline
def new_stamp(scratch: Scratch) -> int:
    scratch.tally.stamp += 1
    return scratch.tally.stamp


@inline
def _add_to_values(sets: Array, bits: int, amount: int) -> None:
    while bits:
        sets[lowest_bit(bits)].value += amount
        bits &= bits - 1


@inline
def _add_to_gains(gains: Array, bits: int, amount: int) -> None:
    while bits:
        gains[lowest_bit(bits)] += amount
        bits &= bits - 1


@inline
def first_distance_end(graph: Graph) -> int:
    """The place in a queue at which a hop is first used up. With no limit there is none."""
    return 0 if graph.counts.hops else NONE


@inline
def saturated(graph: Graph, sieve: Sieve, node: int) -> int:
    """The sets to which a node can add nothing, as they reach it with every hop to spare."""
    return sieve.marks[in_layer(graph, node, graph.counts.hops)].cover


@inline
def _add_cover(
    graph: Graph, marks: Array, scratch: Scratch, node: int, bits: int, spare: int
) -> None:
    edit(marks, scratch, node).cover |= bits
    for layer in range(1, spare + 1):
        edit(marks, scratch, in_layer(graph, node, layer)).cover |= bits


@kernel
def cover(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, spare: int) -> None:
    """Let the sets in `bits` reach `start` with `spare` hops left, and so all that it reaches."""
    edges, nodes, marks, queue = graph.edges, graph.nodes, sieve.marks, scratch.queue
    born_from, born_by, until = view_of(graph, sieve)
    # Neighbours tend to be new to the same sets, so values are raised a run at a time.
    run_bits, run_weight = bits & ~marks[start].cover, nodes[start].weight
    _add_cover(graph, marks, scratch, start, bits, spare)
    queue[0], done, count, distance_end, layer = start, 0, 1, first_distance_end(graph), 0
    while done < count:
        if done == distance_end:
            if not spare:
                break
            spare, distance_end, layer = spare - 1, count, in_layer(graph, 0, spare - 1)
        index = nodes[queue[done]].first_out
        done += 1
        while index != NONE and edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[index]
            index = edge.next_out
            if bits & ~marks[layer + edge.target].cover and in_view(edge, born_by, until):
                new = bits & ~marks[edge.target].cover
                _add_cover(graph, marks, scratch, edge.target, bits, spare)
                queue[count] = edge.target
                count += 1
                if new != run_bits:
                    _add_to_values(sieve.sets, run_bits, run_weight)
                    run_bits, run_weight = new, 0
                run_weight += nodes[edge.target].weight
    _add_to_values(sieve.sets, run_bits, run_weight)


@kernel
def extend_cover(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Let every set reach on through the edges in `batch`, which have just joined the view."""
    marks, tracked = sieve.marks, sieve.head.active | BELOW
    used = min(graph.counts.hops, 1)  # of a set's spare hops, by one edge
    run_bits = run_weight = 0
    for index in batch:
        source, target = graph.edges[index].source, graph.edges[index].target
        for spare in range(graph.counts.hops - used, -1, -1):
            bits = marks[in_layer(graph, source, spare + used)].cover & tracked
            bits &= ~marks[in_layer(graph, target, spare)].cover
            if bits and graph.nodes[target].first_out != NONE:
                cover(graph, sieve, scratch, target, bits, spare)
            elif bits:  # most targets lead nowhere
                if bits & ~marks[target].cover != run_bits:
                    _add_to_values(sieve.sets, run_bits, run_weight)
                    run_bits, run_weight = bits & ~marks[target].cover, 0
                run_weight += graph.nodes[target].weight
                _add_cover(graph, marks, scratch, target, bits, spare)
    _add_to_values(sieve.sets, run_bits, run_weight)


@inline
def known_spread(graph: Graph, sieve: Sieve, node: int) -> int:
    """The value of a set that has this seed alone, or NONE. A small one is not looked for.

    While any hub may have credit there is none, since only a traversal would cancel that.
    """
    head = sieve.head
    is_worth_it = spread_bound(graph, sieve, node) > SETS_PER_SHARD and not head.used & HAS_CREDIT
    bits = head.active if is_worth_it else 0
    while bits:
        bit = lowest_bit(bits)
        if sieve.sets[bit].size == 1 and sieve.seeds[bit, 0] == node:
            return sieve.sets[bit].value
        bits &= bits - 1
    return NONE


@inline
def measure_gains(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int) -> int:
    """Put in `scratch.gains` what `start` would add to each set in `bits`.

    Returns the number of nodes visited.
    """
    return measure_gains_short_of(graph, sieve, scratch, start, bits, NONE)[0]


@kernel
def measure_gains_short_of(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int, skipped: int
) -> tuple[int, int]:
    """`measure_gains`, without the nodes that have the stamp `skipped` and what lies behind them.

    Also returns the sets for which that left something out.
    """
    edges, nodes, marks = graph.edges, graph.nodes, sieve.marks
    visits, queue = scratch.visits, scratch.queue
    born_from, born_by, until = view_of(graph, sieve)
    spare = graph.counts.hops
    scratch.tally.traversals += 1
    remaining = bits
    while remaining:
        scratch.gains[lowest_bit(remaining)] = 0
        remaining &= remaining - 1
    if not bits & ~saturated(graph, sieve, start) or visits[start].stamp == skipped:
        return 0, bits & ~saturated(graph, sieve, start)
    run_bits, run_weight, left_out = bits & ~marks[start].cover, nodes[start].weight, 0
    stamp = visits[start].stamp = new_stamp(scratch)
    queue[0], done, count, distance_end, layer = start, 0, 1, first_distance_end(graph), 0
    while done < count:
        if done == distance_end:
            if not spare:
                break
            spare, distance_end, layer = spare - 1, count, in_layer(graph, 0, spare - 1)
        if done or not graph.counts.hops:  # under a hop limit, a credit is only its ancestors'
            cancel_credit(marks, scratch, queue[done])
        index = nodes[queue[done]].first_out
        done += 1
        while index != NONE and edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[index]
            index = edge.next_out
            lacking = bits & ~marks[layer + edge.target].cover
            if in_view(edge, born_by, until) and lacking and visits[edge.target].stamp != stamp:
                if visits[edge.target].stamp == skipped:
                    left_out |= lacking
                    continue
                visits[edge.target].stamp = stamp
                queue[count] = edge.target
                count += 1
                new = bits & ~marks[edge.target].cover
                if new != run_bits:
                    _add_to_gains(scratch.gains, run_bits, run_weight)
                    run_bits, run_weight = new, 0
                run_weight += nodes[edge.target].weight
    _add_to_gains(scratch.gains, run_bits, run_weight)
    return count, left_out


@kernel
def weigh_reach(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int, counted: Record
) -> tuple[int, int, bool]:
    """Search from `start`, with no hop limit, and not into `barrier`'s sets or what is `counted`.

    Returns the number and the weight of the nodes visited, and whether `start` reaches the node
    from which those were counted.
    """
    edges, marks, visits, queue = graph.edges, sieve.marks, scratch.visits, scratch.queue
    born_from, born_by, until = view_of(graph, sieve)
    scratch.tally.traversals += 1
    if marks[start].cover & barrier or visits[start].stamp == counted.stamp:
        return 0, 0, start == counted.start
    stamp = visits[start].stamp = new_stamp(scratch)
    queue[0], done, count, weight, meets = start, 0, 1, 0, False
    while done < count:
        cancel_credit(marks, scratch, queue[done])
        index = graph.nodes[queue[done]].first_out
        weight += graph.nodes[queue[done]].weight
        done += 1
        while index != NONE and edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[index]
            index = edge.next_out
            if in_view(edge, born_by, until):
                seen = visits[edge.target].stamp
                meets |= edge.target == counted.start
                if (
                    (seen != stamp)
                    & (seen != counted.stamp)
                    & (marks[edge.target].cover & barrier == 0)
                ):
                    visits[edge.target].stamp = stamp
                    queue[count] = edge.target
                    count += 1
    return count, weight, meets


@inline
def forget_counted(scratch: Scratch) -> None:
    counted = scratch.counted
    counted.stamp, counted.start, counted.weight = new_stamp(scratch), NONE, 0


@inline
def list_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int, rise: int, found: Array
) -> int:
    """Put `start` and the nodes that reach it in `found`, and return how many there are.

    The walk does not enter nodes that carry a bit of `barrier`. Nor does it go beyond a hub
    that can pay for `rise`.
    """
    marks, visits = sieve.marks, scratch.visits
    born_from, born_by, until = view_of(graph, sieve)
    if marks[start].cover & barrier:
        return 0
    stamp = visits[start].stamp = new_stamp(scratch)
    found[0], done, count = start, 0, 1
    while done < count:
        index = NONE if can_pay(sieve, found[done], rise) else graph.nodes[found[done]].first_in
        done += 1
        while index != NONE and graph.edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[index]
            index = edge.next_in
            if not in_view(edge, born_by, until) or marks[edge.source].cover & barrier:
                continue
            if visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                found[count] = edge.source
                count += 1
    return count
