"""Upper bounds on each node's spread, which spare most traversals and never change an answer.

A hub's spread is bounded by adding up its successors'. In a giant component such sums are useless,
so one node of it is the pivot: its reach is kept exactly, and a node that reaches the pivot needs a
bound only on what it adds.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.components import find_components
from tdn_ray.kernels.sieve.hop_bounds import raise_hop_bounds, recompute_hop_bounds
from tdn_ray.kernels.sieve.reach import list_ancestors
from tdn_ray.kernels.sieve.state import ABOVE, BELOW, PIVOT, Scratch, Sieve, edit
from tdn_ray.model.arrays import Array
from tdn_ray.model.sentinels import FOREVER, NONE

_EFFORT_PER_PIVOT = 12  # in visits for each live edge


@inline
def own_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    """A bound on a node's spread, less the pivot's if it reaches the pivot."""
    mark = sieve.marks[node]
    is_with_pivot = mark.cover & (ABOVE | BELOW) == ABOVE | BELOW
    return 0 if is_with_pivot else mark.others + graph.nodes[node].weight


@inline
def through_pivot(sieve: Sieve, node: int) -> int:
    return sieve.sets[PIVOT].value if sieve.marks[node].cover & ABOVE else 0


@inline
def spread_bound(graph: Graph, sieve: Sieve, node: int) -> int:
    return own_bound(graph, sieve, node) + through_pivot(sieve, node)


@inline
def tighten(graph: Graph, sieve: Sieve, scratch: Scratch, node: int, own: int) -> None:
    edit(sieve.marks, scratch, node).others = max(own - graph.nodes[node].weight, 0)


@inline
def note_lead(graph: Graph, sieve: Sieve, node: int) -> None:
    if sieve.marks[node].cover & ABOVE and graph.nodes[node].is_candidate:
        sieve.head.lead = max(sieve.head.lead, own_bound(graph, sieve, node))


@inline
def needs_new_pivot(graph: Graph, sieve: Sieve) -> bool:
    """Whether keeping bounds has cost so much that choosing a new pivot would be cheap."""
    return sieve.head.effort > _EFFORT_PER_PIVOT * graph.counts.edges and not graph.counts.hops


@kernel
def raise_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Allow for new edges, whose coverage is already up to date.

    Candidates whose bound rises to `watch` are left in `scratch.found`, and counted. Returns NONE
    instead if it gave up, and then a `recompute_bounds` must follow.
    """
    if graph.counts.hops:
        return raise_hop_bounds(graph, sieve, scratch, batch)
    head, marks, queue = sieve.head, sieve.marks, scratch.queue
    for index in batch:
        edge = graph.edges[index]
        if marks[edge.target].cover & ~marks[edge.source].cover & ABOVE:
            for position in range(list_ancestors(graph, sieve, scratch, edge.source, ABOVE, queue)):
                mark = edit(marks, scratch, queue[position])
                mark.cover, mark.slack = mark.cover | ABOVE, 0
                note_lead(graph, sieve, queue[position])
    suspects, watch, total = 0, head.watch, graph.counts.weight
    for index in batch:
        edge = graph.edges[index]
        barrier = ABOVE if marks[edge.target].cover & BELOW else 0
        rise = marks[edge.target].others + graph.nodes[edge.target].weight
        count = list_ancestors(graph, sieve, scratch, edge.source, barrier, queue)
        for position in range(count):
            node = queue[position]
            before = spread_bound(graph, sieve, node)
            mark = edit(marks, scratch, node)
            mark.others, mark.slack = min(mark.others + rise, total), max(mark.slack - rise, 0)
            if before < watch <= spread_bound(graph, sieve, node):
                scratch.found[suspects] = node
                suspects += graph.nodes[node].is_candidate
            else:
                note_lead(graph, sieve, node)
        head.effort += count >> 3 << 3  # short walks are as cheap as a pivot could make them
        if needs_new_pivot(graph, sieve):
            return NONE
    return suspects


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
    if head.pivot != NONE:
        components[components[head.pivot].leader].side = ABOVE | BELOW
    links, below = graph.links[0], 0
    for position in range(link_count - 1, -1, -1):
        source, target = components[links[position].source], components[links[position].target]
        target.side |= source.side & BELOW
        target.is_outdone |= source.outdoes
        target.outdoes |= source.outdoes
    for link in links[:link_count]:
        components[link.source].side |= components[link.target].side & ABOVE
    for link in links[:link_count]:
        source, target = components[link.source], components[link.target]
        is_counted_apart = (source.side & ABOVE != 0) & (target.side & BELOW != 0)
        source.reach = min(source.reach + (0 if is_counted_apart else target.reach), total)
    for node in scratch.found[:count]:
        leader, weight = components[components[node].leader], graph.nodes[node].weight
        mark = edit(marks, scratch, node)
        mark.cover = mark.cover & ~(ABOVE | BELOW) | leader.side
        mark.others, mark.slack = leader.reach - weight, 0
        below += weight * (leader.side & BELOW != 0)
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
