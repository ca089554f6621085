"""The in-process engine."""

from collections import deque
from functools import cache

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.engines.engine import BEGINNING, Snapshot, store_for
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import ARRIVAL, Outcome, Piece
from tdn_ray.model.sentinels import FOREVER

ONE_EDGE = Piece(np.array([(1, FOREVER, 0, 1)], ARRIVAL), np.array([1]))


class LocalEngine:
    """Runs an algorithm on the calling thread. A shard actor runs its share with one too."""

    depth = 1
    is_usable = True
    largest_piece = 1 << 14
    piece_seconds = 0.25

    def __init__(self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> None:
        self._settings, self._assignment = settings, assignment
        self._pieces: deque[Piece] = deque()
        self.restore(snapshot)

    @property
    def store(self) -> GraphStore:
        return self._algorithm.store

    def restore(self, snapshot: Snapshot) -> None:
        self._algorithm = self._settings.traits.load()(
            self._settings,
            store_for(self._settings, snapshot.graph),
            self._assignment,
            snapshot.state,
        )

    def process(self, piece: Piece, wanted: Array | None = None) -> Outcome:
        return self._algorithm.process(piece, wanted)

    def submit(self, piece: Piece) -> None:
        self._pieces.append(piece)

    def collect(self) -> Outcome:
        return self.process(self._pieces.popleft())

    def snapshot(self) -> Snapshot:
        return Snapshot(self.store.snapshot(), self.export())

    def export(self) -> State:
        return self._algorithm.export()

    def close(self) -> None:
        """There is nothing to release."""


def all_shards(settings: Settings, execution: Execution) -> ShardAssignment:
    shards = execution.shard_count(settings)
    return ShardAssignment(shards, tuple(range(shards)))


@cache
def compile_kernels(algorithm: str) -> None:
    """Put an algorithm's kernels in the cache, or load them from it, by running it on one edge."""
    engine = LocalEngine(Settings(k=1, algorithm=algorithm), ShardAssignment(1, (0,)), BEGINNING)
    engine.process(ONE_EDGE)
    engine.restore(engine.snapshot())
