"""What a session needs from an engine, and what all engines share."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from tdn_ray.algorithms.algorithm import Algorithm, ShardAssignment, class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import Nodes, State, renumbered
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot, GraphStore
from tdn_ray.measures.measure import Measure
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import Outcome, Piece

_FASTEST_GROWTH = 4  # of a piece's size

PieceT = TypeVar("PieceT")
OutcomeT = TypeVar("OutcomeT")
SnapshotT = TypeVar("SnapshotT")


class Snapshot(NamedTuple):
    """Enough to carry on from, on any engine."""

    graph: GraphSnapshot
    state: State


BEGINNING = Snapshot(EMPTY_GRAPH, {})


class Demand(NamedTuple):
    """The size of the piece that an engine wants next, in edges or in answers."""

    most: int  # large enough to hide a piece's overhead, and small enough to feel responsive
    least: int = 0  # fewer edges are worth holding back, while more are on their way


class Outlook(NamedTuple):
    """What is to come after a piece. Engines plan by it, and it changes no answer."""

    edges_left: int | None = None  # if that is known
    busy_since: float = 0.0  # when the input last had nothing to give, by `time.perf_counter`


class Engine(ABC, Generic[PieceT, OutcomeT, SnapshotT]):
    """Takes pieces in order and gives back their outcomes in the same order.

    All that it says of its graph is as of the last piece collected.
    """

    recoveries = 0  # from lost actors

    @abstractmethod
    def demand(self) -> Demand | None:
        """None if a piece must be collected first."""

    @abstractmethod
    def submit(self, piece: PieceT, outlook: Outlook) -> None: ...

    @abstractmethod
    def collect(self) -> OutcomeT:
        """If it raises `Stopped`, the piece is still in hand."""

    @abstractmethod
    def snapshot(self) -> SnapshotT: ...

    @abstractmethod
    def restore(self, snapshot: SnapshotT) -> None:
        """Start afresh. Any pieces in hand are dropped."""

    def successor(self) -> Any:
        """The engine to carry on with: itself, or one that has taken over its graph and pieces."""
        return self

    def close(self) -> None:
        pass


class GraphEngine(Engine[Piece, Outcome, Snapshot]):
    """One that holds a single graph."""

    @abstractmethod
    def measure(self) -> Measure: ...

    @abstractmethod
    def edges_at(self, step: int) -> Array:
        """The live edges at a step of the piece just collected, which asked for drawings."""

    @abstractmethod
    def is_oversized(self) -> bool:
        """Whether restoring its snapshot would give back much memory."""


class PieceSizer:
    """How large a piece to send, going by how long the last ones took."""

    def __init__(self, largest: int, seconds: float) -> None:
        self._seconds = seconds
        self.size, self._largest = 16, largest  # in arrivals or answers, whichever are more

    def note(self, size: int, seconds: float) -> None:
        # A piece that the input cut short says nothing about a full one, unless it was slow.
        if _FASTEST_GROWTH * size >= self.size or seconds > self._seconds:
            # From the piece's own size, or several slow ones in flight would each shrink it again.
            fitting = size * self._seconds / max(seconds, 1e-9)
            most = min(_FASTEST_GROWTH * min(size, self.size), self._largest)
            self.size = int(max(min(fitting, most), 4))


def with_own_ids(snapshot: Snapshot) -> tuple[GraphSnapshot, State]:
    """Its graph and state, in which each node's id is now its place among the live ones."""
    graph, state = snapshot
    places = np.arange(len(graph.label_ids), dtype=np.int32)
    place_of = np.full(graph.label_ids.max(initial=0) + 2, NONE, np.int32)
    place_of[graph.label_ids] = places
    arrivals = graph.arrivals.copy()
    for end in ("source", "target"):
        arrivals[end] = place_of[arrivals[end]]

    def places_of(nodes: Nodes) -> list[int]:
        if NONE in (found := place_of.take(nodes, mode="clip").tolist()):
            raise RuntimeError("An algorithm's state holds a node that is not live.")
        return found

    return GraphSnapshot(graph.now, places, arrivals), renumbered(state, places_of)


def store_for(settings: Settings, snapshot: GraphSnapshot) -> GraphStore:
    return GraphStore(
        snapshot,
        class_of(settings).keeps_repeats,
        settings.hops or 0,
        settings.measure.needs_details,
    )


def algorithm_at(settings: Settings, assignment: ShardAssignment, snapshot: Snapshot) -> Algorithm:
    store = store_for(settings, snapshot.graph)
    return class_of(settings)(settings, store, assignment, snapshot.state)
