"""The owner of a `History`: it sizes the arrays, and says what a graph needs to catch up.

A history's *log* is the stream's edges in order of arrival, each with the ranks of its ends. A
node's *rank* is its order of joining the live graph. A *repeat* is an edge that expires no later
than an earlier edge with the same ends. An edge's *details* are its chance and its time.
"""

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
    log_arrivals,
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

# Counting the live edges takes a pass over the log, which must cost little compared with playing
# the pieces. So each piece and each arrival adds this many edges to a budget. The pass is made only
# when the budget is more than the number of edges that the pass would look at.
_BUDGET_A_PIECE = 1 << 15
_BUDGET_AN_ARRIVAL = 8


class Moment(NamedTuple):
    """A point between two pieces."""

    step: int
    joined: int  # nodes that have joined by then


class HistoryStore:
    """Holds enough edges to give the live graph at any moment from `earliest` to `latest`."""

    def __init__(
        self, snapshot: GraphSnapshot, keeps_repeats: bool, keeps_details: bool = False
    ) -> None:
        """Begin at the snapshot's graph. `keeps_details` needs `keeps_repeats`."""
        label_ids = snapshot.label_ids
        counts = new_record(HISTORY_COUNTS)
        counts["joined"] = len(label_ids)
        counts["keeps_repeats"] = keeps_repeats
        # By label id: the node's rank, and the last step at which it is known to be live.
        lives = np.zeros(label_ids.max(initial=0) + 1, LIFE)
        lives["rank"][label_ids] = np.arange(len(label_ids))
        lives["last_expiry"][label_ids] = snapshot.now
        edges = np.empty(0, edge_layout(RANKED_EDGE, keeps_details))
        self._history = History(edges, lives, new_pair_table(0), counts)
        self._attributes = AttributeTable()

        self.earliest = self.latest = Moment(snapshot.now, joined=len(label_ids))
        self.live_edges = len(snapshot.arrivals)  # how many, when last counted at an `earliest`
        self._most_live_edges = self.live_edges
        self._counting_budget = 0
        no_answers = np.empty(0, np.int64)
        self.add(Piece(snapshot.arrivals, no_answers, snapshot.attributes))

    @property
    def is_oversized(self) -> bool:
        """Whether a burst has passed, and left far fewer live edges than there were."""
        return self._most_live_edges > BURST * max(self.live_edges, LEAST_ROOM)

    def add(self, piece: Piece) -> Array:
        """Move `latest` to the end of a piece, and return the edges that it adds to the graph."""
        self._reserve(piece.arrivals)
        self._attributes.update(piece.attributes)
        first_added = len(self._log)
        log_arrivals(self._history, for_kernels(piece.arrivals))
        added = self._log[first_added:]
        # Details are kept only if repeats are, and then `added` has a row for every arrival.
        copy_details(added, piece.arrivals)
        step = max(self.latest.step, piece.last_step)
        self.latest = Moment(step, joined=int(self._history.counts["joined"]))
        return added

    def forget_before(self, moment: Moment) -> None:
        """Move `earliest` on to this moment. Edges that have expired by then may be dropped later.

        It also counts `live_edges` again, if the budget for counting has grown large enough.
        """
        edges_so_far = self._born_by(moment.step)
        arrival_count = len(edges_so_far) - len(self._born_by(self.earliest.step))
        self.earliest = moment
        self._counting_budget += _BUDGET_A_PIECE + _BUDGET_AN_ARRIVAL * arrival_count
        if self._counting_budget > len(edges_so_far):
            self.live_edges = int(np.count_nonzero(edges_so_far["expiry"] >= moment.step))
            self._most_live_edges = max(self._most_live_edges, self.live_edges)
            self._counting_budget = 0

    def catch_up(self, since: int, moment: Moment) -> CatchUp:
        """Return what a graph at step `since` needs to reach `moment`.

        For an empty graph, `since` is NONE.
        """
        first_unseen = len(self._born_by(since))
        unseen = self._born_by(moment.step)[first_unseen:]
        buffer = np.empty_like(unseen)
        live_count = copy_live(unseen, moment.step, buffer)
        missing = buffer[:live_count]
        attributes = self._attributes.of(missing["source"], missing["target"])
        return CatchUp(moment.step, moment.joined, missing, attributes)

    def edges_at(self, step: int) -> Array:
        """Return the edges that are live at a step, as arrivals.

        The step may be before `earliest`, but only if `add` has not been called since `earliest`
        passed that step. Only `add` drops edges.
        """
        edges_so_far = self._born_by(step)
        return _as_arrivals(edges_so_far[edges_so_far["expiry"] >= step])

    def snapshot(self) -> GraphSnapshot:
        """Return the live graph at `earliest`."""
        edges = self.catch_up(NONE, self.earliest).missing
        end_ids = np.concatenate((edges["source"], edges["target"]))
        end_ranks = np.concatenate((edges["source_rank"], edges["target_rank"]))
        # `unique` sorts, so the nodes come in order of rank, as a snapshot needs.
        _, one_end_for_each_rank = np.unique(end_ranks, return_index=True)
        label_ids = end_ids[one_end_for_each_rank]
        attributes = self._attributes.of(label_ids)
        return GraphSnapshot(self.earliest.step, label_ids, _as_arrivals(edges), attributes)

    @property
    def _log(self) -> Array:
        return self._history.edges[: self._history.counts["logged"]]

    def _born_by(self, step: int) -> Array:
        """Return the start of the log, up to the last edge born at this step or before."""
        log = self._log
        return log[: bisect_right(log["born"], step)]  # numpy's search would first copy the column

    def _reserve(self, arrivals: Array) -> None:
        """Make room for these edges and their ends."""
        ids_needed = id_count(arrivals)
        if ids_needed > len(self._history.lives):
            lives = grown(self._history.lives, 2 * ids_needed)
            self._history = self._history._replace(lives=lives)
        if len(self._log) + len(arrivals) > len(self._history.edges):
            self._compact(len(arrivals))

    def _compact(self, coming_count: int) -> None:
        """Move the edges that live until `earliest` to a new log, with room for the coming ones."""
        old_log = self._log
        live_count = int(np.count_nonzero(old_log["expiry"] >= self.earliest.step))
        edges = np.empty(max(LEAST_ROOM, 2 * (live_count + coming_count)), old_log.dtype)
        history = self._history._replace(edges=edges)
        history.counts["logged"] = copy_live(old_log, self.earliest.step, edges)
        if not history.counts["keeps_repeats"]:
            # The table that detects repeats holds indices in the old log, so build it again.
            history = history._replace(longest_edge=new_pair_table(len(edges)))
            index_pairs(history)
        self._history = history


def _as_arrivals(edges: Array) -> Array:
    """Return a copy of these edges without their ranks."""
    layout = edge_layout(ARRIVAL, has_details(edges))
    field_names = list(layout.names or ())
    return edges[field_names].astype(layout)
