"""Keeping a tracker at the answer that it last gave, while its engine works far ahead.

Speed comes from taking thousands of steps at a time. But a program that asks about the graph from
inside its loop, saves there, or breaks off, means the step of the answer in hand. So the batches
since a recent snapshot are kept, and that step is reached again from them if anyone asks.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import Answer, SeedRecord
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import bulk_of
from tdn_ray.model.pieces import Figures
from tdn_ray.run.loop import Loop
from tdn_ray.session.opening import open_session
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Collected, Sink, Sinks
from tdn_ray.sources.source import Batch, GivenBatches, Source
from tdn_ray.system.notices import RunError
from tdn_ray.system.signals import ExclusiveCalls

_LEAST_ROWS_BETWEEN_SNAPSHOTS = 1 << 17
_HAS_ENDED = "This run has ended: the tracker has taken other input since."

Result = TypeVar("Result")


class Lookahead(Source):
    """One `Tracker.run`. It wraps the run's source, to keep the batches that it gives.

    All but `answers` must be called through `exclusively`.
    """

    _replay: tuple[Session, Loop] | None = None

    def __init__(
        self,
        source: Source,
        session: Session,
        every: int,
        figures: Figures,
        exclusively: ExclusiveCalls,
    ) -> None:
        self._source, self._session, self._exclusively = source, session, exclusively
        self._answered_step, self._has_ended = session.position.step, False
        self._can_replay = session.settings.traits.has_small_state
        most_answers = FOREVER if self._can_replay else 1  # so, never ahead
        self._schedule = Schedule(every, session.position.step, figures, most_answers)
        session.begin(self._schedule)
        if self._can_replay:
            self._start_from_here()

    def answers(self, sink: Sink) -> Iterator[Answer | list[SeedRecord]]:
        """Other threads get their turns while it waits for input, and between any two answers."""
        collected = Collected()
        for _ in Loop(self, self._session, Sinks(sink, collected), self._in_turn).to_the_end():
            for answers in collected.take():
                given: Iterable[Answer | list[SeedRecord]] = (
                    answers.seed_records() if self._schedule.figures.rankings else answers
                )
                for step, answer in zip(answers.records["step"].tolist(), given, strict=True):
                    while self._exclusively.in_progress:
                        with self._exclusively.lock:  # wait for the other thread's call
                            pass
                    # A straight run, so the tracker never stands at an answer that was not given.
                    # A handler could run as a lock was released, which is why none is held.
                    if self._has_ended:
                        raise RunError(_HAS_ENDED)
                    self._answered_step = step
                    yield answer
        self._in_turn(self._release)
        self._session.listed_nodes.check_matches()

    def next_batch(self) -> Batch | None:
        most = max(_LEAST_ROWS_BETWEEN_SNAPSHOTS, 4 * self._session.size)
        if self._can_replay and self._held > most:
            self._in_turn(self._start_from_here)
        batch = self._source.next_batch()
        return batch and self._kept(batch)

    def last_batch(self) -> Batch:
        return self._kept(self._source.last_batch())

    @property
    def step(self) -> int:
        """Where the tracker is seen to stand."""
        return self._session.position.step if self._has_ended else self._answered_step

    def session_at_answer(self) -> Session:
        if self._has_ended or not self._can_replay:
            return self._session
        step = max(self._answered_step, self._saved.position.step)
        if self._session.position.step == step and not self._session.is_ahead:
            return self._session
        if self._replay is None:
            session = open_session(self._saved.settings, Execution(), self._saved)
            session.listed_nodes.stop_checking()  # the one that is ahead has seen more
            session.begin(self._schedule)
            self._replay = session, Loop(GivenBatches(self._batches), session, Sink())
        session, loop = self._replay
        session.pause_at = step
        while session.position.step < step and loop.turn():
            pass
        return session

    def break_off(self) -> None:
        """Leave the session at the last answer given."""
        if (current := self.session_at_answer()) is not self._session:
            self._session.restore(current.snapshot())
        self._release()

    def _release(self) -> None:
        self._has_ended, self._replay = True, None
        self._batches: deque[Batch] = deque()

    def _in_turn(self, action: Callable[[], Result]) -> Result:
        def checked() -> Result:
            if self._has_ended:
                raise RunError(_HAS_ENDED)
            return action()

        return self._exclusively(checked)

    def _kept(self, batch: Batch) -> Batch:
        if self._can_replay and (batch.rows or batch.watermark):
            self._batches.append(batch._replace(rows_to_come=0))  # a replay never waits for more
            self._held += bulk_of(batch.rows)
        return batch

    def _start_from_here(self) -> None:
        self._saved, self._replay, self._held = self._session.snapshot(), None, 0
        self._batches = deque([Batch(self._saved.waiting, rows_to_come=0)])
