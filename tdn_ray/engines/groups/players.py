"""What groups need of an algorithm, in one form for both ways of holding a graph.

A *piece* is the edges of some whole steps, with the steps at which answers are due. To *play* it is
to add its edges, and to give those answers.
"""

from abc import ABC, abstractmethod

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.snapshots import Snapshot, algorithm_at
from tdn_ray.model.pieces import Outcome, Piece


class Player(ABC):
    """An algorithm with a graph of its own."""

    @property
    @abstractmethod
    def now(self) -> int:
        """The step at which the graph stands."""

    @property
    @abstractmethod
    def edge_count(self) -> int: ...

    @property
    @abstractmethod
    def is_oversized(self) -> bool:
        """Whether a new player at its snapshot would take much less memory."""

    @abstractmethod
    def process(self, piece: Piece) -> Outcome:
        """Play a piece."""

    @abstractmethod
    def snapshot(self) -> Snapshot: ...

    @abstractmethod
    def rank_by_id(self) -> None:
        """Where a tie would go to the node that has been live longest, give it to the lowest id."""


class AlgorithmPlayer(Player):
    """An `Algorithm`, which keeps adjacency lists."""

    def __init__(self, settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> None:
        self._algorithm = algorithm_at(settings, assignment, snapshot)

    @property
    def now(self) -> int:
        return self._algorithm.store.now

    @property
    def edge_count(self) -> int:
        return self._algorithm.store.edge_count

    @property
    def is_oversized(self) -> bool:
        return self._algorithm.store.is_oversized

    def process(self, piece: Piece) -> Outcome:
        return self._algorithm.process(piece)

    def snapshot(self) -> Snapshot:
        return Snapshot(self._algorithm.store.snapshot(), self._algorithm.export())

    def rank_by_id(self) -> None:
        self._algorithm.store.rank_by_id()
