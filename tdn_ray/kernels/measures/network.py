"""The live interactions, with their nodes and pairs numbered in order of first appearance.

The stream alone fixes that order. So whatever is added up or tied in it comes out the same for any
engine, any size of piece and any resume.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph, is_first_of_pair
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_LINK = fields(source=np.int32, target=np.int32, pair=np.int32, edge=np.int32)
_COUNTS = fields(nodes=np.int64, links=np.int64, pairs=np.int64, hops=np.int64, included=np.int64)


@by_reference
class Network(NamedTuple):
    links: Array  # one for each live edge, in order. `edge` is its place in the log.
    slots: Array  # by node: its slot in the graph
    weights: Array
    are_candidates: Array
    included: Array  # the nodes that are seeds already
    node_of_slot: Array
    pair_of_edge: Array
    counts: Record


def new_network(nodes: int, edges: int) -> Network:
    return Network(
        links=np.empty(edges, _LINK),
        slots=np.empty(nodes + 1, np.int32),
        weights=np.empty(nodes, np.int64),
        are_candidates=np.empty(nodes, bool),
        included=np.empty(nodes, np.int32),
        node_of_slot=np.empty(nodes, np.int32),
        pair_of_edge=np.empty(edges, np.int32),
        counts=new_record(_COUNTS),
    )


@entry
def gather(graph: Graph, network: Network) -> None:
    edges, now, node_of_slot = graph.edges, graph.counts.now, network.node_of_slot
    node_of_slot[: graph.counts.slots] = NONE
    nodes = links = pairs = 0
    for index in range(_first_that_may_live(graph), graph.counts.logged):
        edge = edges[index]
        if edge.expiry < now:
            continue
        link = network.links[links]
        links += 1
        if is_first_of_pair(graph, edge, now):
            link.pair = pairs
            pairs += 1
        else:
            link.pair = network.pair_of_edge[edge.rival]
        link.edge, network.pair_of_edge[index] = index, link.pair
        link.source, nodes = _numbered(network, edge.source, nodes)
        link.target, nodes = _numbered(network, edge.target, nodes)
    if nodes < graph.counts.nodes:  # a graph cut out for a drawing may have a seed with no edge
        for slot in range(graph.counts.slots):
            _, nodes = _numbered(network, slot, nodes)
    counts = network.counts
    counts.nodes, counts.links, counts.pairs, counts.hops = nodes, links, pairs, graph.counts.hops
    _take_attributes(graph, network)


@inline
def _first_that_may_live(graph: Graph) -> int:
    first, beyond = 0, graph.counts.logged
    while first < beyond:
        middle = (first + beyond) >> 1
        if graph.edges[middle].born + graph.counts.longest_life < graph.counts.now:
            first = middle + 1
        else:
            beyond = middle
    return first


@inline
def _numbered(network: Network, slot: int, count: int) -> tuple[int, int]:
    """The slot's node, and the count of nodes. A branch here would mostly be mispredicted."""
    known = network.node_of_slot[slot]
    node = count if known == NONE else known
    network.node_of_slot[slot], network.slots[count] = node, slot
    return node, count + (known == NONE)


@inline
def _take_attributes(graph: Graph, network: Network) -> None:
    counts = graph.counts
    network.counts.included = 0
    if counts.heaviest == 1 and counts.weight == counts.candidates == counts.nodes:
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
