"""The stream's edges with all that depends on the past worked out, but with no adjacency lists.

From it a graph can jump to any recent step, without the edges that came and went in between.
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
    source=np.int32,
    target=np.int32,
    source_rank=np.int64,  # a node keeps its rank for as long as it has a live edge
    target_rank=np.int64,
)
LIFE = fields(last_expiry=np.int64, rank=np.int64)
HISTORY_COUNTS = fields(logged=np.int64, joined=np.int64, keeps_repeats=np.bool_)


@by_reference
class History(NamedTuple):
    edges: Array  # those that a graph would add, in order of arrival
    lives: Array  # by label id
    longest_edge: Array  # as in a GraphUpdater, but by label ids. Unused if repeats are kept.
    counts: Record


@entry
def record(history: History, arrivals: Array) -> None:
    edges, counts = history.edges, history.counts
    for arrival in arrivals:
        source_rank = _rank(history.lives, counts, arrival.source, arrival)
        target_rank = _rank(history.lives, counts, arrival.target, arrival)
        if counts.keeps_repeats or _takes_over_pair(history, arrival):
            edge = edges[counts.logged]
            edge.born, edge.expiry = arrival.born, arrival.expiry
            edge.source, edge.source_rank = arrival.source, source_rank
            edge.target, edge.target_rank = arrival.target, target_rank
            counts.logged += 1


@inline
def _takes_over_pair(history: History, arrival: Record) -> bool:
    """If it outlives its pair's edges, the next place in the log becomes the pair's longest."""
    cell = pair_cell(history.longest_edge, history.edges, arrival.source, arrival.target)
    rival = history.longest_edge[cell]
    if rival != NONE and history.edges[rival].expiry >= arrival.expiry:
        return False
    history.longest_edge[cell] = history.counts.logged
    return True


@entry
def rank_ends(lives: Array, counts: Record, arrivals: Array, ranks: Array) -> None:
    """Put the ranks of each edge's source and target in a row of `ranks`."""
    for index in range(len(arrivals)):
        arrival = arrivals[index]
        ranks[index, 0] = _rank(lives, counts, arrival.source, arrival)
        ranks[index, 1] = _rank(lives, counts, arrival.target, arrival)


@inline
def _rank(lives: Array, counts: Record, label_id: int, arrival: Record) -> int:
    life = lives[label_id]
    if life.last_expiry < arrival.born:
        life.rank = counts.joined
        counts.joined += 1
    life.last_expiry = max(life.last_expiry, arrival.expiry)
    return life.rank


@entry
def index_pairs(history: History) -> None:
    """Fill an empty `longest_edge`."""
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
    """Bring a graph to `now`, given the edges live then that it lacks."""
    tick(updater, now)
    nodes = updater.graph.nodes
    for edge in missing:
        source, target = join(updater, edge.source), join(updater, edge.target)
        nodes[source].rank, nodes[target].rank = edge.source_rank, edge.target_rank
        add_edge(updater, source, target, edge.born, edge.expiry)
    updater.graph.counts.joined = joined
