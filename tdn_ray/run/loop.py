"""The one loop: from a source, through a session, to a sink."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from time import monotonic
from typing import Any

from tdn_ray.model.answers import Answers
from tdn_ray.model.interactions import Interactions
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Collected, Sink
from tdn_ray.sources.source import END, Batch, GivenBatches, RowSource, Source
from tdn_ray.system.notices import InputError


class Loop:
    """It holds no rows or answers between two turns, so it may be left after any."""

    busy_since: float | None = None  # by `time.monotonic`. None while it waits for the source.

    def __init__(
        self,
        source: Source,
        session: Session,
        sink: Sink,
        guarded: Callable[[Callable[[], Any]], Any] = lambda action: action(),
    ) -> None:
        """Each use of the session goes through `guarded`, and no wait for the source does."""
        self._source, self._session, self._sink, self._guarded = source, session, sink, guarded
        self._bad_input: InputError | None = None
        self._has_lost_rows = self._has_lost_answers = False

    def turn(self) -> bool:
        """Write the next answers, or else feed the next batch. False if there is neither."""
        self.busy_since = monotonic()
        if (answers := self._guarded(self._session.poll)) is not None:
            self._has_lost_answers = True
            self._sink.write(answers)
            self._has_lost_answers = False
            return True
        if self._bad_input:
            error, self._bad_input = self._bad_input, None
            raise error
        try:
            self.busy_since = None
            batch, self.busy_since = self._source.next_batch(), monotonic()
            if batch is None:
                return False
            self._feed(batch)
        except InputError as error:  # the answers before a bad row stand, so they come first
            self._bad_input = error
            self._guarded(partial(self._session.feed, Batch()))
        return True

    def run(self) -> None:
        """Until the source has no more. The last step stays open."""
        while self.turn():
            pass

    def end_input(self) -> None:
        """Complete the last step. Its answers come in the next turns."""
        self._feed(self._source.last_batch())

    def to_the_end(self) -> Iterator[None]:
        """Take the whole stream, a turn for each item."""
        while self.turn():
            yield
        self.end_input()
        while self.turn():
            yield

    def checkpoint(self) -> Checkpoint | None:
        """None if a failure has left rows or answers between two parts, so that they disagree.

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
    """A whole stream's answers, at every `every`th step and at the last."""
    session.begin(Schedule(every, last_if_after=session.position.step))
    for _ in Loop(RowSource(batches, limit), session, collected := Collected()).to_the_end():
        yield from collected.take()


def take_step(rows: Interactions, session: Session) -> None:
    """Make these interactions, however many, the next step. None may be a self-loop."""
    session.begin(Schedule(has_given_steps=True))
    Loop(GivenBatches(deque([Batch(rows, END, rows_to_come=0)])), session, Sink()).run()
