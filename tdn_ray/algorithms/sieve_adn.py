"""SieveADN, the paper's Algorithm 1: influential nodes of a network that only grows.

It keeps at least (1/2 - epsilon) of the optimum. BasicReduction and HistApprox are built from it.
"""

from collections.abc import Callable

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.algorithms.small_state import InstanceState, export_shard, join_shards, restore_shard
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import bound, entry, inline, kernel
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
from tdn_ray.kernels.sieve.proposals import propose_best
from tdn_ray.kernels.sieve.reach import extend_cover
from tdn_ray.kernels.sieve.rows import clear, note_touched
from tdn_ray.kernels.sieve.state import Scratch, Sieve, sieve_at
from tdn_ray.kernels.sieve.workspace import Workspace, resize
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


@inline
def start(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, shard: int) -> None:
    """Begin an instance's shard with an empty view."""
    clear(graph, sieve, scratch)
    sieve.head.shard, sieve.head.touched = shard, 0
    raise_delta(graph, sieve, scratch, grid, 1)


@kernel
def feed(graph: Graph, sieve: Sieve, scratch: Scratch, grid: Grid, batch: Array) -> None:
    """One round of Algorithm 1, for the edges that have just joined the sieve's view."""
    note_touched(graph, sieve, batch)
    extend_cover(graph, sieve, scratch, batch)
    update_delta(graph, sieve, scratch, grid, batch)  # lines 4 to 7
    offer(graph, sieve, scratch, batch)  # lines 8 to 11
    if sieve.head.shard == 0:  # every shard tracks delta, but it is the instance's one question
        scratch.tally.oracle_calls += len(batch)


@inline
def feed_logged(workspace: Workspace, grid: Grid, sieve: Sieve, first: int, beyond: int) -> None:
    """Feed the edges at these places in the log that add a pair to the sieve's view."""
    graph, batch, count = workspace.updater.graph, workspace.edge_scratch.batch, 0
    for index in range(first, beyond):
        batch[count] = index
        count += is_first_of_pair(graph, graph.edges[index], sieve.head.until)
    if count:
        feed(graph, sieve, workspace.scratch, grid, batch[:count])


@entry
def _track(workspace: Workspace, grid: Grid, cursor: PieceCursor) -> None:
    updater, rows = workspace.updater, len(workspace.pool.heads)
    while next_step(cursor) != FOREVER:
        first_fresh = play_until(updater, cursor, next_step(cursor))
        for row in range(rows):
            sieve = sieve_at(workspace.pool, row)
            feed_logged(workspace, grid, sieve, first_fresh, updater.graph.counts.logged)
        if due_answer(updater, cursor) != NONE:
            for row in range(rows):
                propose_best(updater.graph, sieve_at(workspace.pool, row), cursor)
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)


class SieveADN(Replayable):
    """One instance, whose view is every edge. Each of our shards has a row."""

    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)
        self.workspace = resize(self.workspace, self.store, len(self.assignment.mine))
        [instance] = state.get(
            "instances", [InstanceState(expiry=FOREVER, delta=1, value=0, sets=[])]
        )
        for row, shard in enumerate(self.assignment.mine):
            restore_shard(self.workspace, self.store, self._grid, row, shard, instance)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        return bound(_track, self.workspace, self._grid, cursor)

    def _run(self, cursor: PieceCursor) -> None:
        _track(self.workspace, self._grid, cursor)

    def export(self) -> State:
        rows = range(len(self.assignment.mine))
        return {
            "instances": [join_shards([export_shard(self.workspace, self.store, r) for r in rows])]
        }
