"""HistApprox, the paper's Algorithm 3: SieveADN instances for a few expiries only.

The *histogram* is a list of *indices*. Each is an expiry, with the value of an *instance* that has
been fed the edges that live until then. A *lifetime group* is a step's edges with one expiry. A new
index gets its instance by a *fork*, which copies the next instance and feeds it the edges between.
An instance is one copy of SieveADN, and to *feed* it is to run it on more edges. Its *value* is the
spread of its best set of seeds. Its thresholds are dealt out to *shards*.

The choice of indices is in `histogram`, and the work on instances in `instances`. Here an instance
has a *slot*, which stands for one row of the workspace's pool for each of its shards.

The answer is *refined*, as the paper's closing remark suggests, if it comes from a copy of the
first instance that has been fed every live edge. It then has (1/2 - epsilon) of the optimum.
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
from tdn_ray.algorithms.small_state import export_instance, restore_shard
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.jit import bind, entry, macro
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
from tdn_ray.model.instances import INSTANCE

_FIRST_INSTANCE_ROW = COPY_ROW + 1


@entry
def _track(
    workspace: Workspace, grid: Grid, histogram: Histogram, refine: bool, cursor: PieceCursor
) -> int:
    """Run Algorithm 3's loop over the steps of a piece, and return 0.

    If the histogram lacks room for a step, stop before it, and return the number of its edges.
    """
    updater = workspace.updater
    while next_step(cursor) != FOREVER:
        step = next_step(cursor)
        arrivals = arrivals_at(cursor, step)
        if not has_room(histogram, len(arrivals)):  # each edge may be a lifetime group by itself
            return len(arrivals)
        first_fresh = play_until(updater, cursor, step)
        shift(histogram, step)
        if len(arrivals):
            _process_edges(workspace, grid, histogram, arrivals, first_fresh)
        if due_answer(updater, cursor) != NONE:
            if histogram.counts.size:  # with no instance, the answer has no seeds
                first_slot = histogram.indices[0].slot
                for shard in range(grid.shards):
                    answer_from(workspace, grid, _row(grid, first_slot, shard), refine, cursor)
            close_answer(updater, cursor, workspace.scratch.tally.oracle_calls)
    return 0


@macro
def _process_edges(
    workspace: Workspace, grid: Grid, histogram: Histogram, arrivals: Array, first_fresh: int
) -> None:
    """Run the paper's ProcessEdges, for all of a step's lifetime groups together.

    The step's edges are `arrivals`. Those that the graph kept are logged from `first_fresh` on.
    """
    _feed_instances(workspace, grid, histogram, first_fresh)
    # These forks find the value of every new index. Where several new indices stand together, only
    # the first gets an instance.
    value_fork_count = plan_new_indices(histogram, arrivals)
    _carry_out_forks(workspace, grid, histogram, value_fork_count)
    # These give instances to the other new indices that turn out to be needed.
    kept_fork_count = reduce_redundancy(histogram)
    _carry_out_forks(workspace, grid, histogram, kept_fork_count)
    drop_unwanted(histogram)


@macro
def _feed_instances(
    workspace: Workspace, grid: Grid, histogram: Histogram, first_fresh: int
) -> None:
    """Feed each instance those of this step's edges that live long enough, and note its value."""
    graph = workspace.updater.graph
    latest_expiry = 0
    for edge in graph.edges[first_fresh : graph.counts.logged]:
        latest_expiry = max(latest_expiry, edge.expiry)
    for index in histogram.indices[: histogram.counts.size]:
        if index.expiry <= latest_expiry:  # some new edge lives long enough for this instance
            index.value = 0  # it becomes the best of its shards' values
            for shard in range(grid.shards):
                value = feed_fresh(workspace, grid, _row(grid, index.slot, shard), first_fresh)
                index.value = max(index.value, value)


@macro
def _carry_out_forks(workspace: Workspace, grid: Grid, histogram: Histogram, count: int) -> None:
    """Carry out, on every shard, the `count` forks that the histogram has just listed."""
    for planned in histogram.forks[:count]:
        # The copy is fed down to each of these indices' expiries, and `fork` fills in their values.
        stops = histogram.indices[planned.first : planned.beyond]
        for shard in range(grid.shards):
            source_row = NONE if planned.source == NONE else _row(grid, planned.source, shard)
            target_row = _row(grid, planned.target, shard)
            fork(workspace, grid, source_row, target_row, shard, stops)


@entry
def _row(grid: Grid, slot: int, shard: int) -> int:
    """Return the row of the pool that holds one shard of the instance in a slot."""
    return _FIRST_INSTANCE_ROW + slot * grid.shards + shard


class HistApprox(Replayable):
    """Holds the histogram, and every shard of every instance, in this process."""

    def _resume(self, state: State) -> None:
        self._grid = new_grid(self.settings.k, self.settings.epsilon, self.assignment.shards)
        instances = state.get("instances", [])
        self._histogram = restored_histogram(self.settings.epsilon, instances)
        self._make_room(group_count=1)
        for slot, instance in enumerate(instances):
            for shard, row in enumerate(self._rows(slot)):
                restore_shard(self.workspace, self.store, self._grid, row, shard, instance)

    def player(self, cursor: PieceCursor) -> Callable[[], object]:
        self._make_room(group_count=len(cursor.arrivals))
        return bind(
            _track, self.workspace, self._grid, self._histogram, self.settings.refine, cursor
        )

    def _run(self, cursor: PieceCursor) -> None:
        # A kernel cannot allocate. So `_track` stops before a step for which it lacks room, and is
        # called again once that room has been made.
        self._make_room(group_count=1)
        while True:
            next_step_size = _track(
                self.workspace, self._grid, self._histogram, self.settings.refine, cursor
            )
            if next_step_size == 0:  # the whole piece has been played
                return
            self._make_room(group_count=next_step_size)

    def export(self) -> State:
        slots = self._histogram.indices["slot"][: self._histogram.counts["size"]].tolist()
        instances = [export_instance(self.workspace, self.store, self._rows(s)) for s in slots]
        return {"instances": instances}

    def instances(self) -> Array:
        indices = self._histogram.indices[: self._histogram.counts["size"]]
        return indices[["expiry", "value"]].astype(INSTANCE)

    def _rows(self, slot: int) -> range:
        """Return the rows of the instance in a slot, by shard."""
        return range(_row(self._grid, slot, 0), _row(self._grid, slot + 1, 0))

    def _make_room(self, group_count: int) -> None:
        """Grow the histogram and the pool, if need be, for a step of this many lifetime groups."""
        self._histogram = with_room(self._histogram, group_count, self.store.most_spread)
        slot_count = len(self._histogram.free_slots)  # that stack has room for every slot
        row_count = _row(self._grid, slot_count, 0)
        self.workspace = resize(self.workspace, self.store, row_count)
