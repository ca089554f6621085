"""Tracking delta, the largest spread of a candidate, closely enough to know the thresholds."""

from tdn_ray.kernels.compiler.jit import inline, kernel, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.bounds import (
    is_contender,
    needs_new_pivot,
    raise_bounds,
    recompute_bounds,
    tighten,
)
from tdn_ray.kernels.sieve.grid import Grid, bit_of
from tdn_ray.kernels.sieve.reach import (
    forget_counted,
    known_spread,
    list_ancestors,
    measure_gains,
    weigh_reach,
)
from tdn_ray.kernels.sieve.rows import clear_dropped
from tdn_ray.kernels.sieve.state import (
    ABOVE,
    BELOW,
    PIVOT,
    Scratch,
    Sieve,
    note_lead,
    open_set,
    own_bound,
    spread_bound,
    through_pivot,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE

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
                clear_dropped(graph, sieve, scratch)
            open_set(sieve, bit, grid.least_gain[head.beyond], head.beyond)
        head.beyond += 1
    head.delta = delta
    head.watch = min(grid.outgrown_at[head.lowest], grid.least_gain[head.beyond])


@macro
def update_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array) -> None:
    """Update the thresholds for new edges. Afterwards every candidate's bound is below `watch`."""
    head = sieve.head
    if graph.counts.heaviest >= head.watch:
        _update_by_weights(graph, sieve, scratch, grid, batch)
    suspects = raise_bounds(graph, sieve, scratch, batch)
    forget_counted(scratch)
    settled = 0
    while settled < suspects and not needs_new_pivot(graph, sieve):
        node = scratch.found[settled]  # the nearest to the new edges first: the others reach it
        settled += 1
        if spread_bound(graph, sieve, node) >= head.watch:
            head.effort += _measure(graph, sieve, scratch, grid, node)
        note_lead(graph, sieve, node)
    if settled != suspects:
        recompute_delta(graph, sieve, scratch, grid)
    elif head.pivot != NONE and sieve.sets[PIVOT].value + head.lead >= head.watch:
        _measure_lead(graph, sieve, scratch, grid)


@kernel
def _update_by_weights(
    graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array
) -> None:
    """A new node may reach `watch` by its own weight."""
    for index in batch:
        for end in (graph.edges[index].source, graph.edges[index].target):
            if graph.nodes[end].is_candidate and graph.nodes[end].weight >= sieve.head.watch:
                raise_delta(graph, sieve, scratch, grid, graph.nodes[end].weight)


@kernel
def recompute_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find delta and the bounds from the view alone."""
    head, count = sieve.head, recompute_bounds(graph, sieve, scratch)
    forget_counted(scratch)
    for position in range(count):
        node = scratch.found[position]
        if is_contender(graph, scratch, node) and spread_bound(graph, sieve, node) >= head.watch:
            _measure(graph, sieve, scratch, grid, node)
    head.lead = -FOREVER
    for position in range(count):
        node = scratch.found[position]
        excess = spread_bound(graph, sieve, node) - (head.watch - 1)
        if excess > 0 and graph.nodes[node].is_candidate:
            tighten(graph, sieve, scratch, node, own_bound(graph, sieve, node) - excess)
        note_lead(graph, sieve, node)


@kernel
def _measure(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, node: int) -> int:
    """Bring a candidate's bound below `watch`, or else make it exact. Returns the nodes visited."""
    spread = known_spread(graph, sieve, node)
    if spread != NONE:
        visited, own = 0, spread - through_pivot(sieve, node)
    elif graph.counts.hops:  # there is no pivot, so its set is empty and a gain over it is a spread
        visited = measure_gains(graph, sieve, scratch, node, BELOW)
        own = scratch.gains[PIVOT]
    else:
        visited, own = _weigh_beyond_pivot(graph, sieve, scratch, node)
    tighten(graph, sieve, scratch, node, min(own, own_bound(graph, sieve, node)))
    spread = spread_bound(graph, sieve, node)
    if spread >= sieve.head.watch:
        raise_delta(graph, sieve, scratch, grid, spread)
    return visited


@inline
def _weigh_beyond_pivot(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> tuple[int, int]:
    """The nodes visited, and an `own_bound` that is exact unless it is too small to matter."""
    counted, barrier = scratch.counted, BELOW if sieve.marks[node].cover & ABOVE else 0
    if barrier != counted.barrier:
        forget_counted(scratch)
    visited, weight, meets = weigh_reach(graph, sieve, scratch, node, barrier, counted)
    own = weight + counted.weight
    if counted.weight and not meets and own + through_pivot(sieve, node) >= sieve.head.watch:
        forget_counted(scratch)
        again, own, _ = weigh_reach(graph, sieve, scratch, node, barrier, counted)
        visited += again
    if not counted.weight and own:
        counted.stamp, counted.start, counted.weight = scratch.tally.stamp, node, own
        counted.barrier = barrier
    elif weight > counted.weight:
        forget_counted(scratch)  # it was too small to help, and the next node will replace it
    return visited, own


@inline
def _measure_lead(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find the largest spread among the candidates that reach the pivot."""
    head = sieve.head
    head.lead = -FOREVER
    count = list_ancestors(graph, sieve, scratch, head.pivot, 0, FOREVER, scratch.found)
    for position in range(count - 1, -1, -1):  # the farthest first: they tend to reach the most
        node = scratch.found[position]
        if own_bound(graph, sieve, node) > head.lead and graph.nodes[node].is_candidate:
            forget_counted(scratch)  # only exact bounds make `lead` small
            head.effort += _measure(graph, sieve, scratch, grid, node)
            note_lead(graph, sieve, node)
