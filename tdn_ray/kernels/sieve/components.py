"""Strongly connected components of a view, by Tarjan's algorithm without recursion.

Most nodes lack edges in or edges out, and so are on no cycle. The search sees only the rest.
"""

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.graph.views import list_links, listing_cost
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.state import HEAD, Scratch, new_scratch
from tdn_ray.model.arrays import Array, Record, new_record
from tdn_ray.model.constants import FOREVER, NONE


@entry
def find_components(graph: Graph, view: Record, scratch: Scratch) -> tuple[int, int, int]:
    """Fill in `scratch.components`. Returns the view's nodes, links and weight, as numbers.

    The nodes are left in `scratch.found`. `graph.links[0]` gets the edges between components, from
    leader to leader, each after all the links that its target reaches.
    """
    components, links, listed = scratch.components, graph.links[0], graph.links[1]
    node_count, edge_count, weight = _list_view(graph, view, scratch, listed)
    first, last = 0, edge_count - 1  # of the places in `links` that are free
    for index in range(edge_count):
        link = listed[index]
        source = components[link.source]
        is_first = components[link.target].edges_out == 0
        is_last = (source.edges_in == 0) & (not is_first)
        links[first] = links[last] = link
        first, last = first + is_first, last - is_last
        graph.next_links[index] = source.next_link
        source.next_link = source.next_link if is_first | is_last else index
    for node in scratch.found[:node_count]:
        if components[node].next_link != NONE:
            first = _search(graph, scratch, node, first)
    kept = 0
    for link in links[:edge_count]:
        source, target = components[link.source].leader, components[link.target].leader
        links[kept].source, links[kept].target = source, target
        kept += source != target
    return node_count, kept, weight


@inline
def _list_view(graph: Graph, view: Record, scratch: Scratch, listed: Array) -> tuple[int, int, int]:
    """List its edges and its nodes, and make each node a component."""
    components, stamp = scratch.components, new_stamp(scratch)
    edge_count = list_links(graph, view.born_by, view.until, listed)
    scratch.tally.work += listing_cost(graph, view.until)
    node_count = weight = 0
    for link in listed[:edge_count]:
        for node in (link.source, link.target):
            if scratch.visits[node].stamp != stamp:
                record = components[node]
                scratch.visits[node].stamp, scratch.found[node_count] = stamp, node
                record.leader, record.size, record.reach = node, 1, graph.nodes[node].weight
                record.outdoes = graph.nodes[node].is_candidate & (record.reach > 0)
                record.edges_in = record.edges_out = 0
                record.is_outdone = record.is_above = record.is_below = False
                record.entered = record.next_link = NONE
                node_count, weight = node_count + 1, weight + record.reach
        components[link.source].edges_out += 1
        components[link.target].edges_in += 1
    return node_count, edge_count, weight


@inline
def _search(graph: Graph, scratch: Scratch, start: int, followed: int) -> int:
    """Tarjan's search. Links go to `graph.links[0]` from `followed` on. Returns where they end."""
    components = scratch.components
    stack = scratch.queue
    links = graph.links[0]
    listed = graph.links[1]
    node, stacked = start, _enter(scratch, start, NONE, 0)
    while True:
        here = components[node]
        if here.next_link == NONE:
            if here.low == here.entered:
                _merge(graph, scratch, stack[here.entered : stacked])
                stacked = here.entered
            if here.parent == NONE:
                return followed
            node, target = here.parent, node
        else:
            target, here.next_link = listed[here.next_link].target, graph.next_links[here.next_link]
            if components[target].entered == NONE:
                node, stacked = target, _enter(scratch, target, node, stacked)
                continue
        components[node].low = min(components[node].low, components[target].low)
        links[followed].source, links[followed].target = node, target
        followed += 1


@inline
def _enter(scratch: Scratch, node: int, parent: int, stacked: int) -> int:
    """Put a node on Tarjan's stack, which is `scratch.queue`. Returns its new height."""
    record, scratch.queue[stacked] = scratch.components[node], node
    record.entered, record.low, record.parent = stacked, stacked, parent
    return stacked + 1


@inline
def _merge(graph: Graph, scratch: Scratch, members: Array) -> None:
    """Make these nodes one component."""
    leader, weight = members[0], 0
    for node in members:
        member, best = graph.nodes[node], graph.nodes[leader]
        if (member.is_candidate, -member.rank) > (best.is_candidate, -best.rank):
            leader = node
        weight += member.weight
    for node in members:
        record = scratch.components[node]
        record.leader, record.size, record.reach = leader, len(members), weight
        record.is_outdone = node != leader
        record.outdoes = graph.nodes[leader].is_candidate & (weight > 0)
        record.low = len(scratch.queue)  # above the stack, so that it lowers no other's


def core_of(store: GraphStore, scratch: Scratch | None) -> Array:
    """The label ids of its nodes. Of equals, it is the one with the eldest leader."""
    components, nodes, _ = _in_live_graph(store, scratch)
    sizes, leaders = (components[name][nodes] for name in ("size", "leader"))
    largest = leaders[sizes == sizes.max(initial=0)]
    if not len(largest):
        return largest
    eldest = largest[store.updater.graph.nodes["rank"][largest].argmin()]
    return store.ids_of(nodes[leaders == eldest])


def condensed(store: GraphStore, scratch: Scratch | None) -> tuple[Array, Array]:
    """Each live node's leader, and the links between leaders, as `find_components` orders them."""
    components, _, links = _in_live_graph(store, scratch)
    return components["leader"], links


def _in_live_graph(store: GraphStore, scratch: Scratch | None) -> tuple[Array, Array, Array]:
    view, scratch = new_record(HEAD), scratch or new_scratch(1, store.node_room, undo_depth=0)
    view["born_by"], view["until"] = FOREVER, store.now
    nodes, links, _ = find_components(graph := store.updater.graph, view, scratch)
    return scratch.components, scratch.found[:nodes], graph.links[0, :links]
