"""What HistApprox does to one shard of an instance, wherever that is held."""

from tdn_ray.algorithms.sieve_adn import feed, feed_logged, start
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.intrinsics import bit_count
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.graph.views import list_expiring, list_lasting
from tdn_ray.kernels.sieve.grid import Grid
from tdn_ray.kernels.sieve.proposals import best_set, propose, propose_best
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.rows import (
    clear_dropped,
    copy_seeds,
    copy_sets,
    copy_sieve,
    dropped_bits,
)
from tdn_ray.kernels.sieve.state import Sieve, begin_undoable, overlay, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import Workspace
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

COPY_ROW = 0  # holds the copy from which an answer is given
_MOST_DROPPED = 16  # bits left on an instance's marks; a copy might have to clear them each time


@inline
def value_of(sieve: Sieve) -> int:
    best = best_set(sieve)
    return sieve.sets[best].value if best != NONE else 0


@entry
def feed_fresh(workspace: Workspace, grid: Grid, row: int, first_fresh: int) -> int:
    """Feed a shard its share of this step's edges, and return its value."""
    sieve = sieve_at(workspace.pool, row)
    feed_logged(workspace, grid, sieve, first_fresh, workspace.updater.graph.counts.logged)
    return value_of(sieve)


@entry
def fork(
    workspace: Workspace, grid: Grid, source: int, target: int, shard: int, stops: Array
) -> None:
    """Copy a row, and feed the copy down to each of the indices in `stops`, the last first.

    Each index's value is raised to the shard's at that point.
    """
    graph, pool = workspace.updater.graph, workspace.pool
    batch, ranking = workspace.edge_scratch.batch, workspace.edge_scratch.ranking
    sieve = sieve_at(pool, target)
    if source == NONE:
        start(graph, sieve, workspace.scratch, grid, shard)
        listed = list_lasting(graph, stops[0].expiry, batch)
    else:
        copy_sieve(graph, pool, workspace.scratch, source, target)
        listed = list_expiring(graph, sieve.head.until, batch)
    workspace.scratch.tally.work += listed
    size = 0
    for position in range(listed):
        expiry = graph.edges[batch[position]].expiry
        if expiry >= stops[0].expiry:
            heap.put(ranking[size], -expiry, 0, batch[position])
            size += 1
    if len(stops) > 1:
        heap.heapify(ranking, size)
    for position in range(len(stops) - 1, -1, -1):
        stop, count = stops[position], 0
        while size and -ranking[0].key >= stop.expiry:
            # All that is left belongs to the final stop, so it need not be taken in order.
            batch[count] = ranking[0 if position else size - 1].item
            size = heap.pop(ranking, size) if position else size - 1
            count += 1
        sieve.head.until = stop.expiry
        feed(graph, sieve, workspace.scratch, grid, batch[:count])
        stop.value = max(stop.value, value_of(sieve))


@entry
def answer_from(
    workspace: Workspace, grid: Grid, row: int, refine: bool, cursor: PieceCursor
) -> None:
    """Answer from a shard of the first instance, through a copy that sees every live edge.

    To `refine` is to feed the copy the edges that the instance has not seen. Otherwise they only
    count towards the spread of the set that was best without them.
    """
    graph, pool, scratch = workspace.updater.graph, workspace.pool, workspace.scratch
    instance = sieve_at(pool, row)
    if bit_count(dropped_bits(instance)) > _MOST_DROPPED:
        clear_dropped(graph, instance, scratch)
    copy_sets(pool, row, COPY_ROW)
    copy_seeds(pool, row, COPY_ROW)
    copy = overlay(pool, COPY_ROW, row)
    batch = workspace.edge_scratch.batch
    unseen = batch[: list_expiring(graph, copy.head.until, batch)]
    copy.head.until, copy.head.effort, copy.head.is_final = graph.counts.now, 0, True
    point = begin_undoable(scratch)
    if refine:
        feed(graph, copy, scratch, grid, unseen)
        propose_best(graph, copy, cursor)
    else:
        best, value = best_set(copy), value_of(copy)
        extend_cover(graph, copy, scratch, unseen)
        propose(graph, copy, best, value, cursor)
    undo(copy.marks, scratch, point)
    instance.head.effort += copy.head.effort  # a new pivot lasts only if the instance picks it
