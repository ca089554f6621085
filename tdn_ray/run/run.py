"""A whole run of `track`: from its checks, through its loop, to its summary.

The *source* gives the rows, the *session* tracks them, and *sinks* take the answers. Each *turn* of
the loop feeds one batch of rows or writes some answers. The *journal* in a checkpoint folder lists
the output files that the run has written.
"""

import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_machine, uses_cluster
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.engines.ray.runtime.failures import RayFailedError
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.options import as_path
from tdn_ray.model.spans import WRITING, Trace
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.checkpoints import Checkpointer, CheckpointFile, folder_to_ourselves
from tdn_ray.run.first_run import prepare_kernels
from tdn_ray.run.loop import Loop
from tdn_ray.run.memory import check_groups_fit, out_of_memory
from tdn_ray.run.options import CheckpointOptions, HealthOptions
from tdn_ray.run.outputs import Outputs, RecordSinkMaker
from tdn_ray.run.saved_settings import Changes
from tdn_ray.run.servers import Servers
from tdn_ray.run.summary import RunSummary, write_statistics
from tdn_ray.session.session import Session, start_ray_early
from tdn_ray.session.state import Position
from tdn_ray.sinks.files.journal import Journal, StoredJournal
from tdn_ray.sinks.inside.trace_file import write_trace
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.sink import Ending, Sink, Sinks
from tdn_ray.sinks.watchers.advice import AnswerAdvice, SpeedAdvice, advise_on_settings
from tdn_ray.sinks.watchers.growth import GrowthAdvice
from tdn_ray.sinks.watchers.progress import Progress
from tdn_ray.sinks.watchers.status import StatusSink
from tdn_ray.sources.resume import source as resumable
from tdn_ray.sources.resume import topic
from tdn_ray.sources.source import Batch, InputSource, SavedSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.transport.kafka.address import is_topic
from tdn_ray.system.log_files import TEMPORARY
from tdn_ray.system.machine import peak_megabytes
from tdn_ray.system.notices import InputError, SettingsError, log
from tdn_ray.system.signals import Stopped, StopSignals, stop_request


class Run:
    """Puts together a source, a session and sinks for `track`, and turns the loop over them.

    Making one checks all that can be checked without heavy work. `execute` does the rest.
    """

    def __init__(
        self,
        stream: InputStream,
        settings: Settings,
        execution: Execution,
        output: OutputOptions,
        checkpointing: CheckpointOptions,
        health: HealthOptions,
        limit: int | None,
        record_sink: RecordSinkMaker = RecordSink,
    ) -> None:
        self._started_at = time.perf_counter()
        self._stream = stream
        self._settings = settings
        self._trace = None if output.trace is None else Trace()
        self._execution = replace(execution, is_traced=self._trace is not None)
        self._checkpointing = checkpointing
        self._health = health
        self._limit = limit
        self._folder = as_path(checkpointing.checkpoint)
        self._signals = StopSignals()
        self._session: Session | None = None  # kept for the message if memory runs out
        self._changes: Changes | None = None  # from the checkpoint, if there is one
        self._checkpointer: Checkpointer | None = None  # it stays None without --checkpoint

        check_machine(settings, execution)
        if self._folder:
            settings.check_small_state("--checkpoint")
        is_served = health.serve is not None
        self._outputs = Outputs(output, settings, stream, self._folder, record_sink, is_served)

    def execute(self) -> RunSummary:
        """Track the whole input, and return a summary.

        If a signal stops the run, the signal is raised again once all is saved and closed.
        """
        try:
            with ExitStack() as exits:
                summary = self._execute(exits)
        except MemoryError:
            report = self._outputs.report
            report_bytes = report.size if report else 0
            raise out_of_memory(self._settings, self._session, report_bytes) from None
        self._signals.pass_on()
        return summary

    def _execute(self, exits: ExitStack) -> RunSummary:
        """Do the run. This method and its helpers put all that must be closed on `exits`."""
        exits.callback(self._stream.close)
        source, saved = self._prepare_source_and_checkpoint(exits)
        # This text counts the rows read, so it is made before opening the source reads any more.
        resumed_after = _progress_in_words(saved.session.position, source) if saved else None
        saved_sinks = saved.sinks if saved else {}
        servers = Servers(
            self._health, self._stream, self._settings, self._outputs.events, saved_sinks, exits
        )
        early_start = self._start_any_ray(exits)

        source.open()  # this checks the input against any checkpoint, so it comes before writes
        check_groups_fit(self._stream, self._settings, self._execution, self._limit)
        exits.enter_context(self._outputs)
        self._outputs.claim()
        if self._trace and self._outputs.trace:  # it is of most use after a run that went wrong
            exits.callback(write_trace, self._trace, self._outputs.trace)

        session = self._open_session(saved, early_start, exits)
        if saved:
            log.info(f"Resuming after {resumed_after}.")
            assert self._changes is not None
            self._changes.announce()
            servers.recall_answer(session, is_outdated=self._changes.are_of_settings)
            session.feed(Batch(saved.session.waiting))  # read before the save, but not yet tracked
        del saved  # it keeps its log's files open, so their room on disk would never be freed
        ready_at = time.perf_counter()
        self._track(source, session, servers)

        summary = self._conclude(source, session, ready_at)
        if self._outputs.stats:
            write_statistics(summary, self._outputs.stats)
        return summary

    def _prepare_source_and_checkpoint(
        self, exits: ExitStack
    ) -> tuple[InputSource, Checkpoint | None]:
        """Return the source and any checkpoint, after checking that no output will be lost.

        With a checkpoint folder, this also locks the folder, resumes the outputs, and makes the
        checkpointer.
        """
        if self._folder is None:
            self._outputs.check_nothing_is_lost(Journal(), None)
            return self._stream.source(self._settings, self._limit), None
        # These checks come again below. Doing them now too means that a refusal leaves no folder.
        if not self._folder.exists():
            self._check_can_continue(has_checkpoint=False)
            self._outputs.check_nothing_is_lost(Journal(), None)

        exits.enter_context(folder_to_ourselves(self._folder))
        file = CheckpointFile(self._folder)
        saved = file.load()
        if saved and saved.source["kind"] not in (resumable.KIND, topic.KIND):
            raise SettingsError(f"{file.path} is from Tracker.save. Open it with Tracker.load.")
        self._check_can_continue(has_checkpoint=saved is not None)

        saved_source = saved.source if saved else None
        source = self._stream.resumable_source(self._settings, self._limit, saved_source)
        if saved:
            changes = Changes(saved, self._settings, file.path)
            changes.refuse(source.changed_options(), "Its rows were read in the old way.")
            self._outputs.resume(saved, changes)
            saved = changes.apply_to(saved, self._checkpointing.reconfigure, "--reconfigure")
            self._changes = changes
        journal = StoredJournal(self._folder, has_checkpoint=saved is not None)
        self._outputs.check_nothing_is_lost(journal, saved)
        file.remove_unused_logs()  # such as those of a run that was killed before its next save

        step = saved.session.position.step if saved else 0
        seconds = self._checkpointing.checkpoint_every
        self._checkpointer = Checkpointer(file, journal, seconds, source, step)
        if self._changes:
            self._checkpointer.note_change()
        return source, saved

    def _check_can_continue(self, has_checkpoint: bool) -> None:
        """Refuse `--continues` if there is no checkpoint.

        For a rotated log or a topic it is allowed, since it then only excuses a missing part.
        """
        excuses_a_gap = self._stream.options.rotated or is_topic(self._stream.data)
        if self._checkpointing.continues and not (has_checkpoint or excuses_a_gap):
            raise SettingsError(
                f"{self._folder} has no checkpoint to continue. Leave out --continues."
            )

    def _start_any_ray(self, exits: ExitStack) -> BackgroundStart | None:
        """Start the run's workers in the background, or return None if it has no workers."""
        if not self._execution.worker_count:
            return None
        prepare_kernels(self._settings.kernel_set)  # first, so that workers find them in the cache
        return exits.enter_context(closing(start_ray_early(self._settings, self._execution)))

    def _open_session(
        self, saved: Checkpoint | None, early_start: BackgroundStart | None, exits: ExitStack
    ) -> Session:
        """Log the settings, compile any missing kernels, and return a session that can be fed."""
        settings = self._settings
        log.info(f"{settings.describe()}, {self._execution.describe_place(settings)}.")
        advise_on_settings(settings)
        prepare_kernels(settings.kernel_set)
        saved_session = saved.session if saved else None
        log_folder = self._checkpointer.log_folder if self._checkpointer else TEMPORARY
        session = Session(
            settings, self._execution, saved_session, early_start, log_folder, self._trace
        )
        self._session = exits.enter_context(closing(session))
        session.begin(self._outputs.schedule)
        return session

    def _track(self, source: InputSource, session: Session, servers: Servers) -> None:
        """Turn the loop until the input ends, or a signal stops it."""
        status = StatusSink(self._stream, source, session, self._last_save_time)
        status.write(servers.recalled)  # the last answer before a resume, if one was saved
        with (
            self._progress_bar(source, session) as bar,
            Sinks(status, *self._advisers(session)) as watchers,
        ):
            sinks = Sinks(bar, self._outputs, servers.sink, watchers)
            loop = Loop(source, session, sinks)
            servers.watch(status.status, loop)
            with self._signals:
                self._turn_and_save(loop, session)
            if not self._signals.received:
                # The last step is completed after the last save, so a longer input can add to it.
                loop.end_input()
                loop.run()
                answers = session.answer()
                step = session.position.step
                sinks.finish(Ending(answers, step, session.graph, session.earlier_graphs))

    def _advisers(self, session: Session) -> list[Sink]:
        advisers = [SpeedAdvice(session), AnswerAdvice(session, self._stream)]
        if self._stream.is_live:
            advisers.append(GrowthAdvice(session, uses_cluster(self._execution)))
        return advisers

    def _progress_bar(self, source: InputSource, session: Session) -> Sink:
        # Answers that stream to the terminal show progress themselves, and would tear a bar.
        if self._outputs.records.fills_terminal:
            return Sink()
        return Progress(session, source.total or self._limit)

    def _turn_and_save(self, loop: Loop, session: Session) -> None:
        """Turn the loop until the input ends or a signal comes, and save whenever that is due.

        Save at the end too, even after bad input or a failure of Ray.
        """
        try:
            with suppress(Stopped):  # which a signal raises if it comes during a wait
                while not stop_request.is_made and loop.turn():
                    if self._checkpointer and self._checkpointer.is_due:
                        self._save(loop, session)
        except (InputError, RayFailedError):
            self._save(loop, session)
            raise
        self._save(loop, session)

    def _save(self, loop: Loop, session: Session) -> None:
        if self._checkpointer:
            with session.spans.timing(WRITING, "checkpoint"):
                self._checkpointer.save(loop, session.position.step)

    def _last_save_time(self) -> float | None:
        return self._checkpointer.written_at if self._checkpointer else None

    def _conclude(self, source: InputSource, session: Session, ready_at: float) -> RunSummary:
        """Log how the run ended, and return its summary."""
        tracking_seconds = time.perf_counter() - ready_at
        is_stopped = bool(self._signals.received)
        position = session.position
        self._stream.conclude()
        self._log_ending(source, position, is_stopped, tracking_seconds)

        checkpoint_seconds = 0.0
        if self._checkpointer and isinstance(source, SavedSource):
            checkpoint_seconds = self._checkpointer.seconds_spent + source.seconds_spent
        progress = self._stream.progress
        rows = progress.rows
        if source.is_full:  # the source stopped at --limit, and the reader may have gone further
            rows = position.interactions + source.self_loops
        return RunSummary(
            stopped=is_stopped,
            rows=rows,
            bad_rows=progress.bad_rows,
            late_rows=progress.late_rows,
            interactions=position.interactions,
            live_interactions=session.live_interactions,
            self_loops=source.self_loops,
            empty_rows=progress.empty_rows,
            tombstones=progress.tombstones,
            steps=position.step,
            oracle_calls=position.oracle_calls,
            traversals=position.traversals,
            start_up_seconds=round(ready_at - self._started_at, 3),
            tracking_seconds=round(tracking_seconds, 3),
            checkpoint_seconds=round(checkpoint_seconds, 3),
            peak_megabytes=peak_megabytes(),
            actor_shares=session.engine.actor_shares,
            answer=None if is_stopped else _final_answer(session.answer()),
        )

    def _log_ending(
        self, source: InputSource, position: Position, is_stopped: bool, tracking_seconds: float
    ) -> None:
        if is_stopped:
            verb = "Stopped and saved" if self._checkpointer else "Stopped"
            log.info(f"{verb} after {_progress_in_words(position, source)}.")
        else:
            log.info(
                f"{position.interactions:,} interactions in {position.step:,} steps, "
                f"{source.self_loops:,} self-loops skipped, {tracking_seconds:.1f} s."
            )


def _final_answer(answers: Answers) -> Answer | None:
    """Return the last step's only answer, or its largest group's, or None if it has no answer."""
    if answers.groups:
        answers = answers.largest_first()[:1]
    return next(iter(answers), None)


def _progress_in_words(position: Position, source: InputSource) -> str:
    """Say how far a run has got.

    A resumable source saves the rows that are read but not yet tracked, so those count as read.
    With any other source, only the tracked rows count.
    """
    read = position.interactions
    if isinstance(source, SavedSource):
        read = source.interactions_read
    return f"step {position.step:,} with {read:,} interactions read"
