"""The in-process engine."""

import time
from collections import deque
from functools import cache

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING, Engine, PieceSizer, Snapshot, algorithm_at
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.compiler.jit import compiling_for
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import ARRIVAL, Outcome, Piece

ONE_EDGE = Piece(np.array([(1, FOREVER, 0, 1)], ARRIVAL), np.array([1]))
_PIECE_SECONDS = 0.25


class LocalEngine(Engine):
    """Runs an algorithm on the calling thread."""

    largest_piece = 1 << 14

    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self._settings, self._assignment = settings, all_shards(settings, execution)
        self._pieces: deque[Piece] = deque()
        self._sizer = PieceSizer(self.largest_piece, _PIECE_SECONDS)
        self.restore(snapshot)

    @property
    def has_room(self) -> bool:
        return not self._pieces

    @property
    def piece_size(self) -> int:
        return self._sizer.size

    @property
    def store(self) -> GraphStore:
        return self._algorithm.store

    @property
    def scratch(self) -> Scratch:
        return self._algorithm.workspace.scratch

    def submit(self, piece: Piece) -> None:
        self._pieces.append(piece)

    def collect(self) -> Outcome:
        started, piece = time.perf_counter(), self._pieces.popleft()
        outcome = self._algorithm.process(piece)
        self._sizer.note(piece.size, time.perf_counter() - started)
        return outcome

    def snapshot(self) -> Snapshot:
        return Snapshot(self.store.snapshot(), self._algorithm.export())

    def restore(self, snapshot: Snapshot) -> None:
        self._algorithm = algorithm_at(self._settings, self._assignment, snapshot)


def all_shards(settings: Settings, execution: Execution) -> ShardAssignment:
    shards = execution.shard_count(settings)
    return ShardAssignment(shards, tuple(range(shards)))


@cache
def compile_kernels(algorithm: str) -> None:
    """Put an algorithm's kernels in the cache, or load them from it, by running it on one edge."""
    with compiling_for(algorithm):
        engine = LocalEngine(Settings(k=1, algorithm=algorithm), Execution(), BEGINNING)
        engine.submit(ONE_EDGE)
        engine.collect()
        engine.restore(engine.snapshot())
