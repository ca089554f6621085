"""Clearing and copying whole sieves, at a cost that follows their views and not the live graph."""

from tdn_ray.kernels.compiler.intrinsics import copy_items, lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.state import BELOW, PIVOT, Pool, Scratch, Sieve, edit, in_layer, sieve_at
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


@inline
def note_touched(graph: Graph, sieve: Sieve, batch: Array) -> None:
    """List the ends of new edges, until a pass over every node would be as quick."""
    head = sieve.head
    if head.touched + 2 * len(batch) > graph.counts.slots // 2:
        head.touched = FOREVER
        return
    for index in batch:
        sieve.touched[head.touched] = graph.edges[index].source
        sieve.touched[head.touched + 1] = graph.edges[index].target
        head.touched += 2


@inline
def _touched_count(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    count = min(sieve.head.touched, graph.counts.slots)
    scratch.tally.work += count
    return count


@inline
def _touched_node(sieve: Sieve, position: int) -> int:
    return position if sieve.head.touched == FOREVER else sieve.touched[position]


@kernel
def clear(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    """Leave a sieve with no sets and an empty view, which does not list the nodes it touches."""
    for layer in range(graph.counts.hops + 1):
        for position in range(_touched_count(graph, sieve, scratch)):
            mark = sieve.marks[in_layer(graph, _touched_node(sieve, position), layer)]
            mark.cover = mark.others = mark.slack = 0
    head = sieve.head
    head.born_by, head.until, head.watch, head.pivot = FOREVER, FOREVER + 1, FOREVER, NONE
    head.active = head.open = head.unit = head.used = 0
    head.delta = head.lowest = head.beyond = head.lead = head.effort = head.is_final = 0
    head.touched, sieve.sets[PIVOT].value = FOREVER, 0


@inline
def dropped_bits(sieve: Sieve) -> int:
    """Those of sets that are gone, which marks may still carry."""
    return sieve.head.used & ~sieve.head.active & (BELOW - 1)


@kernel
def clear_dropped(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    bits = dropped_bits(sieve)
    for position in range(_touched_count(graph, sieve, scratch)):
        node = _touched_node(sieve, position)
        if sieve.marks[node].cover & bits:
            for layer in range(graph.counts.hops + 1):
                edit(sieve.marks, scratch, in_layer(graph, node, layer)).cover &= ~bits
    sieve.head.used &= ~bits


@inline
def copy_sieve(graph: Graph, pool: Pool, scratch: Scratch, source: int, target: int) -> None:
    original, copy = sieve_at(pool, source), sieve_at(pool, target)
    count, is_listed = _touched_count(graph, original, scratch), original.head.touched != FOREVER
    if is_listed:
        clear(graph, copy, scratch)
        copy_items(copy.touched, 0, original.touched, 0, count)
    for layer in range(graph.counts.hops + 1):
        first = in_layer(graph, 0, layer)
        if is_listed:
            for node in original.touched[:count]:
                copy.marks[first + node] = original.marks[first + node]
        else:
            copy_items(copy.marks, first, original.marks, first, count)
    copy_sets(pool, source, target)
    copy_seeds(pool, source, target)


@inline
def copy_sets(pool: Pool, source: int, target: int) -> None:
    """Copy a row's head and counters."""
    pool.heads[target] = pool.heads[source]
    bits = pool.heads[source].active | BELOW
    while bits:
        pool.sets[target, lowest_bit(bits)] = pool.sets[source, lowest_bit(bits)]
        bits &= bits - 1


@kernel
def copy_seeds(pool: Pool, source: int, target: int) -> None:
    bits = pool.heads[source].active
    while bits:
        bit = lowest_bit(bits)
        for position in range(pool.sets[source, bit].size):
            pool.seeds[target, bit, position] = pool.seeds[source, bit, position]
        bits &= bits - 1
