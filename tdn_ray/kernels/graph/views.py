"""Views of the live graph: the edges born by one step that live until another."""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, is_first_of_pair
from tdn_ray.model.arrays import Array, Record


@inline
def in_view(edge: Record, born_by: int, until: int) -> bool:
    return (edge.expiry >= until) & (edge.born <= born_by)


@inline
def earliest_birth(graph: Graph, until: int) -> int:
    """No edge born before this step lives until `until`, so a walk down a list can end there.

    Under a sliding window it is exact, and a small view costs no more in a large graph.
    """
    return until - graph.counts.longest_life


@kernel
def log_position(graph: Graph, born: int) -> int:
    """Where the edges born at this step or later begin in the log. The search starts at its end."""
    beyond, stride = graph.counts.logged, 1
    while stride <= beyond and graph.edges[beyond - stride].born >= born:
        beyond, stride = beyond - stride, 2 * stride
    first = max(beyond - stride + 1, 0)
    while first < beyond:
        middle = (first + beyond) >> 1
        if graph.edges[middle].born >= born:
            beyond = middle
        else:
            first = middle + 1
    return first


@inline
def listing_cost(graph: Graph, until: int) -> int:
    """How many edges must be looked at to list a view."""
    recent = graph.counts.logged - log_position(graph, earliest_birth(graph, until))
    return min(recent, graph.counts.edges)


@inline
def is_listed_within(graph: Graph, until: int, cost: int) -> bool:
    """Whether `listing_cost` is below `cost`, without a search."""
    if cost > graph.counts.edges:
        return True
    return graph.edges[graph.counts.logged - cost].born < earliest_birth(graph, until)


@inline
def _listed(graph: Graph, cost: int, position: int) -> int:
    """The edges to look at come from the end of the log, or else are all the live ones."""
    if cost < graph.counts.edges:
        return graph.counts.logged - cost + position
    return graph.expiring[position].item


@kernel
def list_lasting(graph: Graph, until: int, found: Array) -> int:
    """Put the edges with expiry >= `until` in `found`, and return how many there are."""
    cost, count = listing_cost(graph, until), 0
    for position in range(cost):
        found[count] = _listed(graph, cost, position)
        count += graph.edges[found[count]].expiry >= until
    return count


@kernel
def list_links(graph: Graph, born_by: int, until: int, links: Array) -> int:
    """Put the view's distinct pairs in `links`, and return how many there are."""
    cost, count = listing_cost(graph, until), 0
    for position in range(cost):
        edge = graph.edges[_listed(graph, cost, position)]
        links[count].source, links[count].target = edge.source, edge.target
        count += (edge.born <= born_by) & is_first_of_pair(graph, edge, until)
    return count


@kernel
def list_expiring(graph: Graph, before: int, found: Array) -> int:
    """Put the live edges with expiry < `before` in `found`, and return how many there are."""
    expiring, size = graph.expiring, graph.counts.edges
    count = 0
    if size and expiring[0].key < before:
        found[0] = 0
        count = 1
    # Such edges form the top of the heap. `found` holds positions until each has been expanded.
    done = 0
    while done < count:
        position = found[done]
        for child in range(2 * position + 1, min(2 * position + 3, size)):
            found[count] = child
            count += expiring[child].key < before
        found[done] = expiring[position].item
        done += 1
    return count
