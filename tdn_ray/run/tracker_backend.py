"""The session behind a `Tracker`, which a program feeds in three ways and questions in between.

The three ways are `add` for one event, `update` for one step, and `run` for a whole stream. To
*play* a step is to run the algorithm over it. A step of events is *due* once it is complete.

The *outbox* keeps the answers to events until a call returns them. A signal raises `Stopped` in a
wait for the engine, and may so leave a step half done. The next call then finishes that step.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.pieces import Figures
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.checkpoints import CheckpointFile
from tdn_ray.run.lookahead import Lookahead
from tdn_ray.run.loop import Loop
from tdn_ray.run.memory import out_of_memory
from tdn_ray.run.outbox import Outbox
from tdn_ray.session.backlog import check_lifetimes
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import CANNOT_GO_ON, Session
from tdn_ray.session.state import SessionState
from tdn_ray.sinks.sink import Sink
from tdn_ray.sinks.watchers.progress import Progress
from tdn_ray.sources.events.source import EventSource, GivenEvent
from tdn_ray.sources.resume import source as resumable
from tdn_ray.sources.resume import topic
from tdn_ray.sources.source import END, Batch, GivenBatches, InputSource
from tdn_ray.system.notices import InputError, RunError, counted, log
from tdn_ray.system.signals import ExclusiveCalls, Stopped

Result = TypeVar("Result")


class TrackerBackend:
    """Does a `Tracker`'s work on its session.

    The session has one *feeder* at a time: the loop for `add`, the loop for `update`, or the
    `Lookahead` of a `run`. Changing the feeder begins a new stream where the last one stands.

    Calls take turns, and no signal handler finds one half done. A call that is refused changes
    nothing, so each checks all that it can before it acts.
    """

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        events: EventSource,
        saved: SessionState | None = None,
    ) -> None:
        check_machine(settings, execution)
        try:
            session = Session(settings, execution, saved)
        except MemoryError:
            raise out_of_memory(settings, None) from None
        self.session = session
        self.events = events
        self._calls = ExclusiveCalls()
        self.outbox = Outbox(self._calls.lock)
        self._given_steps: deque[Batch] = deque()  # from `update`, and not yet fed
        self._event_loop = Loop(events, session, self.outbox)
        self._step_loop = Loop(GivenBatches(self._given_steps), session, Sink())
        self._feeder: Loop | Lookahead | None = None  # None until some input begins a stream

    @classmethod
    def restored(cls, checkpoint: Checkpoint, settings: Settings, execution: Execution) -> Self:
        """Return a backend at a checkpoint. `settings` are its own, with any functions' code."""
        events = EventSource.restored(settings, checkpoint.source)
        backend = cls(settings, execution, events, checkpoint.session)
        backend.outbox.restore(checkpoint.sinks)
        return backend

    @classmethod
    def loaded(
        cls, checkpoint: Checkpoint, path: Path, settings: Settings, execution: Execution
    ) -> Self:
        """Return a backend at the checkpoint from a file, which `Tracker.save` or `track` wrote."""
        backend = cls.restored(checkpoint, settings, execution)
        source = checkpoint.source
        if source["kind"] == resumable.KIND:
            held_back, read = resumable.last_rows_and_count(source)
            backend._take_last_rows(checkpoint, path, held_back, read)
        if source["kind"] == topic.KIND:
            read = topic.interactions_read(source)
            backend._take_last_rows(checkpoint, path, NO_INTERACTIONS, read)
        return backend

    @property
    def step(self) -> int:
        feeder = self._feeder
        return feeder.step if isinstance(feeder, Lookahead) else self.session.position.step

    def add(self, event: GivenEvent) -> None:
        """Take an event, and play the steps that are due. Call it by `outbox.answers_after`."""
        # Most events are simply stored. Any other, such as a stream's first or a late one, is taken
        # within `_switch_to_events`.
        self.events.add(event, self._switch_to_events)
        # An earlier call that raised may have left steps unplayed. A broken session is played so
        # that it raises its error.
        if self.events.is_due or self.outbox.may_lack_answers or self.session.is_broken:
            self._exclusively(self._play_due_steps)

    def advance(self, time: Any) -> None:
        """Move the clock, and play the steps that are due. Call it by `outbox.answers_after`.

        If `time` is None, every step that has an event is completed and played.
        """
        if time is None:
            self._switch_to_events(self.events.settle_doubts)
            self._exclusively(self._play_all_steps)
        else:
            self._switch_to_events(partial(self.events.advance, time))
            self._exclusively(self._play_due_steps)

    def update(self, rows: Interactions) -> None:
        """Make these rows the next step."""

        def take() -> None:
            check_lifetimes(rows, self.session.settings)
            self._play_events_or_refuse()
            if rows and self.session.settings.rule_awaits_input:
                # This raises an error if no earlier input has shown how long a step is.
                self.session.settings.lifetime_rule(self._catch_up_to_last_answer().position.scale)
            self._switch_to(self._step_loop, Schedule(has_given_steps=True))
            self._given_steps.append(Batch(rows, END, rows_to_come=0))
            # If `Stopped` got out, this function would be called again, and add the step twice.
            with suppress(Stopped):  # the next call finishes the step
                self._step_loop.run()

        self._exclusively(take)

    def run(
        self, source: InputSource, every: int, figures: Figures, shows_progress: bool
    ) -> Iterator[Any]:
        """Track a source, and yield an answer for every `every`th step and for the last.

        If `figures` asks for rankings, an answer is yielded as a list of its seeds' records.
        """

        def begin() -> Lookahead:
            self._play_events_or_refuse()
            self._switch_to(None, Schedule())  # end the old stream. `Lookahead` begins its own.
            self._feeder = Lookahead(source, self.session, every, figures, self._calls)
            return self._feeder

        try:
            source.open()
            run = self._exclusively(begin)
            sink = Sink()
            if shows_progress:
                sink = Progress(self.session, source.total, anywhere=True)
            with sink:
                yield from run.answers(sink)
        except MemoryError:
            raise self._out_of_memory() from None

    def ask(self, question: Callable[[Session], Result]) -> Result:
        """Put a question to the session as it stands at the last step or answer."""
        return self._exclusively(lambda: question(self._catch_up_to_last_answer()))

    def checkpoint(self) -> Checkpoint:
        def take(session: Session) -> Checkpoint:
            # Any rows that wait are those that a `run` has read ahead, and are not the tracker's.
            saved = session.self_contained_snapshot()._replace(waiting=NO_INTERACTIONS)
            return Checkpoint(self.events.snapshot(), saved, self.outbox.snapshot())

        return self.ask(take)

    def save(self, path: Path) -> None:
        file = CheckpointFile(path)
        with self._calls.lock, file.unless_in_use():
            self._exclusively(lambda: file.save(self.checkpoint()))

    def close(self) -> None:
        self._exclusively(self.session.close)
        self.session.listed_nodes.check_matches()

    def _exclusively(self, action: Callable[[], Result]) -> Result:
        """Call `action` with the lock held and signal handlers put off, and return its result.

        If `action` raises `Stopped` and the signal's handler returns, `action` is called again. A
        `MemoryError` becomes an error that gives a remedy.
        """
        try:
            return self._calls(action)
        except MemoryError:
            raise self._out_of_memory() from None

    def _out_of_memory(self) -> RunError:
        error = out_of_memory(self.session.settings, self.session)
        return RunError(f"{error} {CANNOT_GO_ON}") if self.session.is_broken else error

    def _catch_up_to_last_answer(self) -> Session:
        """Finish any steps that were cut short, and return a session at the last answer given.

        During a `run`, whose own session works ahead, this may be a second session.
        """
        if isinstance(self._feeder, Lookahead):
            return self._feeder.session_at_answer()
        if self._feeder:
            self._feeder.run()
        return self.session

    def _play_due_steps(self) -> None:
        """Play the complete steps into the outbox. If it raises `Stopped`, it can be repeated."""
        if self._feeder is not self._event_loop:  # the event was skipped, and began no stream
            return
        # A few small steps can take the session's short cut, but not while an earlier call may
        # have left steps in the loop. The short cut returns None if it cannot be used.
        if self.events.has_small_steps() and not self.outbox.may_lack_answers:
            answers = self.session.small_steps(self.events.small_steps)
            if answers is not None:
                self.outbox.write(answers)
                return
        self._event_loop.run()
        self.outbox.may_lack_answers = False

    def _play_all_steps(self) -> None:
        """Play every step that has an event. If it raises `Stopped`, it can be called again."""
        self._event_loop.run()
        self._event_loop.end_input()  # this completes the open step, which the next line plays
        self._event_loop.run()

    def _play_events_or_refuse(self) -> None:
        """Play any steps of events that are due, and then raise if events from `add` still wait.

        Those events are in a step that is not complete, so other input cannot follow them yet.
        """
        if self._feeder is self._event_loop:
            self._event_loop.run()
        if waiting := len(self.events):
            raise InputError(
                f"The open step has {counted(waiting, 'event')} from add(). Call advance() first."
            )

    def _switch_to_events(self, give: Callable[[], None]) -> None:
        """Call `give`, and then make the loop for `add` the feeder.

        `give` passes an event or a time to the source of events. If it raises an error, the feeder
        stays as it was.
        """

        def switch() -> None:
            if self._feeder is not self._event_loop:
                # Tell the source of events where the steps from other input have ended.
                position = self._collect_pending().position
                known_scale = position.scale if position.tick else None
                self.events.begin_at(known_scale, position.open_slice)
            give()
            self._switch_to(self._event_loop, Schedule(every=1))

        self._exclusively(switch)

    def _collect_pending(self) -> Session:
        """Return a session at the last answer given, with no work left in its engine."""
        session = self._catch_up_to_last_answer()
        if session.is_ahead:  # an interrupted question is still in the engine, so collect it
            session.answer()
        return session

    def _switch_to(self, feeder: Loop | None, schedule: Schedule) -> None:
        """Change to another feeder, or to none, and begin its stream."""
        if feeder and feeder is self._feeder:  # its stream goes on
            return
        self._collect_pending()
        if isinstance(self._feeder, Lookahead):
            self._feeder.break_off()
        if self._feeder is self._event_loop:
            self.events.pause()
        self.session.begin(schedule)
        self._feeder = feeder

    def _take_last_rows(
        self, checkpoint: Checkpoint, path: Path, held_back: Interactions, interactions_read: int
    ) -> None:
        """Track the rows that `track` held back in its checkpoint, and warn of any left out.

        That run held them back in case its input grew. A loaded tracker reads no more of that
        input, so the rows are final. Rows that complete no step are still left out.
        """
        session = self.session
        if held_back:
            parts = (checkpoint.session.waiting, held_back)
            batches = deque(Batch(rows, rows_to_come=0) for rows in parts)
            Loop(GivenBatches(batches), session, Sink()).run()
        if left_out := interactions_read - session.position.interactions:
            log.warning(
                f"The tracker stands at step {session.position.step:,}. The {left_out:,} "
                f"interactions after it in {path} are not in it: only track carries on with those."
            )
