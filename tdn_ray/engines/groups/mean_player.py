"""Greedy on the mean spread, as a `Player` for groups. That class says what each method does."""

import numpy as np

from tdn_ray.algorithms.mean_greedy import MeanGreedy, one_part_for
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.players import Player
from tdn_ray.engines.snapshots import Snapshot
from tdn_ray.kernels.cascade.rows import RowPiece, rows_from
from tdn_ray.kernels.graph.store import BurstWatch, GraphSnapshot
from tdn_ray.model.pieces import NO_ATTRIBUTES, Outcome, Piece


class MeanPlayer(Player):
    """Turns each piece's edges into compact rows, and those back into edges for a snapshot."""

    def __init__(self, settings: Settings, graph: GraphSnapshot) -> None:
        self._parts = one_part_for(settings)
        self._greedy = MeanGreedy(settings, self._parts)
        self._burst_watch = BurstWatch()
        self._now = graph.now
        self.process(Piece(graph.arrivals, np.empty(0, np.int64), graph.attributes))

    @property
    def now(self) -> int:
        return self._now

    @property
    def edge_count(self) -> int:
        return self._parts.row_count

    @property
    def is_oversized(self) -> bool:
        return self._burst_watch.has_passed

    def process(self, piece: Piece) -> Outcome:
        rows = rows_from(piece.arrivals)
        self._burst_watch.note(self.edge_count + rows.row_count)
        row_piece = RowPiece(rows, piece.answer_steps, piece.attributes, piece.figures, self._now)
        self._now = max(self._now, piece.last_step)
        return self._greedy.process(row_piece)

    def snapshot(self) -> Snapshot:
        edges = self._greedy.measure_at(self._now).edges()
        ends = np.column_stack((edges["source"], edges["target"])).ravel()
        _, first_places = np.unique(ends, return_index=True)
        label_ids = ends[np.sort(first_places)]
        by_id = self._parts.holder.store.log.attributes  # a whole graph owns every id
        attributes = by_id[label_ids] if len(by_id) else NO_ATTRIBUTES
        return Snapshot(GraphSnapshot(self._now, label_ids, edges, attributes), {})

    def rank_by_id(self) -> None:
        """Do nothing, since its ties go by the order of the live edges alone."""
