"""Keeping a tracker at the answer that it last gave, while its engine works far ahead.

Speed comes from taking thousands of steps at a time. But a program that asks about the graph from
inside its loop, saves there, or breaks off, means the step of the answer in hand. So the batches
since a recent snapshot are kept. If anyone asks, a second session *replays* them up to that step.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import Answer, SeedRecord
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import bulk_of
from tdn_ray.model.pieces import Figures
from tdn_ray.run.loop import Loop
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Collected, Sink, Sinks
from tdn_ray.sources.source import Batch, GivenBatches, Source
from tdn_ray.system.notices import RunError
from tdn_ray.system.signals import ExclusiveCalls

LEAST_ROWS_BETWEEN_SNAPSHOTS = 1 << 17
_KEPT_ROWS_A_NODE = 4  # a larger graph takes longer to snapshot, so that is done more rarely
_HAS_ENDED = "This run has ended: the tracker has taken other input since."

Result = TypeVar("Result")


class _Replay(NamedTuple):
    """A second session, in process, that follows the first from its snapshot to a step."""

    session: Session
    loop: Loop


class Lookahead(Source):
    """One `Tracker.run`. It wraps the run's source, to keep the batches that it gives.

    `exclusively` makes the tracker's calls take turns. All methods but `answers` must be called
    through it.
    """

    def __init__(
        self,
        source: Source,
        session: Session,
        every: int,
        figures: Figures,
        exclusively: ExclusiveCalls,
    ) -> None:
        self._source = source
        self._session = session
        self._exclusively = exclusively
        self._answered_step = session.position.step  # of the answer that the program has in hand
        self._has_ended = False
        self._replay: _Replay | None = None  # made when a question first needs it
        # A replay needs a snapshot, which only an algorithm with a small state can give.
        self._can_replay = session.settings.traits.has_small_state
        self._schedule = Schedule(
            every,
            last_if_after=session.position.step,
            figures=figures,
            most_answers=FOREVER if self._can_replay else 1,  # with 1, the session never gets ahead
        )
        session.begin(self._schedule)
        if self._can_replay:
            self._take_snapshot()

    @property
    def step(self) -> int:
        """The step at which the tracker is seen to stand."""
        return self._session.position.step if self._has_ended else self._answered_step

    def answers(self, sink: Sink) -> Iterator[Answer | list[SeedRecord]]:
        """Run the loop to the end of the source, and yield each answer. `sink` gets them too.

        If rankings were asked for, an answer is yielded as a list of its seeds' records. Other
        threads get their turns while this waits for input, and between any two answers.
        """
        collected = Collected()
        loop = Loop(
            self, self._session, Sinks(sink, collected), guarded=self._exclusively_unless_ended
        )
        for _ in loop.to_the_end():
            for answers in collected.take():
                given: Iterable[Answer | list[SeedRecord]] = answers
                if self._schedule.figures.rankings:
                    given = answers.seed_records()
                for step, answer in zip(answers.records["step"].tolist(), given, strict=True):
                    while self._exclusively.in_progress:
                        with self._exclusively.lock:  # wait for the other thread's call
                            pass
                    # From here to the yield is a straight run: it has no call or loop, so no other
                    # thread or signal handler can come between (see `system/signals.py`). Thus the
                    # tracker never stands at an answer that was not given. A lock would not do,
                    # since a handler could run as the lock was released.
                    if self._has_ended:
                        raise RunError(_HAS_ENDED)
                    self._answered_step = step
                    yield answer
        self._exclusively_unless_ended(self._end)
        self._session.listed_nodes.check_matches()

    def next_batch(self) -> Batch | None:
        """Return the source's next batch, and keep it. Take a snapshot first if many are kept."""
        most_rows = max(LEAST_ROWS_BETWEEN_SNAPSHOTS, _KEPT_ROWS_A_NODE * self._session.size)
        if self._can_replay and self._kept_rows > most_rows:
            self._exclusively_unless_ended(self._take_snapshot)
        batch = self._source.next_batch()
        if batch is not None:
            self._keep(batch)
        return batch

    def last_batch(self) -> Batch:
        batch = self._source.last_batch()
        self._keep(batch)
        return batch

    def session_at_answer(self) -> Session:
        """Return a session that stands at the last answer given.

        That is the run's own session, unless it has gone ahead. Then a replay is started, or moved
        on, to that answer's step.
        """
        if self._has_ended or not self._can_replay:  # in neither case is the session ahead
            return self._session
        # A replay cannot go back before its snapshot, which may be later than the last answer.
        step = max(self._answered_step, self._snapshot.position.step)
        if self._session.position.step == step and not self._session.is_ahead:
            return self._session
        if self._replay is None:
            self._replay = self._start_replay()
        session, loop = self._replay
        session.pause_at = step
        while session.position.step < step and loop.turn():
            pass
        return session

    def break_off(self) -> None:
        """End the run, and leave the session at the last answer given."""
        at_answer = self.session_at_answer()
        if at_answer is not self._session:
            self._session.restore(at_answer.snapshot())
        self._end()

    def _start_replay(self) -> _Replay:
        session = Session(self._snapshot.settings, Execution(), self._snapshot)
        # Warnings about the user's lists are left to the run's own session, which has seen more.
        session.listed_nodes.stop_checking()
        session.begin(self._schedule)
        return _Replay(session, Loop(GivenBatches(self._kept_batches), session, Sink()))

    def _end(self) -> None:
        self._has_ended = True
        self._replay = None
        self._kept_batches: deque[Batch] = deque()

    def _exclusively_unless_ended(self, action: Callable[[], Result]) -> Result:
        """Call `action` exclusively. Raise instead if another call has ended this run meanwhile."""

        def checked() -> Result:
            if self._has_ended:
                raise RunError(_HAS_ENDED)
            return action()

        return self._exclusively(checked)

    def _keep(self, batch: Batch) -> None:
        """Keep a batch for replays, unless it has neither rows nor a watermark to end steps."""
        if self._can_replay and (batch.rows or batch.watermark):
            self._kept_batches.append(batch._replace(rows_to_come=0))  # a replay never waits
            self._kept_rows += bulk_of(batch.rows)

    def _take_snapshot(self) -> None:
        """Let any replay start from here, and drop the batches that were kept before."""
        self._snapshot = self._session.snapshot()
        self._replay = None
        self._kept_rows = 0
        # A replay begins with the rows that the session had been fed, and had not yet tracked.
        self._kept_batches = deque([Batch(self._snapshot.waiting, rows_to_come=0)])
