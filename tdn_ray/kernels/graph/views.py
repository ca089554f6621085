"""Views of the live graph. A view is the live edges born by one step that live until another.

Those two steps are `born_by` and `until`. A view's edges can be listed in two ways: from the recent
end of the *log*, which has the edges in order of arrival, or from the heap of all the live edges.
The functions here take whichever has fewer edges to look at. That number is the listing's *cost*.
"""

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, is_first_of_pair
from tdn_ray.model.arrays import Array, Record


@inline
def in_view(edge: Record, born_by: int, until: int) -> bool:
    return (edge.expiry >= until) & (edge.born <= born_by)  # `&` does not branch, for speed


@inline
def earliest_birth(graph: Graph, until: int) -> int:
    """Return a step such that no edge born before it lives until `until`.

    A walk down an adjacency list can end there. Under a sliding window the step is exact, so a
    small view costs no more in a large graph.
    """
    return until - graph.counts.longest_life


@kernel
def log_position(graph: Graph, born: int) -> int:
    """Return where the edges born at this step or later begin in the log."""
    # Go back from the end in strides that double, so that a recent step is found quickly.
    high = graph.counts.logged
    stride = 1
    while stride <= high and graph.edges[high - stride].born >= born:
        high -= stride
        stride *= 2
    # Then bisect the last stride.
    low = max(high - stride + 1, 0)
    while low < high:
        middle = (low + high) >> 1
        if graph.edges[middle].born >= born:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def listing_cost(graph: Graph, until: int) -> int:
    """Return how many edges must be looked at to list those that live until this step."""
    first_recent = log_position(graph, earliest_birth(graph, until))
    return min(graph.counts.logged - first_recent, graph.counts.edges)


@inline
def is_listed_within(graph: Graph, until: int, cost: int) -> bool:
    """Return whether `listing_cost` is below `cost`, without a search."""
    if cost > graph.counts.edges:  # a listing never looks at more edges than are live
        return True
    # The log is in order of birth. If the edge that is `cost` places from its end was born too
    # early to live until `until`, a listing from the log looks at fewer than `cost` edges.
    return graph.edges[graph.counts.logged - cost].born < earliest_birth(graph, until)


@inline
def _edge_to_look_at(graph: Graph, cost: int, position: int) -> int:
    """Return the index of one of the `cost` edges that a listing looks at.

    Those are the last edges of the log, or else all the live edges.
    """
    if cost < graph.counts.edges:  # the end of the log is shorter than the heap
        return graph.counts.logged - cost + position
    return graph.expiring[position].item


@kernel
def list_lasting(graph: Graph, until: int, found: Array) -> int:
    """Put the indices of the edges that live until this step in `found`, and return how many."""
    cost = listing_cost(graph, until)
    count = 0
    for position in range(cost):
        index = _edge_to_look_at(graph, cost, position)
        # For speed there is no branch: each edge is written, and stays only if it is counted.
        found[count] = index
        count += graph.edges[index].expiry >= until
    return count


@kernel
def list_links(graph: Graph, born_by: int, until: int, links: Array) -> int:
    """Put the view's distinct pairs in `links`, and return how many there are."""
    cost = listing_cost(graph, until)
    count = 0
    for position in range(cost):
        edge = graph.edges[_edge_to_look_at(graph, cost, position)]
        # For speed there is no branch: each pair is written, and stays only if it is counted.
        link = links[count]
        link.source = edge.source
        link.target = edge.target
        count += (edge.born <= born_by) & is_first_of_pair(graph, edge, until)
    return count


@kernel
def list_expiring(graph: Graph, before: int, found: Array) -> int:
    """Put the indices of the live edges with expiry < `before` in `found`, and return how many.

    Such edges form the top of the heap, which is searched breadth first with `found` as the queue.
    So `found[done:count]` holds positions in the heap, and `found[:done]` holds edges.
    """
    expiring = graph.expiring
    heap_size = graph.counts.edges
    count = 0
    if heap_size and expiring[0].key < before:
        found[0] = 0
        count = 1
    done = 0
    while done < count:
        position = found[done]
        first_child = 2 * position + 1
        for child in range(first_child, min(first_child + 2, heap_size)):
            # For speed there is no branch: each child is written, and stays only if it is counted.
            found[count] = child
            count += expiring[child].key < before
        found[done] = expiring[position].item
        done += 1
    return count
