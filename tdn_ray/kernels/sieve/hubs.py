"""Credit for hubs, so that a new edge below a hub need not visit all of the hub's ancestors.

A hub's credit is growth that its ancestors' bounds and slacks allow for in advance, as if it had a
further successor of that weight. New edges use the credit up, and only then is there another walk.
The sieve's invariant holds with these imagined successors too. A node ABOVE the pivot does not
allow for the credit of a hub BELOW it, since the pivot's spread is kept exactly.

With two hops, `hop_bounds` keeps the credit, and `affected` goes beyond the hubs. With more there
are no hubs: paths through several of them made the bounds so loose that it cost more than it saved.
"""

from tdn_ray.kernels.compiler.intrinsics import lowest_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.reach import cancel_credit, new_stamp, view_of
from tdn_ray.kernels.sieve.state import (
    ABOVE,
    BELOW,
    HAS_CREDIT,
    PIVOT,
    Scratch,
    Sieve,
    can_pay,
    credit_of,
    edit,
    note_lead,
    own_bound,
    slack_of,
    through_pivot,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

LEAST_HUB_DEGREE = 128  # live edges into it


@inline
def is_hub(graph: Graph, node: int) -> bool:
    return graph.nodes[node].edges_in >= LEAST_HUB_DEGREE and graph.counts.hops <= 2


@inline
def sole_hub_after(graph: Graph, sieve: Sieve, node: int) -> int:
    """The hub to which all of a node's edges in the view lead, or NONE. It needs no hop limit."""
    index, hub = NONE if graph.counts.hops else graph.nodes[node].first_out, NONE
    while index != NONE and is_hub(graph, graph.edges[index].target):
        edge = graph.edges[index]
        index = edge.next_out
        if in_view(edge, sieve.head.born_by, sieve.head.until):
            if hub != NONE and edge.target != hub:
                return NONE
            hub = edge.target
    return hub if index == NONE else NONE


@inline
def raise_bound(sieve: Sieve, scratch: Scratch, node: int, rise: int) -> None:
    """Allow for a node's reach to grow by `rise`, out of its credit if that is enough."""
    mark = edit(sieve.marks, scratch, node)
    if not can_pay(sieve, node, rise):
        mark.cover, mark.others = mark.cover & ~HAS_CREDIT, min(mark.others + rise, MOST_SPREAD)
    mark.slack = max(mark.slack - rise, 0)


@inline
def pay_part(sieve: Sieve, scratch: Scratch, node: int, rise: int) -> tuple[int, int]:
    """Close a credit that cannot pay for a rise. Returns what is left of the rise, and of it."""
    credit = credit_of(sieve, node)
    if credit <= 0 or can_pay(sieve, node, rise):
        return rise, 0
    cancel_credit(sieve.marks, scratch, node)
    paid = min(credit, rise - 1)
    return rise - paid, credit - paid


@inline
def hub_to_renew(graph: Graph, sieve: Sieve, walked: Array, barrier: int, rise: int) -> int:
    """The first hub that a long walk went through, if it left out none of the hub's ancestors."""
    if len(walked) > LEAST_HUB_DEGREE:
        for node in walked:
            if is_hub(graph, node) and not can_pay(sieve, node, rise):
                return node if not barrier or sieve.marks[node].cover & BELOW else NONE
    return NONE


@kernel
def renew_credit(
    graph: Graph, sieve: Sieve, scratch: Scratch, walked: Array, hub: int, unused: int
) -> None:
    """Add to the credit that a hub had `unused`, and leave its ancestors as much again in hand."""
    margin = _least_margin(graph, sieve, walked, sieve.head.open & ~sieve.marks[hub].cover)
    credit = min(margin, (margin + unused) // 2, graph.counts.weight)
    if credit > unused:
        for node in walked:
            raise_bound(sieve, scratch, node, credit - unused)
            note_lead(graph, sieve, node)
    if credit > 0:
        sieve.head.used |= HAS_CREDIT
        mark = edit(sieve.marks, scratch, hub)
        mark.cover, mark.slack = mark.cover | HAS_CREDIT, credit + through_pivot(sieve, hub)


@inline
def _least_margin(graph: Graph, sieve: Sieve, nodes: Array, bits: int) -> int:
    """How far they can all grow before one changes delta or might join a set in `bits`."""
    threshold, beyond_pivot = least_thresholds(sieve, bits)
    margin = FOREVER
    for node in nodes:
        own, pivot = own_bound(graph, sieve, node), through_pivot(sieve, node)
        if credit_of(sieve, node) > 0:
            margin = min(margin, credit_of(sieve, node) // 3)  # so that it can pay for this credit
        elif graph.nodes[node].is_candidate or is_hub(graph, node):  # its slack may be inherited
            shortfall = max((beyond_pivot if pivot else threshold) - own, slack_of(sieve, node))
            margin = min(margin, shortfall, sieve.head.watch - own - pivot)
        if margin <= 0:
            break
    return margin


@inline
def least_thresholds(sieve: Sieve, bits: int) -> tuple[int, int]:
    """The least `own_bound` that one of these sets might admit: in general, and of a node ABOVE."""
    with_pivot, least, beyond_pivot = sieve.marks[max(sieve.head.pivot, 0)].cover, FOREVER, FOREVER
    while bits:
        bit = lowest_bit(bits)
        threshold = sieve.sets[bit].threshold
        pivot_gain = 0 if with_pivot >> bit & 1 else sieve.sets[PIVOT].value
        least, beyond_pivot = min(least, threshold), min(beyond_pivot, threshold - pivot_gain)
        bits &= bits - 1
    return least, beyond_pivot


@kernel
def enlist_beyond_hubs(graph: Graph, sieve: Sieve, scratch: Scratch, count: int) -> int:
    """Add to `scratch.found` the ancestors of its hubs, unless none of them can qualify.

    Returns the new count.
    """
    visits, queue, stamp, bits, queued = scratch.visits, scratch.queue, new_stamp(scratch), 0, 0
    for node in scratch.found[:count]:
        if is_hub(graph, node) and not _is_settled(sieve, node, visits[node].offered):
            visits[node].stamp, queue[queued] = stamp, node
            bits, queued = bits | visits[node].offered, queued + 1
    born_from, born_by, until = view_of(graph, sieve)
    done = 0
    while done < queued:
        node = queue[done]
        done += 1
        if not visits[node].offered:
            scratch.found[count] = node
            count += 1
        visits[node].offered |= bits
        is_settled = is_hub(graph, node) and _is_settled(sieve, node, bits)
        index = NONE if is_settled else graph.nodes[node].first_in
        while index != NONE and graph.edges[index].born >= born_from:
            scratch.tally.work += 1
            edge = graph.edges[index]
            index = edge.next_in
            if in_view(edge, born_by, until) and visits[edge.source].stamp != stamp:
                visits[edge.source].stamp, queue[queued] = stamp, edge.source
                queued += 1
    return count


@inline
def _is_settled(sieve: Sieve, hub: int, bits: int) -> bool:
    """Whether it is known that none of its ancestors can join these sets."""
    side, has_credit = sieve.marks[hub].cover & (ABOVE | BELOW), credit_of(sieve, hub) > 0
    if has_credit and not side & BELOW:
        return True
    none_above = sieve.head.lead < least_thresholds(sieve, bits)[1]
    return none_above and (has_credit or side & ABOVE != 0)
