"""The wrapper around an engine that holds one graph.

It turns labelled rows into *pieces*, which are the edges of some whole steps with integer ids for
their ends. The engine returns an *outcome* for each piece, and the wrapper labels the seeds in it.
The *position* is how far the session has got. `LabelledEngine` says what each public method is for.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.engines.graph_host import GraphHost, GraphQuestions
from tdn_ray.engines.kinds import ONE_GRAPH
from tdn_ray.engines.snapshots import Snapshot, store_for, with_own_ids
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Answers, Drawing, Rankings, distinct_sets
from tdn_ray.model.group_names import not_grouped
from tdn_ray.model.pieces import NO_ATTRIBUTES, Outcome, Piece
from tdn_ray.session.drawings import BestDrawings, draw
from tdn_ray.session.labelled_engine import LabelledEngine, PendingPiece, SeedSets
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.session.state import Position, SessionState


class SingleGraph(LabelledEngine[Piece, Outcome, Snapshot, GraphQuestions]):
    """Keeps the table of labels. The engine knows nodes only by their ids in that table."""

    kind = ONE_GRAPH
    labels: LabelTable

    @property
    def size(self) -> int:
        return len(self.labels)

    def begin_stream(self) -> None:
        self._drawings = BestDrawings()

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
            expiries = arrivals["expiry"].copy()  # contiguous, for the table's kernel
            sources = self.labels.encode(rows.source, expiries, played_step)
            targets = self.labels.encode(rows.target, expiries, played_step)
            arrivals["source"] = sources
            arrivals["target"] = targets
            if rows.undirected:  # each edge is followed by its reverse
                arrivals = arrivals.repeat(2)
                arrivals["source"][1::2] = targets
                arrivals["target"][1::2] = sources
            attributes = self._listed_nodes.attributes_of(
                (rows.source, sources), (rows.target, targets)
            )
        return Piece(arrivals, pending.rows.answer_steps, attributes, pending.figures)

    def answers_in(self, outcome: Outcome, pending: PendingPiece, position: Position) -> Answers:
        """Return a piece's labelled answers. If drawings are wanted, also update the best ones."""
        records = outcome.answers.copy()
        records["oracle_calls"] += position.oracle_calls  # the engine counts from the piece's start
        records["upper_bound"][records["live_nodes"] == 0] = 0  # an empty graph has no spread
        ranked = None
        if outcome.ranked is not None:  # it has a row for each answer, with its seeds' figures
            row_length = outcome.ranked.shape[1]
            ranked = Rankings(outcome.ranked.ravel(), np.arange(len(records)) * row_length)
        seeds = self._seeds_in(outcome)
        answers = self._new_answers(records, pending.rows.answer_times, seeds, ranked, position)
        if not pending.figures.drawings:
            return answers
        drawings = self._drawings.after(answers, partial(self._draw, position=position))
        return replace(answers, drawings=drawings)

    def state_at(self, position: Position) -> SessionState:
        snapshot = self.engine.snapshot()
        labels = self.labels.decode(snapshot.graph.label_ids).tolist()
        return SessionState(self._settings, position, labels, with_own_ids(snapshot))

    def check_group(self, group: str | None) -> None:
        if group is not None:
            raise not_grouped()

    def answer_of(self, group: str | None, answers: Answers, position: Position) -> Answer:
        return answers.last

    def can_show_graph(self, is_ahead: bool, is_behind: bool) -> bool:
        """Whether `graph` may be called, which it may unless the engine is behind the position.

        An engine that is ahead will do, since it shows its graph as of the last piece collected.
        """
        return not is_behind

    def graph(self, group: str | None, position: Position) -> LiveGraph:
        return self._with_labels(self.engine.questions.measure(), position)

    def _load_saved_state(self, saved: SessionState) -> Snapshot:
        graph = saved.engine.graph
        self.labels = LabelTable(saved.labels, graph.arrivals)
        return Snapshot(self._with_attributes(graph), saved.engine.state)

    def _seeds_in(self, outcome: Outcome) -> SeedSets:
        """Return the labelled seeds of an outcome's answers. Several answers may share a set."""
        set_of_answer, set_starts, ids = distinct_sets(outcome.seeds, outcome.answers["size"])
        set_count = len(set_starts) - 1
        if set_count > 1:  # sets share seeds, and each label is to be looked up once
            ids, members = np.unique(ids, return_inverse=True)
        else:
            members = np.arange(len(ids))
        return SeedSets(set_of_answer, set_starts, members, self.labels.decode(ids).tolist())

    def _with_attributes(self, graph: GraphSnapshot) -> GraphSnapshot:
        """Return the graph with what the user's lists say of its nodes, such as their weights."""
        if self._settings.node_lists.is_plain:
            return graph
        labels = self.labels.decode(graph.label_ids)
        attributes = self._listed_nodes.attributes_of((labels, graph.label_ids))
        return graph._replace(attributes=attributes)

    def _with_labels(self, measure: Measure, position: Position) -> LiveGraph:
        return LiveGraph(measure, self.labels, self._settings, position.has_dates)

    def _draw(self, answer: Answer, position: Position) -> Drawing:
        """Draw a past answer, on a small graph of just the edges that its seeds reached."""
        seeds = self.labels.find(answer.seeds)
        edges = self.engine.questions.edges_reached(seeds, answer.step)
        # Each node that the seeds reach is a seed, or is the target of one of these edges.
        mentions = np.bincount(np.append(seeds, edges["target"]))
        ids = np.flatnonzero(mentions).astype(np.int32)
        graph = self._with_attributes(GraphSnapshot(answer.step, ids, edges))
        measure = self._settings.measure.on(store_for(self._settings, graph))
        return draw(answer, self._with_labels(measure, position))
