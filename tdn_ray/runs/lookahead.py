"""Keeping a tracker at the answer that it last gave, while its engine works far ahead.

Speed comes from taking thousands of steps at a time. But a program that asks about the graph from
inside its loop, saves there, or breaks off, means the step of the answer in hand. So the rows since
a recent snapshot are kept, and that step is reached again from them if anyone asks.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, bulk_of, concatenate
from tdn_ray.runs.exclusive import ExclusiveCalls
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.schedule import Schedule
from tdn_ray.runs.session import Session
from tdn_ray.system.notices import InputError, RunError

_LEAST_ROWS_BETWEEN_SNAPSHOTS = 1 << 17

Result = TypeVar("Result")


class Lookahead:
    """One `Tracker.run`. All but `answers` must be called through `exclusively`."""

    _replay: tuple[Session, Iterator[Answers]] | None

    def __init__(
        self, session: Session, every: int, rows: int | None, exclusively: ExclusiveCalls
    ) -> None:
        self._session, self._every, self._exclusively = session, every, exclusively
        self._answered_step = session.position.step
        self._has_ended = False
        self._can_replay = session.settings.traits.has_small_state
        most_answers = FOREVER if self._can_replay else 1  # so, never ahead
        session.open_stream(Schedule(every, most_answers), rows)
        if self._can_replay:
            self._start_from_here(NO_INTERACTIONS)

    def answers(self, batches: Iterable[Interactions]) -> Iterator[Answer]:
        """Other threads get their turns while it waits for input, and between any two answers."""
        first_step = self._answered_step
        try:
            for rows in RowFilter().kept(batches):
                if self._holds_too_much:
                    self._in_turn(self._forget_rows_taken)
                yield from self._answers_after(rows)
        except InputError:
            yield from self._answers_after(NO_INTERACTIONS)  # the answers before a bad row stand
            raise
        self._in_turn(partial(self._session.end_stream, first_step))
        yield from self._ready_answers()
        self._in_turn(self._release)
        self._session.listed_nodes.check_matches()

    @property
    def step(self) -> int:
        """Where the tracker is seen to stand."""
        return self._session.position.step if self._has_ended else self._answered_step

    def session_at_answer(self) -> Session:
        if self._has_ended or not self._can_replay:
            return self._session
        step = max(self._answered_step, self._saved.position.step)
        if self._session.position.step == step and self._session.is_drained:
            return self._session
        if self._replay is None:
            session = Session(self._saved.settings, Execution(), self._saved)
            session.listed_nodes.stop_checking()  # the one that is ahead has seen more
            self._replay = session, session.follow(self._rows, self._every)
        session, blocks = self._replay
        session.pause_at = step
        while session.position.step < step:
            next(blocks)
        return session

    def break_off(self) -> None:
        """Leave the session at the last answer given."""
        if (current := self.session_at_answer()) is not self._session:
            self._session.restore(current.save())
        self._release()

    def _release(self) -> None:
        self._has_ended, self._replay = True, None
        self._session.open_stream(Schedule(), rows=0)
        self._rows: list[Interactions] = []

    def _in_turn(self, action: Callable[[], Result]) -> Result:
        def checked() -> Result:
            self._check_not_ended()
            return action()

        return self._exclusively(checked)

    def _check_not_ended(self) -> None:
        if self._has_ended:
            raise RunError("This run has ended: the tracker has taken other input since.")

    def _answers_after(self, rows: Interactions) -> Iterator[Answer]:
        self._in_turn(partial(self._feed, rows))
        return self._ready_answers()

    def _ready_answers(self) -> Iterator[Answer]:
        lock = self._exclusively.lock
        while (block := self._in_turn(self._session.advance)) is not None:
            for answer in block:
                with lock:
                    self._check_not_ended()
                    self._answered_step = answer.step
                yield answer

    def _feed(self, rows: Interactions) -> None:
        self._session.feed(rows)
        if self._can_replay and rows:
            self._rows.append(rows)
            self._held += bulk_of(rows)

    @property
    def _holds_too_much(self) -> bool:
        most = max(_LEAST_ROWS_BETWEEN_SNAPSHOTS, 4 * len(self._session.labels))
        return self._can_replay and self._held > most

    def _forget_rows_taken(self) -> None:
        taken = self._session.position.interactions - self._saved.position.interactions
        self._start_from_here(concatenate(self._rows)[taken:])

    def _start_from_here(self, open_rows: Interactions) -> None:
        self._saved, self._rows, self._held = self._session.save(), [open_rows], 0
        self._replay = None
