"""The memory that sieves live in: making it, growing it, and clearing and copying sieves in it.

A *pool* has a *row* for each sieve. A sieve has a *mark* for each node, in one *layer* for each
number of hops to spare, and a bit of each mark for each of its sets. Marks are zero outside the
sieve's view. While that view is small the sieve lists the nodes that it has *touched*, so that the
cost of clearing or copying it follows the view and not the live graph.

A sieve's *head* is the record of its single values. A *pass* goes over every node that may have a
mark. `state` describes the records, and the *undo log* in which changed marks are saved.

A node's *slot* is its place in the graph's arrays, and `counts.slots` is above every slot in use.
A sieve that does not list its touched nodes has the `touched_count` NOT_LISTED.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import WORD_BITS, new_byte_weights
from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, GraphUpdater
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.state import (
    COMPONENT,
    GAINS_MEMO,
    GROWTH,
    HEAD,
    MARK,
    NOT_LISTED,
    PIVOT,
    SAVED_MARK,
    SEED_SET,
    SET_BITS,
    SPREAD_MEMO,
    TALLY,
    VISIT,
    EdgeScratch,
    Pool,
    Scratch,
    Sieve,
    in_layer,
    mark_to_edit,
    sieve_at,
)
from tdn_ray.model.arrays import Array, new_record, zeros_on_small_pages
from tdn_ray.model.constants import FOREVER, NONE, SETS_PER_SHARD


@by_reference
class Workspace(NamedTuple):
    """The live graph, with a pool of sieves and scratch space that are large enough for it."""

    updater: GraphUpdater
    pool: Pool
    scratch: Scratch
    edge_scratch: EdgeScratch


def new_workspace(store: GraphStore, rows: int, k: int, undo_depth: int) -> Workspace:
    """Return a workspace for `rows` sieves, in which `undo_depth` undo scopes may be nested."""
    layers = store.hops + 1
    return Workspace(
        store.updater,
        _new_pool(rows, layers, store.node_room, k),
        new_scratch(layers, store.node_room, undo_depth),
        _new_edge_scratch(store.edge_room),
    )


def _new_pool(rows: int, layers: int, nodes: int, k: int) -> Pool:
    heads = np.zeros(rows, HEAD)
    heads["k"] = k
    return Pool(
        heads=heads,
        sets=np.zeros((rows, PIVOT + 1), SEED_SET),
        seeds=np.zeros((rows, SETS_PER_SHARD, min(k, nodes)), np.int32),
        marks=zeros_on_small_pages((rows, layers * nodes), MARK),
        # `note_touched` gives up before a list is longer than half the nodes.
        touched=zeros_on_small_pages((rows, nodes // 2), np.dtype(np.int32)),
    )


def new_scratch(layers: int, nodes: int, undo_depth: int) -> Scratch:
    ranking = np.empty(nodes, heap.ENTRY)
    return Scratch(
        visits=np.zeros(layers * nodes, VISIT),
        queue=np.empty(nodes, np.int32),
        found=np.empty(nodes, np.int32),
        ranking=ranking,
        growths=ranking.view(GROWTH),
        components=np.zeros(nodes, COMPONENT),
        temporaries=np.empty((2, nodes), np.int64),
        weights_by_byte=new_byte_weights(),
        gains=np.zeros(WORD_BITS, np.int64),
        undo_log=zeros_on_small_pages((layers * nodes * undo_depth + 1,), SAVED_MARK),
        spread_memo=new_record(SPREAD_MEMO),
        gains_memo=new_record(GAINS_MEMO),
        memo_gains=np.zeros(WORD_BITS, np.int64),
        tally=new_record(TALLY),
    )


def _new_edge_scratch(edges: int) -> EdgeScratch:
    # Filters write an edge before they know whether to count it, so the batch has a spare place.
    return EdgeScratch(batch=np.empty(edges + 1, np.int32), ranking=np.empty(edges, heap.ENTRY))


def resize(workspace: Workspace, store: GraphStore, rows: int = 0) -> Workspace:
    """Return the same sieves, with all the room that the store has, and at least `rows` rows."""
    pool = workspace.pool
    scratch = workspace.scratch
    edge_scratch = workspace.edge_scratch
    old_rows = len(pool.heads)
    old_node_room = len(scratch.queue)
    if rows > old_rows or store.node_room > old_node_room:
        pool = _grown_pool(pool, store, max(rows, old_rows), old_node_room)
    if store.node_room > old_node_room:
        scratch = _grown_scratch(scratch, store, old_node_room)
    if store.edge_room != len(edge_scratch.ranking):
        edge_scratch = _new_edge_scratch(store.edge_room)
    return Workspace(store.updater, pool, scratch, edge_scratch)


def _grown_pool(old: Pool, store: GraphStore, rows: int, old_node_room: int) -> Pool:
    """Return a larger pool. Unwritten pages cost no memory, so only what is in use is copied."""
    pool = _new_pool(rows, store.hops + 1, store.node_room, k=int(old.heads["k"][0]))
    old_rows = len(old.heads)
    pool.heads[:old_rows] = old.heads
    pool.sets[:old_rows] = old.sets
    most_seeds = old.sets["size"].max()
    pool.seeds[:old_rows, :, :most_seeds] = old.seeds[:, :, :most_seeds]

    touched_counts = pool.heads["touched_count"]
    touched_counts[touched_counts > 0] = NOT_LISTED  # their lists are not copied

    used_slots = min(old_node_room, store.updater.graph.counts["slots"])
    old_layers = old.marks.reshape(-1, old_node_room)[:, :used_slots]  # of all the rows in turn
    new_layers = pool.marks.reshape(-1, store.node_room)
    for layer, marks in enumerate(old_layers):
        # A layer that is all zeros is not copied, so that its new pages stay unwritten.
        if any(marks[field].any() for field in marks.dtype.names):
            new_layers[layer, :used_slots] = marks
    return pool


def _grown_scratch(old: Scratch, store: GraphStore, old_node_room: int) -> Scratch:
    """Return larger scratch space, with the old one's tally and undo log."""
    layers = store.hops + 1
    # The log has a place for each mark at each depth, so its length gives the depth back.
    undo_depth = len(old.undo_log) // (layers * old_node_room)
    scratch = new_scratch(layers, store.node_room, undo_depth)._replace(tally=old.tally)

    # A saved mark's place depends on the length of a layer, which has changed.
    size = old.tally["undo_size"]
    scratch.undo_log[:size] = old.undo_log[:size]
    saved_layers, saved_nodes = np.divmod(old.undo_log["place"][:size], old_node_room)
    scratch.undo_log["place"][:size] = saved_layers * store.node_room + saved_nodes
    return scratch


@inline
def note_touched(graph: Graph, sieve: Sieve, batch: Array) -> None:
    """List the ends of new edges as touched, until a pass over every node would be as quick."""
    head = sieve.head
    # NOT_LISTED is above any count, so a sieve that has stopped listing returns here too.
    if head.touched_count + 2 * len(batch) > graph.counts.slots // 2:
        head.touched_count = NOT_LISTED
        return
    for edge_index in batch:
        sieve.touched[head.touched_count] = graph.edges[edge_index].source
        sieve.touched[head.touched_count + 1] = graph.edges[edge_index].target
        head.touched_count += 2


@inline
def _begin_pass(graph: Graph, sieve: Sieve, scratch: Scratch) -> int:
    """Return the length of a pass over the nodes that may have marks, and count it as work."""
    length = min(sieve.head.touched_count, graph.counts.slots)  # NOT_LISTED is above any count
    scratch.tally.work += length
    return length


@inline
def _node_in_pass(sieve: Sieve, position: int) -> int:
    """Return the node at this position of a pass. With no list, a pass takes every node."""
    return position if sieve.head.touched_count == NOT_LISTED else sieve.touched[position]


@kernel
def clear(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    """Leave a sieve with no sets and an empty view. It will not list the nodes that it touches."""
    for layer in range(graph.counts.hops + 1):
        for position in range(_begin_pass(graph, sieve, scratch)):
            mark = sieve.marks[in_layer(graph, _node_in_pass(sieve, position), layer)]
            mark.cover = mark.others_bound = mark.slack = 0

    head = sieve.head
    head.born_by = FOREVER
    head.until = FOREVER + 1  # no edge lives so long
    head.active_sets = head.open_sets = head.unit_sets = head.used_bits = 0
    head.delta = head.first_index = head.beyond_index = 0
    head.next_delta = FOREVER
    head.pivot = NONE
    head.lead = head.effort = 0
    head.touched_count = NOT_LISTED
    head.is_final = False
    sieve.sets[PIVOT].value = 0


@inline
def dropped_bits(sieve: Sieve) -> int:
    """Return the bits of sets that have been dropped, but that marks may still carry."""
    return sieve.head.used_bits & ~sieve.head.active_sets & SET_BITS


@kernel
def clear_dropped(graph: Graph, sieve: Sieve, scratch: Scratch) -> None:
    """Take the bits of dropped sets off all marks, so that new sets can have them."""
    dropped = dropped_bits(sieve)
    for position in range(_begin_pass(graph, sieve, scratch)):
        node = _node_in_pass(sieve, position)
        if sieve.marks[node].cover & dropped:  # layer 0 has every bit that the others have
            for layer in range(graph.counts.hops + 1):
                mark_to_edit(sieve.marks, scratch, in_layer(graph, node, layer)).cover &= ~dropped
    sieve.head.used_bits &= ~dropped


@inline
def copy_sieve(graph: Graph, pool: Pool, scratch: Scratch, source: int, target: int) -> None:
    """Copy the whole sieve in row `source` over the one in row `target`."""
    original = sieve_at(pool, source)
    copy = sieve_at(pool, target)
    count = _begin_pass(graph, original, scratch)
    if original.head.touched_count == NOT_LISTED:
        for layer in range(graph.counts.hops + 1):
            layer_start = in_layer(graph, 0, layer)
            copy_items(copy.marks, layer_start, original.marks, layer_start, count)
    else:  # only the listed nodes' marks are copied, so the target's old marks must go first
        clear(graph, copy, scratch)
        copy_items(copy.touched, 0, original.touched, 0, count)
        for layer in range(graph.counts.hops + 1):
            layer_start = in_layer(graph, 0, layer)
            for node in original.touched[:count]:
                copy.marks[layer_start + node] = original.marks[layer_start + node]
    copy_sets(pool, source, target)
    copy_seeds(pool, source, target)


@inline
def copy_sets(pool: Pool, source: int, target: int) -> None:
    """Copy a row's head and the records of its sets, without their seeds or the marks."""
    pool.heads[target] = pool.heads[source]
    for bit in each_bit(pool.heads[source].active_sets | (1 << PIVOT)):
        pool.sets[target, bit] = pool.sets[source, bit]


@kernel
def copy_seeds(pool: Pool, source: int, target: int) -> None:
    for bit in each_bit(pool.heads[source].active_sets):
        for position in range(pool.sets[source, bit].size):
            pool.seeds[target, bit, position] = pool.seeds[source, bit, position]
