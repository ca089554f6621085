"""A log of the stream's edges, with which a graph can jump ahead to any recent step.

A graph that jumps never sees the edges that came and went in between. Two things depend on those
edges, so the log settles them: the rank of each node, and whether an edge is a repeat that a graph
would leave out.

A node's *rank* is its order of joining the live graph. A *pair* is a source and a target, and its
*longest* edge is the one that expires last. A *repeat* expires no later than an earlier edge of its
pair. The *log* is the array of edges in order of arrival. An edge is live from the step at which it
is *born* to its *expiry*, inclusive. A *label id* is the small integer for a node's name.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import GraphUpdater, add_edge, join, pair_cell, tick
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.constants import NONE

RANKED_EDGE = fields(
    born=np.int64,
    expiry=np.int64,
    source=np.int32,  # a label id, as is the target
    target=np.int32,
    source_rank=np.int64,  # a node keeps its rank for as long as it has a live edge
    target_rank=np.int64,
)
# A node's latest stay in the live graph: the last step of that stay, and its rank during it.
LIFE = fields(last_expiry=np.int64, rank=np.int64)
HISTORY_COUNTS = fields(
    logged=np.int64,  # edges in the log
    joined=np.int64,  # nodes that have joined so far, and so the next rank
    keeps_repeats=np.bool_,
)
_SOURCE_COLUMN = 0
_TARGET_COLUMN = 1


@by_reference
class History(NamedTuple):
    """A log of exactly the edges that a graph would add, with the ranks that it would give."""

    edges: Array  # a RANKED_EDGE for each, in order of arrival
    lives: Array  # by label id: a LIFE
    longest_edge: Array  # a hash table from pairs to the log. It is unused if repeats are kept.
    counts: Record


@entry
def log_arrivals(history: History, arrivals: Array) -> None:
    """Append these edges to the log, apart from any repeats that are not kept."""
    edges = history.edges
    counts = history.counts
    for arrival in arrivals:
        source_rank = _extend_life(history.lives, counts, arrival.source, arrival)
        target_rank = _extend_life(history.lives, counts, arrival.target, arrival)
        if counts.keeps_repeats or _try_to_become_longest(history, arrival):
            edge = edges[counts.logged]
            edge.born = arrival.born
            edge.expiry = arrival.expiry
            edge.source = arrival.source
            edge.target = arrival.target
            edge.source_rank = source_rank
            edge.target_rank = target_rank
            counts.logged += 1


@inline
def _try_to_become_longest(history: History, arrival: Record) -> bool:
    """Make an arrival its pair's longest edge if it outlives the others. Return whether it did.

    `longest_edge` then points at the log's next place, where the caller must write the edge.
    """
    cell = pair_cell(history.longest_edge, history.edges, arrival.source, arrival.target)
    rival = history.longest_edge[cell]  # its place in the log, or NONE if the pair has no edge
    if rival != NONE and history.edges[rival].expiry >= arrival.expiry:
        return False
    history.longest_edge[cell] = history.counts.logged
    return True


@entry
def rank_ends(lives: Array, counts: Record, arrivals: Array, ranks: Array) -> None:
    """Put the ranks of each edge's source and target in a row of `ranks`, and log nothing.

    `lives` and `counts` are brought up to date, as by `log_arrivals`.
    """
    for row in range(len(arrivals)):
        arrival = arrivals[row]
        ranks[row, _SOURCE_COLUMN] = _extend_life(lives, counts, arrival.source, arrival)
        ranks[row, _TARGET_COLUMN] = _extend_life(lives, counts, arrival.target, arrival)


@inline
def _extend_life(lives: Array, counts: Record, label_id: int, arrival: Record) -> int:
    """Extend a node's life to cover an arriving edge, and return the node's rank.

    A node that was not live joins the graph, and gets the next rank.
    """
    life = lives[label_id]
    is_joining = life.last_expiry < arrival.born
    if is_joining:
        life.rank = counts.joined
        counts.joined += 1
    life.last_expiry = max(life.last_expiry, arrival.expiry)
    return life.rank


@entry
def index_pairs(history: History) -> None:
    """Point an empty `longest_edge` at each pair's last edge in the log.

    The log must have no repeats, so that a pair's last edge is its longest.
    """
    for index in range(history.counts.logged):
        edge = history.edges[index]
        cell = pair_cell(history.longest_edge, history.edges, edge.source, edge.target)
        history.longest_edge[cell] = index


@entry
def copy_live(edges: Array, now: int, live: Array) -> int:
    """Copy the edges that have not expired to `live`, and return how many there are."""
    count = 0
    for edge in edges:
        if edge.expiry >= now:
            live[count] = edge
            count += 1
    return count


@entry
def jump(updater: GraphUpdater, now: int, joined: int, missing: Array) -> None:
    """Bring a graph to step `now`, without playing the steps between.

    `missing` has a RANKED_EDGE for each edge that is live at `now` and is not yet in the graph.
    `joined` is the number of nodes that have joined by `now`.
    """
    tick(updater, now)  # which drops the edges that have expired
    nodes = updater.graph.nodes
    for edge in missing:
        source = join(updater, edge.source)
        target = join(updater, edge.target)
        # `join` cannot know of the nodes that came and went, so take the ranks from the log.
        nodes[source].rank = edge.source_rank
        nodes[target].rank = edge.target_rank
        add_edge(updater, source, target, edge.born, edge.expiry)
    updater.graph.counts.joined = joined
