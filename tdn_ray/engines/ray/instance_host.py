"""A shard actor's side of HistApprox: some shards of some instances, on its own graph."""

from typing import TypeAlias

import numpy as np

from tdn_ray.algorithms.algorithm import Share, begin_piece, end_piece
from tdn_ray.algorithms.histogram import INDEX
from tdn_ray.algorithms.instances import TRIAL_ROW, answer_from, feed_fresh, fork
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import InstanceState, export_shard, restore_shard
from tdn_ray.engines.local import ONE_EDGE
from tdn_ray.kernels.graph.piece_cursor import play_until
from tdn_ray.kernels.graph.store import LiveGraph
from tdn_ray.kernels.sieve.grid import new_grid
from tdn_ray.kernels.sieve.workspace import new_bench, refit
from tdn_ray.model.pieces import Outcome, Piece
from tdn_ray.model.sentinels import FOREVER, NONE

Key: TypeAlias = tuple[int, int]  # an instance's slot in the histogram, and a threshold shard


class InstanceHost:
    """Plays each piece only as far as the coordinator says."""

    def __init__(self, settings: Settings, live: LiveGraph, share: Share) -> None:
        self._settings, self._live = settings, live
        self._grid = new_grid(settings.k, settings.epsilon, share.shards)
        self._bench = new_bench(live, TRIAL_ROW + 1, settings.k, nested_trials=1)
        self._rows: dict[Key, int] = {}
        self._free_rows: list[int] = []

    def begin(self, piece: Piece) -> None:
        self._bench, self._playback = begin_piece(self._bench, self._live, piece)
        # An actor that is started in mid-piece has the earlier edges already.
        played = np.searchsorted(piece.arrivals["born"], self._live.now, "right")
        self._playback.cursor["arrival"] = played

    def advance(self, step: int) -> None:
        self._close_reports_before(step)
        self._first_fresh = play_until(self._bench.network, self._playback, step)

    def end(self) -> Outcome:
        self._close_reports_before(FOREVER)
        return end_piece(self._bench, self._playback)

    def feed(self, key: Key) -> int:
        return feed_fresh(self._bench, self._grid, self._rows[key], self._first_fresh)

    def fork(self, source: Key | None, target: Key, expiries: list[int]) -> list[int]:
        """Returns the shard's value at each of the expiries."""
        stops, target_row = np.zeros(len(expiries), INDEX), self._row_for(target)
        stops["expiry"] = expiries
        source_row = NONE if source is None else self._rows[source]
        fork(self._bench, self._grid, source_row, target_row, target[1], stops)
        return stops["value"].tolist()

    def answer(self, key: Key) -> None:
        answer_from(self._bench, self._grid, self._rows[key], self._settings.refine, self._playback)

    def export(self, key: Key) -> InstanceState:
        return export_shard(self._bench, self._live, self._rows[key])

    def adopt(self, key: Key, state: InstanceState) -> None:
        row = self._row_for(key)
        restore_shard(self._bench, self._live, self._grid, row, key[1], state)

    def release(self, key: Key) -> None:
        self._free_rows.append(self._rows.pop(key))

    def _row_for(self, key: Key) -> int:
        if key not in self._rows:
            if not self._free_rows:
                rows = len(self._bench.pool.heads)
                self._bench = refit(self._bench, self._live, 2 * rows)
                self._free_rows.extend(reversed(range(rows, 2 * rows)))
            self._rows[key] = self._free_rows.pop()
        return self._rows[key]

    def _close_reports_before(self, step: int) -> None:
        reports, cursor = self._playback.reports, self._playback.cursor
        beyond = np.searchsorted(reports["step"], step)
        reports["oracle_calls"][cursor["report"] : beyond] = self._bench.scratch.tally[
            "oracle_calls"
        ]
        cursor["report"] = beyond


def compile_host_kernels() -> None:
    """Load or compile all that a host calls, by using one."""
    host, key = InstanceHost(Settings(), LiveGraph(), Share(1, ())), (0, 0)
    host.begin(ONE_EDGE)
    host.advance(1)
    host.fork(None, key, [FOREVER])
    host.adopt(key, host.export(key))
    host.feed(key)
    host.answer(key)
