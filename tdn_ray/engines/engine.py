"""What a session needs from an engine."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment, class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot, GraphStore
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.model.pieces import Outcome, Piece

_FASTEST_GROWTH = 4


class Snapshot(NamedTuple):
    """Enough to carry on from, on any engine."""

    graph: GraphSnapshot
    state: State


BEGINNING = Snapshot(EMPTY_GRAPH, {})


def store_for(settings: Settings, snapshot: GraphSnapshot) -> GraphStore:
    return GraphStore(snapshot, class_of(settings).keeps_repeats, settings.hops or 0)


def algorithm_at(settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> Algorithm:
    store = store_for(settings, snapshot.graph)
    return class_of(settings)(settings, store, assignment, snapshot.state)


class Engine(ABC):
    """Takes pieces in order and gives back their outcomes in the same order."""

    @property
    @abstractmethod
    def has_room(self) -> bool:
        """Whether it wants another piece before one is collected."""

    @property
    @abstractmethod
    def piece_size(self) -> int:
        """Large enough to hide a piece's overhead, and small enough to feel responsive."""

    @property
    def least_piece(self) -> int:
        """Fewer arrivals than this are worth holding back, while more are on their way."""
        return 0

    @property
    def is_usable(self) -> bool:
        """If not, it can only give its `snapshot`, and be closed."""
        return True

    @property
    @abstractmethod
    def store(self) -> GraphStore:
        """The graph after the last piece collected."""

    @property
    def scratch(self) -> Scratch | None:
        """Room for a search of that graph, if it has some to lend between pieces."""
        return None

    @property
    def now(self) -> int:
        """That graph's step."""
        return self.store.now

    @property
    def is_oversized(self) -> bool:
        """Whether restoring its snapshot would give back much memory."""
        return self.store.is_oversized

    @property
    def recoveries(self) -> int:
        """How often it has started afresh after losing an actor."""
        return 0

    def describe(self) -> str:
        return "in this process"

    def expect(self, arrivals: int | None) -> None:  # noqa: B027 (most engines do not plan ahead)
        """A stream begins, with this many arrivals if that is known."""

    def note_idle(self) -> None:  # noqa: B027
        """The input has nothing more for now."""

    @abstractmethod
    def submit(self, piece: Piece) -> None: ...

    @abstractmethod
    def collect(self) -> Outcome:
        """If it raises `Stopped`, the piece is still in hand."""

    @abstractmethod
    def snapshot(self) -> Snapshot:
        """The graph and the algorithm's state after the last piece collected."""

    @abstractmethod
    def restore(self, snapshot: Snapshot) -> None:
        """Start afresh from a snapshot. No piece may be in hand."""

    def close(self) -> None:  # noqa: B027 (only Ray has anything to release)
        pass


class PieceSizer:
    def __init__(self, largest: int, seconds: float) -> None:
        self._seconds = seconds
        self.size, self._largest = 16, largest  # in arrivals or answers, whichever are more

    def note(self, size: int, seconds: float) -> None:
        # A piece that the input cut short says nothing about a full one, unless it was slow.
        if _FASTEST_GROWTH * size >= self.size or seconds > self._seconds:
            growth = min(_FASTEST_GROWTH, self._seconds / max(seconds, 1e-9))
            self.size = int(min(max(min(size, self.size) * growth, 4), self._largest))
