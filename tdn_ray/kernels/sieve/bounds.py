"""Upper bounds on each node's spread, which spare most traversals and never change an answer.

A node's spread is bounded by adding up its successors'. In a giant component such sums are useless,
so one node of it is the *pivot*, whose reach is kept exactly. A node that reaches the pivot needs a
bound only on what it adds, which is its *own bound*.

New edges make the bounds of their sources' ancestors *rise*. A *suspect* is a candidate whose bound
has risen to `next_delta`, the least spread that would change the thresholds. Bounds get looser as
they rise. The *effort* counts the nodes that were visited to keep them, and once it is high they
are all worked out afresh. That also finds which nodes are *dominated*, because another candidate is
always the better pick.

A `batch` lists the new edges. A *link* is an edge between two strongly connected components, each
named by one of its nodes, its *leader*. `state` defines marks, slack, hubs and credit.

`head.lead` bounds what any candidate that reaches the pivot adds to its spread. A *barrier* is a
flag that keeps a walk out of the nodes whose `cover` has it.

`graph.counts.hops` is the hop limit, or 0 if there is none.
Under a hop limit there is no pivot, and the work is passed to `hop_bounds`.
"""

from typing import NamedTuple

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import is_listed_within
from tdn_ray.kernels.sieve.components import find_components
from tdn_ray.kernels.sieve.hop_bounds import raise_hop_bounds, recompute_hop_bounds
from tdn_ray.kernels.sieve.hubs import close_low_credit, hub_to_renew, raise_bound, renew_credit
from tdn_ray.kernels.sieve.reach import NO_BARRIER, UNPAYABLE, list_ancestors, new_stamp
from tdn_ray.kernels.sieve.state import (
    HAS_CREDIT,
    PIVOT,
    REACHED_BY_PIVOT,
    REACHES_PIVOT,
    Scratch,
    Sieve,
    mark_to_edit,
    spread_bound,
    update_lead,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

_EFFORT_PER_EDGE = 4  # choosing a pivot costs this many visits for each edge that it looks at
_SHORT_WALK = 8  # nodes; a pivot could not make a shorter walk cheaper


class _PivotMerit(NamedTuple):
    """How good a pivot a node would be. The fields are compared in this order."""

    component_size: int
    paths_through: int  # the paths of two edges that have the node in the middle
    seniority: int  # its rank, negated, so that the eldest wins


@inline
def needs_new_pivot(graph: Graph, sieve: Sieve) -> bool:
    """Return whether keeping bounds has cost so much that choosing a new pivot would be cheap."""
    affordable_edges = sieve.head.effort // _EFFORT_PER_EDGE
    if affordable_edges < _SHORT_WALK or graph.counts.hops:
        return False
    # Choosing a pivot starts by listing the view, so ask whether that many edges are enough for it.
    return is_listed_within(graph, sieve.head.until, affordable_edges)


@kernel
def raise_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Raise the bounds to allow for new edges. `extend_cover` must have been given them first.

    List the suspects in `scratch.found`, and return their number. If working out all the bounds
    afresh would be cheaper, give up and return NONE. Then `recompute_bounds` must follow.
    """
    if graph.counts.hops:
        return raise_hop_bounds(graph, sieve, scratch, batch)
    if sieve.head.pivot != NONE:
        _flag_pivot_ancestors(graph, sieve, scratch, batch)
    source_count = _sum_growth_by_source(graph, sieve, scratch, batch)
    suspect_count = 0
    for growth in scratch.growths[:source_count]:
        # Growth outside the pivot's reach raises all the source's ancestors. Growth within it skips
        # the ancestors that reach the pivot, since their own bounds leave out the pivot's reach.
        walks = ((NO_BARRIER, growth.outside_pivot), (REACHES_PIVOT, growth.within_pivot))
        for barrier, rise in walks:
            if rise == 0:
                continue
            suspect_count = _raise_from(
                graph, sieve, scratch, growth.source, barrier, rise, suspect_count
            )
            if suspect_count == NONE:
                return NONE
    return suspect_count


@inline
def _flag_pivot_ancestors(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Flag the nodes that have come to reach the pivot through new edges, and zero their slack."""
    marks = sieve.marks
    ancestors = scratch.queue
    for edge_index in batch:
        edge = graph.edges[edge_index]
        only_at_target = marks[edge.target].cover & ~marks[edge.source].cover
        if not only_at_target & REACHES_PIVOT:
            continue
        # The walk skips the nodes that have the flag already. No hub's credit can stop it.
        count = list_ancestors(
            graph, sieve, scratch, edge.source, REACHES_PIVOT, UNPAYABLE, ancestors
        )
        for node in ancestors[:count]:
            mark = mark_to_edit(marks, scratch, node)
            mark.cover |= REACHES_PIVOT
            mark.slack = 0
            update_lead(graph, sieve, node)


@inline
def _sum_growth_by_source(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List each source of a new edge once in `scratch.growths`. Return their number.

    A source's growth is the sum of the bounds that its new targets had before the batch.
    """
    place_of = scratch.queue  # by node: its place in the list
    stamp = new_stamp(scratch)
    count = 0
    for edge_index in batch:
        source = graph.edges[edge_index].source
        target = graph.edges[edge_index].target
        if scratch.visits[source].stamp != stamp:
            scratch.visits[source].stamp = stamp
            place_of[source] = count
            new = scratch.growths[count]
            new.source = source
            new.outside_pivot = new.within_pivot = 0
            count += 1
        growth = scratch.growths[place_of[source]]
        rise = sieve.marks[target].others_bound + graph.nodes[target].weight
        if sieve.marks[target].cover & REACHED_BY_PIVOT:
            growth.within_pivot = min(growth.within_pivot + rise, MOST_SPREAD)
        else:
            growth.outside_pivot = min(growth.outside_pivot + rise, MOST_SPREAD)
    return count


@inline
def _raise_from(
    graph: Graph,
    sieve: Sieve,
    scratch: Scratch,
    source: int,
    barrier: int,
    full_rise: int,
    suspect_count: int,
) -> int:
    """Raise the bounds of a source and its ancestors, except those that carry a bit of `barrier`.

    If the walk goes through a hub, renew that hub's credit, so that the next walk can stop there.
    New suspects are added to the `suspect_count` that `scratch.found` has already. Return their new
    number, or NONE if it is time for a new pivot. A long walk adds to the sieve's effort.
    """
    head = sieve.head
    # If the source has credit, but too little, that credit is cancelled and pays part of the rise.
    rise, unused_credit = close_low_credit(sieve, scratch, source, full_rise)
    count = list_ancestors(graph, sieve, scratch, source, barrier, rise, scratch.queue)
    walked = scratch.queue[:count]
    hub = hub_to_renew(graph, sieve, walked, barrier, rise)

    for node in walked:
        was_below = spread_bound(graph, sieve, node) < head.next_delta
        raise_bound(sieve, scratch, node, rise)
        has_crossed = was_below and spread_bound(graph, sieve, node) >= head.next_delta
        if has_crossed and graph.nodes[node].is_candidate:
            scratch.found[suspect_count] = node
            suspect_count += 1
        else:  # a suspect counts towards `lead` only later, once its spread has been checked
            update_lead(graph, sieve, node)

    if hub != NONE:
        hubs_unused_credit = unused_credit if hub == source else 0
        renew_credit(graph, sieve, scratch, walked, hub, hubs_unused_credit)
    if count >= _SHORT_WALK:
        head.effort += count
        if needs_new_pivot(graph, sieve):
            return NONE
    return suspect_count


@kernel
def recompute_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """Choose the pivot, bound every spread afresh, and find which nodes are dominated.

    List the view's nodes in `scratch.found`, and return their number.
    """
    scratch.tally.traversals += 1
    if graph.counts.hops:
        return recompute_hop_bounds(graph, sieve, scratch)
    head = sieve.head
    node_count, link_count, view_weight = find_components(graph, head, scratch)
    nodes = scratch.found[:node_count]
    links = graph.links[:link_count]

    head.pivot = _choose_pivot(graph, scratch.components, nodes)
    head.lead = -FOREVER  # `_mark_from_components` raises it
    head.effort = 0
    head.used_bits &= ~HAS_CREDIT
    _flag_components(scratch.components, links, head.pivot)
    _sum_reach(scratch.components, links, view_weight)
    _mark_from_components(graph, sieve, scratch, nodes)
    return node_count


@inline
def _choose_pivot(graph: Graph, components: Array, nodes: Array) -> int:
    """Return the node of the largest component through which the most two-edge paths run.

    Return NONE if there is no such path.
    """
    pivot = NONE
    best = _PivotMerit(component_size=0, paths_through=0, seniority=0)
    for node in nodes:
        record = components[node]
        paths = record.edges_in * record.edges_out
        if (paths > 0) & (record.size >= best.component_size):  # `&` spares a branch
            merit = _PivotMerit(record.size, paths, -graph.nodes[node].rank)
            if merit > best:
                pivot = node
                best = merit
    return pivot


@inline
def _flag_components(components: Array, links: Array, pivot: int) -> None:
    """Find which components reach the pivot, which it reaches, and which are dominated.

    The links join the components' leaders, and each comes after all the links that its target
    reaches. So a pass from the last link to the first carries a flag forwards along all paths, and
    a pass from the first link to the last carries a flag backwards.
    """
    if pivot != NONE:
        leader = components[components[pivot].leader]
        leader.reaches_pivot = True
        leader.is_reached_by_pivot = True
    for position in range(len(links) - 1, -1, -1):
        source = components[links[position].source]
        target = components[links[position].target]
        target.is_reached_by_pivot |= source.is_reached_by_pivot
        target.is_dominated |= source.dominates
        target.dominates |= source.dominates
    for link in links:
        components[link.source].reaches_pivot |= components[link.target].reaches_pivot


@inline
def _sum_reach(components: Array, links: Array, view_weight: int) -> None:
    """Make each leader's `reach` a bound on its spread, by adding its successors' `reach` to it.

    The links are so ordered that a successor's sum is complete before it is added. A leader that
    reaches the pivot leaves out the successors that the pivot reaches.
    """
    for link in links:
        source = components[link.source]
        target = components[link.target]
        is_in_pivots_spread = source.reaches_pivot & target.is_reached_by_pivot
        added = 0 if is_in_pivots_spread else target.reach
        source.reach = min(source.reach + added, view_weight)


@inline
def _mark_from_components(graph: Graph, sieve: Sieve, scratch: Scratch, nodes: Array) -> None:
    """Give each node its component's bound and flags, and no slack or credit.

    Also store the pivot's spread, and raise `head.lead` to fit the new bounds.
    """
    components = scratch.components
    pivot_spread = 0
    for node in nodes:
        leader = components[components[node].leader]
        weight = graph.nodes[node].weight
        mark = mark_to_edit(sieve.marks, scratch, node)
        cover = mark.cover & ~(REACHES_PIVOT | REACHED_BY_PIVOT | HAS_CREDIT)
        if leader.reaches_pivot:
            cover |= REACHES_PIVOT
        if leader.is_reached_by_pivot:
            cover |= REACHED_BY_PIVOT
            pivot_spread += weight
        mark.cover = cover
        mark.others_bound = leader.reach - weight
        mark.slack = 0
        update_lead(graph, sieve, node)
    sieve.sets[PIVOT].value = pivot_spread


@inline
def is_contender(graph: Graph, scratch: Scratch, node: int) -> bool:
    """Return whether a node might gain the most of all candidates. Ask after `recompute_bounds`."""
    return not scratch.components[node].is_dominated and graph.nodes[node].is_candidate
