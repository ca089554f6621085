"""The live graph: edges join when they arrive and leave when they expire.

A pair's *longest* edge is the one that expires last, or the earliest of those. It *outlives* the
pair's other edges. A *repeat* is an edge that is outlived as soon as it arrives. Reach does not
depend on repeats, so they are kept only for the measures and algorithms that count interactions.

A *pair* is a source and a target. The *log* is the array of edges in order of arrival, and an
edge's *index* is its place there. A *node* is the number of a *slot* in the array of nodes. A slot
is used again once its node has no live edge, so a node is not the same as its *label id*, by which
the stream names it.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.constants import NONE

EDGE = fields(
    born=np.int64,  # the step at which it arrived
    expiry=np.int64,  # the last step at which it is live
    source=np.int32,
    target=np.int32,
    # Its neighbours in its source's list of edges out, and in its target's list of edges in.
    next_out=np.int32,
    next_in=np.int32,
    previous_out=np.int32,
    previous_in=np.int32,
    rival=np.int32,  # the index of what was its pair's longest edge when it arrived, or NONE
    # 0 if the edge is outlived. Otherwise, if repeats are kept, how many live edges its pair has.
    interactions=np.int32,
)
NODE = fields(
    first_out=np.int32,
    first_in=np.int32,
    rank=np.int64,  # order of joining the live graph; it settles every tie
    weight=np.int64,  # what it adds to a spread
    label_id=np.int32,
    edges_in=np.int32,  # how many are live
    is_candidate=np.bool_,  # it may be chosen as a seed
    is_included=np.bool_,  # it is a seed already, and so no candidate
)
LINK = fields(source=np.int32, target=np.int32)
# A heap entry in half the room. Its key is an edge's expiry. The edge's index is both the item and
# the tie, so those two fields share their bytes.
EXPIRY_ENTRY = np.dtype(
    {"names": ["key", "tie", "item"], "formats": ["i8", "i4", "i4"], "offsets": [0, 8, 8]}
)
GRAPH_COUNTS = fields(
    now=np.int64,  # the step at which the graph stands
    logged=np.int64,  # edges in the log, live or not
    edges=np.int64,  # live edges
    pairs=np.int64,  # distinct pairs among the live edges
    nodes=np.int64,  # live nodes
    weight=np.int64,  # of all the live nodes
    heaviest=np.int64,  # no node's weight is more
    candidates=np.int64,  # among the live nodes
    hops=np.int64,  # how far a seed reaches; 0 for no limit
    slots=np.int64,  # how many slots have ever been used, so every live node is below this
    longest_life=np.int64,  # no edge's expiry is further than this from its birth
    joined=np.int64,  # nodes that have joined so far
    keeps_repeats=np.bool_,
    ranks_by_id=np.bool_,  # a node's rank is its label id, whatever the order of joining
)

_HASH_MULTIPLIER = 0x2545F4914F6CDD1D


@by_reference
class Graph(NamedTuple):
    """What a traversal needs.

    The adjacency lists and `expiring` hold exactly the live edges. Each list is doubly linked,
    has the newest edge first, and ends with NONE.
    """

    edges: Array  # the log. Expired edges stay in it until it is compacted.
    nodes: Array
    expiring: Array  # a heap of `counts.edges` entries, with the next edge to expire on top
    counts: Record
    # Scratch for the algorithms in `kernels/sieve`.
    # Each of the first two has room for a LINK for every live edge.
    links: Array
    spare_links: Array
    next_links: Array  # by link: the next with the same source


@by_reference
class GraphUpdater(NamedTuple):
    """The graph with the tables that keep it up to date."""

    graph: Graph
    node_of_id: Array  # by label id: its node, or NONE if it is not live
    attributes: Array  # by label id. If there are none, every node is a candidate of weight 1.
    free_nodes: Array  # a stack of the `slots - nodes` unused slots
    longest_edge: Array  # see `new_pair_table`. A pair's edge in it may have expired.


def new_pair_table(edge_count: int) -> Array:
    """Return an empty hash table from each pair to the index of its longest edge.

    Its length is a power of two, and this many edges fill at most two thirds of it.
    """
    length = 1 << (3 * edge_count // 2).bit_length()
    return np.full(length, NONE, np.int32)


@inline
def pair_cell(table: Array, edges: Array, source: int, target: int) -> int:
    """Return this pair's place in a pair table, or else the empty place where it would go."""
    mask = len(table) - 1
    pair = (source << 32) | target
    cell = ((pair * _HASH_MULTIPLIER) >> 32) & mask
    while table[cell] != NONE:
        edge = edges[table[cell]]
        if edge.source == source and edge.target == target:
            break
        cell = (cell + 1) & mask
    return cell


@inline
def _longest_edge_of(updater: GraphUpdater, source: int, target: int) -> int:
    """Return the index of a pair's longest edge, or NONE if the log has no edge of the pair."""
    cell = pair_cell(updater.longest_edge, updater.graph.edges, source, target)
    return updater.longest_edge[cell]


@inline
def is_outlived(edge: Record) -> bool:
    """Return whether another edge is its pair's longest. Skip these to meet each pair once."""
    return edge.interactions == 0


@inline
def is_first_of_pair(graph: Graph, edge: Record, until: int) -> bool:
    """Return whether an edge lives until this step, and no earlier edge of its pair does."""
    if edge.expiry < until:
        return False
    return edge.rival == NONE or graph.edges[edge.rival].expiry < until


@inline
def interactions_of(updater: GraphUpdater, source: int, target: int) -> int:
    """Return how many live edges a pair has. The graph must keep repeats."""
    graph = updater.graph
    longest = _longest_edge_of(updater, source, target)
    if longest == NONE or graph.edges[longest].expiry < graph.counts.now:
        return 0
    return graph.edges[longest].interactions


@kernel
def join(updater: GraphUpdater, label_id: int) -> int:
    """Return the node with this label id. If it is not live, add it to the graph first."""
    node = updater.node_of_id[label_id]
    if node != NONE:
        return node

    counts = updater.graph.counts
    free_slots = counts.slots - counts.nodes
    if free_slots > 0:
        node = updater.free_nodes[free_slots - 1]
    else:
        node = counts.slots
        counts.slots += 1

    record = updater.graph.nodes[node]
    record.first_out = record.first_in = NONE
    record.rank = label_id if counts.ranks_by_id else counts.joined
    record.label_id = label_id
    record.edges_in = 0
    if len(updater.attributes):
        given = updater.attributes[label_id]
        record.weight = given.weight
        record.is_candidate = given.is_candidate
        record.is_included = given.is_included
    else:
        record.weight = 1
        record.is_candidate = True
        record.is_included = False

    counts.joined += 1
    counts.nodes += 1
    counts.weight += record.weight
    counts.heaviest = max(counts.heaviest, record.weight)
    counts.candidates += int(record.is_candidate)
    updater.node_of_id[label_id] = node
    return node


@inline
def _leave_if_isolated(updater: GraphUpdater, node: int) -> None:
    """Take a node out of the graph, and free its slot, if it has no live edge left."""
    record = updater.graph.nodes[node]
    counts = updater.graph.counts
    if record.first_out == NONE and record.first_in == NONE:
        updater.node_of_id[record.label_id] = NONE
        free_slots = counts.slots - counts.nodes
        updater.free_nodes[free_slots] = node
        counts.nodes -= 1
        counts.weight -= record.weight
        counts.candidates -= int(record.is_candidate)


@kernel
def add_edge(updater: GraphUpdater, source: int, target: int, born: int, expiry: int) -> None:
    """Add an edge between two live nodes, unless it is a repeat and repeats are not kept."""
    graph = updater.graph
    edges = graph.edges
    nodes = graph.nodes
    counts = graph.counts
    cell = pair_cell(updater.longest_edge, edges, source, target)
    rival = updater.longest_edge[cell]  # the pair's longest edge so far, which may have expired
    rival_expiry = NONE if rival == NONE else edges[rival].expiry
    is_repeat = expiry <= rival_expiry  # never if there is no rival, since NONE is negative
    if is_repeat and not counts.keeps_repeats:
        return

    index = counts.logged
    counts.logged += 1
    edge = edges[index]
    edge.source = source
    edge.target = target
    edge.born = born
    edge.expiry = expiry
    edge.rival = rival
    edge.interactions = 0

    # Only a pair's longest edge holds its count of interactions. So take the count from the rival,
    # add one, and give it to whichever of the two edges is the longest.
    interactions = 1
    if rival_expiry >= counts.now:  # the pair is live already
        interactions += edges[rival].interactions
        edges[rival].interactions = 0
    else:
        counts.pairs += 1
    if not is_repeat:
        updater.longest_edge[cell] = index
    edges[updater.longest_edge[cell]].interactions = interactions

    _add_to_lists(edges, index, nodes[source], nodes[target])
    counts.longest_life = max(counts.longest_life, expiry - born)
    counts.edges = heap.push(graph.expiring, counts.edges, key=expiry, tie=index, item=index)


@inline
def _add_to_lists(edges: Array, index: int, source: Record, target: Record) -> None:
    """Put an edge first among its source's edges out, and first among its target's edges in."""
    edge = edges[index]
    edge.next_out = source.first_out
    edge.next_in = target.first_in
    edge.previous_out = edge.previous_in = NONE
    if edge.next_out != NONE:
        edges[edge.next_out].previous_out = index
    if edge.next_in != NONE:
        edges[edge.next_in].previous_in = index
    source.first_out = index
    target.first_in = index
    target.edges_in += 1


@kernel
def tick(updater: GraphUpdater, step: int) -> None:
    """Move the clock to `step`, removing the edges that expire on the way."""
    graph = updater.graph
    edges = graph.edges
    nodes = graph.nodes
    expiring = graph.expiring
    counts = graph.counts
    counts.now = step
    while counts.edges and expiring[0].key < step:
        edge = edges[expiring[0].item]
        counts.edges = heap.pop(expiring, counts.edges)
        # A pair stops being live when its longest edge expires. Until then, if repeats are kept,
        # the longest edge holds the count of the pair's live edges.
        if not is_outlived(edge):
            counts.pairs -= 1
        elif counts.keeps_repeats:
            longest = _longest_edge_of(updater, edge.source, edge.target)
            edges[longest].interactions -= 1
        _remove_from_lists(edges, nodes, edge)
        _leave_if_isolated(updater, edge.source)
        _leave_if_isolated(updater, edge.target)


@inline
def _remove_from_lists(edges: Array, nodes: Array, edge: Record) -> None:
    """Take an edge out of its source's edges out, and out of its target's edges in."""
    if edge.previous_out != NONE:
        edges[edge.previous_out].next_out = edge.next_out
    else:
        nodes[edge.source].first_out = edge.next_out
    if edge.next_out != NONE:
        edges[edge.next_out].previous_out = edge.previous_out

    if edge.previous_in != NONE:
        edges[edge.previous_in].next_in = edge.next_in
    else:
        nodes[edge.target].first_in = edge.next_in
    if edge.next_in != NONE:
        edges[edge.next_in].previous_in = edge.previous_in
    nodes[edge.target].edges_in -= 1


@entry
def load(updater: GraphUpdater, label_ids: Array, arrivals: Array) -> None:
    """Fill an empty graph. Nodes join in the order of `label_ids`.

    `arrivals` are the edges to add. Their sources and targets are label ids.
    """
    for label_id in label_ids:
        join(updater, label_id)
    for arrival in arrivals:
        source = join(updater, arrival.source)
        target = join(updater, arrival.target)
        add_edge(updater, source, target, arrival.born, arrival.expiry)


@entry
def compact(updater: GraphUpdater) -> None:
    """Drop the expired edges from the log, by adding the live ones again from its start.

    `longest_edge` must be empty. That table, the adjacency lists and `expiring` are filled anew.
    """
    graph = updater.graph
    counts = graph.counts
    old_log = graph.edges[: counts.logged]
    counts.logged = counts.edges = counts.pairs = counts.longest_life = 0
    for node in graph.nodes[: counts.slots]:
        node.first_out = node.first_in = NONE
        node.edges_in = 0
    for edge in old_log:  # each is added again at its own place or an earlier one
        if edge.expiry >= counts.now:
            add_edge(updater, edge.source, edge.target, edge.born, edge.expiry)
