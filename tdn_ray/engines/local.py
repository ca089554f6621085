"""The in-process engine."""

import time
from collections import deque
from collections.abc import Callable
from functools import cache

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment
from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.engine import (
    BEGINNING,
    Demand,
    GraphEngine,
    Outlook,
    PieceSizer,
    Snapshot,
    algorithm_at,
)
from tdn_ray.engines.execution import Execution
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import ARRIVAL, Outcome, Piece, edge_layout

ONE_EDGE = Piece(np.array([(1, FOREVER, 0, 1)], ARRIVAL), np.array([1]))
PIECE_SECONDS = 0.25


class LocalEngine(GraphEngine):
    """Runs an algorithm on the calling thread."""

    largest_piece = 1 << 14

    algorithm: Algorithm
    _pieces: deque[Piece]
    _earlier_edges: Callable[[int], Array]  # than the last piece that asked for drawings
    _arrivals: Array  # of that piece

    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self._settings, self._assignment = settings, all_shards(settings, execution)
        self._sizer = PieceSizer(self.largest_piece, PIECE_SECONDS)
        self.restore(snapshot)

    def demand(self) -> Demand | None:
        return None if self._pieces else Demand(self._sizer.size)

    def submit(self, piece: Piece, outlook: Outlook) -> None:
        self._pieces.append(piece)

    def collect(self) -> Outcome:
        started, piece, store = time.perf_counter(), self._pieces.popleft(), self.algorithm.store
        if piece.figures.drawings and len(piece.answer_steps):
            store.reserve(piece.arrivals, piece.attributes)  # now, since it may move the log
            self._earlier_edges, self._arrivals = store.survivors(), piece.arrivals
        outcome = self.algorithm.process(piece)
        self._sizer.note(piece.size, time.perf_counter() - started)
        return outcome

    def measure(self) -> Measure:
        return self._settings.measure.on(self.algorithm.store, self.algorithm.workspace.scratch)

    def edges_at(self, step: int) -> Array:
        is_live = (self._arrivals["born"] <= step) & (step <= self._arrivals["expiry"])
        return np.concatenate((self._earlier_edges(step), self._arrivals[is_live]))

    def is_oversized(self) -> bool:
        return self.algorithm.store.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self.algorithm.store.snapshot(), self.algorithm.export())

    def restore(self, snapshot: Snapshot) -> None:
        self._pieces, self._arrivals = deque(), np.empty(0, ARRIVAL)
        self._earlier_edges = lambda _: np.empty(0, ARRIVAL)  # so the old graph can be freed
        self.algorithm = algorithm_at(self._settings, self._assignment, snapshot)


def all_shards(settings: Settings, execution: Execution) -> ShardAssignment:
    shards = execution.shard_count(settings)
    return ShardAssignment(shards, tuple(range(shards)))


def one_edge_for(settings: Settings) -> Array:
    edge = np.zeros(1, edge_layout(ARRIVAL, settings.measure.needs_details))
    edge[list(ARRIVAL.names or ())] = ONE_EDGE.arrivals
    return edge


@cache
def compile_kernels(kernels: KernelSet, may_restore: bool = True) -> None:
    """Put an algorithm's kernels in the cache, or load them from it, by using them."""
    settings = kernels.simplest_settings()
    engine = LocalEngine(settings, Execution(), BEGINNING)
    engine.submit(ONE_EDGE._replace(arrivals=one_edge_for(settings)), Outlook())
    engine.collect()
    if may_restore:
        engine.restore(engine.snapshot())
