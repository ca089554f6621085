"""What HistApprox does to one shard of an instance, wherever that is held.

An *instance* is a SieveADN that has been fed the live edges that live until its expiry, which is
`head.until`. Each *shard* of it has some of its thresholds, and is a sieve in one *row* of the
workspace's pool. A shard's *value* is the spread of its best set.

To *feed* a shard is to run SieveADN on more edges. HistApprox's *histogram* has an *index* for each
instance, which is a record with the instance's expiry and value. A sieve's *head* is the record of
its single values, and its *marks* say, with a *bit* for each set, which sets reach each node.
"""

from tdn_ray.algorithms.sieve_adn import feed, feed_logged, start_sieve
from tdn_ray.kernels import heap
from tdn_ray.kernels.compiler.intrinsics import bit_count
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.kernels.graph.views import list_expiring, list_lasting
from tdn_ray.kernels.sieve.grid import Grid
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.scoring import best_set, best_value, propose, propose_best
from tdn_ray.kernels.sieve.state import Sieve, begin_undoable, overlay, sieve_at, undo
from tdn_ray.kernels.sieve.workspace import (
    Workspace,
    clear_dropped,
    copy_seeds,
    copy_sets,
    copy_sieve,
    dropped_bits,
)
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

COPY_ROW = 0  # holds the copy from which an answer is given
# How many bits of dropped sets may stay on an instance's marks. With more, each copy that answers
# might have to clear them to open new sets, and that work would be undone after every answer.
_MOST_DROPPED = 16


@entry
def feed_fresh(workspace: Workspace, grid: Grid, row: int, first_fresh: int) -> int:
    """Feed a shard those of this step's edges that live until its expiry, and return its value.

    The step's edges are in the graph's log from `first_fresh` on.
    """
    sieve = sieve_at(workspace.pool, row)
    feed_logged(workspace, grid, sieve, first_fresh, workspace.updater.graph.counts.logged)
    return best_value(sieve)


@entry
def fork(
    workspace: Workspace, grid: Grid, source_row: int, target_row: int, shard: int, stops: Array
) -> None:
    """Copy a shard to another row, and feed the copy the edges down to an earlier expiry.

    If `source_row` is NONE, the copy starts empty, as the shard numbered `shard`. `stops` are
    indices of the histogram, by rising expiry. For each in turn, the last first, the copy is fed
    the edges that live until that expiry, and the stop's `value` is raised to the copy's in place.
    """
    graph = workspace.updater.graph
    scratch = workspace.scratch
    unseen = workspace.edge_scratch.batch
    sieve = sieve_at(workspace.pool, target_row)
    if source_row == NONE:
        start_sieve(graph, sieve, scratch, grid, shard)
        unseen_count = list_lasting(graph, stops[0].expiry, unseen)
    else:
        copy_sieve(graph, workspace.pool, scratch, source_row, target_row)
        unseen_count = list_expiring(graph, sieve.head.until, unseen)
    scratch.tally.work += unseen_count

    # Of the edges that the copy has not seen, queue those that live until the earliest stop.
    ranking = workspace.edge_scratch.ranking
    waiting_count = 0
    for edge_index in unseen[:unseen_count]:
        expiry = graph.edges[edge_index].expiry
        if expiry >= stops[0].expiry:
            heap.put(ranking[waiting_count], -expiry, 0, edge_index)
            waiting_count += 1
    _feed_through_stops(workspace, grid, sieve, stops, waiting_count)


@inline
def _feed_through_stops(
    workspace: Workspace, grid: Grid, sieve: Sieve, stops: Array, waiting_count: int
) -> None:
    """Feed a sieve the edges that wait in `edge_scratch.ranking`, in one batch for each stop.

    Their keys are their expiries, negated, so that a heap gives the last to expire first.
    After each batch, raise the stop's `value` to the sieve's, if the sieve's is higher.
    """
    batch = workspace.edge_scratch.batch
    ranking = workspace.edge_scratch.ranking
    if len(stops) > 1:  # a single stop takes all the edges, in any order
        heap.heapify(ranking, waiting_count)
    for position in range(len(stops) - 1, -1, -1):
        stop = stops[position]
        count = 0
        if position > 0:
            while waiting_count and -ranking[0].key >= stop.expiry:
                batch[count] = ranking[0].item
                count += 1
                waiting_count = heap.pop(ranking, waiting_count)
        else:  # all the edges that are left belong to this stop, so their order does not matter
            while waiting_count:
                waiting_count -= 1
                batch[count] = ranking[waiting_count].item
                count += 1
        sieve.head.until = stop.expiry
        feed(workspace.updater.graph, sieve, workspace.scratch, grid, batch[:count])
        stop.value = max(stop.value, best_value(sieve))


@entry
def answer_as_is(workspace: Workspace, row: int, cursor: PieceCursor) -> None:
    """Answer from a shard of an instance that has seen every live edge."""
    propose_best(workspace.updater.graph, sieve_at(workspace.pool, row), cursor)


@entry
def answer_from(
    workspace: Workspace, grid: Grid, row: int, refine: bool, cursor: PieceCursor
) -> None:
    """Answer from a shard of the first instance, through a copy that sees every live edge.

    To `refine` is to feed the copy the edges that the instance has not seen. Otherwise they only
    count towards the spread of the set that was best without them.
    """
    graph = workspace.updater.graph
    pool = workspace.pool
    scratch = workspace.scratch
    instance = sieve_at(pool, row)
    if bit_count(dropped_bits(instance)) > _MOST_DROPPED:
        clear_dropped(graph, instance, scratch)
    unseen_count = list_expiring(graph, instance.head.until, workspace.edge_scratch.batch)
    unseen = workspace.edge_scratch.batch[:unseen_count]

    # The copy has sets and seeds of its own. It borrows the instance's marks, and puts them back.
    copy_sets(pool, row, COPY_ROW)
    copy_seeds(pool, row, COPY_ROW)
    copy = overlay(pool, COPY_ROW, row)
    copy.head.until = graph.counts.now
    copy.head.effort = 0
    copy.head.is_final = True  # it gets no more edges after these
    undo_point = begin_undoable(scratch)
    if refine:
        feed(graph, copy, scratch, grid, unseen)
        propose_best(graph, copy, cursor)
    else:
        best = best_set(copy)
        value_before = best_value(copy)
        extend_cover(graph, copy, scratch, unseen)
        if best != NONE:
            propose(graph, copy, best, value_before, cursor)
    undo(copy.marks, scratch, undo_point)
    # `effort` counts the work spent on loose bounds. Once it is high, a sieve works its bounds out
    # afresh. The copy's bounds have been undone, so its effort is added to the instance's, whose
    # fresh bounds will last.
    instance.head.effort += copy.head.effort
