"""Keeping a sieve's thresholds up to date: lines 4 to 7 of Algorithm 1.

The thresholds depend on *delta*, the largest spread of a candidate. It need not be known exactly,
since they stay the same until it reaches `next_delta`. Every node has a bound on its spread, so
only a *suspect*, which is a candidate whose bound has risen to `next_delta`, has to be measured.

The *pivot* is a node whose spread is kept exactly. A node that reaches it has an *own bound*, on
what it adds to that spread, and `head.lead` bounds what any such candidate adds. The sieve's *head*
is the record of its single values. Its `effort` counts the nodes visited for the sake of bounds.

A threshold's *index* is its place in the `grid`. A sieve keeps sets only for the indices of its own
*shard*. A `batch` lists the edges that have just joined the sieve's view.

Suspects tend to reach the same large part of the view. The *memo* remembers the nodes and the
weight of one traversal, so that later ones need only weigh what they add to it. The memo is empty
while its weight is 0.

`graph.counts.hops` is the hop limit, or 0 if there is none.
A node's edges are listed newest first, and no edge in the view was born before `born_from`. So a
loop over a node's edges stops at the first edge that is older.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel, macro
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.bounds import (
    is_contender,
    needs_new_pivot,
    raise_bounds,
    recompute_bounds,
)
from tdn_ray.kernels.sieve.grid import Grid, bit_of
from tdn_ray.kernels.sieve.reach import (
    NO_BARRIER,
    UNPAYABLE,
    known_spread,
    list_ancestors,
    measure_gains,
    new_stamp,
    view_of,
)
from tdn_ray.kernels.sieve.state import (
    PIVOT,
    REACHED_BY_PIVOT,
    REACHES_PIVOT,
    Scratch,
    Sieve,
    cancel_credit,
    mark_to_edit,
    open_set,
    own_bound,
    spread_bound,
    spread_via_pivot,
    update_lead,
)
from tdn_ray.kernels.sieve.workspace import clear_dropped
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE

_bit_of = inline(bit_of)  # the same function, for kernels to call


@kernel
def raise_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, delta: int) -> None:
    """Drop the thresholds that `delta` outgrows, and open sets for those that it brings in.

    The indices in use are from `head.first_index` up to but not including `head.beyond_index`.
    Also store `delta`, and work out `next_delta`.
    """
    head = sieve.head
    while grid.outgrown_at[head.first_index] <= delta:
        index = head.first_index
        was_in_use = index < head.beyond_index
        if was_in_use and index % grid.shards == head.shard:
            head.active_sets &= ~(1 << _bit_of(grid, index))
        head.first_index += 1
    head.open_sets &= head.active_sets

    head.beyond_index = max(head.beyond_index, head.first_index)
    while grid.least_gain[head.beyond_index] <= delta:
        index = head.beyond_index
        if index % grid.shards == head.shard:
            bit = _bit_of(grid, index)
            if head.used_bits & (1 << bit):  # marks still carry it, for a set that was dropped
                clear_dropped(graph, sieve, scratch)
            open_set(sieve, bit, grid.least_gain[index], index)
        head.beyond_index += 1

    head.delta = delta
    head.next_delta = min(grid.outgrown_at[head.first_index], grid.least_gain[head.beyond_index])


@macro
def update_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array) -> None:
    """Update the thresholds for new edges, and leave every candidate's bound below `next_delta`."""
    head = sieve.head
    if graph.counts.heaviest >= head.next_delta:  # one node's weight alone may be enough
        _raise_delta_by_weights(graph, sieve, scratch, grid, batch)
    suspect_count = raise_bounds(graph, sieve, scratch, batch)
    has_given_up = suspect_count == NONE
    _forget_memo(scratch)

    # Measure the suspects, until starting afresh with a new pivot would be cheaper. NONE is
    # negative, so this loop is skipped if `raise_bounds` has given up.
    checked_count = 0
    while checked_count < suspect_count and not needs_new_pivot(graph, sieve):
        # Suspects near a new edge come first. Those further back reach them, so the memo helps.
        node = scratch.found[checked_count]
        checked_count += 1
        if spread_bound(graph, sieve, node) >= head.next_delta:
            head.effort += _measure_spread(graph, sieve, scratch, grid, node)
        update_lead(graph, sieve, node)

    if has_given_up or checked_count < suspect_count:
        recompute_delta(graph, sieve, scratch, grid)
    elif head.pivot != NONE and sieve.sets[PIVOT].value + head.lead >= head.next_delta:
        # The pivot's spread has grown, and with it the bounds of all that reach the pivot.
        _measure_lead(graph, sieve, scratch, grid)


@kernel
def _raise_delta_by_weights(
    graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array
) -> None:
    """Raise delta for any end of a new edge whose own weight is `next_delta` or more."""
    for edge_index in batch:
        for node in (graph.edges[edge_index].source, graph.edges[edge_index].target):
            weight = graph.nodes[node].weight
            if graph.nodes[node].is_candidate and weight >= sieve.head.next_delta:
                raise_delta(graph, sieve, scratch, grid, weight)


@kernel
def recompute_delta(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find delta and the bounds from the view alone."""
    head = sieve.head
    node_count = recompute_bounds(graph, sieve, scratch)
    nodes = scratch.found[:node_count]
    _forget_memo(scratch)
    for node in nodes:
        may_be_largest = is_contender(graph, scratch, node)
        if may_be_largest and spread_bound(graph, sieve, node) >= head.next_delta:
            _measure_spread(graph, sieve, scratch, grid, node)

    # Every candidate's spread is below `next_delta`, so any bound that is not can be cut down.
    head.lead = -FOREVER
    for node in nodes:
        excess = spread_bound(graph, sieve, node) - (head.next_delta - 1)
        if excess > 0 and graph.nodes[node].is_candidate:
            _set_own_bound(graph, sieve, scratch, node, own_bound(graph, sieve, node) - excess)
        update_lead(graph, sieve, node)


@inline
def _measure_lead(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid) -> None:
    """Find the largest spread among the candidates that reach the pivot, and set `lead` by it."""
    head = sieve.head
    head.lead = -FOREVER
    count = list_ancestors(graph, sieve, scratch, head.pivot, NO_BARRIER, UNPAYABLE, scratch.found)
    for position in range(count - 1, -1, -1):  # the farthest first: they tend to reach the most
        node = scratch.found[position]
        if own_bound(graph, sieve, node) > head.lead and graph.nodes[node].is_candidate:
            _forget_memo(scratch)  # only exact bounds make `lead` small
            head.effort += _measure_spread(graph, sieve, scratch, grid, node)
            update_lead(graph, sieve, node)


@kernel
def _measure_spread(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, node: int) -> int:
    """Bring a candidate's bound below `next_delta`, or else make it exact and raise delta to it.

    Return the number of nodes visited. The hubs among them may lose their credit.
    """
    exact_spread = known_spread(graph, sieve, node)
    if exact_spread != NONE:
        visited_count = 0
        own = exact_spread - spread_via_pivot(sieve, node)
    elif graph.counts.hops:
        # Under a hop limit the set PIVOT is empty, so the node's gain for that set is its spread.
        visited_count = measure_gains(graph, sieve, scratch, node, 1 << PIVOT)
        own = scratch.gains[PIVOT]
    else:
        visited_count, own = _measure_own_bound(graph, sieve, scratch, node)
    _set_own_bound(graph, sieve, scratch, node, min(own, own_bound(graph, sieve, node)))

    spread = spread_bound(graph, sieve, node)
    if spread >= sieve.head.next_delta:
        raise_delta(graph, sieve, scratch, grid, spread)
    return visited_count


@inline
def _set_own_bound(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, own: int) -> None:
    mark_to_edit(sieve.marks, scratch, node).others_bound = max(own - graph.nodes[node].weight, 0)


@inline
def _measure_own_bound(graph: Graph, sieve: Sieve, scratch: Scratch, node: int) -> tuple[int, int]:
    """Return the number of nodes visited, and a new own bound for a node.

    The bound is exact, unless it is too small to change the thresholds. If the memo is empty, this
    traversal becomes the memo.
    """
    memo = scratch.spread_memo
    # If the node reaches the pivot, its own bound leaves out the nodes that the pivot reaches.
    barrier = REACHED_BY_PIVOT if sieve.marks[node].cover & REACHES_PIVOT else NO_BARRIER
    if barrier != memo.barrier:  # the memo's weight leaves out other nodes than this bound must
        _forget_memo(scratch)
    visited_count, added_weight, reaches_memo_start = _weigh_beyond_memo(
        graph, sieve, scratch, node, barrier
    )
    own = added_weight + memo.weight

    # The sum counts all of the memo's nodes, which is too much if the node misses some of them.
    # If such a sum is large enough to change the thresholds, weigh again with no memo.
    is_exact = memo.weight == 0 or reaches_memo_start
    if not is_exact and own + spread_via_pivot(sieve, node) >= sieve.head.next_delta:
        _forget_memo(scratch)
        visited_again, own, _ = _weigh_beyond_memo(graph, sieve, scratch, node, barrier)
        visited_count += visited_again

    if memo.weight == 0 and own > 0:
        memo.stamp = scratch.tally.stamp  # of the traversal that has just ended
        memo.start = node
        memo.weight = own
        memo.barrier = barrier
    elif added_weight > memo.weight:
        _forget_memo(scratch)  # it was too small to help, and the next node will replace it
    return visited_count, own


@kernel
def _weigh_beyond_memo(
    graph: Graph, sieve: Sieve, scratch: Scratch, start: int, barrier: int
) -> tuple[int, int, bool]:
    """Search from `start`, but not into the memo's nodes or those that carry a bit of `barrier`.

    Return the number and the weight of the nodes visited, and whether `start` reaches the memo's
    start, and so all of the memo's nodes. This is for no hop limit.

    The hubs that it visits lose their *credit*, which is growth that their ancestors' bounds allow
    for in advance. The weight that is returned does not allow for that growth.
    """
    edges = graph.edges
    marks = sieve.marks
    visits = scratch.visits
    queue = scratch.queue
    memo = scratch.spread_memo
    born_from, born_by, until = view_of(graph, sieve)

    scratch.tally.traversals += 1
    if marks[start].cover & barrier or visits[start].stamp == memo.stamp:
        return 0, 0, start == memo.start

    weight = 0
    reaches_memo_start = False
    stamp = new_stamp(scratch)
    visits[start].stamp = stamp
    queue[0] = start
    queued = 1
    done = 0
    while done < queued:
        node = queue[done]
        done += 1
        cancel_credit(marks, scratch, node)
        weight += graph.nodes[node].weight
        edge_index = graph.nodes[node].first_out
        while edge_index != NONE and edges[edge_index].born >= born_from:
            scratch.tally.work += 1
            edge = edges[edge_index]
            edge_index = edge.next_out
            if not in_view(edge, born_by, until):
                continue
            reaches_memo_start |= edge.target == memo.start
            last_stamp = visits[edge.target].stamp
            is_unseen = (last_stamp != stamp) & (last_stamp != memo.stamp)  # `&` spares branches
            is_unbarred = (marks[edge.target].cover & barrier) == 0
            if is_unseen & is_unbarred:
                visits[edge.target].stamp = stamp
                queue[queued] = edge.target
                queued += 1
    return queued, weight, reaches_memo_start


@inline
def _forget_memo(scratch: Scratch) -> None:
    memo = scratch.spread_memo
    memo.stamp = new_stamp(scratch)  # which no node carries
    memo.start = NONE
    memo.weight = 0
