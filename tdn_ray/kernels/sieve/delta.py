"""Following delta, the largest spread of one node, closely enough to know the thresholds."""

from tdn_ray.kernels.compiler.jit import inline, kernel, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.bounds import (
    needs_new_pivot,
    note_lead,
    own_bound,
    raise_bounds,
    recompute_bounds,
    spread_bound,
    through_pivot,
    tighten,
)
from tdn_ray.kernels.sieve.grid import Grid, bit_of
from tdn_ray.kernels.sieve.reach import count_reach, forget_counted, list_ancestors
from tdn_ray.kernels.sieve.state import ABOVE, BELOW, PIVOT, Scratch, Sieve, edit, open_set
from tdn_ray.model.arrays import Array
from tdn_ray.model.sentinels import NONE

_bit_of = inline(bit_of)


@kernel
def raise_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, delta: int) -> None:
    """Drop the thresholds that `delta` outgrows, and open those that it brings within reach."""
    head = sieve.head
    while grid.outgrown_at[head.lowest] <= delta:
        if head.lowest % grid.shards == head.shard and head.lowest < head.beyond:
            head.active &= ~(1 << _bit_of(grid, head.lowest))
        head.lowest += 1
    head.open &= head.active
    head.beyond = max(head.beyond, head.lowest)
    while grid.least_gain[head.beyond] <= delta:
        if head.beyond % grid.shards == head.shard:
            bit = _bit_of(grid, head.beyond)
            if head.used >> bit & 1:
                for node in range(graph.counts.slots):
                    if sieve.marks[node].cover >> bit & 1:
                        edit(sieve.marks, scratch, node).cover &= ~(1 << bit)
                head.used &= ~(1 << bit)
            open_set(sieve, bit, grid.least_gain[head.beyond], head.beyond)
        head.beyond += 1
    head.delta = delta
    head.watch = min(grid.outgrown_at[head.lowest], grid.least_gain[head.beyond])


@macro
def follow_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array) -> None:
    """Update the thresholds for new edges. Afterwards every spread bound is below `watch`."""
    head = sieve.head
    suspects = raise_bounds(graph, sieve, scratch, batch)
    forget_counted(scratch)
    settled = 0
    while settled < suspects and not needs_new_pivot(graph, sieve):
        node = scratch.found[settled]  # the nearest to the new edges first: the others reach it
        settled += 1
        if spread_bound(sieve, node) >= head.watch:
            head.effort += _measure(graph, sieve, scratch, grid, node)
        note_lead(head, sieve.marks[node])
    if settled != suspects:
        recompute_delta(graph, sieve, scratch, grid)
    elif head.pivot != NONE and sieve.sets[PIVOT].value + head.lead >= head.watch:
        _measure_lead(graph, sieve, scratch, grid)


@kernel
def recompute_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find delta and the bounds from the view alone."""
    head, count = sieve.head, recompute_bounds(graph, sieve, scratch)
    forget_counted(scratch)
    for position in range(count):
        node = scratch.found[position]
        if scratch.components[node].is_root and spread_bound(sieve, node) >= head.watch:
            _measure(graph, sieve, scratch, grid, node)
    for position in range(count):
        node = scratch.found[position]
        excess = spread_bound(sieve, node) - (head.watch - 1)
        if excess > 0:
            tighten(sieve, scratch, node, own_bound(sieve.marks[node]) - excess)
        note_lead(head, sieve.marks[node])


@kernel
def _measure(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, node: int) -> int:
    """Bring a node's bound below `watch`, or else make it exact. Returns the nodes visited."""
    counted, barrier = scratch.counted, BELOW if sieve.marks[node].cover & ABOVE else 0
    if barrier != counted.barrier:
        forget_counted(scratch)
    visited, meets = count_reach(graph, sieve, scratch, node, barrier, counted)
    own = visited + counted.size
    if counted.size and not meets and own + through_pivot(sieve, node) >= sieve.head.watch:
        forget_counted(scratch)
        own, _ = count_reach(graph, sieve, scratch, node, barrier, counted)
        visited += own
    if not counted.size and own:
        counted.stamp, counted.start, counted.size = scratch.tally.stamp, node, own
        counted.barrier = barrier
    elif visited > counted.size:
        forget_counted(scratch)  # it was too small to help, and the next node will replace it
    tighten(sieve, scratch, node, min(own, own_bound(sieve.marks[node])))
    spread = spread_bound(sieve, node)
    if spread >= sieve.head.watch:
        raise_delta(graph, sieve, scratch, grid, spread)
    return visited


@inline
def _measure_lead(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find the largest spread among the nodes that reach the pivot."""
    head = sieve.head
    head.lead = 0
    count = list_ancestors(graph, sieve, scratch, head.pivot, 0, scratch.found)
    forget_counted(scratch)
    _measure(graph, sieve, scratch, grid, head.pivot)
    for position in range(count - 1, -1, -1):  # the farthest first: they tend to reach the most
        node = scratch.found[position]
        if own_bound(sieve.marks[node]) > head.lead:
            forget_counted(scratch)  # only exact bounds make `lead` small
            head.effort += _measure(graph, sieve, scratch, grid, node)
            note_lead(head, sieve.marks[node])
