"""A session with one graph."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable
from tdn_ray.engines.choice import start_engine
from tdn_ray.engines.engine import Demand, GraphEngine, Snapshot, store_for, with_own_ids
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.graph.surroundings import surroundings
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Answers, Drawing, Rankings, distinct_sets
from tdn_ray.model.group_names import not_grouped
from tdn_ray.model.pieces import NO_ATTRIBUTES, Outcome, Piece
from tdn_ray.session.backlog import Cut
from tdn_ray.session.drawings import Peaks, draw
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Pending, Session, moves
from tdn_ray.session.small_steps import SmallSteps
from tdn_ray.session.state import Position, SessionState
from tdn_ray.sources.events.source import SmallStep
from tdn_ray.sources.source import Batch
from tdn_ray.system.machine import return_free_memory


class SingleSession(Session):
    """The label table is here, and the engine knows nodes by their ids in it."""

    engine: GraphEngine
    _small: SmallSteps | None = None
    _is_backlog_behind = False  # small steps have gone past it

    @moves
    def small_steps(self, take: Callable[[], list[SmallStep]]) -> list[Answer] | None:
        """It leaves the giving back of memory to the usual way."""
        if not (small := self._small or self._new_small_steps()) or small.is_oversized:
            return None
        steps = take()
        answers = [answer for step in steps if (answer := small.take(*step))]
        self._is_backlog_behind = True
        if answers:
            self._played, self._latest = answers[-1].step, None
        return answers

    def feed(self, batch: Batch) -> None:
        if self._is_backlog_behind:
            self.begin(self._schedule)
        super().feed(batch)

    def answer_of(self, group: str | None) -> Answer:
        if group is not None:
            raise not_grouped()
        if self._small and (last := self._small.last) and last.step == self.position.step:
            return replace(last, seeds=self._small.last_seeds())
        return self.answer().last

    def graph(self, group: str | None = None) -> LiveGraph:
        self._check_whole()
        if group is not None:
            raise not_grouped()
        if self._played < self.position.step:
            self.answer()  # steps with no edge and no answer have not been played
        return self._in_labels(self.engine.measure())

    def begin(self, schedule: Schedule) -> None:
        super().begin(schedule)
        self._peaks, self._is_backlog_behind = Peaks(), False

    @property
    def size(self) -> int:
        return len(self.labels)

    @property
    def _can_shrink(self) -> bool:
        return self.engine.is_oversized() and self.settings.traits.has_small_state

    def _new_small_steps(self) -> SmallSteps | None:
        settings, position = self.settings, self.position
        algorithm = self.engine.algorithm if isinstance(self.engine, LocalEngine) else None
        is_plain = settings.node_lists.is_plain and not settings.certify
        is_settled = not (self._pending or len(self._backlog) or self._backlog.has_piece(0))
        if is_plain and is_settled and isinstance(algorithm, Replayable):
            self._small = SmallSteps(algorithm, self.labels, position)
        return self._small

    def _start_engine(self, execution: Execution, snapshot: Snapshot) -> GraphEngine:
        return start_engine(self.settings, execution, snapshot)

    def _take_up(self, saved: SessionState) -> Snapshot:
        (graph, state), self._small = saved.engine, None
        self.labels = LabelTable(saved.labels, graph.arrivals)
        return Snapshot(self._with_attributes(graph), state)

    def _state_at(self, position: Position) -> SessionState:
        snapshot = self.engine.snapshot()
        labels = self.labels.decode(snapshot.graph.label_ids).tolist()
        return SessionState(self.settings, position, labels, Snapshot(*with_own_ids(snapshot)))

    def _with_attributes(self, graph: GraphSnapshot) -> GraphSnapshot:
        if self.settings.node_lists.is_plain:
            return graph
        nodes = self.labels.decode(graph.label_ids), graph.label_ids
        return graph._replace(attributes=self.listed_nodes.attributes_of(nodes))

    def _demand(self) -> Demand | None:
        """To shrink, the engine must first give back every piece."""
        return None if self._pending and self._can_shrink else self.engine.demand()

    def _piece_of(self, cut: Cut) -> Piece:
        rows, arrivals, expiries = cut.rows, cut.arrivals, cut.arrivals["expiry"].copy()
        attributes, self._small = NO_ATTRIBUTES, None
        if rows:
            sources = self.labels.encode(rows.source, expiries, self._played)
            targets = self.labels.encode(rows.target, expiries, self._played)
            arrivals["source"], arrivals["target"] = sources, targets
            if rows.undirected:
                arrivals = arrivals.repeat(2)
                arrivals["source"][1::2], arrivals["target"][1::2] = targets, sources
            ends = (rows.source, sources), (rows.target, targets)
            attributes = self.listed_nodes.attributes_of(*ends)
        return Piece(
            arrivals,
            cut.answer_steps,
            attributes,
            self._schedule.figures.for_piece(cut.answer_steps),
        )

    def _collect(self) -> Answers:
        answers = super()._collect()
        if not self._pending and self._can_shrink:
            self._shrink()
        return answers

    def _labelled(self, outcome: Outcome, pending: Pending) -> Answers:
        records = outcome.answers.copy()
        records["oracle_calls"] += self.position.oracle_calls
        records["upper_bound"][records["live_nodes"] == 0] = 0
        set_of_answer, starts, members = distinct_sets(outcome.seeds, records["size"])
        ids, members = members, np.arange(len(members))
        if len(starts) > 2:
            ids, members = np.unique(ids, return_inverse=True)
        ranked = None
        if outcome.ranked is not None:
            ranked = Rankings(
                outcome.ranked.ravel(), np.arange(len(records)) * outcome.ranked.shape[1]
            )
        labels, times = self.labels.decode(ids).tolist(), pending.cut.answer_times
        answers = self._answers_of(records, times, (set_of_answer, starts, members), labels, ranked)
        if self._schedule.figures.drawings:
            return replace(answers, drawings=self._peaks.after(answers, self._draw))
        return answers

    def _in_labels(self, measure: Measure) -> LiveGraph:
        return LiveGraph(measure, self.labels, self.settings, self.position.has_dates)

    def _draw(self, answer: Answer) -> Drawing:
        """The engine's graph has moved on, so what the seeds reached is put together again."""
        seeds, hops = self.labels.find(answer.seeds), self.settings.hops or 0
        edges = surroundings(self.engine.edges_at(answer.step), seeds, hops)
        ids = np.flatnonzero(np.bincount(np.append(seeds, edges["target"]))).astype(np.int32)
        graph = self._with_attributes(GraphSnapshot(answer.step, ids, edges))
        measure = self.settings.measure.on(store_for(self.settings, graph))
        return draw(answer, self._in_labels(measure))

    def _shrink(self) -> None:
        """Give back the room that a burst took, here and in every actor, by resuming in place."""
        latest = self._latest
        self.engine.restore(self._stand_at(self.snapshot()))
        self._latest = latest
        return_free_memory()
