"""Upper bounds on each node's spread, which spare most traversals and never change an answer.

A hub's spread is bounded by adding up its successors'. In a giant component such sums are useless,
so one node of it is the pivot: its reach is kept exactly, and a node that reaches the pivot needs a
bound only on what it adds.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.sieve.components import find_components
from tdn_ray.kernels.sieve.reach import list_ancestors
from tdn_ray.kernels.sieve.state import ABOVE, BELOW, PIVOT, Scratch, Sieve, edit
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.sentinels import NONE

MOST_NODES = 2**30  # more nodes than a graph can have; sums along paths stop here
_EFFORT_PER_PIVOT = 12  # in visits for each live edge


@inline
def own_bound(mark: Record) -> int:
    """A bound on a node's spread, less the pivot's if it reaches the pivot."""
    return 0 if mark.cover & (ABOVE | BELOW) == ABOVE | BELOW else mark.others + 1


@inline
def through_pivot(sieve: Sieve, node: int) -> int:
    return sieve.sets[PIVOT].value if sieve.marks[node].cover & ABOVE else 0


@inline
def spread_bound(sieve: Sieve, node: int) -> int:
    return own_bound(sieve.marks[node]) + through_pivot(sieve, node)


@inline
def tighten(sieve: Sieve, scratch: Scratch, node: int, own: int) -> None:
    edit(sieve.marks, scratch, node).others = max(own - 1, 0)


@inline
def note_lead(head: Record, mark: Record) -> None:
    if mark.cover & ABOVE:
        head.lead = max(head.lead, own_bound(mark))


@inline
def needs_new_pivot(graph: Graph, sieve: Sieve) -> bool:
    """Whether keeping bounds has cost so much that choosing a new pivot would be cheap."""
    return sieve.head.effort > _EFFORT_PER_PIVOT * graph.counts.edges


@kernel
def raise_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Allow for new edges, whose coverage is already up to date.

    Nodes whose bound rises to `watch` are left in `scratch.found`, and counted. Returns NONE
    instead if it gave up, and then a `recompute_bounds` must follow.
    """
    head, marks, queue = sieve.head, sieve.marks, scratch.queue
    for index in batch:
        edge = graph.edges[index]
        if marks[edge.target].cover & ~marks[edge.source].cover & ABOVE:
            for position in range(list_ancestors(graph, sieve, scratch, edge.source, ABOVE, queue)):
                mark = edit(marks, scratch, queue[position])
                mark.cover, mark.slack = mark.cover | ABOVE, 0
                note_lead(head, mark)
    suspects = 0
    for index in batch:
        edge = graph.edges[index]
        barrier = ABOVE if marks[edge.target].cover & BELOW else 0
        rise = marks[edge.target].others + 1
        count = list_ancestors(graph, sieve, scratch, edge.source, barrier, queue)
        for position in range(count):
            node = queue[position]
            before = spread_bound(sieve, node)
            mark = edit(marks, scratch, node)
            mark.others = min(mark.others + rise, MOST_NODES)
            mark.slack = max(mark.slack - rise, 0)
            if before < head.watch <= spread_bound(sieve, node):
                scratch.found[suspects] = node
                suspects += 1
            else:
                note_lead(head, mark)
        head.effort += count >> 3 << 3  # short walks are as cheap as a pivot could make them
        if needs_new_pivot(graph, sieve):
            return NONE
    return suspects


@kernel
def recompute_bounds(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """Choose the pivot and bound every spread afresh.

    Returns the number of nodes in the view, which are left in `scratch.found`.
    """
    head, marks, components = sieve.head, sieve.marks, scratch.components
    count, link_count = find_components(graph, head, scratch)
    nodes, links = scratch.found[:count], graph.links[:link_count]
    scratch.tally.traversals += 1
    head.pivot, head.lead, head.effort = _choose_pivot(graph, scratch, count), 0, 0
    for node in nodes:
        mark = edit(marks, scratch, node)
        mark.cover &= ~(ABOVE | BELOW)
        mark.others, mark.slack = components[node].size - 1, 0
    if head.pivot != NONE:
        marks[components[head.pivot].leader].cover |= ABOVE | BELOW
        for position in range(link_count):
            upward, downward = links[position], links[link_count - 1 - position]
            marks[upward.source].cover |= marks[upward.target].cover & ABOVE
            marks[downward.target].cover |= marks[downward.source].cover & BELOW
    for link in links:
        source, target = marks[link.source], marks[link.target]
        counted_apart = (source.cover & ABOVE != 0) & (target.cover & BELOW != 0)
        source.others = min(source.others + (0 if counted_apart else target.others + 1), count - 1)
        components[link.target].is_root = False
    below = 0
    for node in nodes:
        mark, leader = marks[node], marks[components[node].leader]
        mark.cover |= leader.cover & (ABOVE | BELOW)
        mark.others = leader.others
        below += mark.cover & BELOW != 0
    sieve.sets[PIVOT].value = below
    return count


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
