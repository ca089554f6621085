"""Random: k live candidates, drawn afresh for every answer.

A *candidate* is a node that may be a seed. The candidates are kept in an order that depends only on
the live edges, and in which the nth is found quickly. The *log* is `graph.edges`, which lists edges
as they arrive. A *mention* is one end of an edge in the log: 2i is the source of edge i, and 2i + 1
its target. A node's place in the order is that of its first mention by a live edge.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer
from tdn_ray.kernels.rng import below, new_rng, reseed
from tdn_ray.kernels.sieve.reach import new_stamp
from tdn_ray.kernels.sieve.scoring import answer_with
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import NONE

_COUNTS = fields(
    edges_taken=np.int64,  # from the log so far
    heap_size=np.int64,  # of `firsts`
)


@by_reference
class NodeOrder(NamedTuple):
    """The live candidates, in the order of their first mentions."""

    tree: Array  # a Fenwick tree that counts the first mentions. Mention m is in cell m + 1.
    next_mention: Array  # by mention: the next one of the same node, or NONE
    last_mention: Array  # by node; NONE if it has no first mention
    firsts: Array  # a heap of the first mentions: the key is the expiry, the tie the mention
    counts: Record


def _new_order(edge_room: int, node_room: int) -> NodeOrder:
    """Make an empty order. It is good until the log is compacted, or outgrows `edge_room`."""
    mentions = 2 * edge_room
    return NodeOrder(
        tree=np.zeros(mentions + 1, np.int32),
        next_mention=np.empty(mentions, np.int32),
        last_mention=np.full(node_room, NONE, np.int32),
        firsts=np.empty(node_room, heap.ENTRY),
        counts=new_record(_COUNTS),
    )


@kernel
def _drop_expired(graph: Graph, order: NodeOrder) -> None:
    """Move each node whose first mention has expired to its next live one, or out of the order."""
    counts = order.counts
    now = graph.counts.now
    while counts.heap_size and order.firsts[0].key < now:
        mention = order.firsts[0].tie
        node = order.firsts[0].item
        counts.heap_size = heap.pop(order.firsts, counts.heap_size)
        _add_to_tree(order, mention, -1)
        while mention != NONE and graph.edges[mention >> 1].expiry < now:
            mention = order.next_mention[mention]
        if mention == NONE:
            order.last_mention[node] = NONE
        else:
            _make_first(graph, order, mention, node)


@kernel
def _take_arrivals(graph: Graph, order: NodeOrder) -> None:
    """Take in the live edges logged since the last call, and their mentions of candidates."""
    now = graph.counts.now
    for mention in range(2 * order.counts.edges_taken, 2 * graph.counts.logged):
        edge = graph.edges[mention >> 1]
        node = edge.target if mention & 1 else edge.source
        if edge.expiry >= now and graph.nodes[node].is_candidate:
            previous = order.last_mention[node]
            if previous == NONE:
                _make_first(graph, order, mention, node)
            else:
                order.next_mention[previous] = mention
            order.next_mention[mention] = NONE
            order.last_mention[node] = mention
    order.counts.edges_taken = graph.counts.logged


@inline
def _make_first(graph: Graph, order: NodeOrder, mention: int, node: int) -> None:
    """Record this as the node's first mention, in the heap and in the tree."""
    expiry = graph.edges[mention >> 1].expiry
    counts = order.counts
    counts.heap_size = heap.push(order.firsts, counts.heap_size, expiry, mention, node)
    _add_to_tree(order, mention, 1)


@inline
def _add_to_tree(order: NodeOrder, mention: int, change: int) -> None:
    """Add `change` to each cell of the Fenwick tree that counts this mention."""
    cell = mention + 1
    while cell < len(order.tree):
        order.tree[cell] += change
        cell += cell & -cell  # its lowest set bit


@kernel
def _nth_candidate(graph: Graph, order: NodeOrder, place: int) -> int:
    """Return the node at this place in the order, counting from 0.

    It goes down the Fenwick tree, to the last mention with just `place` first mentions before it.
    """
    tree = order.tree
    mention = 0
    left_to_pass = place
    for height in range(bit_length(len(tree)) - 1, -1, -1):
        cell = mention + (1 << height)
        if cell < len(tree) and tree[cell] <= left_to_pass:
            left_to_pass -= tree[cell]
            mention = cell
    edge = graph.edges[mention >> 1]
    return edge.target if mention & 1 else edge.source


@entry
def _track(workspace: Workspace, order: NodeOrder, rng: Record, cursor: PieceCursor) -> None:
    """Play the piece, and draw seeds at each answer."""
    graph = workspace.updater.graph
    scratch = workspace.scratch
    while next_answer(workspace.updater, cursor, scratch.tally.oracle_calls) != NONE:
        _drop_expired(graph, order)
        _take_arrivals(graph, order)
        reseed(rng, graph.counts.now)  # so that no draw depends on an earlier answer
        size = min(workspace.pool.heads[0].k, graph.counts.candidates)
        # Draw places in the order, and then replace each place with the node that is there.
        _shuffle_front(scratch, rng, size, graph.counts.candidates)
        for position in range(size):
            scratch.found[position] = _nth_candidate(graph, order, scratch.found[position])
        answer_with(workspace, scratch.found[:size], cursor)


@inline
def _shuffle_front(scratch: Scratch, rng: Record, size: int, limit: int) -> None:
    """Put `size` distinct random numbers below `limit` at the front of `scratch.found`.

    These are the first rounds of a Fisher-Yates shuffle of all those numbers. To save filling the
    whole array, a place gets its starting number when it is first used. A stamp in `scratch.visits`
    says which places have been filled.
    """
    numbers = scratch.found
    stamp = new_stamp(scratch)
    for position in range(size):
        drawn = position + below(rng, limit - position)
        for place in (position, drawn):
            if scratch.visits[place].stamp != stamp:
                scratch.visits[place].stamp = stamp
                numbers[place] = place
        numbers[position], numbers[drawn] = numbers[drawn], numbers[position]


class RandomSeeds(CursorAlgorithm):
    """Answers with k live candidates, drawn at random."""

    def _run(self, cursor: PieceCursor) -> None:
        edge_room = int(self.store.updater.graph.counts["logged"]) + len(cursor.arrivals)
        order = _new_order(edge_room, self.store.node_room)
        _track(self.workspace, order, new_rng(self.settings.random_seed), cursor)
