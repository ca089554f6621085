"""The in-process engine.

A *piece* is the edges of some whole steps, with the steps at which answers are due. The *host*
holds the graphs, and runs the algorithm over each piece.
"""

import time
from collections import deque
from collections.abc import Callable

from tdn_ray.engines.engine import (
    Demand,
    Engine,
    Host,
    OutcomeT,
    PieceSizer,
    PieceT,
    QuestionsT,
    RemainingWork,
    SnapshotT,
)

PIECE_SECONDS = 0.25  # pieces are sized to take about this long


class LocalEngine(Engine[PieceT, OutcomeT, SnapshotT, QuestionsT]):
    """Has a host play one piece at a time on the calling thread, when that piece is collected."""

    def __init__(
        self,
        host_at: Callable[[SnapshotT], Host[PieceT, OutcomeT, SnapshotT, QuestionsT]],
        snapshot: SnapshotT,
    ) -> None:
        """`host_at` makes a host whose graphs start from the state in a snapshot."""
        self._host_at = host_at
        self._host = host_at(snapshot)
        self._pieces: deque[PieceT] = deque()
        self._sizer = PieceSizer(self._host.largest_piece, PIECE_SECONDS)

    @property
    def questions(self) -> QuestionsT:
        return self._host.questions

    @property
    def edge_count(self) -> int:
        return self._host.edge_count

    def demand(self) -> Demand | None:
        return None if self._pieces else Demand(self._sizer.size)

    def submit(self, piece: PieceT, remaining: RemainingWork) -> None:
        self._pieces.append(piece)

    def collect(self) -> OutcomeT:
        piece = self._pieces.popleft()
        started = time.perf_counter()
        outcome = self._host.process(piece)
        self._sizer.note(piece.size, time.perf_counter() - started)
        return outcome

    def is_oversized(self) -> bool:
        return self._host.is_oversized()

    def snapshot(self) -> SnapshotT:
        return self._host.snapshot()

    def restore(self, snapshot: SnapshotT) -> None:
        self._pieces.clear()
        self._host = self._host_at(snapshot)
