"""The anchored tracker: greedy once a block, and the paper's sieves for what changes within it.

A *block* is a span of 2^height steps, and a binary tree spans it. A *tree node* of height h has 2^h
steps, so the root is the block and a leaf is one step. A tree node's *view* is the edges that live
through all of its steps. At a leaf that is the live graph.

An edge's expiry is known when it arrives, so nothing is ever deleted. The *anchor* is a run of
greedy on the root's view, whose picks start the sets of a sieve. The other edges are fed to the
sieve on the way down the tree, each at the highest tree node that it lives through, and are undone
on the way up. docs/explanation/algorithms.md has the argument for the bound.

To *feed* edges is to add them to the sieve's view, and to offer the nodes that they affect to its
sets. A *frame* is a tree node, on the path to the present leaf, at which edges were fed. The sieve
knows each of its sets by a *bit*, and keeps what it knows of each node in a *mark*.

*Oracle calls* count the gains that are asked for. Under Ray several processes, the *actors*, share
the answers. The count must not depend on which actor answers. So work that an earlier answer in the
block has counted, perhaps on another actor, is not counted again when it has to be repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.algorithms.blocks import (
    MOST_HEIGHT,
    BlockPlanner,
    block_from,
    has_ended,
    next_start,
    start_block,
    state_of,
)
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import bind, entry, inline, kernel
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
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.scoring import propose_best
from tdn_ray.kernels.sieve.state import (
    NO_UNDO,
    Scratch,
    Sieve,
    begin_undoable,
    in_layer,
    open_set,
    sieve_at,
    undo,
)
from tdn_ray.kernels.sieve.workspace import Workspace, copy_sets, resize
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import FOREVER, NONE, SETS_PER_SHARD

# The rows of the workspace's pool.
_WORKING_ROW = 0  # the sieve
_FALLBACK_ROW = 1  # for greedy on the live graph, when the sieve cannot prove its answer good
_FIRST_SAVED_ROW = 2  # then one for each frame, with the sieve's sets as they were before it

_DENSE = 2  # under a hop limit, a view is dense if it has more links than this for each node
_LEAST_GROWTH = 0.05  # from one threshold to the next, so that they fit in one sieve

PATH = fields(
    leaf=np.int64,  # the step whose view the sieve has; NONE before greedy has run in this block
    depth=np.int64,  # frames in use
    epsilon=np.float64,
    root_bound=np.int64,  # greedy's bound on the optimum of the root's view
)
FRAME = fields(
    height=np.int64,
    undo_point=np.int64,  # the length of the undo log before its edges were fed
)


@by_reference
class Tree(NamedTuple):
    """The block, and the path from its root to the leaf that was last answered."""

    block: Record
    path: Record
    frames: Array  # from the root down
    gains: Array  # of greedy's picks


@entry
def _track(workspace: Workspace, tree: Tree, expiries: Array, cursor: PieceCursor) -> None:
    """Play a piece, starting blocks and giving answers as they fall due.

    `expiries` is the column of keys in the graph's heap of live edges, so it changes as they do.
    """
    updater = workspace.updater
    counts = updater.graph.counts
    block = tree.block
    while next_step(cursor) != FOREVER:
        step = min(next_step(cursor), next_start(block))
        first_fresh = play_until(updater, cursor, step)
        added_count = counts.logged - first_fresh  # the edges that this step has added
        block.room -= added_count  # a block ends early once too many edges have arrived
        if has_ended(block, counts.now):
            by_height = workspace.scratch.gains  # borrowed as scratch space
            start_block(block, counts.now, expiries[: counts.edges], by_height)
            tree.path.leaf = NONE  # so the next answer starts with a new anchor
        if due_answer(updater, cursor) != NONE:
            _answer(workspace, tree, cursor)
            block.last_answer = counts.now
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)


@inline
def _answer(workspace: Workspace, tree: Tree, cursor: PieceCursor) -> None:
    """Move the sieve to this step's leaf, and answer with its best set or else with greedy."""
    graph = workspace.updater.graph
    # `top` is the height of the tree node from which the sieve goes down to the leaf.
    if tree.path.leaf == NONE:
        _anchor(workspace, tree)
        top = tree.block.height
    else:
        top = _shared_height(tree.block, tree.path.leaf, graph.counts.now)
        _ascend(workspace, tree, top)
    _descend(workspace, tree, top)
    tree.path.leaf = graph.counts.now

    propose_best(graph, sieve_at(workspace.pool, _WORKING_ROW), cursor)
    answer = cursor.answers[cursor.upcoming.answer]
    # An answer must have (1/2 - epsilon) of the optimum. If the bound cannot show that, run greedy.
    is_unproven = answer.spread < (0.5 - tree.path.epsilon) * answer.upper_bound
    if is_unproven:
        workspace.scratch.tally.undo_scope = NO_UNDO  # the undo log is for the working row alone
        fallback = sieve_at(workspace.pool, _FALLBACK_ROW)
        answer_greedily(graph, fallback, workspace.scratch, tree.gains, cursor)
    if tree.path.depth == 0:  # the root's view is the live graph
        answer.upper_bound = min(answer.upper_bound, tree.path.root_bound)


@kernel
def _anchor(workspace: Workspace, tree: Tree) -> None:
    """Run greedy on the root's view, and start the sieve's other sets from its picks."""
    graph = workspace.updater.graph
    scratch = workspace.scratch
    tally = scratch.tally
    sieve = sieve_at(workspace.pool, _WORKING_ROW)
    block = tree.block
    # Forget the last block's frames and their undo log. The anchor itself is never undone.
    tally.undo_scope = NO_UNDO
    tally.undo_size = 0
    tree.path.depth = 0

    calls_before = tally.oracle_calls
    last_step = next_start(block) - 1
    has_replaced_bounds = pick_greedily(graph, sieve, scratch, block.start, last_step, tree.gains)
    is_counted_already = block.last_answer >= block.start  # by an earlier answer in this block
    if is_counted_already:
        tally.oracle_calls = calls_before
    tree.path.root_bound = greedy_bound(graph, sieve, tree.gains)

    _open_thresholds(sieve, tree)
    _admit_picks(graph, sieve, scratch, tree.gains)
    # Under a hop limit, `sum_paths` works out the nodes' bounds afresh. That is needed if greedy
    # has left bounds that hold for its own set alone. It also pays in a dense view, since the new
    # bounds leave out what all the open sets reach. With no hop limit both conditions are false:
    # greedy replaces no bounds, and `view_links` and `view_nodes` stay 0.
    is_dense = tally.view_links > _DENSE * tally.view_nodes
    if has_replaced_bounds or is_dense:
        sum_paths(graph, sieve, scratch)


@inline
def _open_thresholds(sieve: Sieve, tree: Tree) -> None:
    """Open sets for thresholds from value / 2k to 2 value / k, where the value is greedy's.

    Their thresholds rise with their bits.
    """
    picks = sieve.sets[GREEDY]
    k = sieve.head.k
    # A threshold up to the last pick's gain would only give greedy's set again.
    last_gain = tree.gains[k - 1] if picks.size == k else 1
    threshold = max(last_gain + 1, picks.value // (2 * k))
    growth = 1 + max(tree.path.epsilon, _LEAST_GROWTH)
    for bit in range(GREEDY + 1, SETS_PER_SHARD):
        open_set(sieve, bit, threshold, bit)  # its bit serves as its index too
        if threshold * k >= 2 * picks.value:
            break
        threshold = max(threshold + 1, int(threshold * growth))


@inline
def _admit_picks(graph: Graph, sieve: Sieve, scratch: Scratch, gains: Array) -> None:
    """Give each threshold's set those of greedy's picks that gained at least the threshold.

    Greedy's gains only fall. So if such a set has room left, no node would add the threshold to it,
    which is all that a sieve needs.
    """
    admitting = sieve.head.active_sets & ~(1 << GREEDY)
    for position in range(sieve.sets[GREEDY].size):
        # Drop the sets whose thresholds are above this pick's gain. They have the highest bits.
        while admitting:
            highest = bit_length(admitting) - 1
            if sieve.sets[highest].threshold <= gains[position]:
                break
            admitting &= ~(1 << highest)
        if admitting:
            admit(graph, sieve, scratch, sieve.seeds[GREEDY, position], admitting)


@inline
def _ascend(workspace: Workspace, tree: Tree, top: int) -> None:
    """Undo what was fed at the tree nodes below the height `top`."""
    depth = tree.path.depth
    while depth > 0 and tree.frames[depth - 1].height < top:
        depth -= 1
    if depth < tree.path.depth:
        undo(workspace.pool.marks[_WORKING_ROW], workspace.scratch, tree.frames[depth].undo_point)
        copy_sets(workspace.pool, _FIRST_SAVED_ROW + depth, _WORKING_ROW)
        tree.path.depth = depth


@kernel
def _descend(workspace: Workspace, tree: Tree, top: int) -> None:
    """Go down from this step's tree node of height `top` to its leaf, feeding edges on the way."""
    graph = workspace.updater.graph
    scratch = workspace.scratch
    sieve = sieve_at(workspace.pool, _WORKING_ROW)
    batch = workspace.edge_scratch.batch
    waiting = workspace.edge_scratch.ranking
    block = tree.block
    now = graph.counts.now
    waiting_count, height_bits = _list_waiting(workspace, block, top)
    # The last answer went through the tree nodes from this height up, and counted their calls.
    lowest_counted_height = _shared_height(block, block.last_answer, now)

    while height_bits:  # each height at which edges wait, the highest first
        height = bit_length(height_bits) - 1
        height_bits &= ~(1 << height)
        batch_size = 0
        for position in range(waiting_count):  # a filter with no branch
            batch[batch_size] = waiting[position].item
            batch_size += waiting[position].key == height

        _push_frame(workspace, tree, height)
        # The view becomes the edges that live from this tree node's first step to its last.
        sieve.head.born_by = _first_step(block, now, height)
        sieve.head.until = sieve.head.born_by + (1 << height) - 1
        calls_before = scratch.tally.oracle_calls
        _feed(graph, sieve, scratch, batch[:batch_size])
        if height >= lowest_counted_height:
            scratch.tally.oracle_calls = calls_before


@inline
def _push_frame(workspace: Workspace, tree: Tree, height: int) -> None:
    """Enter a tree node: save the sieve's sets, and start logging the changes to its marks."""
    depth = tree.path.depth
    copy_sets(workspace.pool, _WORKING_ROW, _FIRST_SAVED_ROW + depth)
    tree.frames[depth].height = height
    tree.frames[depth].undo_point = begin_undoable(workspace.scratch)
    tree.path.depth += 1


@inline
def _feed(graph: Graph, sieve: Sieve, scratch: Scratch, batch: Array) -> None:
    """Run a round of SieveADN for edges that have just joined the view, with fixed thresholds."""
    # `effort` counts the work of raising bounds. Once it is high, all bounds are worked out afresh.
    # Fresh bounds would be undone with this batch, so only this batch's work may count.
    sieve.head.effort = 0
    extend_cover(graph, sieve, scratch, batch)
    gainful_count = _move_gainful_first(graph, sieve, batch)
    if raise_bounds(graph, sieve, scratch, batch[:gainful_count]) == NONE:  # it gave up
        recompute_bounds(graph, sieve, scratch)
    offer(graph, sieve, scratch, batch)


@inline
def _move_gainful_first(graph: Graph, sieve: Sieve, batch: Array) -> int:
    """Move the edges that can raise a gain to the front of the batch, and return their number.

    No set opens after the anchor, so bounds may leave out what every open set reaches already.
    """
    most_spare = max(graph.counts.hops - 1, 0)  # hops that a node can have left after an edge
    layer_start = in_layer(graph, 0, most_spare)
    count = 0
    for position in range(len(batch)):
        index = batch[position]
        target_mark = sieve.marks[layer_start + graph.edges[index].target]
        is_gainful = (sieve.head.open_sets & ~target_mark.cover) != 0
        # To spare a branch, every edge is swapped to the end of the front part. Only some stay.
        batch[position] = batch[count]
        batch[count] = index
        count += is_gainful
    return count


@inline
def _list_waiting(workspace: Workspace, block: Record, top: int) -> tuple[int, int]:
    """List the live edges that are not in the view of this step's tree node of height `top`.

    They go in `edge_scratch.ranking`, each with the height at which it is to be fed as its key.
    Return their number, and a word with a bit for each of those heights.
    """
    graph = workspace.updater.graph
    found = workspace.edge_scratch.batch
    now = graph.counts.now
    first_step = _first_step(block, now, top)
    last_step = first_step + (1 << top) - 1

    # First list the edges that expire before `last_step`. Then add the others that were born after
    # `first_step`. They are at the end of `graph.edges`, which is in order of arrival.
    count = list_expiring(graph, last_step, found)
    index = graph.counts.logged - 1
    while index >= 0 and graph.edges[index].born > first_step:
        found[count] = index
        count += graph.edges[index].expiry >= last_step  # a filter with no branch
        index -= 1

    height_bits = 0
    for position in range(count):
        edge = graph.edges[found[position]]
        # An edge is fed at the highest tree node that it lives through. That tree node has neither
        # the step before the edge's birth nor the step after its expiry.
        height = top
        if edge.born > first_step:
            height = _shared_height(block, edge.born - 1, now) - 1
        if edge.expiry < last_step:
            height = min(height, _shared_height(block, edge.expiry + 1, now) - 1)
        waiting = workspace.edge_scratch.ranking[position]
        waiting.key = height
        waiting.item = found[position]
        height_bits |= 1 << height
    return count, height_bits


@inline
def _shared_height(block: Record, step: int, other: int) -> int:
    """Return the height of the lowest tree node that has both steps; 64 if one is before the block.

    Two steps part at the highest bit in which their offsets from the block's start differ.
    """
    return bit_length((step - block.start) ^ (other - block.start))


@inline
def _first_step(block: Record, step: int, height: int) -> int:
    """Return the first step of the tree node of this height that has `step`."""
    nodes_before = (step - block.start) >> height
    return block.start + (nodes_before << height)


class Anchored(Replayable):
    """The anchored tracker. Its state is the block alone: the sieve is rebuilt from live edges."""

    undo_depth = MOST_HEIGHT
    planner = BlockPlanner

    @classmethod
    def first_state(cls, now: int) -> State:
        return state_of(block_from({"start": now}))  # a block of this one step

    def _resume(self, state: State) -> None:
        self.workspace = resize(self.workspace, self.store, rows=_FIRST_SAVED_ROW + MOST_HEIGHT)
        self._block = block_from(state)
        self._path = new_record(PATH)
        self._path["leaf"] = NONE
        self._path["epsilon"] = self.settings.epsilon
        self._frames = np.zeros(MOST_HEIGHT, FRAME)

    def skip_to(self, catch_up: CatchUp, state: State) -> None:
        """Jump over pieces that other actors have taken. Within one block, the sieve stays good."""
        self.store.apply(catch_up)
        is_new_block = state.get("start") != self._block["start"]
        if is_new_block:
            self._path["leaf"] = NONE  # so the next answer starts with a new anchor
        self._block = block_from(state)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        return bind(_track, *self._track_arguments(cursor))

    def _run(self, cursor: PieceCursor) -> None:
        _track(*self._track_arguments(cursor))

    def _track_arguments(self, cursor: PieceCursor) -> tuple[Workspace, Tree, Array, PieceCursor]:
        most_seeds = cursor.seeds.shape[1]
        tree = Tree(self._block, self._path, self._frames, gains=np.empty(most_seeds, np.int64))
        expiries = self.store.updater.graph.expiring["key"]
        return self.workspace, tree, expiries, cursor

    def export(self) -> State:
        return state_of(self._block)
