"""Credit for hubs, so that a new edge below a hub need not visit all of the hub's ancestors.

A *hub* is a node with many edges into it. Its *credit* is growth that its ancestors' bounds and
slacks allow for in advance, as if it had a further successor of that weight. A *rise* is how much
new edges may have added to a node's reach. A hub *pays* for rises out of its credit, and only when
that runs low is there another walk over its ancestors. Even with these imagined successors,
no candidate has a gain that an open set would admit.

A node's *slack* is how much its gains must grow before any set can admit it, and a hub's credit is
kept in its slack. The *pivot* is a node whose spread is kept exactly, and a node's *own bound*
leaves that spread out. So a node that reaches the pivot does not allow for the credit of a hub that
the pivot reaches. The nodes' *margin* is how much they can all grow before one of them might join a
set or change the thresholds.

With two hops, `hop_bounds` keeps the credit. With more hops no node counts as a hub: paths through
several hubs make the bounds so loose that credit costs more than it saves.
"""

from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import in_view
from tdn_ray.kernels.sieve.reach import NO_BARRIER
from tdn_ray.kernels.sieve.state import (
    CREDIT_RESERVE,
    HAS_CREDIT,
    PIVOT,
    REACHED_BY_PIVOT,
    REACHES_PIVOT,
    Scratch,
    Sieve,
    can_pay,
    cancel_credit,
    credit_of,
    mark_to_edit,
    own_bound,
    sets_covering_pivot,
    slack_of,
    spread_via_pivot,
    update_lead,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

LEAST_HUB_DEGREE = 128  # live edges into it
MOST_HOPS_WITH_HUBS = 2


@inline
def is_hub(graph: Graph, node: int) -> bool:
    has_many_edges = graph.nodes[node].edges_in >= LEAST_HUB_DEGREE
    return has_many_edges and graph.counts.hops <= MOST_HOPS_WITH_HUBS  # 0 is no limit


@inline
def sole_hub_after(graph: Graph, sieve: Sieve, node: int) -> int:
    """Return the hub to which all of a node's edges in the view lead, or NONE.

    Return NONE too under a hop limit, or if any of the node's live edges leads to a node that is
    not a hub, even if that edge is outside the view.
    """
    if graph.counts.hops:
        return NONE
    hub = NONE
    edge_index = graph.nodes[node].first_out
    while edge_index != NONE:
        edge = graph.edges[edge_index]
        edge_index = edge.next_out
        if not is_hub(graph, edge.target):
            return NONE
        if in_view(edge, sieve.head.born_by, sieve.head.until):
            if hub != NONE and edge.target != hub:
                return NONE
            hub = edge.target
    return hub


@inline
def raise_bound(sieve: Sieve, scratch: Scratch, node: int, rise: int) -> None:
    """Allow for a node's reach to grow by `rise`, out of its credit if that is enough.

    If it is not enough, the node loses any credit, and its bound rises. Its slack falls either way.
    """
    mark = mark_to_edit(sieve.marks, scratch, node)
    if not can_pay(sieve, node, rise):
        mark.cover &= ~HAS_CREDIT
        mark.others_bound = min(mark.others_bound + rise, MOST_SPREAD)
    mark.slack = max(mark.slack - rise, 0)


@inline
def close_low_credit(sieve: Sieve, scratch: Scratch, node: int, rise: int) -> tuple[int, int]:
    """Cancel a node's credit if it is too low to pay for a rise, and subtract it from the rise.

    Return what is left of the rise, and the cancelled credit that was not needed. At least 1 is
    left of the rise, so that the walk that follows goes on to the node's ancestors.
    """
    credit = credit_of(sieve, node)
    if credit <= 0 or can_pay(sieve, node, rise):
        return rise, 0
    cancel_credit(sieve.marks, scratch, node)
    paid = min(credit, rise - 1)
    return rise - paid, credit - paid


@inline
def hub_to_renew(graph: Graph, sieve: Sieve, walked: Array, barrier: int, rise: int) -> int:
    """Return the first hub that a long walk over ancestors went through, or NONE.

    `walked` lists the walk's nodes. The walk went through the hubs that cannot pay for `rise`.
    A hub can be given credit only if the walk has all the ancestors that must allow for it. A walk
    with a `barrier` has left out the nodes that reach the pivot.
    """
    if len(walked) <= LEAST_HUB_DEGREE:  # so short a walk is cheap to repeat
        return NONE
    for node in walked:
        if is_hub(graph, node) and not can_pay(sieve, node, rise):
            # If the pivot reaches the hub, the nodes left out need not allow for the hub's credit.
            if barrier == NO_BARRIER or sieve.marks[node].cover & REACHED_BY_PIVOT:
                return node
            return NONE
    return NONE


@kernel
def renew_credit(
    graph: Graph, sieve: Sieve, scratch: Scratch, walked: Array, hub: int, unused_credit: int
) -> None:
    """Give a hub new credit, and raise the bounds of its ancestors, in `walked`, to allow for it.

    Those bounds still allow for `unused_credit`, which is left from the hub's last credit. The new
    credit is at most half the sum of that and the ancestors' margin, so that the ancestors keep the
    other half for growth of their own.
    """
    sets_missing_hub = sieve.head.open_sets & ~sieve.marks[hub].cover
    margin = _least_margin(graph, sieve, walked, sets_missing_hub)
    credit = min(margin, (margin + unused_credit) // 2, graph.counts.weight)
    if credit > unused_credit:  # the bounds do not yet allow for the difference
        for node in walked:
            raise_bound(sieve, scratch, node, credit - unused_credit)
            update_lead(graph, sieve, node)
    if credit > 0:
        sieve.head.used_bits |= HAS_CREDIT
        mark = mark_to_edit(sieve.marks, scratch, hub)
        mark.cover |= HAS_CREDIT
        # A stored slack includes any spread by way of the pivot, which `slack_of` takes off again.
        mark.slack = credit + spread_via_pivot(sieve, hub)


@inline
def _least_margin(graph: Graph, sieve: Sieve, nodes: Array, bits: int) -> int:
    """Return how far all these nodes can grow before one changes delta or joins a set in `bits`."""
    threshold = least_threshold(sieve, bits)
    threshold_beyond_pivot = _least_threshold_beyond_pivot(sieve, bits)
    margin = FOREVER
    for node in nodes:
        credit = credit_of(sieve, node)
        if credit > 0:  # another hub, which must be able to pay for the growth
            margin = min(margin, credit // CREDIT_RESERVE)
        elif graph.nodes[node].is_candidate or is_hub(graph, node):
            # A hub counts even if it is no candidate, since its ancestors may inherit its slack.
            own = own_bound(graph, sieve, node)
            via_pivot = spread_via_pivot(sieve, node)
            needed = threshold_beyond_pivot if via_pivot else threshold
            until_admitted = max(needed - own, slack_of(sieve, node))
            until_new_delta = sieve.head.next_delta - own - via_pivot
            margin = min(margin, until_admitted, until_new_delta)
        if margin <= 0:
            break
    return margin


@inline
def rules_out_ancestors(sieve: Sieve, hub: int, bits: int) -> bool:
    """Return whether it is known that none of a hub's ancestors can join the sets in `bits`."""
    cover = sieve.marks[hub].cover
    has_credit = credit_of(sieve, hub) > 0
    if has_credit and not cover & REACHED_BY_PIVOT:
        return True
    # The hub has no credit, or the pivot reaches the hub. Either way, credit does not rule out the
    # ancestors that reach the pivot. But `head.lead` may: it bounds what each candidate among them
    # adds to the pivot's spread.
    if sieve.head.lead >= _least_threshold_beyond_pivot(sieve, bits):
        return False
    # Those ancestors are ruled out. Credit rules out the others, if there are any.
    all_ancestors_reach_pivot = (cover & REACHES_PIVOT) != 0
    return has_credit or all_ancestors_reach_pivot


@inline
def least_threshold(sieve: Sieve, bits: int) -> int:
    """Return the least threshold of the sets in `bits`, or FOREVER if there are none."""
    least = FOREVER
    for bit in each_bit(bits):
        least = min(least, sieve.sets[bit].threshold)
    return least


@inline
def _least_threshold_beyond_pivot(sieve: Sieve, bits: int) -> int:
    """Return the least own bound with which a node that reaches the pivot might join these sets."""
    sets_with_pivot = sets_covering_pivot(sieve)
    least = FOREVER
    for bit in each_bit(bits):
        has_pivot = (sets_with_pivot >> bit) & 1
        gain_via_pivot = 0 if has_pivot else sieve.sets[PIVOT].value
        least = min(least, sieve.sets[bit].threshold - gain_via_pivot)
    return least
