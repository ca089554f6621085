"""Upper bounds on each node's spread, which spare most traversals and never change an answer.

A hub's spread is bounded by adding up its successors'. In a giant component such sums are useless,
so one node of it is the pivot: its reach is kept exactly, and a node that reaches the pivot needs a
bound only on what it adds.
"""

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.views import is_listed_within
from tdn_ray.kernels.sieve.components import find_components
from tdn_ray.kernels.sieve.hop_bounds import raise_hop_bounds, recompute_hop_bounds
from tdn_ray.kernels.sieve.hubs import hub_to_renew, pay_part, raise_bound, renew_credit
from tdn_ray.kernels.sieve.reach import list_ancestors, new_stamp
from tdn_ray.kernels.sieve.state import (
    ABOVE,
    BELOW,
    HAS_CREDIT,
    PIVOT,
    Scratch,
    Sieve,
    edit,
    note_lead,
    spread_bound,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, MOST_SPREAD, NONE

_EFFORT_PER_PIVOT = 4  # in visits for each edge that choosing one looks at
_SHORT_WALK = 8  # nodes; a pivot could not make it cheaper


@inline
def tighten(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, own: int) -> None:
    edit(sieve.marks, scratch, node).others = max(own - graph.nodes[node].weight, 0)


@inline
def needs_new_pivot(graph: Graph, sieve: Sieve) -> bool:
    """Whether keeping bounds has cost so much that choosing a new pivot would be cheap."""
    affordable = sieve.head.effort // _EFFORT_PER_PIVOT
    if affordable < _SHORT_WALK or graph.counts.hops:
        return False
    return is_listed_within(graph, sieve.head.until, affordable)


@kernel
def raise_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Allow for new edges, whose coverage is already up to date.

    Candidates whose bound rises to `watch` are left in `scratch.found`, and counted. Returns NONE
    instead if it gave up, and then a `recompute_bounds` must follow.
    """
    if graph.counts.hops:
        return raise_hop_bounds(graph, sieve, scratch, batch)
    if sieve.head.pivot != NONE:
        _mark_above(graph, sieve, scratch, batch)
    suspects = 0
    for growth in scratch.ranking[: _sum_by_source(graph, sieve, scratch, batch)]:
        for barrier, rise in ((0, growth.key), (ABOVE, growth.tie)):
            if rise:
                suspects = _raise_from(graph, sieve, scratch, growth.item, barrier, rise, suspects)
                if suspects == NONE:
                    return NONE
    return suspects


@inline
def _raise_from(
    graph: Graph,
    sieve: Sieve,
    scratch: Scratch,
    source: int,
    barrier: int,
    rise: int,
    suspects: int,
) -> int:
    """Raise the bounds of a source and its ancestors, short of `barrier`."""
    head, queue = sieve.head, scratch.queue
    rise, unused = pay_part(sieve, scratch, source, rise)
    walked = queue[: list_ancestors(graph, sieve, scratch, source, barrier, rise, queue)]
    hub = hub_to_renew(graph, sieve, walked, barrier, rise)
    for node in walked:
        before = spread_bound(graph, sieve, node)
        raise_bound(sieve, scratch, node, rise)
        if before < head.watch <= spread_bound(graph, sieve, node):
            scratch.found[suspects] = node
            suspects += graph.nodes[node].is_candidate
        else:
            note_lead(graph, sieve, node)
    if hub != NONE:
        renew_credit(graph, sieve, scratch, walked, hub, unused if hub == source else 0)
    if len(walked) < _SHORT_WALK:
        return suspects
    head.effort += len(walked)
    return NONE if needs_new_pivot(graph, sieve) else suspects


@inline
def _mark_above(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    marks, queue = sieve.marks, scratch.queue
    for index in batch:
        edge = graph.edges[index]
        if marks[edge.target].cover & ~marks[edge.source].cover & ABOVE:
            count = list_ancestors(graph, sieve, scratch, edge.source, ABOVE, FOREVER, queue)
            for node in queue[:count]:
                mark = edit(marks, scratch, node)
                mark.cover, mark.slack = mark.cover | ABOVE, 0
                note_lead(graph, sieve, node)


@inline
def _sum_by_source(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """List the sources in `scratch.ranking`, and count them.

    An entry's key bounds what its new targets reached before. Its tie does so for targets BELOW.
    """
    entry_of, stamp, count = scratch.queue, new_stamp(scratch), 0
    for index in batch:
        source, target = graph.edges[index].source, graph.edges[index].target
        if scratch.visits[source].stamp != stamp:
            scratch.visits[source].stamp, entry_of[source] = stamp, count
            heap.put(scratch.ranking[count], 0, 0, source)
            count += 1
        growth = scratch.ranking[entry_of[source]]
        rise = sieve.marks[target].others + graph.nodes[target].weight
        if sieve.marks[target].cover & BELOW:
            growth.tie = min(growth.tie + rise, MOST_SPREAD)
        else:
            growth.key = min(growth.key + rise, MOST_SPREAD)
    return count


@kernel
def recompute_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """Choose the pivot, bound every spread afresh, and find which nodes are outdone.

    Returns the number of nodes in the view, which are left in `scratch.found`.
    """
    scratch.tally.traversals += 1
    if graph.counts.hops:
        return recompute_hop_bounds(graph, sieve, scratch)
    head, marks, components = sieve.head, sieve.marks, scratch.components
    count, link_count, total = find_components(graph, head, scratch)
    head.pivot, head.lead, head.effort = _choose_pivot(graph, scratch, count), -FOREVER, 0
    head.used &= ~HAS_CREDIT
    if head.pivot != NONE:
        leader = components[components[head.pivot].leader]
        leader.is_above = leader.is_below = True
    links, below = graph.links[0], 0
    for position in range(link_count - 1, -1, -1):
        source, target = components[links[position].source], components[links[position].target]
        target.is_below |= source.is_below
        target.is_outdone |= source.outdoes
        target.outdoes |= source.outdoes
    for link in links[:link_count]:
        components[link.source].is_above |= components[link.target].is_above
    for link in links[:link_count]:
        source, target = components[link.source], components[link.target]
        is_counted_apart = source.is_above & target.is_below
        source.reach = min(source.reach + (0 if is_counted_apart else target.reach), total)
    for node in scratch.found[:count]:
        leader, weight = components[components[node].leader], graph.nodes[node].weight
        mark = edit(marks, scratch, node)
        side = leader.is_above * ABOVE | leader.is_below * BELOW
        mark.cover = mark.cover & ~(ABOVE | BELOW | HAS_CREDIT) | side
        mark.others, mark.slack = leader.reach - weight, 0
        note_lead(graph, sieve, node)
        below += weight * leader.is_below
    sieve.sets[PIVOT].value = below
    return count


@inline
def is_contender(graph: Graph, scratch: Scratch, node: int) -> bool:
    """Whether a node might gain the most of all candidates. Ask after `recompute_bounds`."""
    return not scratch.components[node].is_outdone and graph.nodes[node].is_candidate


@inline
def _choose_pivot(graph: Graph, scratch: Scratch, count: int) -> int:
    """The node of the largest component through which the most two-edge paths run."""
    pivot, best = NONE, (0, 0, 0)
    for position in range(count):
        node = scratch.found[position]
        record = scratch.components[node]
        paths = record.edges_in * record.edges_out
        if (paths > 0) & (record.size >= best[0]):
            merit = (record.size + 0, paths, -graph.nodes[node].rank)
            if merit > best:
                pivot, best = node, merit
    return pivot
