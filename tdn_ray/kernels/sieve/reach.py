"""Traversals of a sieve's view. Each serves all of its sets at once, a bit to a set."""

from tdn_ray.kernels.bits import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.state import Scratch, Sieve, edit
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.sentinels import NONE


@inline
def in_view(edge: Record, born_by: int, until: int) -> bool:
    return (edge.expiry >= until) & (edge.born <= born_by)


@inline
def new_stamp(scratch: Scratch) -> int:
    scratch.tally.stamp += 1
    return scratch.tally.stamp


@inline
def _credit_sets(sets: Array, bits: int, amount: int) -> None:
    while bits:
        sets[lowest_bit(bits)].value += amount
        bits &= bits - 1


@inline
def _credit_gains(gains: Array, bits: int, amount: int) -> None:
    while bits:
        gains[lowest_bit(bits)] += amount
        bits &= bits - 1


@kernel
def cover(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int) -> None:
    """Let the sets in `bits` reach `start`, and so all that it reaches."""
    edges, marks, queue = graph.edges, sieve.marks, scratch.queue
    born_by, until = sieve.head.born_by, sieve.head.until
    # Neighbours tend to be new to the same sets, so values are credited a run at a time.
    run_bits, run_length = bits & ~marks[start].cover, 1
    edit(marks, scratch, start).cover |= bits
    queue[0], done, count = start, 0, 1
    while done < count:
        index = graph.nodes[queue[done]].first_out
        done += 1
        while index != NONE:
            edge = edges[index]
            index = edge.next_out
            new = bits & ~marks[edge.target].cover
            if new and in_view(edge, born_by, until):
                edit(marks, scratch, edge.target).cover |= bits
                queue[count] = edge.target
                count += 1
                if new != run_bits:
                    _credit_sets(sieve.sets, run_bits, run_length)
                    run_bits, run_length = new, 0
                run_length += 1
    _credit_sets(sieve.sets, run_bits, run_length)


@kernel
def measure_gains(graph: Graph, sieve: Sieve, scratch: Scratch, start: int, bits: int) -> int:
    """Put in `scratch.gains` what `start` would add to each set in `bits`.

    Returns the number of nodes that are new to any of them, which are left in `scratch.queue`.
    """
    edges, marks, visits, queue = graph.edges, sieve.marks, scratch.visits, scratch.queue
    born_by, until = sieve.head.born_by, sieve.head.until
    scratch.tally.traversals += 1
    remaining = bits
    while remaining:
        scratch.gains[lowest_bit(remaining)] = 0
        remaining &= remaining - 1
    run_bits, run_length = bits & ~marks[start].cover, 1
    if not run_bits:
        return 0
    stamp = visits[start].stamp = new_stamp(scratch)
    queue[0], done, count = start, 0, 1
    while done < count:
        index = graph.nodes[queue[done]].first_out
        done += 1
        while index != NONE:
            edge = edges[index]
            index = edge.next_out
            new = bits & ~marks[edge.target].cover
            if in_view(edge, born_by, until) and new and visits[edge.target].stamp != stamp:
                visits[edge.target].stamp = stamp
                queue[count] = edge.target
                count += 1
                if new != run_bits:
                    _credit_gains(scratch.gains, run_bits, run_length)
                    run_bits, run_length = new, 0
                run_length += 1
    _credit_gains(scratch.gains, run_bits, run_length)
    return count


@kernel
def count_reach(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int, counted: Record
) -> tuple[int, bool]:
    """Count what `start` reaches without entering `barrier`'s sets or what is already `counted`.

    Also says whether it reaches the node from which those were counted.
    """
    edges, marks, visits, queue = graph.edges, sieve.marks, scratch.visits, scratch.queue
    born_by, until = sieve.head.born_by, sieve.head.until
    scratch.tally.traversals += 1
    if marks[start].cover & barrier or visits[start].stamp == counted.stamp:
        return 0, start == counted.start
    stamp = visits[start].stamp = new_stamp(scratch)
    queue[0], done, count, meets = start, 0, 1, False
    while done < count:
        index = graph.nodes[queue[done]].first_out
        done += 1
        while index != NONE:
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
    return count, meets


@inline
def forget_counted(scratch: Scratch) -> None:
    counted = scratch.counted
    counted.stamp, counted.start, counted.size = new_stamp(scratch), NONE, 0


@inline
def list_ancestors(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int, found: Array
) -> int:
    """Put `start` and the nodes that reach it in `found`, and return how many there are.

    The walk does not enter nodes that carry a bit of `barrier`.
    """
    marks, visits = sieve.marks, scratch.visits
    born_by, until = sieve.head.born_by, sieve.head.until
    if marks[start].cover & barrier:
        return 0
    stamp = visits[start].stamp = new_stamp(scratch)
    found[0], done, count = start, 0, 1
    while done < count:
        index = graph.nodes[found[done]].first_in
        done += 1
        while index != NONE:
            edge = graph.edges[index]
            index = edge.next_in
            if not in_view(edge, born_by, until) or marks[edge.source].cover & barrier:
                continue
            if visits[edge.source].stamp != stamp:
                visits[edge.source].stamp = stamp
                found[count] = edge.source
                count += 1
    return count
