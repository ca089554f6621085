"""Random: k live candidates, drawn afresh for every answer.

The candidates are kept in the order of `list_nodes`, so that the nth is found quickly. A *mention*
is one end of an edge in the log: 2i is the source of edge i, and 2i + 1 its target. A node's place
in the order is that of its first mention by a live edge.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_wanted_answer
from tdn_ray.kernels.rng import below, new_rng, reseed
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.scoring import answer_with
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_COUNTS = fields(edges=np.int64, firsts=np.int64)  # taken from the log so far, and in the heap


@by_reference
class NodeOrder(NamedTuple):
    is_first: Array  # a Fenwick tree that counts the first mentions, each at its place plus 1
    next_mention: Array  # by mention: the next one of the same node
    last_mention: Array  # by node; NONE if it has no first mention
    firsts: Array  # a heap of the first mentions, by expiry
    counts: Record


def new_order(edges: int, nodes: int) -> NodeOrder:
    """It is good until the log is compacted, or grows past this many edges."""
    return NodeOrder(
        np.zeros(2 * edges + 1, np.int32),
        np.empty(2 * edges, np.int32),
        np.full(nodes, NONE, np.int32),
        np.empty(nodes, heap.ENTRY),
        new_record(_COUNTS),
    )


@kernel
def update(graph: Graph, order: NodeOrder) -> None:
    """Allow for the edges that have expired and arrived since the last update."""
    counts, now = order.counts, graph.counts.now
    while counts.firsts and order.firsts[0].key < now:
        mention, node = order.firsts[0].tie, order.firsts[0].item
        counts.firsts = heap.pop(order.firsts, counts.firsts)
        _count(order, mention, -1)
        while mention != NONE and graph.edges[mention >> 1].expiry < now:
            mention = order.next_mention[mention]
        if mention == NONE:
            order.last_mention[node] = NONE
        else:
            _make_first(graph, order, mention, node)
    for mention in range(2 * counts.edges, 2 * graph.counts.logged):
        edge = graph.edges[mention >> 1]
        node = edge.target if mention & 1 else edge.source
        if edge.expiry >= now and graph.nodes[node].is_candidate:
            if order.last_mention[node] == NONE:
                _make_first(graph, order, mention, node)
            else:
                order.next_mention[order.last_mention[node]] = mention
            order.next_mention[mention], order.last_mention[node] = NONE, mention
    counts.edges = graph.counts.logged


@inline
def _make_first(graph: Graph, order: NodeOrder, mention: int, node: int) -> None:
    expiry, counts = graph.edges[mention >> 1].expiry, order.counts
    counts.firsts = heap.push(order.firsts, counts.firsts, expiry, mention, node)
    _count(order, mention, 1)


@inline
def _count(order: NodeOrder, mention: int, change: int) -> None:
    cell = mention + 1
    while cell < len(order.is_first):
        order.is_first[cell] += change
        cell += cell & -cell


@kernel
def nth_candidate(graph: Graph, order: NodeOrder, place: int) -> int:
    tree, mention = order.is_first, 0
    for height in range(bit_length(len(tree)) - 1, -1, -1):
        cell = mention + (1 << height)
        if cell < len(tree) and tree[cell] <= place:
            mention, place = cell, place - tree[cell]
    edge = graph.edges[mention >> 1]
    return edge.target if mention & 1 else edge.source


@entry
def _track(workspace: Workspace, order: NodeOrder, rng: Record, cursor: PieceCursor) -> None:
    graph, scratch = workspace.updater.graph, workspace.scratch
    while next_wanted_answer(workspace.updater, cursor, scratch.tally.oracle_calls) != NONE:
        update(graph, order)
        reseed(rng, graph.counts.now)
        size = min(workspace.pool.heads[0].k, graph.counts.candidates)
        _shuffle_front(scratch, rng, size, graph.counts.candidates)
        for position in range(size):
            scratch.found[position] = nth_candidate(graph, order, scratch.found[position])
        answer_with(workspace, scratch.found[:size], cursor)


@inline
def _shuffle_front(scratch: Scratch, rng: Record, size: int, count: int) -> None:
    """Put in `scratch.found` the first `size` of the numbers below `count`, by Fisher and Yates."""
    numbers, stamp = scratch.found, new_stamp(scratch)
    for position in range(size):
        drawn = position + below(rng, count - position)
        for place in (position, drawn):
            if scratch.visits[place].stamp != stamp:  # the array is filled only where it is used
                scratch.visits[place].stamp, numbers[place] = stamp, place
        numbers[position], numbers[drawn] = numbers[drawn], numbers[position]


class RandomSeeds(Algorithm):
    def _run(self, cursor: PieceCursor) -> None:
        edges = int(self.store.updater.graph.counts["logged"]) + len(cursor.arrivals)
        order = new_order(edges, self.store.node_room)
        _track(self.workspace, order, new_rng(self.settings.random_seed), cursor)
