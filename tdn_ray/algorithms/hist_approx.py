"""HistApprox, the paper's Algorithm 3: SieveADN instances for a few expiries only.

Refined, as the paper's closing remark suggests, it keeps (1/2 - epsilon) of the optimum. The
policy is in `histogram`, and the work on instances in `instances`.
"""

from collections.abc import Callable

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.algorithms.histogram import (
    Histogram,
    drop_unwanted,
    has_room,
    plan_new_indices,
    reduce_redundancy,
    restored_histogram,
    shift,
    with_room,
)
from tdn_ray.algorithms.instances import COPY_ROW, answer_from, feed_fresh, fork
from tdn_ray.algorithms.small_state import export_shard, join_shards, restore_shard
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import bound, entry, macro
from tdn_ray.kernels.graph.piece_cursor import (
    PieceCursor,
    arrivals_at,
    close_answer,
    due_answer,
    next_step,
    play_until,
)
from tdn_ray.kernels.sieve.grid import Grid, new_grid
from tdn_ray.kernels.sieve.workspace import Workspace, resize
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER, NONE


@entry
def _track(
    workspace: Workspace, grid: Grid, histogram: Histogram, refine: bool, cursor: PieceCursor
) -> int:
    """Play the piece and return 0, or stop before a step that needs room and return its size."""
    updater = workspace.updater
    while next_step(cursor) != FOREVER:
        step = next_step(cursor)
        arrivals = arrivals_at(cursor, step)
        if not has_room(histogram, len(arrivals)):
            return len(arrivals)
        first_fresh = play_until(updater, cursor, step)
        shift(histogram, step)
        if len(arrivals):
            _process_edges(workspace, grid, histogram, arrivals, first_fresh)
        if due_answer(updater, cursor) != NONE:
            for shard in range(grid.shards if histogram.counts.size else 0):
                row = _row(grid, histogram.indices[0].slot, shard)
                answer_from(workspace, grid, row, refine, cursor)
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)
    return 0


@macro
def _process_edges(
    workspace: Workspace, grid: Grid, histogram: Histogram, arrivals: Array, first_fresh: int
) -> None:
    """The paper's ProcessEdges, for all of a step's lifetime groups together."""
    graph, longest = workspace.updater.graph, 0
    for edge in graph.edges[first_fresh : graph.counts.logged]:
        longest = max(longest, edge.expiry)
    for index in histogram.indices[: histogram.counts.size]:
        if index.expiry <= longest:
            index.value = 0
            for shard in range(grid.shards):
                value = feed_fresh(workspace, grid, _row(grid, index.slot, shard), first_fresh)
                index.value = max(index.value, value)
    _carry_out_forks(workspace, grid, histogram, plan_new_indices(histogram, arrivals))
    _carry_out_forks(workspace, grid, histogram, reduce_redundancy(histogram))
    drop_unwanted(histogram)


@macro
def _carry_out_forks(workspace: Workspace, grid: Grid, histogram: Histogram, count: int) -> None:
    for planned in histogram.forks[:count]:
        stops = histogram.indices[planned.first : planned.beyond]
        for shard in range(grid.shards):
            source = _row(grid, planned.source, shard) if planned.source != NONE else NONE
            fork(workspace, grid, source, _row(grid, planned.target, shard), shard, stops)


@entry
def _row(grid: Grid, slot: int, shard: int) -> int:
    return COPY_ROW + 1 + slot * grid.shards + shard


class HistApprox(Replayable):
    """Every shard of every instance, in this process."""

    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)
        instances = state.get("instances", [])
        self._histogram = restored_histogram(self.settings.epsilon, instances)
        self._make_room(1)
        for slot, instance in enumerate(instances):
            for shard, row in enumerate(self._rows(slot)):
                restore_shard(self.workspace, self.store, self._grid, row, shard, instance)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        self._make_room(len(cursor.arrivals))
        return bound(
            _track, self.workspace, self._grid, self._histogram, self.settings.refine, cursor
        )

    def _run(self, cursor: PieceCursor) -> None:
        groups = 1
        while groups:
            self._make_room(groups)
            groups = _track(
                self.workspace, self._grid, self._histogram, self.settings.refine, cursor
            )

    def export(self) -> State:
        slots = self._histogram.indices["slot"][: self._histogram.counts["size"]]
        return {
            "instances": [
                join_shards(
                    [export_shard(self.workspace, self.store, row) for row in self._rows(slot)]
                )
                for slot in slots.tolist()
            ]
        }

    def _rows(self, slot: int) -> range:
        return range(_row(self._grid, slot, 0), _row(self._grid, slot + 1, 0))

    def _make_room(self, groups: int) -> None:
        self._histogram = with_room(self._histogram, groups, self.store.most_spread)
        rows = _row(self._grid, len(self._histogram.free_slots), 0)
        self.workspace = resize(self.workspace, self.store, rows)
