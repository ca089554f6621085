"""The anchored tracker: greedy once a block, and the paper's sieves for what changes within it.

An edge's expiry is known when it arrives, so nothing is ever deleted. Greedy runs on the edges
that live through a whole block. The rest are fed on the way down a binary tree over the block's
steps, each at the highest node that it lives through, and undone on the way up. At a leaf the view
is the live graph. docs/algorithms.md has the argument for the bound.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm
from tdn_ray.algorithms.state import State
from tdn_ray.kernels import heap
from tdn_ray.kernels.bits import bit_length
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, list_expiring
from tdn_ray.kernels.graph.piece_cursor import (
    PieceCursor,
    close_answer,
    due_answer,
    next_step,
    play_until,
)
from tdn_ray.kernels.sieve.admission import admit, extend_cover, offer, propose_best
from tdn_ray.kernels.sieve.bounds import raise_bounds, recompute_bounds
from tdn_ray.kernels.sieve.greedy import GREEDY, answer_greedily, pick_greedily
from tdn_ray.kernels.sieve.state import begin_undoable, copy_sets, open_set, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import Workspace, resize
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.sentinels import FOREVER, NONE
from tdn_ray.model.thresholds import SETS_PER_SHARD

_TALLEST = 40  # a block has at most 2^40 steps
_EXPIRING_SHARE = 24  # at most one in this many of the edges live at its start expires in it
_ARRIVING_SHARE = 12  # and it ends early once arrivals pass one in this many
_SMALL_GRAPH = 100  # edges; up to here greedy is cheap, and one edge can matter much
_WORKING_ROW, _FALLBACK_ROW, _FIRST_SAVED_ROW = 0, 1, 2

BLOCK = fields(
    start=np.int64,
    height=np.int64,  # it has 2^height steps
    room=np.int64,  # how many more edges may arrive in it
    last_answer=np.int64,  # answered here or by another actor
    leaf=np.int64,  # the step whose view the sieves have; NONE before greedy has run
    is_ours=np.int64,  # NONE until its first answer
    depth=np.int64,  # frames in use
    epsilon=np.float64,
)
FRAME = fields(height=np.int64, undo_point=np.int64)  # a tree node at which edges were fed
# The fields that are the small state, by their names in checkpoints.
_STORED = {"start": "start", "height": "height", "room": "room", "last_report": "last_answer"}


@by_reference
class Tree(NamedTuple):
    block: Record
    frames: Array  # from the root down
    gains: Array  # of greedy's picks


@entry
def _track(workspace: Workspace, tree: Tree, cursor: PieceCursor) -> None:
    updater, block, counts = workspace.updater, tree.block, workspace.updater.graph.counts
    while next_step(cursor) != FOREVER:
        # Blocks start on time even in a silence, so that they do not depend on when we answer.
        due_to_end = block.start + (1 << block.height)
        first_fresh = play_until(updater, cursor, min(next_step(cursor), due_to_end))
        block.room -= counts.logged - first_fresh
        if counts.now == due_to_end or block.room < 0:
            _start_block(updater.graph, block, workspace.scratch.gains)
        answer = due_answer(updater, cursor)
        if answer != NONE:
            # Among actors, a block goes whole to the one that is assigned its first answer.
            if block.is_ours == NONE:
                block.is_ours = cursor.answers[answer].wanted
            if block.is_ours:
                _answer(workspace, tree, cursor)
            block.last_answer = counts.now
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)


@kernel
def _start_block(graph: Graph, block: Record, by_life: Array) -> None:
    """Begin the longest block in which few of the live edges expire."""
    edges, now = graph.counts.edges, graph.counts.now
    for height in range(len(by_life)):
        by_life[height] = 0
    for position in range(edges):
        by_life[bit_length(graph.expiring[position].key - now + 1)] += 1
    height = expiring = 0
    while height < _TALLEST and expiring + by_life[height + 1] <= edges // _EXPIRING_SHARE:
        height += 1
        expiring += by_life[height]
    room = max(0, edges - _SMALL_GRAPH) // _ARRIVING_SHARE
    block.start, block.height, block.room, block.leaf = now, height, room, NONE
    block.is_ours = NONE


@inline
def _answer(workspace: Workspace, tree: Tree, cursor: PieceCursor) -> None:
    graph, block = workspace.updater.graph, tree.block
    if block.leaf == NONE:
        _anchor(workspace, tree)
        _descend(workspace, tree, block.height)
    else:
        _descend(workspace, tree, _ascend(workspace, tree))
    block.leaf = graph.counts.now
    propose_best(graph, sieve_at(workspace.pool, _WORKING_ROW), cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    if answer.spread < (0.5 - block.epsilon) * answer.upper_bound:
        workspace.scratch.tally.undo_scope = 0
        fallback = sieve_at(workspace.pool, _FALLBACK_ROW)
        answer_greedily(graph, fallback, workspace.scratch, tree.gains, cursor)


@kernel
def _anchor(workspace: Workspace, tree: Tree) -> None:
    """Run greedy at the root. Its picks with gain >= a threshold are a sieve for that threshold."""
    graph, sieve, scratch = (
        workspace.updater.graph,
        sieve_at(workspace.pool, _WORKING_ROW),
        workspace.scratch,
    )
    block, k, calls = tree.block, sieve.head.k, scratch.tally.oracle_calls
    scratch.tally.undo_scope = scratch.tally.undo_size = block.depth = 0
    last_step = block.start + (1 << block.height) - 1
    pick_greedily(graph, sieve, scratch, block.start, last_step, tree.gains)
    if block.last_answer >= block.start:  # this work has been counted once already
        scratch.tally.oracle_calls = calls
    picks = sieve.sets[GREEDY]
    # Up to the last pick's gain, a sieve would be greedy's set again.
    threshold = tree.gains[k - 1] + 1 if picks.size == k else 2
    threshold = max(threshold, picks.value // (2 * k))
    growth = 1 + max(block.epsilon, 0.05)  # so that a word has bits enough
    for bit in range(GREEDY + 1, SETS_PER_SHARD):
        open_set(sieve, bit, threshold, bit)
        if threshold * k >= 2 * picks.value:
            break
        threshold = max(threshold + 1, int(threshold * growth))
    bits = sieve.head.active & ~(1 << GREEDY)
    for position in range(picks.size):
        while bits and sieve.sets[bit_length(bits) - 1].threshold > tree.gains[position]:
            bits ^= 1 << (bit_length(bits) - 1)
        if bits:
            admit(graph, sieve, scratch, sieve.seeds[GREEDY, position], bits)


@inline
def _ascend(workspace: Workspace, tree: Tree) -> int:
    """Undo the tree nodes that do not hold this step. Returns the height of the next one up."""
    block, depth = tree.block, tree.block.depth
    shared = _shared_height(block, block.leaf, workspace.updater.graph.counts.now)
    while depth and tree.frames[depth - 1].height < shared:
        depth -= 1
    if depth < block.depth:
        undo(workspace.pool.marks[_WORKING_ROW], workspace.scratch, tree.frames[depth].undo_point)
        copy_sets(workspace.pool, _FIRST_SAVED_ROW + depth, _WORKING_ROW)
        block.depth = depth
    return shared


@kernel
def _descend(workspace: Workspace, tree: Tree, top: int) -> None:
    """Feed the live edges that do not live through this step's tree node of height `top`."""
    graph, sieve, scratch = (
        workspace.updater.graph,
        sieve_at(workspace.pool, _WORKING_ROW),
        workspace.scratch,
    )
    block, batch, waiting = tree.block, workspace.edge_scratch.batch, workspace.edge_scratch.ranking
    count, heights = _list_waiting(workspace, block, top)
    uncounted = _shared_height(block, block.last_answer, graph.counts.now)
    while heights:
        height = bit_length(heights) - 1
        heights ^= 1 << height
        size = 0
        for position in range(count):
            batch[size] = waiting[position].item
            size += waiting[position].key == height
        copy_sets(workspace.pool, _WORKING_ROW, _FIRST_SAVED_ROW + block.depth)
        frame, calls = tree.frames[block.depth], scratch.tally.oracle_calls
        frame.height, frame.undo_point = height, begin_undoable(scratch)
        block.depth += 1
        sieve.head.born_by = _first_step(block, graph.counts.now, height)
        sieve.head.until, sieve.head.effort = sieve.head.born_by + (1 << height) - 1, 0
        extend_cover(graph, sieve, scratch, batch[:size])
        if raise_bounds(graph, sieve, scratch, batch[:size]) == NONE:
            recompute_bounds(graph, sieve, scratch)
        offer(graph, sieve, scratch, batch[:size])
        if height >= uncounted:
            scratch.tally.oracle_calls = calls


@inline
def _list_waiting(workspace: Workspace, block: Record, top: int) -> tuple[int, int]:
    """List those edges with the height at which each is fed. Returns a count and a bit a height."""
    graph, found, now = (
        workspace.updater.graph,
        workspace.edge_scratch.batch,
        workspace.updater.graph.counts.now,
    )
    first = _first_step(block, now, top)
    last = first + (1 << top) - 1
    count, heights = list_expiring(graph, last, found), 0
    index = graph.counts.logged - 1
    while index >= 0 and graph.edges[index].born > first:
        found[count] = index
        count += graph.edges[index].expiry >= last
        index -= 1
    for position in range(count):
        edge, height = graph.edges[found[position]], top
        if edge.born > first:
            height = _shared_height(block, edge.born - 1, now) - 1
        if edge.expiry < last:
            height = min(height, _shared_height(block, edge.expiry + 1, now) - 1)
        heap.put(workspace.edge_scratch.ranking[position], height, 0, found[position])
        heights |= 1 << height
    return count, heights


@inline
def _shared_height(block: Record, step: int, other: int) -> int:
    """The height of the lowest tree node that holds both steps; 64 if one is before the block."""
    return bit_length((step - block.start) ^ (other - block.start))


@inline
def _first_step(block: Record, step: int, height: int) -> int:
    return block.start + ((step - block.start) >> height << height)


class Anchored(Algorithm):
    """Its state is the block alone: the sieves are rebuilt from the live edges."""

    undo_depth = _TALLEST

    def _resume(self, state: State) -> None:
        self.workspace = resize(self.workspace, self.store, _FIRST_SAVED_ROW + _TALLEST)
        self._block, self._frames = new_record(BLOCK), np.zeros(_TALLEST, FRAME)
        self._block["leaf"] = self._block["is_ours"] = NONE
        self._block["epsilon"] = self.settings.epsilon
        for name, field in _STORED.items():
            self._block[field] = state.get(name, 0)

    def _run(self, cursor: PieceCursor) -> None:
        gains = np.empty(cursor.seeds.shape[1], np.int64)
        _track(self.workspace, Tree(self._block, self._frames, gains), cursor)

    def export(self) -> State:
        return {name: int(self._block[field]) for name, field in _STORED.items()}
