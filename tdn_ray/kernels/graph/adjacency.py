"""The live graph: edges join when they arrive and leave when they expire."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.constants import NONE

EDGE = fields(
    born=np.int64,
    expiry=np.int64,  # the last step at which it is live
    source=np.int32,
    target=np.int32,
    next_out=np.int32,
    next_in=np.int32,
    previous_out=np.int32,
    previous_in=np.int32,
    rival=np.int32,  # its pair's last edge to expire when it arrived, or NONE
    # Its pair's live interactions, where repeats are kept. It is 0 if another edge outlives it.
    interactions=np.int32,
)
NODE = fields(
    first_out=np.int32,
    first_in=np.int32,
    rank=np.int64,  # order of joining the live graph; it settles every tie
    weight=np.int64,  # what it adds to a spread
    label_id=np.int32,
    edges_in=np.int32,
    is_candidate=np.bool_,  # it may be chosen as a seed
    is_included=np.bool_,  # it is a seed already, and so no candidate
)
LINK = fields(source=np.int32, target=np.int32)
# A heap entry in half the room. An edge's place in the log is both the item and the tie.
EXPIRY_ENTRY = np.dtype(
    {"names": ["key", "tie", "item"], "formats": ["i8", "i4", "i4"], "offsets": [0, 8, 8]}
)
GRAPH_COUNTS = fields(
    now=np.int64,
    logged=np.int64,  # edges in the log, live or not
    edges=np.int64,  # live edges
    pairs=np.int64,  # distinct (source, target) pairs among them
    nodes=np.int64,  # live nodes
    weight=np.int64,  # theirs in all
    heaviest=np.int64,  # no node's weight is more
    candidates=np.int64,  # among them
    hops=np.int64,  # how far a seed reaches; 0 for no limit
    slots=np.int64,  # every live node is below this
    longest_life=np.int64,  # no edge's expiry is further than this from its birth
    joined=np.int64,  # nodes that have joined so far
    keeps_repeats=np.bool_,  # even those that do not extend their pair's life
    ranks_by_id=np.bool_,  # label ids are in order of rank, whatever the order of joining
)


@by_reference
class Graph(NamedTuple):
    """What a traversal needs. Adjacency lists hold exactly the live edges, newest first."""

    edges: Array  # a log in order of arrival; expired edges stay until it is compacted
    nodes: Array
    expiring: Array  # a heap of the live edges, by expiry
    counts: Record
    links: Array  # scratch: two rows, with a LINK for each live edge
    next_links: Array  # scratch: by link, the next with the same source


@by_reference
class GraphUpdater(NamedTuple):
    """The graph with the tables that keep it up to date."""

    graph: Graph
    node_of_id: Array
    attributes: Array  # by label id. If there are none, every node is a candidate of weight 1.
    free_nodes: Array  # a stack of the `slots - nodes` unused slots
    longest_edge: Array  # open addressing: (source, target) -> the pair's last edge to expire


def new_pair_table(edges: int) -> Array:
    return np.full(1 << (3 * edges // 2).bit_length(), NONE, np.int32)


@kernel
def join(updater: GraphUpdater, label_id: int) -> int:
    """The node with this label id, created if it is not live."""
    node = updater.node_of_id[label_id]
    if node != NONE:
        return node
    counts = updater.graph.counts
    if counts.nodes < counts.slots:
        node = updater.free_nodes[counts.slots - counts.nodes - 1]
    else:
        node = counts.slots
        counts.slots += 1
    record = updater.graph.nodes[node]
    record.first_out = record.first_in = NONE
    record.rank = label_id if counts.ranks_by_id else counts.joined
    record.label_id, record.edges_in = label_id, 0
    record.weight = 1
    record.is_candidate = True
    record.is_included = False
    if len(updater.attributes):
        given = updater.attributes[label_id]
        record.weight = given.weight
        record.is_candidate = given.is_candidate
        record.is_included = given.is_included
    counts.joined += 1
    counts.nodes += 1
    counts.weight += record.weight
    counts.heaviest = max(counts.heaviest, record.weight)
    counts.candidates += record.is_candidate
    updater.node_of_id[label_id] = node
    return node


@inline
def _leave_if_isolated(updater: GraphUpdater, node: int) -> None:
    record, counts = updater.graph.nodes[node], updater.graph.counts
    if record.first_out == NONE and record.first_in == NONE:
        updater.node_of_id[record.label_id] = NONE
        updater.free_nodes[counts.slots - counts.nodes] = node
        counts.nodes -= 1
        counts.weight -= record.weight
        counts.candidates -= record.is_candidate


@inline
def _pair_cell(updater: GraphUpdater, source: int, target: int) -> int:
    return pair_cell(updater.longest_edge, updater.graph.edges, source, target)


@inline
def pair_cell(table: Array, edges: Array, source: int, target: int) -> int:
    """The cell of a `longest_edge` table that has this pair, or else the empty one for it."""
    mask = len(table) - 1
    cell = ((source << 32 | target) * 0x2545F4914F6CDD1D >> 32) & mask
    while table[cell] != NONE:
        edge = edges[table[cell]]
        if edge.source == source and edge.target == target:
            break
        cell = (cell + 1) & mask
    return cell


@inline
def is_outlived(edge: Record) -> bool:
    return edge.interactions == 0


@inline
def is_first_of_pair(graph: Graph, edge: Record, until: int) -> bool:
    """Whether it lives until this step, and no earlier edge of its pair does."""
    return edge.expiry >= until and (edge.rival == NONE or graph.edges[edge.rival].expiry < until)


@inline
def interactions_of(updater: GraphUpdater, source: int, target: int) -> int:
    longest, graph = updater.longest_edge[_pair_cell(updater, source, target)], updater.graph
    is_live = longest != NONE and graph.edges[longest].expiry >= graph.counts.now
    return graph.edges[longest].interactions if is_live else 0


@kernel
def add_edge(updater: GraphUpdater, source: int, target: int, born: int, expiry: int) -> None:
    """Add an edge, unless its pair already lives as long and repeats are not kept."""
    graph = updater.graph
    edges, nodes, expiring, counts = graph.edges, graph.nodes, graph.expiring, graph.counts
    cell = _pair_cell(updater, source, target)
    rival = updater.longest_edge[cell]
    extends = edges[rival].expiry if rival != NONE else NONE
    if expiry <= extends and not counts.keeps_repeats:
        return
    index = counts.logged
    counts.logged += 1
    edge = edges[index]
    edge.source, edge.target, edge.born, edge.expiry = source, target, born, expiry
    edge.rival, edge.interactions, interactions = rival, 0, 1
    if extends >= counts.now:
        interactions, edges[rival].interactions = edges[rival].interactions + 1, 0
    else:
        counts.pairs += 1
    if expiry > extends:
        updater.longest_edge[cell] = index
    edges[updater.longest_edge[cell]].interactions = interactions
    edge.next_out, edge.next_in = nodes[source].first_out, nodes[target].first_in
    edge.previous_out = edge.previous_in = NONE
    if edge.next_out != NONE:
        edges[edge.next_out].previous_out = index
    if edge.next_in != NONE:
        edges[edge.next_in].previous_in = index
    nodes[source].first_out = nodes[target].first_in = index
    nodes[target].edges_in += 1
    counts.longest_life = max(counts.longest_life, expiry - born)
    counts.edges = heap.push(expiring, counts.edges, expiry, index, index)


@kernel
def tick(updater: GraphUpdater, step: int) -> None:
    """Move the clock to `step`, removing the edges that expire on the way."""
    graph = updater.graph
    edges, nodes, expiring, counts = graph.edges, graph.nodes, graph.expiring, graph.counts
    counts.now = step
    while counts.edges and expiring[0].key < step:
        edge = edges[expiring[0].item]
        counts.edges = heap.pop(expiring, counts.edges)
        if not is_outlived(edge):
            counts.pairs -= 1
        elif counts.keeps_repeats:
            longest = edges[updater.longest_edge[_pair_cell(updater, edge.source, edge.target)]]
            longest.interactions -= 1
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
        _leave_if_isolated(updater, edge.source)
        _leave_if_isolated(updater, edge.target)


@entry
def load(updater: GraphUpdater, label_ids: Array, arrivals: Array) -> None:
    """Fill an empty graph. Nodes join in the order of `label_ids`."""
    for label_id in label_ids:
        join(updater, label_id)
    for arrival in arrivals:
        source, target = join(updater, arrival.source), join(updater, arrival.target)
        add_edge(updater, source, target, arrival.born, arrival.expiry)


@entry
def compact(updater: GraphUpdater) -> None:
    """Drop the expired edges from the log, and fill an empty `longest_edge` and `expiring`."""
    graph, counts = updater.graph, updater.graph.counts
    logged = counts.logged
    counts.logged = counts.edges = counts.pairs = counts.longest_life = 0
    for node in graph.nodes[: counts.slots]:
        node.first_out, node.first_in, node.edges_in = NONE, NONE, 0
    for edge in graph.edges[:logged]:  # each is added again at its own place or an earlier one
        if edge.expiry >= counts.now:
            add_edge(updater, edge.source, edge.target, edge.born, edge.expiry)
