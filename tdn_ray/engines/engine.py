"""What a session needs from an engine."""

from typing import NamedTuple, Protocol

from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot, GraphStore
from tdn_ray.model.pieces import Outcome, Piece


def store_for(settings: Settings, snapshot: GraphSnapshot) -> GraphStore:
    return GraphStore(snapshot, settings.traits.load().keeps_repeats)


class Snapshot(NamedTuple):
    """Enough to carry on from, on any engine."""

    graph: GraphSnapshot
    state: State


BEGINNING = Snapshot(EMPTY_GRAPH, {})


class Engine(Protocol):
    """Takes pieces in order and gives back their outcomes in the same order."""

    depth: int  # how many pieces it may hold before one is collected
    largest_piece: int  # in arrivals or answers
    piece_seconds: float  # long enough to hide a piece's overhead, short enough to feel responsive

    @property
    def store(self) -> GraphStore:
        """The graph after the last piece collected."""

    @property
    def is_usable(self) -> bool:
        """If not, it can only give its `store` and `snapshot`, and be closed."""

    def submit(self, piece: Piece) -> None: ...

    def collect(self) -> Outcome:
        """If it raises `Stopped`, the piece is still in hand."""

    def snapshot(self) -> Snapshot:
        """The graph and the algorithm's state after the last piece collected."""

    def restore(self, snapshot: Snapshot) -> None:
        """Start afresh from a snapshot. No piece may be in hand."""

    def close(self) -> None: ...
