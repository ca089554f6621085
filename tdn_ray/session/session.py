"""A session takes labelled interactions through an engine, and gives back labelled answers."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from tdn_ray.algorithms.measure_choice import measure_on
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.choice import start_engine
from tdn_ray.engines.engine import Demand, Engine, Outlook, Snapshot, store_for
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.graph.surroundings import surroundings
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Answers, Drawing, distinct_sets
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, concatenate
from tdn_ray.model.pieces import ANSWER, NO_ATTRIBUTES, Outcome, Piece
from tdn_ray.session.backlog import Backlog, Cut
from tdn_ray.session.drawings import Peaks, draw
from tdn_ray.session.labels import LabelTable
from tdn_ray.session.listed_nodes import ListedNodes
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.state import Frontier, SessionState, nothing_taken, with_labels
from tdn_ray.session.steps import NO_STEPS
from tdn_ray.sources.source import END, Batch
from tdn_ray.system.machine import return_free_memory
from tdn_ray.system.notices import RunError

CANNOT_GO_ON = (
    "This tracker was in the middle of a step, and cannot go on. Load the last one that was saved, "
    "or make a new one."
)

_NO_ANSWERS = Answers(np.empty(0, ANSWER), None, False, NO_STEPS, NO_STEPS, NO_STEPS, [])

Method = TypeVar("Method", bound=Callable[..., Any])


class _Pending(NamedTuple):
    """A piece that has been submitted and not collected."""

    cut: Cut
    last_step: int  # that the engine plays, which may be before the cut's end
    is_scheduled: bool = True  # if not, it answers a question, and `poll` must not give it


def _moves(method: Method) -> Method:
    """Memory may run out in the middle of a step, which then can be neither finished nor undone."""

    @wraps(method)
    def call(session: "Session", *arguments: Any) -> Any:
        session._check_whole()
        try:
            return method(session, *arguments)
        except MemoryError:
            session.is_broken = True
            raise

    return cast(Method, call)


class Session:
    """`begin` a stream, then `poll`, and `feed` it whenever that returns None.

    Between any two calls it stands at `position`, after the last answers that it has given. A call
    that raises `Stopped` has lost nothing and can be made again, and one that raises `InputError`
    has changed nothing.
    """

    pause_at = FOREVER  # no piece runs across this step
    is_broken = False  # by lack of memory
    _edges_a_row = 1

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        saved: SessionState | None = None,
        engine_at: Callable[[Snapshot], Engine] | None = None,
    ) -> None:
        """Give `engine_at` if the engine has been started already."""
        saved = saved or nothing_taken(settings)
        self.settings = settings
        self.listed_nodes = ListedNodes(settings.node_lists, not saved.position.step)
        snapshot = self._stand_at(saved)
        self.engine = (engine_at or partial(start_engine, settings, execution))(snapshot)
        self.begin(Schedule())

    def begin(self, schedule: Schedule) -> None:
        """Any rows that are still waiting are dropped. No answer may be on its way."""
        self._schedule, self._backlog = schedule, Backlog(self.settings, self.position, schedule)
        self._peaks = Peaks()
        self._rows_to_come: int | None = None
        self._awaits_input = self._has_ended = False
        self._busy_since = time.perf_counter()

    @_moves
    def feed(self, batch: Batch) -> None:
        self._backlog.add(batch)
        self._awaits_input = bool(batch.rows) and batch.rows_to_come != 0
        self._has_ended = batch.watermark == END
        if batch.rows_to_come is not None:
            self._rows_to_come = batch.rows_to_come
        if not batch.rows:
            self._busy_since = time.perf_counter()

    @_moves
    def poll(self) -> Answers | None:
        """The next piece's answers, of which there may be none. None if it needs input."""
        self.engine = self.engine.successor()
        while (demand := self._demand()) and self._backlog.has_piece(
            demand.least * self._awaits_input
        ):
            self._submit(self._backlog.cut(demand.most, self.pause_at))
        last = max(self._schedule.last_if_after, self.position.last_answer)
        if not self._pending and self._has_ended and self.position.step > last:
            self._ask_for_answer(is_scheduled=True)
        if not self._pending or (self._awaits_input and demand):
            return None
        is_scheduled, answers = self._pending[0].is_scheduled, self._collect()
        return answers if is_scheduled else _NO_ANSWERS

    @_moves
    def answer(self) -> Answers:
        """The answer at its position. No scheduled answer may be on its way."""
        self.engine = self.engine.successor()
        if not self._pending and not (self._latest and self._is_answered):
            self._ask_for_answer(is_scheduled=False)
        while self._pending:
            self._collect()
        assert self._latest
        return self._latest if len(self._latest) == 1 else self._latest[-1:]

    def graph(self) -> LiveGraph:
        """The live graph at its position."""
        self._check_whole()
        if self._played < self.position.step:
            self.answer()  # steps with no edge and no answer have not been played
        return self._in_labels(self.engine.measure())

    def snapshot(self) -> SessionState:
        """It waits for nothing: the rows of the pieces on their way are among those `waiting`."""
        self._check_whole()
        waiting = concatenate([*(each.cut.rows for each in self._pending), *self._backlog.rows])
        position, snapshot = replace(self.position), self.engine.snapshot()
        return with_labels(self.settings, position, self.labels, snapshot)._replace(waiting=waiting)

    @_moves
    def restore(self, saved: SessionState) -> None:
        """Carry on from elsewhere, on the same engine. The stream ends."""
        self.engine = self.engine.successor()
        self.engine.restore(self._stand_at(saved))
        self.begin(Schedule())

    def close(self) -> None:
        self.engine.close()

    @property
    def rows_left(self) -> int | None:
        """Of the stream, after its position, if that is known."""
        unsent = self._unsent_rows
        return None if unsent is None else unsent + sum(len(x.cut.rows) for x in self._pending)

    @property
    def is_ahead(self) -> bool:
        """Whether the engine has been sent steps after its position."""
        return bool(self._pending)

    @property
    def _unsent_rows(self) -> int | None:
        return None if self._rows_to_come is None else self._rows_to_come + len(self._backlog)

    @property
    def _is_answered(self) -> bool:
        return self.position.last_answer == self.position.step

    @property
    def _can_shrink(self) -> bool:
        return self.engine.is_oversized() and self.settings.traits.has_small_state

    def _in_labels(self, measure: Measure) -> LiveGraph:
        return LiveGraph(measure, self.labels, self.settings, self.position.has_dates)

    def _check_whole(self) -> None:
        if self.is_broken:
            raise RunError(f"Memory ran out earlier. {CANNOT_GO_ON}")

    def _stand_at(self, saved: SessionState) -> Snapshot:
        """Returns the snapshot for the engine."""
        graph, state = saved.engine
        self.position, self._played = replace(saved.position), graph.now
        self.labels = LabelTable(saved.labels, graph.arrivals)
        self._pending: deque[_Pending] = deque()
        self._latest: Answers | None = None
        return Snapshot(self._with_attributes(graph), state)

    def _with_attributes(self, graph: GraphSnapshot) -> GraphSnapshot:
        if self.settings.node_lists.is_plain:
            return graph
        nodes = self.labels.decode(graph.label_ids), graph.label_ids
        return graph._replace(attributes=self.listed_nodes.attributes_of(nodes))

    def _demand(self) -> Demand | None:
        """To shrink, the engine must first give back every piece."""
        return None if self._pending and self._can_shrink else self.engine.demand()

    def _submit(self, cut: Cut, is_scheduled: bool = True) -> None:
        """Give the piece's edges their label ids, and send it."""
        rows, arrivals, expiries = cut.rows, cut.arrivals, cut.arrivals["expiry"].copy()
        attributes = NO_ATTRIBUTES
        if rows:
            sources = self.labels.encode(rows.source, expiries, self._played)
            targets = self.labels.encode(rows.target, expiries, self._played)
            arrivals["source"], arrivals["target"] = sources, targets
            if rows.undirected:
                arrivals = arrivals.repeat(2)
                arrivals["source"][1::2], arrivals["target"][1::2] = targets, sources
            ends = (rows.source, sources), (rows.target, targets)
            attributes, self._edges_a_row = self.listed_nodes.attributes_of(*ends), rows.edges_a_row
        piece = Piece(arrivals, cut.answer_steps, attributes, self._schedule.figures)
        left = self._unsent_rows
        self.engine.submit(piece, Outlook(left and left * self._edges_a_row, self._busy_since))
        self._pending.append(_Pending(cut, piece.last_step, is_scheduled))

    def _ask_for_answer(self, is_scheduled: bool) -> None:
        here = Frontier.of(self.position)
        times = None if here.time is None else np.array([here.time])
        no_arrivals = np.empty(0, self._backlog.layout)
        cut = Cut(NO_INTERACTIONS, no_arrivals, np.array([here.step]), times, here)
        self._submit(cut, is_scheduled)

    def _collect(self) -> Answers:
        outcome, pending = self.engine.collect(), self._pending.popleft()
        position, splitter = self.position, self._backlog.splitter
        if not pending.is_scheduled and self._is_answered:  # it was counted before a save
            position.oracle_calls -= outcome.oracle_calls
        if pending.cut.end.step > position.step:
            position.move_to(pending.cut.end, splitter.scale, splitter.origin)
        answers = self._labelled(outcome, pending.cut.answer_times)
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        self._played = max(self._played, pending.last_step)
        if answers:
            if self._schedule.figures.drawings:
                answers = replace(answers, drawings=self._peaks.after(answers, self._draw))
            self._latest, position.last_answer = answers, int(outcome.answers["step"][-1])
        if not self._pending and self._can_shrink:
            self._shrink()
        return answers

    def _labelled(self, outcome: Outcome, times: Array | None) -> Answers:
        if not len(outcome.answers):
            return _NO_ANSWERS
        records, position = outcome.answers.copy(), self.position
        records["oracle_calls"] += position.oracle_calls
        records["upper_bound"][records["live_nodes"] == 0] = 0
        set_of_answer, starts, members = distinct_sets(outcome.seeds, records["size"])
        ids, members = members, np.arange(len(members))
        if len(starts) > 2:
            ids, members = np.unique(ids, return_inverse=True)
        return Answers(
            records,
            times,
            position.has_dates,
            set_of_answer,
            starts,
            members,
            self.labels.decode(ids).tolist(),
            decimals=self.settings.decimals,
            direct_decimals=self.settings.direct_decimals,
            tick=position.scale.tick,
            ranked=outcome.ranked,
        )

    def _draw(self, answer: Answer) -> Drawing:
        """The engine's graph has moved on, so what the seeds reached is put together again."""
        seeds, hops = self.labels.find(answer.seeds), self.settings.hops or 0
        edges = surroundings(self.engine.edges_at(answer.step), seeds, hops)
        ids = np.flatnonzero(np.bincount(np.append(seeds, edges["target"]))).astype(np.int32)
        graph = self._with_attributes(GraphSnapshot(answer.step, ids, edges))
        measure = measure_on(self.settings, store_for(self.settings, graph))
        return draw(answer, self._in_labels(measure), self.labels, self.settings.decimals)

    def _shrink(self) -> None:
        """Give back the room that a burst took, here and in every actor, by resuming in place."""
        latest = self._latest
        self.engine.restore(self._stand_at(self.snapshot()))
        self._latest = latest
        return_free_memory()
