"""The host: the object in a shard actor that holds some of HistApprox's instances.

An *instance* is a SieveADN that has been fed the edges that live until its *expiry*, which is a
step. Its thresholds are split into *shards*, and a host may hold any shards of any instances. Each
shard takes one *row* of the host's *workspace*, which is the arrays that the kernels work in. A
shard's *value* is the spread of its best seeds. Its *small state* is a summary from which it can be
rebuilt, given the live graph. An *oracle call* is one evaluation of a spread.

A *piece* is the edges of some steps, with the steps at which answers are due. To *play* it is to
add those edges to the graph, step by step. The router in `router.py` says when to do what.
"""

from functools import cache
from typing import TypeAlias

import numpy as np

from tdn_ray.algorithms.algorithm import begin_piece, certify, end_piece
from tdn_ray.algorithms.histogram import INDEX
from tdn_ray.algorithms.instances import COPY_ROW, answer_from, feed_fresh, fork
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import InstanceState, export_shard, restore_shard
from tdn_ray.engines.graph_host import ONE_EDGE
from tdn_ray.engines.snapshots import store_for
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, play_until, rank_answer
from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
from tdn_ray.kernels.sieve.grid import new_grid
from tdn_ray.kernels.sieve.workspace import new_workspace, resize
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.pieces import Outcome, Piece

# Names one shard of one instance: the instance's number (its histogram slot), and the shard's.
# It is a plain tuple, which pickles faster than a named one.
ShardKey: TypeAlias = tuple[int, int]


class InstanceHost:
    """Holds a copy of the live graph and some shards. It plays a piece as far as it is told to."""

    _cursor: PieceCursor  # how far the present piece has been played, and its answers
    _first_new_edge: int  # where the present step's edges begin in the graph's log

    def __init__(self, settings: Settings, store: GraphStore, shard_count: int) -> None:
        self._settings = settings
        self._store = store
        self._grid = new_grid(settings.k, settings.epsilon, shard_count)
        # At first the only row is the one for the temporary copy from which answers are given.
        self._workspace = new_workspace(store, COPY_ROW + 1, settings.k, undo_depth=1)
        self._rows: dict[ShardKey, int] = {}
        self._free_rows: list[int] = []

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

    def feed(self, key: ShardKey) -> int:
        """Feed a shard the edges of the present step, and return its value."""
        return feed_fresh(self._workspace, self._grid, self._rows[key], self._first_new_edge)

    def fork(self, key: ShardKey, parent: ShardKey | None, expiries: list[int]) -> list[int]:
        """Make a shard as a copy of `parent`, or empty if that is None, and feed it more edges.

        `expiries` are in rising order, and are taken from the last to the first. For each expiry,
        the shard is fed the edges that live until then and that it lacks. Return the shard's value
        at each expiry, in the order of `expiries`. The parent may be the shard itself.
        """
        _, shard = key
        stops = np.zeros(len(expiries), INDEX)
        stops["expiry"] = expiries
        row = self._ensure_row(key)
        parent_row = NONE if parent is None else self._rows[parent]  # NONE starts an empty shard
        fork(self._workspace, self._grid, parent_row, row, shard, stops)  # fills in the values
        return stops["value"].tolist()

    def answer(self, key: ShardKey) -> None:
        """Offer a shard's best seeds for the answer that is due at the present step.

        The cursor keeps the best seeds that any of this host's shards has offered.
        """
        _, shard = key
        cursor = self._cursor
        answer_from(self._workspace, self._grid, self._rows[key], self._settings.refine, cursor)
        answer = cursor.answers[cursor.upcoming["answer"]]
        if answer["is_ranked"]:  # this answer is to give each seed's own figures
            rank_answer(self._workspace.updater, cursor)
        if self._settings.certify and shard == 0:  # the bound is the same for every shard
            certify(self._settings, self._store, answer)

    def export(self, key: ShardKey) -> InstanceState:
        """Return the small state from which any host can rebuild a shard."""
        return export_shard(self._workspace, self._store, self._rows[key])

    def adopt(self, key: ShardKey, state: InstanceState) -> None:
        """Rebuild a shard from its small state, or from that of its whole instance."""
        _, shard = key
        row = self._ensure_row(key)
        restore_shard(self._workspace, self._store, self._grid, row, shard, state)

    def release(self, key: ShardKey) -> None:
        """Forget a shard."""
        self._free_rows.append(self._rows.pop(key))

    def _ensure_row(self, key: ShardKey) -> int:
        """Return a shard's row, giving it one if it has none. This may replace the workspace."""
        if key not in self._rows:
            if not self._free_rows:
                self._double_rows()
            self._rows[key] = self._free_rows.pop()
        return self._rows[key]

    def _double_rows(self) -> None:
        """Replace the workspace with one that has twice the rows, and list the new rows as free."""
        row_count = len(self._workspace.pool.heads)
        self._workspace = resize(self._workspace, self._store, 2 * row_count)
        # Rows are taken from the end of the list, so this has the lowest taken first.
        self._free_rows.extend(reversed(range(row_count, 2 * row_count)))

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


def new_instance_host(settings: Settings, graph: GraphSnapshot, shard_count: int) -> InstanceHost:
    """Return a host that has this graph and no shards, with its kernels loaded."""
    _compile_host_kernels()
    return InstanceHost(settings, store_for(settings, graph), shard_count)


@cache
def _compile_host_kernels() -> None:
    """Load or compile all the kernels that a host calls, by playing one edge on a spare host."""
    host = InstanceHost(Settings(), GraphStore(), shard_count=1)
    key = (0, 0)
    host.begin(ONE_EDGE)
    host.play_until(1)
    host.fork(key, parent=None, expiries=[FOREVER])
    host.adopt(key, host.export(key))
    host.feed(key)
    host.answer(key)
