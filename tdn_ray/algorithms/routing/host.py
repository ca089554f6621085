"""What every instance host offers to the router. The package's docstring has the terms."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from tdn_ray.algorithms.algorithm import begin_piece, end_piece, uncounted
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import InstanceState
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, play_until
from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
from tdn_ray.kernels.sieve.workspace import new_workspace
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label
from tdn_ray.model.pieces import Outcome, Piece

# Names one shard of one instance: the instance's expiry, and the shard's number.
# It is a plain tuple, which pickles faster than a named one.
ShardKey: TypeAlias = tuple[int, int]
# Each candidate's own spread on some view, worked out in advance. It only spares a host that work.
Survey: TypeAlias = dict[Label, int]


class InstanceHost(ABC):
    """Holds a copy of the live graph and any shards. It plays a piece as far as it is told to."""

    _cursor: PieceCursor  # how far the present piece has been played, and its answers
    _first_new_edge: int  # where the present step's edges begin in the graph's log

    def __init__(self, settings: Settings, graph: GraphSnapshot, shard_count: int) -> None:
        self._settings = settings
        self._shard_count = shard_count
        self._store = GraphStore(graph, hops=settings.hops or 0)  # 0 is no limit
        self._workspace = new_workspace(self._store, rows=1, k=settings.k, undo_depth=1)

    def begin(self, piece: Piece) -> None:
        """Make ready to play a piece."""
        self._workspace, self._cursor = begin_piece(self._workspace, self._store, piece)
        # Skip the edges that the graph has already, as it does if the host was made in mid-piece.
        played_count = np.searchsorted(piece.arrivals["born"], self._store.now, "right")
        self._cursor.upcoming["arrival"] = played_count

    def play_until(self, step: int) -> None:
        """Bring the graph up to a step of the piece. No shard is fed."""
        self._close_answers_before(step)
        self._first_new_edge = play_until(self._workspace.updater, self._cursor, step)

    def end(self) -> Outcome:
        """Return this host's share of the piece's outcome."""
        self._close_answers_before(FOREVER)
        return end_piece(self._workspace, self._cursor)

    def survey(self, expiry: int, part: int, part_count: int, is_for_feed: bool) -> Survey:
        """Return the spreads of some of the candidates, on the view that lives until `expiry`.

        That needs no shard, so any hosts can share it out in `part_count` parts. It is left undone
        if it `is_for_feed`, and the present step adds nothing to the view. A host that finds those
        spreads cheaply while it feeds never does it.
        """
        return {}

    @abstractmethod
    def feed(self, key: ShardKey, survey: Survey | None = None) -> int:
        """Feed a shard the edges of the present step, and return its value."""

    @abstractmethod
    def fork(
        self,
        key: ShardKey,
        parent: ShardKey | None,
        expiries: list[int],
        surveys: list[Survey] | None = None,
    ) -> list[int]:
        """Make a shard as a copy of `parent`, or empty if that is None, and feed it more edges.

        `expiries` are in rising order, and are taken from the last to the first. For each expiry,
        the shard is fed the edges that live until then and that it lacks. Return the shard's value
        at each expiry, in the order of `expiries`. The parent may be the shard itself.
        """

    @abstractmethod
    def replay(self, key: ShardKey) -> int:
        """Make a shard, feed it its view in the steps in which that came, and return its value."""

    def look_ahead(self, key: ShardKey) -> int:
        """Do as `replay` does, for an instance that is only to be listed. It counts as no work."""
        with uncounted(self._workspace):
            return self.replay(key)

    @abstractmethod
    def answer(self, key: ShardKey) -> None:
        """Offer a shard's best seeds for the answer that is due at the present step.

        The cursor keeps the best seeds that any of this host's shards has offered.
        """

    @abstractmethod
    def export(self, key: ShardKey) -> InstanceState:
        """Return the small state from which any host can rebuild a shard."""

    @abstractmethod
    def adopt(self, key: ShardKey, state: InstanceState) -> None:
        """Rebuild a shard from its small state, or from that of its whole instance."""

    @abstractmethod
    def release(self, key: ShardKey) -> None:
        """Forget a shard."""

    def _close_answers_before(self, step: int) -> None:
        """Finish the answers that were due before `step`, and move the cursor past them.

        Each of those answers records how many oracle calls this host has made so far.
        """
        answers = self._cursor.answers
        upcoming = self._cursor.upcoming
        first_open = np.searchsorted(answers["step"], step)
        oracle_calls = self._workspace.scratch.tally["oracle_calls"]
        answers["oracle_calls"][upcoming["answer"] : first_open] = oracle_calls
        upcoming["answer"] = first_open
