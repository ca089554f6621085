"""The one loop: from a source, through a session, to a sink."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import monotonic
from typing import Any

from tdn_ray.model.answers import Answers
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.spans import READING, WRITING
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Collected, Sink
from tdn_ray.sources.source import END, Batch, GivenBatches, RowSource, Source
from tdn_ray.system.notices import InputError


class Loop:
    """Moves rows from a source through a session, and its answers to a sink.

    A *turn* is one such move. The loop holds no rows or answers between two turns, so it may be
    left after any.
    """

    def __init__(
        self,
        source: Source,
        session: Session,
        sink: Sink,
        guarded: Callable[[Callable[[], Any]], Any] = lambda action: action(),
    ) -> None:
        """Connect the three. `guarded` lets the caller hold a lock while the session is in use.

        Each `poll` or `feed` of the session is passed to `guarded` as a function. It must call that
        function, and return the result. Waits for the source do not go through `guarded`.
        """
        self._source = source
        self._session = session
        self._sink = sink
        self._guarded = guarded
        self.busy_since: float | None = None  # by `monotonic`. None while it waits for the source.
        self._bad_input: InputError | None = None  # to be raised once the answers before it are out
        # These are true while rows are going from the source to the session, or answers from the
        # session to the sink. So each stays true if that move fails.
        self._has_lost_rows = False
        self._has_lost_answers = False

    def turn(self) -> bool:
        """Write the next answers, or else feed the next batch. Return False if neither was there.

        An `InputError` is held back, and raised in a later turn, once the answers to the rows
        before it have been written.
        """
        self.busy_since = monotonic()
        answers = self._guarded(self._session.poll)
        if answers is not None:
            self._has_lost_answers = True
            with self._session.spans.timing(WRITING, "write answers"):
                self._sink.write(answers)
            self._has_lost_answers = False
            return True
        if self._bad_input:
            error = self._bad_input
            self._bad_input = None
            raise error
        try:
            self.busy_since = None
            with self._session.spans.timing(READING, "read"):
                batch = self._source.next_batch()
            self.busy_since = monotonic()
            if batch is None:
                return False
            self._feed(batch)
        except InputError as error:  # the answers before a bad row stand, so they come first
            self._bad_input = error
            # An empty batch tells the session to give its answers without waiting for more rows.
            self._guarded(partial(self._session.feed, Batch()))
        return True

    def run(self) -> None:
        """Turn until the source has no more. The last step stays open, so more rows may join it."""
        while self.turn():
            pass

    def end_input(self) -> None:
        """Complete the last step. Its answers come in the next turns."""
        self._feed(self._source.last_batch())

    def to_the_end(self) -> Iterator[None]:
        """Take the whole stream, and yield after each turn."""
        while self.turn():
            yield
        self.end_input()
        while self.turn():
            yield

    def checkpoint(self) -> Checkpoint | None:
        """Return a checkpoint, or None if a failure has lost rows or answers on their way.

        The sinks are made durable first: they may be ahead of a checkpoint, and never behind.
        """
        if self._has_lost_rows or self._has_lost_answers:
            return None
        sinks = self._sink.snapshot()
        return Checkpoint(self._source.snapshot(), self._session.snapshot(), sinks)

    def _feed(self, batch: Batch) -> None:
        self._has_lost_rows = True
        self._guarded(partial(self._session.feed, batch))
        self._has_lost_rows = False


def answers_to(
    batches: Iterable[Interactions], session: Session, every: int | None, limit: int | None = None
) -> Iterator[Answers]:
    """Yield a whole stream's answers, at every `every`th step and at the last.

    If `every` is None, only the last step has one. At most `limit` interactions are taken.
    """
    session.begin(Schedule(every, last_if_after=session.position.step))
    collected = Collected()
    loop = Loop(RowSource(batches, limit), session, collected)
    for _ in loop.to_the_end():
        yield from collected.take()


def take_step(rows: Interactions, session: Session) -> None:
    """Make these interactions, however many, the next step. They must have no self-loop."""
    session.begin(Schedule(has_given_steps=True))
    source = GivenBatches(deque([Batch(rows, END, rows_to_come=0)]))
    Loop(source, session, Sink()).run()
