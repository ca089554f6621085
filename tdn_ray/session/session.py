"""A session takes labelled interactions through an engine, and gives back labelled answers."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import TooManyGroupsError
from tdn_ray.engines.engine import Demand, Engine, Outlook
from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import Answer, Answers, Rankings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, concatenate
from tdn_ray.model.labels import Label
from tdn_ray.model.pieces import ANSWER
from tdn_ray.session.backlog import Backlog, Cut
from tdn_ray.session.listed_nodes import ListedNodes
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.state import Frontier, Position, SessionState, nothing_taken
from tdn_ray.session.steps import NO_STEPS
from tdn_ray.sources.events.source import SmallStep
from tdn_ray.sources.source import END, Batch
from tdn_ray.system.notices import RunError

CANNOT_GO_ON = (
    "This tracker was in the middle of a step, and cannot go on. Load the last one that was saved, "
    "or make a new one."
)

NO_ANSWERS = Answers(np.empty(0, ANSWER), None, False, NO_STEPS, NO_STEPS, NO_STEPS, [])

Method = TypeVar("Method", bound=Callable[..., Any])


class Pending(NamedTuple):
    """A piece that has been submitted and not collected."""

    cut: Cut
    last_step: int  # that the engine plays, which may be before the cut's end
    is_scheduled: bool = True  # if not, it answers a question, and `poll` must not give it


def moves(method: Method) -> Method:
    """Memory may run out in the middle of a step, which then can be neither finished nor undone."""

    @wraps(method)
    def call(session: "Session", *arguments: Any) -> Any:
        session._check_whole()
        try:
            return method(session, *arguments)
        except (MemoryError, TooManyGroupsError):
            session.is_broken = True
            raise

    return cast(Method, call)


class Session(ABC):
    """`begin` a stream, then `poll`, and `feed` it whenever that returns None.

    Between any two calls it stands at `position`, after the last answers that it has given. A call
    that raises `Stopped` has lost nothing and can be made again, and one that raises `InputError`
    has changed nothing.
    """

    pause_at = FOREVER  # no piece runs across this step
    is_broken = False  # by lack of memory
    engine: Engine[Any, Any, Any]
    _edges_a_row = 1

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        saved: SessionState | None = None,
        engine_at: Callable[[Any], Any] | None = None,
    ) -> None:
        """Give `engine_at` if the engine has been started already."""
        saved = saved or nothing_taken(settings)
        self.settings = settings
        self.listed_nodes = ListedNodes(settings.node_lists, not saved.position.step)
        snapshot = self._stand_at(saved)
        self.engine = (engine_at or partial(self._start_engine, execution))(snapshot)
        self.begin(Schedule())

    def begin(self, schedule: Schedule) -> None:
        """Any rows that are still waiting are dropped. No answer may be on its way."""
        self._schedule, self._backlog = schedule, Backlog(self.settings, self.position, schedule)
        self._rows_to_come: int | None = None
        self._awaits_input = self._has_ended = False
        self._busy_since = time.perf_counter()

    @moves
    def feed(self, batch: Batch) -> None:
        self._backlog.add(batch)
        self._awaits_input = bool(batch.rows) and batch.rows_to_come != 0
        self._has_ended = batch.watermark == END
        if batch.rows_to_come is not None:
            self._rows_to_come = batch.rows_to_come
        if not batch.rows:
            self._busy_since = time.perf_counter()

    def small_steps(self, take: Callable[[], list[SmallStep]]) -> list[Answer] | None:
        """A short cut for `feed` and `poll`, with an answer at every step. None if there is none.

        It calls `take` only if it can play the steps that this gives. Some steps of the same
        stream must have gone the usual way.
        """
        return None

    @moves
    def poll(self) -> Answers | None:
        """The next piece's answers, of which there may be none. None if it needs input."""
        self.engine = self.engine.successor()
        while (demand := self._demand()) and self._backlog.has_piece(
            demand.least * self._awaits_input
        ):
            self._submit(self._backlog.cut(demand.most, self._most_answers, self.pause_at))
        last = max(self._schedule.last_if_after, self.position.last_answer)
        if not self._pending and self._has_ended and self.position.step > last:
            self._ask_for_answer(is_scheduled=True)
        if not self._pending or (self._awaits_input and demand):
            return None
        is_scheduled, answers = self._pending[0].is_scheduled, self._collect()
        return answers if is_scheduled else NO_ANSWERS

    @moves
    def answer(self) -> Answers:
        """The answer at its position, or each group's. No scheduled answer may be on its way."""
        self.engine = self.engine.successor()
        if not self._pending and (self._latest is None or not self._is_answered):
            self._ask_for_answer(is_scheduled=False)
        while self._pending:
            self._collect()
        assert self._latest is not None
        return self._latest.at_step(self.position.last_answer)

    @abstractmethod
    def answer_of(self, group: str | None) -> Answer:
        """That `answer`, for one group or for none."""

    @abstractmethod
    def graph(self, group: str | None = None) -> LiveGraph:
        """The live graph at its position."""

    def snapshot(self) -> SessionState:
        """It waits for nothing: the rows of the pieces on their way are among those `waiting`."""
        self._check_whole()
        waiting = concatenate([*(each.cut.rows for each in self._pending), *self._backlog.rows])
        return self._state_at(replace(self.position))._replace(waiting=waiting)

    @moves
    def restore(self, saved: SessionState) -> None:
        """Carry on from elsewhere, on the same engine. The stream ends."""
        self.engine = self.engine.successor()
        self.engine.restore(self._stand_at(saved))
        self.begin(Schedule())

    def close(self) -> None:
        self.engine.close()

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many live nodes it has."""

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
    def _most_answers(self) -> int:
        """In the next piece."""
        return FOREVER

    @abstractmethod
    def _start_engine(self, execution: Execution, snapshot: Any) -> Any: ...

    @abstractmethod
    def _take_up(self, saved: SessionState) -> Any:
        """Returns the snapshot for the engine."""

    @abstractmethod
    def _state_at(self, position: Position) -> SessionState: ...

    @abstractmethod
    def _piece_of(self, cut: Cut) -> Any: ...

    @abstractmethod
    def _labelled(self, outcome: Any, pending: Pending) -> Answers:
        """Of a piece that has answers. The position has yet to count its oracle calls."""

    def _check_whole(self) -> None:
        if self.is_broken:
            raise RunError(f"Memory ran out earlier. {CANNOT_GO_ON}")

    def _stand_at(self, saved: SessionState) -> Any:
        """Returns the snapshot for the engine."""
        self.position, self._played = replace(saved.position), saved.engine.graph.now
        self._pending: deque[Pending] = deque()
        self._latest: Answers | None = None
        return self._take_up(saved)

    def _demand(self) -> Demand | None:
        return self.engine.demand()

    def _submit(self, cut: Cut, is_scheduled: bool = True) -> None:
        piece = self._piece_of(cut)
        self._edges_a_row = cut.rows.edges_a_row if cut.rows else self._edges_a_row
        left = self._unsent_rows
        self.engine.submit(piece, Outlook(left and left * self._edges_a_row, self._busy_since))
        self._pending.append(Pending(cut, piece.last_step, is_scheduled))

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
        answers, steps = NO_ANSWERS, pending.cut.answer_steps
        if len(steps):
            self._latest = answers = self._labelled(outcome, pending)
            position.last_answer = int(steps[-1])
        position.oracle_calls += outcome.oracle_calls
        position.traversals += outcome.traversals
        self._played = max(self._played, pending.last_step)
        return answers

    def _answers_of(
        self,
        records: Array,
        times: Array | None,
        sets: tuple[Array, Array, Array],
        labels: list[Label],
        ranked: Rankings | None,
    ) -> Answers:
        return Answers(
            records,
            times,
            self.position.has_dates,
            *sets,
            labels,
            decimals=self.settings.measure.decimals,
            direct_decimals=self.settings.measure.direct_decimals,
            tick=self.position.scale.tick,
            ranked=ranked,
        )
