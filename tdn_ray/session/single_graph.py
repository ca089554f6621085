"""The wrapper around an engine that keeps one graph in adjacency lists.

It turns labelled rows into *pieces*, which are the edges of some whole steps with integer ids for
their ends. Its saved state has all the live edges. The *position* is how far the session has got.
`LabelledEngine` says what each public method is for.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.engines.graph_host import GraphHost, GraphQuestions
from tdn_ray.engines.kinds import ONE_GRAPH
from tdn_ray.engines.snapshots import Snapshot, check_state, measure_on, with_own_ids
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer
from tdn_ray.model.pieces import NO_ATTRIBUTES, Piece
from tdn_ray.session.labelled_engine import PendingPiece
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.one_graph import OneGraph
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.session.state import Position, SessionState


class SingleGraph(OneGraph[Piece, Snapshot, GraphQuestions]):
    """Serves every algorithm but greedy on the mean spread."""

    kind = ONE_GRAPH

    def small_steps(self, position: Position) -> SmallSteps | None:
        """Return the short cut for steps of a few events, or None if it cannot be used.

        The short cut neither tightens bounds nor looks nodes up in the user's lists. It calls the
        algorithm directly, so the algorithm must be in this process, and be `Replayable`.
        """
        if self._settings.certify or not self._settings.node_lists.is_plain:
            return None
        host = self.engine.questions
        if isinstance(host, GraphHost) and isinstance(host.algorithm, Replayable):
            return SmallSteps(host.algorithm, self.labels, position)
        return None

    def piece_of(self, pending: PendingPiece, played_step: int) -> Piece:
        """Give ids to the rows' labels, write them into the rows' arrivals, and return a piece."""
        rows = pending.rows.interactions
        arrivals = pending.rows.arrivals
        attributes = NO_ATTRIBUTES
        if rows:
            sources, targets, attributes = self._encode(pending, played_step)
            arrivals["source"] = sources
            arrivals["target"] = targets
            if rows.undirected:  # each edge is followed by its reverse
                arrivals = arrivals.repeat(2)
                arrivals["source"][1::2] = targets
                arrivals["target"][1::2] = sources
        return Piece(arrivals, pending.rows.answer_steps, attributes, pending.figures)

    def state_at(self, position: Position) -> SessionState:
        snapshot = self.engine.snapshot()
        labels = self.labels.decode(snapshot.graph.label_ids).tolist()
        return SessionState(self._settings, position, labels, with_own_ids(snapshot))

    def graph(self, group: str | None, position: Position) -> LiveGraph:
        return self._with_labels(self.engine.questions.measure(), position)

    def _load_saved_state(self, saved: SessionState) -> Snapshot:
        graph = saved.engine.graph
        self.labels = LabelTable(saved.labels, graph.arrivals)
        snapshot = Snapshot(self._with_attributes(graph), saved.engine.state)
        check_state(self._settings, snapshot)
        return snapshot

    def _measure_for_drawing(self, answer: Answer) -> Measure:
        """Return the measure on a graph of just the edges that bear on the seeds' spread."""
        seeds = self.labels.find(answer.seeds)
        edges = self.engine.questions.edges_that_count(seeds, answer.step)
        mentions = np.bincount(np.concatenate((seeds, edges["source"], edges["target"])))
        ids = np.flatnonzero(mentions).astype(np.int32)
        graph = self._with_attributes(GraphSnapshot(answer.step, ids, edges))
        return measure_on(self._settings, graph)

    def _with_attributes(self, graph: GraphSnapshot) -> GraphSnapshot:
        """Return the graph with what the user's lists say of its nodes, such as their weights."""
        attributes = NO_ATTRIBUTES
        if not self._settings.node_lists.is_plain:
            labels = self.labels.decode(graph.label_ids)
            attributes = self._listed_nodes.attributes_of((labels, graph.label_ids))
        if self._settings.needs_labels:
            attributes = self.labels.attributes_with_labels(attributes, graph.label_ids)
        return graph._replace(attributes=attributes)
