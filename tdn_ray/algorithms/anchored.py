"""The anchored tracker: greedy once a block, and the paper's sieves for what changes within it.

An edge's expiry is known when it arrives, so nothing is ever deleted. Greedy runs on the edges
that live through a whole block. The rest are fed on the way down a binary tree over the block's
steps, each at the highest node that it lives through, and undone on the way up. At a leaf the view
is the live graph. docs/explanation/algorithms.md has the argument for the bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.algorithms.blocks import (
    TALLEST,
    BlockPlanner,
    block_from,
    has_ended,
    next_start,
    start_block,
    state_of,
)
from tdn_ray.algorithms.state import State
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import bound, entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.piece_cursor import (
    PieceCursor,
    close_answer,
    due_answer,
    next_step,
    play_until,
)
from tdn_ray.kernels.graph.store import CatchUp
from tdn_ray.kernels.graph.views import list_expiring
from tdn_ray.kernels.sieve.admission import admit, offer
from tdn_ray.kernels.sieve.bounds import raise_bounds, recompute_bounds
from tdn_ray.kernels.sieve.greedy import GREEDY, answer_greedily, greedy_bound, pick_greedily
from tdn_ray.kernels.sieve.hop_bounds import sum_paths
from tdn_ray.kernels.sieve.proposals import propose_best
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.rows import copy_sets
from tdn_ray.kernels.sieve.state import Sieve, begin_undoable, in_layer, open_set, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import Workspace, resize
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import FOREVER, NONE, SETS_PER_SHARD

_WORKING_ROW, _FALLBACK_ROW, _FIRST_SAVED_ROW = 0, 1, 2
_DENSE = 2  # links a node, under a hop limit

PATH = fields(
    leaf=np.int64,  # the step whose view the sieves have; NONE before greedy has run in this block
    depth=np.int64,  # frames in use
    epsilon=np.float64,
    root_bound=np.int64,  # greedy's, on the optimum of the root's view
)
FRAME = fields(height=np.int64, undo_point=np.int64)  # a tree node at which edges were fed


@by_reference
class Tree(NamedTuple):
    block: Record
    path: Record
    frames: Array  # from the root down
    gains: Array  # of greedy's picks


@entry
def _track(workspace: Workspace, tree: Tree, expiries: Array, cursor: PieceCursor) -> None:
    """`expiries` are the keys of the graph's heap of live edges."""
    updater, block, counts = workspace.updater, tree.block, workspace.updater.graph.counts
    while next_step(cursor) != FOREVER:
        first_fresh = play_until(updater, cursor, min(next_step(cursor), next_start(block)))
        if has_ended(block, counts.now, counts.logged - first_fresh):
            start_block(block, counts.now, expiries[: counts.edges], workspace.scratch.gains)
            tree.path.leaf = NONE
        if due_answer(updater, cursor) != NONE:
            _answer(workspace, tree, cursor)
            block.last_answer = counts.now
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)


@inline
def _answer(workspace: Workspace, tree: Tree, cursor: PieceCursor) -> None:
    graph, block = workspace.updater.graph, tree.block
    if tree.path.leaf == NONE:
        _anchor(workspace, tree)
        _descend(workspace, tree, block.height)
    else:
        _descend(workspace, tree, _ascend(workspace, tree))
    tree.path.leaf = graph.counts.now
    propose_best(graph, sieve_at(workspace.pool, _WORKING_ROW), cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    if answer.spread < (0.5 - tree.path.epsilon) * answer.upper_bound:
        workspace.scratch.tally.undo_scope = 0
        fallback = sieve_at(workspace.pool, _FALLBACK_ROW)
        answer_greedily(graph, fallback, workspace.scratch, tree.gains, cursor)
    if not tree.path.depth:  # the root's view is the live graph
        answer.upper_bound = min(answer.upper_bound, tree.path.root_bound)


@kernel
def _anchor(workspace: Workspace, tree: Tree) -> None:
    """Run greedy at the root. Its picks with gain >= a threshold are a sieve for that threshold."""
    graph, scratch = workspace.updater.graph, workspace.scratch
    sieve = sieve_at(workspace.pool, _WORKING_ROW)
    block, k, calls = tree.block, sieve.head.k, scratch.tally.oracle_calls
    scratch.tally.undo_scope = scratch.tally.undo_size = tree.path.depth = 0
    last_step = block.start + (1 << block.height) - 1
    has_own_bounds = pick_greedily(graph, sieve, scratch, block.start, last_step, tree.gains)
    if block.last_answer >= block.start:  # this work has been counted once already
        scratch.tally.oracle_calls = calls
    picks, tree.path.root_bound = sieve.sets[GREEDY], greedy_bound(graph, sieve, tree.gains)
    # Up to the last pick's gain, a sieve would be greedy's set again.
    threshold = tree.gains[k - 1] + 1 if picks.size == k else 2
    threshold = max(threshold, picks.value // (2 * k))
    growth = 1 + max(tree.path.epsilon, 0.05)  # so that a word has bits enough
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
    is_dense = scratch.tally.view_links > _DENSE * scratch.tally.view_nodes
    if has_own_bounds or is_dense:  # bounds for these sets, which leave out what they all reach
        sum_paths(graph, sieve, scratch)


@inline
def _ascend(workspace: Workspace, tree: Tree) -> int:
    """Undo the tree nodes that do not hold this step. Returns the height of the next one up."""
    block, depth = tree.block, tree.path.depth
    shared = _shared_height(block, tree.path.leaf, workspace.updater.graph.counts.now)
    while depth and tree.frames[depth - 1].height < shared:
        depth -= 1
    if depth < tree.path.depth:
        undo(workspace.pool.marks[_WORKING_ROW], workspace.scratch, tree.frames[depth].undo_point)
        copy_sets(workspace.pool, _FIRST_SAVED_ROW + depth, _WORKING_ROW)
        tree.path.depth = depth
    return shared


@kernel
def _descend(workspace: Workspace, tree: Tree, top: int) -> None:
    """Feed the live edges that do not live through this step's tree node of height `top`."""
    graph, scratch = workspace.updater.graph, workspace.scratch
    sieve = sieve_at(workspace.pool, _WORKING_ROW)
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
        copy_sets(workspace.pool, _WORKING_ROW, _FIRST_SAVED_ROW + tree.path.depth)
        frame, calls = tree.frames[tree.path.depth], scratch.tally.oracle_calls
        frame.height, frame.undo_point = height, begin_undoable(scratch)
        tree.path.depth += 1
        sieve.head.born_by = _first_step(block, graph.counts.now, height)
        sieve.head.until, sieve.head.effort = sieve.head.born_by + (1 << height) - 1, 0
        extend_cover(graph, sieve, scratch, batch[:size])
        gainful = _keep_gainful(graph, sieve, batch[:size])
        if raise_bounds(graph, sieve, scratch, batch[:gainful]) == NONE:
            recompute_bounds(graph, sieve, scratch)
        offer(graph, sieve, scratch, batch[:size])
        if height >= uncounted:
            scratch.tally.oracle_calls = calls


@inline
def _keep_gainful(graph: Graph, sieve: Sieve, batch: Array) -> int:
    """Move the edges that can raise a gain to the front, and count them.

    No set opens after the anchor, so bounds may leave out what every open set reaches already.
    """
    layer, count = in_layer(graph, 0, max(graph.counts.hops - 1, 0)), 0
    for position in range(len(batch)):
        index = batch[position]
        batch[position], batch[count] = batch[count], index
        count += sieve.head.open & ~sieve.marks[layer + graph.edges[index].target].cover != 0
    return count


@inline
def _list_waiting(workspace: Workspace, block: Record, top: int) -> tuple[int, int]:
    """List those edges with the height at which each is fed. Returns a count and a bit a height."""
    graph, found = workspace.updater.graph, workspace.edge_scratch.batch
    now = graph.counts.now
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


class Anchored(Replayable):
    """Its state is the block alone: the sieves are rebuilt from the live edges."""

    undo_depth, planner = TALLEST, BlockPlanner

    def _resume(self, state: State) -> None:
        self.workspace = resize(self.workspace, self.store, _FIRST_SAVED_ROW + TALLEST)
        self._block, self._path = block_from(state), new_record(PATH)
        self._path["leaf"], self._path["epsilon"] = NONE, self.settings.epsilon
        self._frames = np.zeros(TALLEST, FRAME)

    def skip_to(self, catch_up: CatchUp, state: State) -> None:
        """Within a block, its sieves stay good."""
        self.store.apply(catch_up)
        if state.get("start") != self._block["start"]:
            self._path["leaf"] = NONE
        self._block = block_from(state)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        return bound(_track, *self._arguments(cursor))

    def _run(self, cursor: PieceCursor) -> None:
        _track(*self._arguments(cursor))

    def _arguments(self, cursor: PieceCursor) -> tuple[Workspace, Tree, Array, PieceCursor]:
        gains = np.empty(cursor.seeds.shape[1], np.int64)
        tree = Tree(self._block, self._path, self._frames, gains)
        return self.workspace, tree, self.store.updater.graph.expiring["key"], cursor

    def export(self) -> State:
        return state_of(self._block)
