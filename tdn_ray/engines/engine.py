"""What a session needs from an engine, and what all engines share.

A *piece* is the edges of some whole steps, with the steps at which answers are due. To *play* it is
to run the algorithm over it, which gives its *outcome*: the answers, and the work that they took.

An engine decides where pieces are played: in this process, or on Ray. It holds either one graph or
a graph for each group, which is its *kind* (see `kinds.py`). The types of its pieces, outcomes,
snapshots and questions depend on the kind, so those are its type parameters.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.spans import Span

_FIRST_PIECE_SIZE = 16
_LEAST_PIECE_SIZE = 4
_FASTEST_GROWTH = 4  # a piece is at most so many times the size of the one before


class AnyPiece(Protocol):
    """What the pieces of every kind of engine have."""

    @property
    def edge_count(self) -> int: ...

    @property
    def answer_steps(self) -> Array: ...

    @property
    def size(self) -> int: ...


PieceT = TypeVar("PieceT", bound=AnyPiece)
OutcomeT = TypeVar("OutcomeT")
SnapshotT = TypeVar("SnapshotT")
QuestionsT = TypeVar("QuestionsT")


class Demand(NamedTuple):
    """The size of the piece that an engine wants next, in edges or in answers."""

    most: int  # large enough to hide a piece's overhead, and small enough to feel responsive
    least: int = 0  # fewer edges are worth holding back, while more are on their way
    most_answers: int = FOREVER  # a further limit, for an engine to which edges cost little


class RemainingWork(NamedTuple):
    """What is to come after a piece. Engines plan by it, and it changes no answer."""

    edges_left: int | None = None  # if that is known
    busy_since: float = 0.0  # when the input last had nothing to give, by `time.perf_counter`


class Engine(ABC, Generic[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Takes pieces in order, and gives back their outcomes in the same order.

    All that it says of its graphs is as of the last piece collected.
    """

    is_remote: ClassVar[bool] = False  # whether other processes play its pieces
    recoveries = 0  # how many times it has recovered from losing an actor

    @abstractmethod
    def demand(self) -> Demand | None:
        """Return the size of piece that it wants next, or None if one must be collected first."""

    @abstractmethod
    def submit(self, piece: PieceT, remaining: RemainingWork) -> None:
        """Take the next piece, without waiting for its outcome."""

    @abstractmethod
    def collect(self) -> OutcomeT:
        """Wait for the outcome of the earliest piece that is not yet collected, and return it.

        If a request to stop cuts the wait short with `Stopped`, this can be called again.
        """

    @property
    @abstractmethod
    def questions(self) -> QuestionsT:
        """The object that answers questions about its graphs, wherever those are."""

    @property
    @abstractmethod
    def edge_count(self) -> int:
        """About how many live interactions it holds, with any repeats that it keeps."""

    @property
    def actor_shares(self) -> list[float]:
        """Each actor's share of the actors' work so far. It is empty if there are no actors."""
        return []

    def take_spans(self) -> list[Span]:
        """Return what its processes have done since the last call, if the run is traced."""
        return []

    @abstractmethod
    def snapshot(self) -> SnapshotT:
        """Return enough to carry on from, on any engine of its kind."""

    @abstractmethod
    def restore(self, snapshot: SnapshotT) -> None:
        """Start afresh from a snapshot, and drop any pieces that have not been collected."""

    def is_oversized(self) -> bool:
        """Whether it holds far more memory than it needs. Restoring its snapshot frees that."""
        return False

    def successor(self) -> "Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]":
        """Return the engine to carry on with: itself, or one that has taken over its work."""
        return self

    def close(self) -> None:
        """End any processes that it has started."""


AnyEngine: TypeAlias = Engine[Any, Any, Any, Any]


class Host(ABC, Generic[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Holds graphs in one process, and plays pieces on them. `LocalEngine` drives one.

    The methods that share a name with an engine's do the same.
    """

    largest_piece: ClassVar[int]  # the most edges or answers that a piece should have

    @abstractmethod
    def process(self, piece: PieceT) -> OutcomeT:
        """Play a piece, and return its outcome."""

    @property
    @abstractmethod
    def questions(self) -> QuestionsT: ...

    @property
    @abstractmethod
    def edge_count(self) -> int: ...

    @abstractmethod
    def snapshot(self) -> SnapshotT: ...

    def is_oversized(self) -> bool:
        return False


class PieceSizer:
    """Sizes pieces so that each takes about the same time, going by how long the last ones took.

    A piece's size counts its edges or its answers, whichever are more.
    """

    def __init__(self, largest: int, seconds: float) -> None:
        """Aim at pieces that take `seconds` each, with a size of at most `largest`."""
        self.size = _FIRST_PIECE_SIZE
        self._largest = largest
        self._wanted_seconds = seconds

    def note(self, size: int, seconds: float) -> None:
        """Set `self.size`, the size for the next piece, after a piece of `size` took `seconds`."""
        was_cut_short = _FASTEST_GROWTH * size < self.size  # it was far smaller than was asked for
        if was_cut_short and seconds <= self._wanted_seconds:
            return  # a small piece says nothing about a full one, unless it was slow
        # Scale the piece's own size, and not `self.size`. Otherwise several slow pieces that were
        # submitted together would shrink `self.size` several times over.
        size_in_wanted_time = size * self._wanted_seconds / max(seconds, 1e-9)
        most = min(_FASTEST_GROWTH * min(size, self.size), self._largest)
        self.size = int(max(min(size_in_wanted_time, most), _LEAST_PIECE_SIZE))
