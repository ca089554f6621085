"""The live interactions, with their nodes and pairs numbered in order of first appearance.

The stream alone fixes that order. So whatever is added up or tied in it comes out the same for any
engine, any size of piece and any resume.

Here a *node* is such a number, and its *slot* is its place in the live graph's array of nodes. A
*pair* is a source and a target. The graph's *log* is its array of edges, in order of arrival.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph, is_first_of_pair
from tdn_ray.kernels.graph.views import earliest_birth
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_LINK = fields(
    source=np.int32,
    target=np.int32,
    pair=np.int32,
    edge=np.int32,  # its index in the graph's log
)
_COUNTS = fields(
    nodes=np.int64,
    links=np.int64,
    pairs=np.int64,
    hops=np.int64,  # how far a seed reaches; 0 for no limit
    included=np.int64,  # how many nodes are seeds already
)


@by_reference
class Network(NamedTuple):
    """A copy of the live graph, with a *link* for each live edge.

    A link is the first of its pair exactly if its `pair` is the number of pairs met before it.
    Only the start of each array is in use: `counts` says how much.
    """

    links: Array  # in order of arrival
    slots: Array  # by node: its slot in the graph
    weights: Array  # by node
    are_candidates: Array  # by node
    included: Array  # the nodes that are seeds already
    node_of_slot: Array
    pair_of_edge: Array  # by index in the log. It is set only for live edges.
    counts: Record


def new_network(nodes: int, edges: int) -> Network:
    """Return an empty network, with room for this many nodes and edges."""
    return Network(
        links=np.empty(edges, _LINK),
        slots=np.empty(nodes + 1, np.int32),  # `_number_slot` writes one beyond the last node
        weights=np.empty(nodes, np.int64),
        are_candidates=np.empty(nodes, bool),
        included=np.empty(nodes, np.int32),
        node_of_slot=np.empty(nodes, np.int32),
        pair_of_edge=np.empty(edges, np.int32),
        counts=new_record(_COUNTS),
    )


@entry
def fill_network(network: Network, graph: Graph) -> None:
    """Make the network a copy of the graph as it stands."""
    edges = graph.edges
    now = graph.counts.now
    network.node_of_slot[: graph.counts.slots] = NONE
    node_count = link_count = pair_count = 0
    for index in range(_first_that_may_live(graph), graph.counts.logged):
        edge = edges[index]
        if edge.expiry < now:
            continue
        link = network.links[link_count]
        link_count += 1
        if is_first_of_pair(graph, edge, now):
            pair = pair_count
            pair_count += 1
        else:  # `edge.rival` is then the index of an earlier live edge of the same pair
            pair = network.pair_of_edge[edge.rival]
        link.pair = pair
        link.edge = index
        network.pair_of_edge[index] = pair
        link.source, node_count = _number_slot(network, edge.source, node_count)
        link.target, node_count = _number_slot(network, edge.target, node_count)
    # Number any nodes that no edge has led to. A part of a graph that was copied for a drawing
    # may have such nodes, because it keeps its seeds even if they have no edge.
    if node_count < graph.counts.nodes:
        for slot in range(graph.counts.slots):
            _, node_count = _number_slot(network, slot, node_count)

    counts = network.counts
    counts.nodes = node_count
    counts.links = link_count
    counts.pairs = pair_count
    counts.hops = graph.counts.hops
    _copy_attributes(network, graph)


@inline
def _first_that_may_live(graph: Graph) -> int:
    """Return an index in the log before which every edge has expired."""
    earliest = earliest_birth(graph, graph.counts.now)
    # Bisect for the first edge born at `earliest` or later. The log is in order of birth.
    low = 0
    high = graph.counts.logged
    while low < high:
        middle = (low + high) >> 1
        if graph.edges[middle].born < earliest:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def _number_slot(network: Network, slot: int, node_count: int) -> tuple[int, int]:
    """Give a slot the next number if it has none. Return its node, and the new count of nodes.

    A branch here would mostly be mispredicted. So the next node's slot is written every time, and
    stays only if the count goes up.
    """
    known = network.node_of_slot[slot]
    is_new = known == NONE
    node = node_count if is_new else known
    network.node_of_slot[slot] = node
    network.slots[node_count] = slot
    return node, node_count + is_new


@inline
def _copy_attributes(network: Network, graph: Graph) -> None:
    """Fill in the nodes' weights, and which of them are candidates or are included."""
    counts = graph.counts
    network.counts.included = 0
    all_weigh_one = counts.heaviest == 1 and counts.weight == counts.nodes
    if all_weigh_one and counts.candidates == counts.nodes:
        # No node is included, since an included node is never a candidate.
        network.weights[: counts.nodes] = 1
        network.are_candidates[: counts.nodes] = True
        return
    for node in range(counts.nodes):
        record = graph.nodes[network.slots[node]]
        network.weights[node] = record.weight
        network.are_candidates[node] = record.is_candidate
        if record.is_included:
            network.included[network.counts.included] = node
            network.counts.included += 1
