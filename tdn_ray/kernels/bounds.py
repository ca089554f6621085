"""Upper bounds on each node's spread, which spare most traversals and never change an answer.

A hub's spread is bounded by adding up its successors'. In a giant component such sums are useless,
so one node of it is the pivot: its reach is kept exactly, and a node that reaches the pivot needs a
bound only on what it adds.
"""

from tdn_ray.kernels.components import find_components
from tdn_ray.kernels.graph import Graph
from tdn_ray.kernels.jit import inline, kernel
from tdn_ray.kernels.reach import cover, in_view, list_ancestors
from tdn_ray.kernels.state import ABOVE, BELOW, PIVOT, Scratch, Sieve, edit
from tdn_ray.model.arrays import NONE, Array, Record

_MOST_OTHERS = 2**30  # more nodes than a graph can have; sums along paths stop here
_EFFORT_PER_SURVEY = 4  # in visits for each live edge


@inline
def own_bound(mark: Record) -> int:
    """A bound on a node's spread, less the pivot's if it reaches the pivot."""
    return 0 if mark.cover & (ABOVE | BELOW) == ABOVE | BELOW else mark.others + 1


@inline
def spread_bound(sieve: Sieve, node: int) -> int:
    mark = sieve.marks[node]
    return own_bound(mark) + (sieve.sets[PIVOT].value if mark.cover & ABOVE else 0)


@inline
def tighten(sieve: Sieve, scratch: Scratch, node: int, own: int) -> None:
    edit(sieve.marks, scratch, node).others = max(own - 1, 0)


@inline
def note_lead(head: Record, mark: Record) -> None:
    if mark.cover & ABOVE:
        head.lead = max(head.lead, own_bound(mark))


@inline
def needs_survey(graph: Graph, sieve: Sieve) -> bool:
    """Whether keeping bounds has cost so much that choosing a new pivot would be cheap."""
    return sieve.head.effort > _EFFORT_PER_SURVEY * graph.counts.edges


@kernel
def raise_bounds(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> int:
    """Allow for new edges, whose coverage is already up to date.

    Nodes whose bound rises to `watch` are left in `scratch.found`, and counted. Returns NONE
    instead if it gave up, and then a `survey` must follow.
    """
    head, marks, queue = sieve.head, sieve.marks, scratch.queue
    for index in batch:
        edge = graph.edges[index]
        if marks[edge.target].cover & ~marks[edge.source].cover & ABOVE:
            for position in range(list_ancestors(graph, sieve, scratch, edge.source, ABOVE, queue)):
                edit(marks, scratch, queue[position]).cover |= ABOVE
                note_lead(head, marks[queue[position]])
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
            mark.others = min(mark.others + rise, _MOST_OTHERS)
            if before < head.watch <= spread_bound(sieve, node):
                scratch.found[suspects] = node
                suspects += 1
            else:
                note_lead(head, mark)
        head.effort += count >> 3 << 3  # short walks are as cheap as a pivot could make them
        if needs_survey(graph, sieve):
            return NONE
    return suspects


@kernel
def survey(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """Choose the pivot and bound every spread afresh. Returns what `find_components` does."""
    head, marks, nodes = sieve.head, sieve.marks, scratch.found
    count = find_components(graph, head, scratch)
    scratch.tally.traversals += 1
    head.pivot = _choose_pivot(graph, scratch, count)
    head.lead = head.effort = sieve.sets[PIVOT].value = 0
    for position in range(count):
        edit(marks, scratch, nodes[position]).cover &= ~(ABOVE | BELOW)
    if head.pivot != NONE:
        cover(graph, sieve, scratch, head.pivot, BELOW)
        for position in range(list_ancestors(graph, sieve, scratch, head.pivot, 0, scratch.queue)):
            marks[scratch.queue[position]].cover |= ABOVE
    first = 0
    while first < count:
        size = scratch.components[nodes[first]].size
        own = min(size + _successors_bound(graph, sieve, scratch, first, size), count)
        for position in range(first, first + size):
            marks[nodes[position]].others = own - 1
        first += size
    return count


@inline
def _choose_pivot(graph: Graph, scratch: Scratch, count: int) -> int:
    """The node of the largest component through which the most two-edge paths run."""
    pivot, best = NONE, (0, 0, 0)
    for position in range(count):
        node = scratch.found[position]
        record = scratch.components[node]
        paths = record.edges_in * record.edges_out
        if paths:
            merit = (record.size + 0, paths, -graph.nodes[node].rank)
            if merit > best:
                pivot, best = node, merit
    return pivot


@inline
def _successors_bound(graph: Graph, sieve: Sieve, scratch: Scratch, first: int, size: int) -> int:
    """Add up the bounds beyond one component, whose successors are thereby not roots."""
    components, marks, total = scratch.components, sieve.marks, 0
    for position in range(first, first + size):
        node = scratch.found[position]
        counted_apart = BELOW if marks[node].cover & ABOVE else 0
        index = graph.nodes[node].first_out
        while index != NONE:
            edge = graph.edges[index]
            index = edge.next_out
            if not in_view(edge, sieve.head.born_by, sieve.head.until):
                continue
            leader = components[edge.target].leader
            if leader != components[node].leader:
                components[leader].is_root = False
                if not marks[edge.target].cover & counted_apart:
                    total += marks[edge.target].others + 1
    return total
