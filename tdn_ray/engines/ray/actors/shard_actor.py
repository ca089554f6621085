"""The shard actor: one class and one protocol for every algorithm and placement."""

import time
from functools import cache
from typing import TypeAlias

import numpy as np
import ray

from tdn_ray.algorithms.algorithm import ShardAssignment, begin_piece, certify, end_piece
from tdn_ray.algorithms.histogram import INDEX
from tdn_ray.algorithms.instances import COPY_ROW, answer_from, feed_fresh, fork
from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.algorithms.small_state import InstanceState, export_shard, restore_shard
from tdn_ray.engines.engine import Snapshot, algorithm_at, store_for
from tdn_ray.engines.local import ONE_EDGE, compile_kernels
from tdn_ray.engines.ray.actors.protocol import (
    SET_UP_TASKS,
    Identity,
    OutOfStepError,
    Pingable,
    Reply,
    Task,
)
from tdn_ray.kernels.graph.piece_cursor import play_until, rank_answer
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.grid import new_grid
from tdn_ray.kernels.sieve.workspace import new_workspace, resize
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.version import exact_version

Key: TypeAlias = tuple[int, int]  # an instance's slot in the histogram, and a threshold shard


class InstanceHost:
    """Some shards of some of HistApprox's instances. It plays as far as it is told to."""

    def __init__(self, settings: Settings, store: GraphStore, assignment: ShardAssignment) -> None:
        self._settings, self._store = settings, store
        self._grid = new_grid(settings.k, settings.epsilon, assignment.shards)
        self._workspace = new_workspace(store, COPY_ROW + 1, settings.k, undo_depth=1)
        self._rows: dict[Key, int] = {}
        self._free_rows: list[int] = []

    def begin(self, piece: Piece) -> None:
        self._workspace, self._cursor = begin_piece(self._workspace, self._store, piece)
        # An actor that is started in mid-piece has the earlier edges already.
        played = np.searchsorted(piece.arrivals["born"], self._store.now, "right")
        self._cursor.upcoming["arrival"] = played

    def play_until(self, step: int) -> None:
        self._close_answers_before(step)
        self._first_fresh = play_until(self._workspace.updater, self._cursor, step)

    def end(self) -> Outcome:
        self._close_answers_before(FOREVER)
        return end_piece(self._workspace, self._cursor)

    def feed(self, key: Key) -> int:
        return feed_fresh(self._workspace, self._grid, self._rows[key], self._first_fresh)

    def fork(self, source: Key | None, target: Key, expiries: list[int]) -> list[int]:
        """Returns the shard's value at each of the expiries."""
        stops, target_row = np.zeros(len(expiries), INDEX), self._row_for(target)
        stops["expiry"] = expiries
        source_row = NONE if source is None else self._rows[source]
        fork(self._workspace, self._grid, source_row, target_row, target[1], stops)
        return stops["value"].tolist()

    def answer(self, key: Key) -> None:
        answer_from(
            self._workspace, self._grid, self._rows[key], self._settings.refine, self._cursor
        )
        answer = self._cursor.answers[self._cursor.upcoming["answer"]]
        if answer["is_ranked"]:
            rank_answer(self._workspace.updater, self._cursor)
        if self._settings.certify and key[1] == 0:
            certify(self._settings, self._store, answer)

    def export(self, key: Key) -> InstanceState:
        return export_shard(self._workspace, self._store, self._rows[key])

    def adopt(self, key: Key, state: InstanceState) -> None:
        row = self._row_for(key)
        restore_shard(self._workspace, self._store, self._grid, row, key[1], state)

    def release(self, key: Key) -> None:
        self._free_rows.append(self._rows.pop(key))

    def _row_for(self, key: Key) -> int:
        if key not in self._rows:
            if not self._free_rows:
                rows = len(self._workspace.pool.heads)
                self._workspace = resize(self._workspace, self._store, 2 * rows)
                self._free_rows.extend(reversed(range(rows, 2 * rows)))
            self._rows[key] = self._free_rows.pop()
        return self._rows[key]

    def _close_answers_before(self, step: int) -> None:
        answers, upcoming = self._cursor.answers, self._cursor.upcoming
        beyond = np.searchsorted(answers["step"], step)
        answers["oracle_calls"][upcoming["answer"] : beyond] = self._workspace.scratch.tally[
            "oracle_calls"
        ]
        upcoming["answer"] = beyond


@cache
def compile_host_kernels() -> None:
    """Load or compile all that a host calls, by using one."""
    host, key = InstanceHost(Settings(), GraphStore(), ShardAssignment(1, ())), (0, 0)
    host.begin(ONE_EDGE)
    host.play_until(1)
    host.fork(None, key, [FOREVER])
    host.adopt(key, host.export(key))
    host.feed(key)
    host.answer(key)


class ShardActor(Pingable):
    """Holds a copy of the live graph and its share of the work on it, or else some groups."""

    def __init__(self) -> None:
        self._calls, self._cpu = 0, 0.0
        self._host: object = None

    def identify(self, kernels: KernelSet | None = None) -> Identity:
        """Kernels are loaded here, so that loading them is never taken for a piece's work."""
        if kernels:
            compile_kernels(kernels)
        self._cpu = time.process_time()
        return Identity(exact_version(), ray.get_runtime_context().get_node_id())

    def execute(self, number: int, tasks: list[Task]) -> Reply:
        """Calls are numbered from each set-up."""
        if number == 0 and tasks and tasks[0][0] in SET_UP_TASKS:
            self._calls, self._host = 0, None
        # A call that was repeated or lost would change the answers without any other sign.
        if number != self._calls:
            raise OutOfStepError(f"A shard actor expected call {self._calls} and got {number}.")
        results = []
        for method, arguments in tasks:
            values = [
                ray.get(each) if isinstance(each, ray.ObjectRef) else each for each in arguments
            ]
            started, cpu = time.perf_counter(), time.thread_time()
            result = getattr(self if method in SET_UP_TASKS else self._host, method)(*values)
            results.append((result, time.perf_counter() - started, time.thread_time() - cpu))
        self._calls += 1
        before, self._cpu = self._cpu, time.process_time()
        return Reply(results, self._cpu - before)

    def host_algorithm(
        self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot
    ) -> None:
        self._host = algorithm_at(settings, assignment, snapshot)
        return_free_memory()

    def host_groups(self, settings: Settings, assignment: ShardAssignment) -> None:
        # Only now, since labels need Arrow, which would make every actor larger.
        from tdn_ray.engines.groups.buckets import BucketHost
        from tdn_ray.engines.groups.engine import compile_group_kernels

        compile_group_kernels(settings.kernel_set)
        self._host = BucketHost(settings, assignment)
        return_free_memory()

    def host_instances(
        self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot
    ) -> None:
        compile_host_kernels()
        self._host = InstanceHost(settings, store_for(settings, snapshot.graph), assignment)
        return_free_memory()
