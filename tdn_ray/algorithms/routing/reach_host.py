"""The instance host for the paper's measure, which runs the compiled sieve.

Each shard takes one *row* of the host's *workspace*, which is the arrays that the kernels work in.
`InstanceHost` says what each public method does.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import certify
from tdn_ray.algorithms.basic_reduction import replay
from tdn_ray.algorithms.histogram import INDEX
from tdn_ray.algorithms.instances import answer_as_is, answer_from, feed_fresh, fork
from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.routing.host import InstanceHost, ShardKey, Survey
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import InstanceState, export_shard, restore_shard
from tdn_ray.kernels.graph.piece_cursor import rank_answer
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.sieve.grid import new_grid
from tdn_ray.kernels.sieve.workspace import resize
from tdn_ray.model.constants import NONE


class ReachHost(InstanceHost):
    """Holds shards of the compiled sieve. The first row is for the copies that give answers."""

    def __init__(self, settings: Settings, graph: GraphSnapshot, shard_count: int) -> None:
        super().__init__(settings, graph, shard_count)
        self._grid = new_grid(settings.k, settings.epsilon, shard_count)
        self._rows: dict[ShardKey, int] = {}
        self._free_rows: list[int] = []

    def feed(self, key: ShardKey, survey: Survey | None = None) -> int:
        return feed_fresh(self._workspace, self._grid, self._rows[key], self._first_new_edge)

    def fork(
        self,
        key: ShardKey,
        parent: ShardKey | None,
        expiries: list[int],
        surveys: list[Survey] | None = None,
    ) -> list[int]:
        _, shard = key
        stops = np.zeros(len(expiries), INDEX)
        stops["expiry"] = expiries
        row = self._ensure_row(key)
        parent_row = NONE if parent is None else self._rows[parent]  # NONE starts an empty shard
        fork(self._workspace, self._grid, parent_row, row, shard, stops)  # fills in the values
        return stops["value"].tolist()

    def replay(self, key: ShardKey) -> int:
        expiry, shard = key
        row = self._ensure_row(key)
        return replay(self._workspace, self._grid, row, shard, expiry)

    def answer(self, key: ShardKey) -> None:
        _, shard = key
        cursor = self._cursor
        row = self._rows[key]
        if self._settings.traits.instances is Instances.HISTOGRAM:  # it may lack some live edges
            answer_from(self._workspace, self._grid, row, self._settings.refine, cursor)
        else:
            answer_as_is(self._workspace, row, cursor)
        answer = cursor.answers[cursor.upcoming["answer"]]
        if answer["is_ranked"]:  # this answer is to give each seed's own figures
            rank_answer(self._workspace.updater, cursor)
        if self._settings.certify and shard == 0:  # the bound is the same for every shard
            certify(self._settings, self._store, answer)

    def export(self, key: ShardKey) -> InstanceState:
        return export_shard(self._workspace, self._store, self._rows[key])

    def adopt(self, key: ShardKey, state: InstanceState) -> None:
        _, shard = key
        row = self._ensure_row(key)
        restore_shard(self._workspace, self._store, self._grid, row, shard, state)

    def release(self, key: ShardKey) -> None:
        self._free_rows.append(self._rows.pop(key))

    def _ensure_row(self, key: ShardKey) -> int:
        """Return a shard's row, giving it one if it has none. This may replace the workspace."""
        if key not in self._rows:
            if not self._free_rows:
                self._double_rows()
            self._rows[key] = self._free_rows.pop()
        return self._rows[key]

    def _double_rows(self) -> None:
        """Replace the workspace with one that has twice the rows, and list the new rows as free."""
        row_count = len(self._workspace.pool.heads)
        self._workspace = resize(self._workspace, self._store, 2 * row_count)
        # Rows are taken from the end of the list, so this has the lowest taken first.
        self._free_rows.extend(reversed(range(row_count, 2 * row_count)))
