"""The owner of a History's arrays."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.graph.adjacency import new_pair_table
from tdn_ray.kernels.graph.history import (
    HISTORY_COUNTS,
    LIFE,
    RANKED_EDGE,
    History,
    copy_live,
    index_pairs,
    record,
)
from tdn_ray.kernels.graph.store import BURST, LEAST_ROOM, AttributeTable, CatchUp, GraphSnapshot
from tdn_ray.model.arrays import Array, grown, new_record
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import (
    ARRIVAL,
    Piece,
    copy_details,
    edge_layout,
    for_kernels,
    has_details,
    id_count,
)

_SCANS_A_PIECE, _SCANS_AN_ARRIVAL = 1 << 15, 8  # of edges, to count the live ones


class Moment(NamedTuple):
    """A point between two pieces."""

    step: int
    joined: int


class HistoryStore:
    """It can give the live graph at any moment from `earliest` to `latest`."""

    def __init__(
        self, snapshot: GraphSnapshot, keeps_repeats: bool, keeps_details: bool = False
    ) -> None:
        """Details need repeats kept."""
        counts, label_ids, arrivals = (
            new_record(HISTORY_COUNTS),
            snapshot.label_ids,
            snapshot.arrivals,
        )
        counts["joined"], counts["keeps_repeats"] = len(label_ids), keeps_repeats
        lives = np.zeros(label_ids.max(initial=0) + 1, LIFE)
        lives["rank"][label_ids], lives["last_expiry"][label_ids] = (
            np.arange(len(label_ids)),
            snapshot.now,
        )
        edges = np.empty(0, edge_layout(RANKED_EDGE, keeps_details))
        self._history = History(edges, lives, new_pair_table(0), counts)
        self.earliest = self.latest = Moment(snapshot.now, len(label_ids))
        self.live_edges = self._most_live_edges = len(arrivals)  # at a recent `earliest`
        self._allowance = 0  # of scans, so that counting stays cheap beside the pieces
        self._attributes = AttributeTable()
        self.add(Piece(arrivals, np.empty(0, np.int64), snapshot.attributes))

    @property
    def is_oversized(self) -> bool:
        """Whether a burst has passed."""
        return self._most_live_edges > BURST * max(self.live_edges, LEAST_ROOM)

    def add(self, piece: Piece) -> Array:
        """Returns the edges that the piece adds to the graph."""
        self._reserve(piece.arrivals)
        self._attributes.update(piece.attributes)
        counts, first = self._history.counts, len(self._edges)
        record(self._history, for_kernels(piece.arrivals))
        copy_details(self._edges[first:], piece.arrivals)
        self.latest = Moment(max(self.latest.step, piece.last_step), int(counts["joined"]))
        return self._edges[first:]

    def forget_before(self, moment: Moment) -> None:
        born = self._born_by(moment.step)
        arrived = len(born) - len(self._born_by(self.earliest.step))
        self.earliest = moment
        self._allowance += _SCANS_A_PIECE + _SCANS_AN_ARRIVAL * arrived
        if self._allowance > len(born):
            self.live_edges = int(np.count_nonzero(born["expiry"] >= moment.step))
            self._most_live_edges = max(self._most_live_edges, self.live_edges)
            self._allowance = 0

    def catch_up(self, since: int, moment: Moment) -> CatchUp:
        """For a graph that stands at step `since`. That is NONE if the graph is empty."""
        born = self._born_by(moment.step)[len(self._born_by(since)) :]
        missing = np.empty_like(born)
        missing = missing[: copy_live(born, moment.step, missing)]
        return CatchUp(*moment, missing, self._attributes.of(missing["source"], missing["target"]))

    def edges_at(self, step: int) -> Array:
        """The step may be before `earliest`, if nothing has been added since that moved."""
        born = self._born_by(step)
        return _as_arrivals(born[born["expiry"] >= step])

    def snapshot(self) -> GraphSnapshot:
        """The live graph at `earliest`."""
        edges = self.catch_up(NONE, self.earliest).missing
        ranks = np.concatenate((edges["source_rank"], edges["target_rank"]))
        _, eldest_first = np.unique(ranks, return_index=True)
        label_ids = np.concatenate((edges["source"], edges["target"]))[eldest_first]
        arrivals = _as_arrivals(edges)
        return GraphSnapshot(
            self.earliest.step, label_ids, arrivals, self._attributes.of(label_ids)
        )

    @property
    def _edges(self) -> Array:
        return self._history.edges[: self._history.counts["logged"]]

    def _born_by(self, step: int) -> Array:
        # numpy's search would first copy the column.
        return self._edges[: bisect_right(self._edges["born"], step)]

    def _reserve(self, arrivals: Array) -> None:
        history = self._history
        if (label_ids := id_count(arrivals)) > len(history.lives):
            history = history._replace(lives=grown(history.lives, 2 * label_ids))
        if len(old := self._edges) + len(arrivals) > len(history.edges):
            live = int(np.count_nonzero(old["expiry"] >= self.earliest.step))
            edges = np.empty(max(LEAST_ROOM, 2 * (live + len(arrivals))), old.dtype)
            history.counts["logged"] = copy_live(old, self.earliest.step, edges)
            history = history._replace(edges=edges)
            if not history.counts["keeps_repeats"]:
                history = history._replace(longest_edge=new_pair_table(len(edges)))
                index_pairs(history)
        self._history = history


def _as_arrivals(edges: Array) -> Array:
    layout = edge_layout(ARRIVAL, has_details(edges))
    return edges[list(layout.names or ())].astype(layout)
