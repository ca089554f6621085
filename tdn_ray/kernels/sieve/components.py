"""Strongly connected components of a view, by Tarjan's algorithm without recursion.

Each node has a record in `scratch.components`. A component's *leader* stands for all its nodes. It
is the eldest candidate among them, or else the eldest node. A *link* is a source and a target. The
view's links are listed in `graph.spare_links`, and are put in order in `graph.links`, so that each
comes after all the links that its target reaches.

A *view* is the live edges that were born by one step and live until another. A *candidate* is a
node that may be a seed, and the *eldest* node has the lowest rank. A candidate *dominates* a node
if it always gains more than that node, or gains as much and is the elder.

Most nodes lack edges in or edges out, and so are on no cycle. The search sees only the rest.
"""

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.graph.views import list_links, listing_cost
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.state import HEAD, Scratch
from tdn_ray.kernels.sieve.workspace import new_scratch
from tdn_ray.model.arrays import Array, Record, new_record
from tdn_ray.model.constants import FOREVER, NONE


@entry
def find_components(graph: Graph, view: Record, scratch: Scratch) -> tuple[int, int, int]:
    """Find the components of a view. `view` is a HEAD, of which `born_by` and `until` are read.

    Leave the view's nodes in `scratch.found`, and the ordered links from leader to leader in
    `graph.links`. Return the number of those nodes, the number of those links, and the weight
    of the nodes.
    """
    components = scratch.components
    ordered = graph.links
    listed = graph.spare_links
    link_count = list_links(graph, view.born_by, view.until, listed)
    scratch.tally.work += listing_cost(graph, view.until)
    node_count, weight = _list_nodes(graph, scratch, listed[:link_count])

    placed_count = _place_outer_links(graph, components, link_count)
    for node in scratch.found[:node_count]:
        if components[node].next_link != NONE:  # it has links that no search has followed yet
            placed_count = _search(graph, scratch, node, placed_count)

    # Replace each link's ends with their leaders, and keep only the links between two components.
    kept_count = 0
    for link in ordered[:link_count]:
        source = components[link.source].leader
        target = components[link.target].leader
        ordered[kept_count].source = source
        ordered[kept_count].target = target
        kept_count += source != target  # this drops a link within a component, with no branch
    return node_count, kept_count, weight


@inline
def _list_nodes(graph: Graph, scratch: Scratch, links: Array) -> tuple[int, int]:
    """List the ends of these links in `scratch.found`, and make each a component by itself.

    Return their number and their weight.
    """
    components = scratch.components
    stamp = new_stamp(scratch)
    count = weight = 0
    for link in links:
        for node in (link.source, link.target):
            if scratch.visits[node].stamp != stamp:
                scratch.visits[node].stamp = stamp
                scratch.found[count] = node
                count += 1
                weight += graph.nodes[node].weight
                _reset(components[node], node, graph.nodes[node])
        components[link.source].edges_out += 1
        components[link.target].edges_in += 1
    return count, weight


@inline
def _reset(record: Record, node: int, attributes: Record) -> None:
    """Make a node's record that of a component with no other node and no links."""
    record.leader = node
    record.size = 1
    record.reach = attributes.weight
    record.edges_in = record.edges_out = 0
    record.entered = record.next_link = NONE
    record.is_dominated = False
    # A candidate with some weight dominates the nodes of the other components that it leads to.
    record.dominates = attributes.is_candidate & (attributes.weight > 0)
    record.reaches_pivot = record.is_reached_by_pivot = False


@inline
def _place_outer_links(graph: Graph, components: Array, link_count: int) -> int:
    """Place the links that need no search, and chain the others to their sources for `_search`.

    A link to a node with no edges out goes at the front of the order, and a link from a node with
    no edges in goes at the back. Return the number at the front.
    """
    ordered = graph.links
    listed = graph.spare_links
    first_free = 0
    last_free = link_count - 1
    for index in range(link_count):
        link = listed[index]
        source = components[link.source]
        goes_first = components[link.target].edges_out == 0
        goes_last = (source.edges_in == 0) & (not goes_first)
        # To spare branches, the link is written to the front, the back and its source's
        # chain. Only one of the three keeps it.
        ordered[first_free] = link
        ordered[last_free] = link
        graph.next_links[index] = source.next_link
        first_free += goes_first
        last_free -= goes_last
        source.next_link = source.next_link if goes_first | goes_last else index
    return first_free


@inline
def _search(graph: Graph, scratch: Scratch, start: int, placed_count: int) -> int:
    """Run Tarjan's depth-first search from a node.

    Each link is added to the order once the search has finished with its target. `placed_count` is
    the number of links at the front of the order, and the new number is returned.

    A node's `entered` is its place on the stack, or NONE until the search comes to it. Its `low` is
    the lowest place on the stack that it is known to reach.
    """
    components = scratch.components
    stack = scratch.queue
    ordered = graph.links
    listed = graph.spare_links
    node = start
    height = _push(scratch, start, NONE, 0)  # it has no parent, and the stack is empty
    while True:
        here = components[node]
        if here.next_link == NONE:  # all its links have been followed, so go back to its parent
            if here.low == here.entered:  # it and the nodes above it on the stack are a component
                _merge(graph, scratch, stack[here.entered : height])
                height = here.entered
            if here.parent == NONE:
                return placed_count
            target = node
            node = here.parent
        else:
            target = listed[here.next_link].target
            here.next_link = graph.next_links[here.next_link]
            if components[target].entered == NONE:  # go down to the target first
                height = _push(scratch, target, node, height)
                node = target
                continue
        # The search has finished with the link from `node` to `target`.
        components[node].low = min(components[node].low, components[target].low)
        ordered[placed_count].source = node
        ordered[placed_count].target = target
        placed_count += 1


@inline
def _push(scratch: Scratch, node: int, parent: int, height: int) -> int:
    """Put a node on Tarjan's stack, which is `scratch.queue`. Return the stack's new height."""
    scratch.queue[height] = node
    record = scratch.components[node]
    record.entered = height
    record.low = height
    record.parent = parent
    return height + 1


@inline
def _merge(graph: Graph, scratch: Scratch, members: Array) -> None:
    """Make these nodes one component. They all reach the same, so the leader dominates the rest."""
    leader = members[0]
    weight = 0
    for node in members:
        member = graph.nodes[node]
        best = graph.nodes[leader]
        # A candidate comes before any other node, and then the eldest comes first.
        if (member.is_candidate, -member.rank) > (best.is_candidate, -best.rank):
            leader = node
        weight += member.weight
    for node in members:
        record = scratch.components[node]
        record.leader = leader
        record.size = len(members)
        record.reach = weight
        record.is_dominated = node != leader
        record.dominates = graph.nodes[leader].is_candidate & (weight > 0)
        record.low = len(scratch.queue)  # above the stack, so that it lowers no other node's


def largest_component(store: GraphStore, scratch: Scratch | None) -> Array:
    """Return the label ids of the live graph's largest component.

    Of several as large, it takes the one with the eldest leader.
    """
    components, nodes, _ = _live_components(store, scratch)
    sizes = components["size"][nodes]
    leaders = components["leader"][nodes]
    leaders_of_largest = leaders[sizes == sizes.max(initial=0)]
    if len(leaders_of_largest) == 0:  # the graph is empty
        return leaders_of_largest
    ranks = store.updater.graph.nodes["rank"][leaders_of_largest]
    eldest = leaders_of_largest[ranks.argmin()]
    return store.ids_of(nodes[leaders == eldest])


def condensed(store: GraphStore, scratch: Scratch | None) -> tuple[Array, Array]:
    """Return an array with each live node's leader, by node, and the ordered links between them."""
    components, _, links = _live_components(store, scratch)
    return components["leader"], links


def _live_components(store: GraphStore, scratch: Scratch | None) -> tuple[Array, Array, Array]:
    """Find the live graph's components. Return the records, the nodes and the ordered links.

    All three are borrowed from `scratch` and the graph, whose next use may overwrite them. If
    `scratch` is None, new scratch space is made.
    """
    if scratch is None:
        scratch = new_scratch(layers=1, nodes=store.node_room, undo_depth=0)
    view = new_record(HEAD)
    view["born_by"] = FOREVER  # this view is all the live edges
    view["until"] = store.now
    graph = store.updater.graph
    node_count, link_count, _ = find_components(graph, view, scratch)
    return scratch.components, scratch.found[:node_count], graph.links[:link_count]
