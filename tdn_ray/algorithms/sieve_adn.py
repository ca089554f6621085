"""SieveADN, the paper's Algorithm 1: influential nodes of a network that only grows.

It keeps a set of seeds for each of many thresholds. A node joins each set that has room for it, and
to which it would add at least the threshold. The thresholds follow *delta*, the largest spread of
one node. The best set has at least (1/2 - epsilon) of the optimum.

An *instance* is one copy of the algorithm. Its thresholds are dealt out to *shards*, which never
depend on each other, and a `Sieve` holds one shard. To *feed* a sieve is to run the algorithm on
more edges, and its *view* is the edges that it has been fed. Its *head* is the record of its single
values. The workspace's *pool* has a *row* of memory for each sieve.

The line numbers in comments are those of the paper's listing.
BasicReduction and HistApprox are built from `start_sieve` and `feed`.
"""

from collections.abc import Callable

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.algorithms.small_state import InstanceState, export_instance, restore_shard
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import bind, entry, inline, kernel
from tdn_ray.kernels.graph.adjacency import Graph, is_first_of_pair
from tdn_ray.kernels.graph.piece_cursor import (
    PieceCursor,
    close_answer,
    due_answer,
    next_step,
    play_until,
)
from tdn_ray.kernels.sieve.admission import offer
from tdn_ray.kernels.sieve.delta import raise_delta, update_delta
from tdn_ray.kernels.sieve.grid import Grid, new_grid
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.scoring import propose_best
from tdn_ray.kernels.sieve.state import Scratch, Sieve, sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace, clear, note_touched, resize
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.instances import instance_records


@entry
def _track(workspace: Workspace, grid: Grid, cursor: PieceCursor) -> None:
    """Run Algorithm 1's loop over the steps of a piece. Each row of the pool has one shard."""
    updater = workspace.updater
    row_count = len(workspace.pool.heads)
    while next_step(cursor) != FOREVER:  # line 2
        first_fresh = play_until(updater, cursor, next_step(cursor))
        for row in range(row_count):  # lines 3 to 11
            sieve = sieve_at(workspace.pool, row)
            feed_logged(workspace, grid, sieve, first_fresh, updater.graph.counts.logged)
        if due_answer(updater, cursor) != NONE:
            for row in range(row_count):  # line 12
                propose_best(updater.graph, sieve_at(workspace.pool, row), cursor)
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)


@inline
def start_sieve(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, shard: int) -> None:
    """Begin one shard of an instance, with an empty view. This is line 1."""
    clear(graph, sieve, scratch)
    sieve.head.shard = shard
    sieve.head.touched_count = 0  # while its view is small, it lists the nodes in it
    raise_delta(graph, sieve, scratch, grid, 1)  # the least delta that has any thresholds


@inline
def feed_logged(workspace: Workspace, grid: Grid, sieve: Sieve, first: int, beyond: int) -> None:
    """Feed a sieve those of `graph.edges[first:beyond]` that add a pair of nodes to its view."""
    graph = workspace.updater.graph
    batch = workspace.edge_scratch.batch
    count = 0
    for index in range(first, beyond):  # a filter with no branch
        batch[count] = index
        # Keep an edge if it lives long enough for the view, and no earlier edge of its pair does.
        count += is_first_of_pair(graph, graph.edges[index], sieve.head.until)
    if count:
        feed(graph, sieve, workspace.scratch, grid, batch[:count])


@kernel
def feed(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array) -> None:
    """Run one round of Algorithm 1, for the edges that have just joined the sieve's view."""
    note_touched(graph, sieve, batch)
    extend_cover(graph, sieve, scratch, batch)  # the sets' values grow through the new edges
    update_delta(graph, sieve, scratch, grid, batch)  # lines 4 to 7
    offer(graph, sieve, scratch, batch)  # line 3, and lines 8 to 11
    # Each edge's effect on delta is an oracle call. Every shard tracks delta, but only one counts.
    if sieve.head.shard == 0:
        scratch.tally.oracle_calls += len(batch)


class SieveADN(Replayable):
    """One instance, whose view is every edge. This process holds its assigned shards."""

    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)
        self.workspace = resize(self.workspace, self.store, rows=len(self.assignment.mine))
        # At the start of a stream there are no sets, and delta is 1 as in `start_sieve`.
        empty = InstanceState(expiry=FOREVER, delta=1, value=0, sets=[])
        [instance] = state.get("instances", [empty])
        for row, shard in enumerate(self.assignment.mine):
            restore_shard(self.workspace, self.store, self._grid, row, shard, instance)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        return bind(_track, self.workspace, self._grid, cursor)

    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, self._grid, cursor)

    def export(self) -> State:
        rows = range(len(self.assignment.mine))
        return {"instances": [export_instance(self.workspace, self.store, rows)]}

    def instances(self) -> Array:
        [instance] = self.export()["instances"]
        return instance_records({FOREVER: instance["value"]})
