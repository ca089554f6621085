"""The wrapper around an engine for greedy on the mean spread, whose state is a log.

It turns labelled interactions into *row pieces*, which have ids for their ends. The engine logs the
rows, and this wrapper logs which label each id stands for. A save then costs only what is new.
"""

import numpy as np

from tdn_ray.engines.capacity import check_can_gather
from tdn_ray.engines.row_kind import ROWS
from tdn_ray.engines.rows.host import RowQuestions
from tdn_ray.engines.rows.snapshot import RowSnapshot
from tdn_ray.engines.snapshots import nothing_at
from tdn_ray.kernels.cascade.rows import NO_ROWS, RowPiece, rows_from
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer
from tdn_ray.model.pieces import NO_ATTRIBUTES
from tdn_ray.session.label_log import LabelLog, labels_of
from tdn_ray.session.labelled_engine import PendingPiece
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.one_graph import OneGraph
from tdn_ray.session.saved_rows import last_expiries_in, renumbered
from tdn_ray.session.state import Position, SavedRows, SessionState

# Saved ids are kept, so that the log need not be written again. But arrays by id would be mostly
# empty if there were this many times as many ids as live nodes, as there are after a burst.
_MOST_IDS_A_NODE = 4
_SPARE_IDS = 1 << 12

_BYTES_A_SAVED_ROW = 40  # in memory, over all the copies that are made on the way to a file
_USE_TRACK = "Use track with a checkpoint folder, which has no limit of size"


class LoggedGraph(OneGraph[RowPiece, RowSnapshot, RowQuestions]):
    """Keeps the table of labels, and a log of it."""

    kind = ROWS
    _label_log: LabelLog

    def piece_of(self, pending: PendingPiece, played_step: int) -> RowPiece:
        interactions = pending.rows.interactions
        if not interactions:
            return RowPiece(NO_ROWS, pending.rows.answer_steps, NO_ATTRIBUTES, pending.figures)
        sources, targets, attributes = self._encode(pending, played_step)
        rows = rows_from(pending.rows.arrivals, sources, targets)
        if interactions.undirected:
            rows = rows.both_ways()
        return RowPiece(rows, pending.rows.answer_steps, attributes, pending.figures)

    def state_at(self, position: Position) -> SessionState:
        snapshot = self.engine.snapshot()
        rows = SavedRows(snapshot.stretches, self._label_log.frames(self.labels, snapshot.now))
        return SessionState(self._settings, position, [], nothing_at(snapshot.now), rows=rows)

    def tidied(self, saved: SessionState) -> SessionState:
        """Gather the live rows in memory, with ids that depend on nothing but the stream."""
        check_can_gather(
            self.engine.edge_count, _BYTES_A_SAVED_ROW, "Saving the tracker", _USE_TRACK
        )
        return saved._replace(rows=renumbered(saved.rows, saved.engine.graph.now))

    def graph(self, group: str | None, position: Position) -> LiveGraph:
        self.follow_successor()  # the actors that had the graph may have gone
        return self._with_labels(self.engine.questions.measure(), position)

    def _measure_for_drawing(self, answer: Answer) -> Measure:
        return self.engine.questions.measure_at(answer.step)

    def _load_saved_state(self, saved: SessionState) -> RowSnapshot:
        now = saved.engine.graph.now
        rows = saved.rows
        last_expiries = last_expiries_in(rows.stretches, now)
        live_ids = np.flatnonzero(last_expiries).astype(np.int32)
        if len(last_expiries) > _MOST_IDS_A_NODE * len(live_ids) + _SPARE_IDS:
            rows = renumbered(rows, now, self._log_folder)
            last_expiries = last_expiries_in(rows.stretches, now)
            live_ids = np.arange(len(last_expiries), dtype=np.int32)

        labels = labels_of(live_ids, rows.labels)
        self.labels = LabelTable.with_ids(labels, live_ids, last_expiries[live_ids])
        self._label_log = LabelLog(self._log_folder, rows.labels, len(live_ids))
        self.labels.on_new_ids = self._label_log.note
        attributes = self._listed_nodes.attributes_of((labels, live_ids))
        return RowSnapshot(now, rows.stretches, attributes, self._log_folder)
