"""One graph with its algorithm in one process, and the questions that any one graph answers.

A *piece* is the edges of some whole steps, with the steps at which answers are due. A *shard* is
some of a sieve algorithm's thresholds. *Drawings* are the report's pictures of past answers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.engine import Host
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.snapshots import BEGINNING, Snapshot, algorithm_at
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import ARRIVAL, NO_ATTRIBUTES, Outcome, Piece, edge_layout, with_labels


class GraphQuestions(ABC):
    """What an engine with one graph can be asked. Nodes are given by their label ids."""

    @abstractmethod
    def measure(self) -> Measure:
        """Return the measure on the live graph, which gives spreads, ranks, paths and edges."""

    @abstractmethod
    def instances(self) -> Array:
        """Return the algorithm's instances, as `Algorithm.instances` does."""

    @abstractmethod
    def edges_that_count(self, seeds: Array, step: int) -> Array:
        """Return the edges that could bear on these seeds' spread at an earlier step.

        That step must be in the piece just collected, and the piece must have asked for drawings.
        """


class GraphHost(Host[Piece, Outcome, Snapshot, GraphQuestions], GraphQuestions):
    """Runs an algorithm with all its shards on the calling thread."""

    largest_piece = 1 << 14

    def __init__(self, settings: Settings, execution: Execution, snapshot: Snapshot) -> None:
        self._settings = settings
        self.algorithm = algorithm_at(settings, all_shards(settings, execution), snapshot)
        # For the last piece that asked for drawings: its own edges, and a function that gives the
        # earlier edges that are still live at a step.
        self._piece_edges = np.empty(0, ARRIVAL)
        self._earlier_edges_at: Callable[[int], Array] = lambda step: np.empty(0, ARRIVAL)

    @property
    def questions(self) -> Self:
        return self

    @property
    def edge_count(self) -> int:
        return self.algorithm.store.edge_count

    def process(self, piece: Piece) -> Outcome:
        if piece.figures.drawings and len(piece.answer_steps):
            self._keep_edges_for_drawings(piece)
        return self.algorithm.process(piece)

    def measure(self) -> Measure:
        return self._settings.measure.on(self.algorithm.store, self.algorithm.workspace.scratch)

    def instances(self) -> Array:
        return self.algorithm.instances()

    def edges_that_count(self, seeds: Array, step: int) -> Array:
        own = self._piece_edges
        are_live = (own["born"] <= step) & (step <= own["expiry"])
        live_edges = np.concatenate((self._earlier_edges_at(step), own[are_live]))
        return self._settings.measure.edges_that_count(live_edges, seeds)

    def is_oversized(self) -> bool:
        return self.algorithm.store.is_oversized

    def snapshot(self) -> Snapshot:
        return Snapshot(self.algorithm.store.snapshot(), self.algorithm.export())

    def _keep_edges_for_drawings(self, piece: Piece) -> None:
        """Keep what `edges_that_count` needs about a piece that is about to be played."""
        store = self.algorithm.store
        # The function from `survivors` reads the store's log of edges whenever it is called.
        # Making room for the piece may move that log, so do that first.
        store.reserve(piece.arrivals, piece.attributes)
        self._earlier_edges_at = store.survivors()
        self._piece_edges = piece.arrivals


def all_shards(settings: Settings, execution: Execution) -> ShardAssignment:
    """Return the assignment of a process that holds every shard itself."""
    shards = execution.shard_count(settings)
    return ShardAssignment(shards, tuple(range(shards)))


def one_edge_piece(settings: Settings, step: int = 1) -> Piece:
    """Return a piece to compile with. An edge from node 0 to node 1 arrives, and gets an answer."""
    edge = np.zeros(1, edge_layout(ARRIVAL, settings.measure.needs_details))
    edge["born"] = step
    edge["expiry"] = FOREVER
    edge["target"] = 1
    attributes = NO_ATTRIBUTES
    if settings.needs_labels:
        attributes = with_labels(attributes, np.arange(2), ["a", "b"])
    return Piece(edge, np.array([step]), attributes)


@cache
def compile_kernels(kernels: KernelSet, may_restore: bool = True) -> None:
    """Compile an algorithm's numba kernels, or load them from the cache, by playing one edge.

    With `may_restore`, this includes the kernels that start the algorithm from a snapshot.
    """
    settings = kernels.simplest_settings()
    if settings.is_mean_greedy:
        # This is imported late, so that a run of another algorithm loads none of its kernels.
        from tdn_ray.engines.rows.host import compile_row_kernels

        compile_row_kernels(kernels, may_restore)
        return
    host = GraphHost(settings, Execution(), BEGINNING)
    host.process(one_edge_piece(settings))
    if may_restore:
        GraphHost(settings, Execution(), host.snapshot())  # made only for the kernels that it uses
