"""A whole run of `track`: from its checks, through its loop, to its summary."""

import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, fields
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.engines.ray.runtime.failures import RayFailedError
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.options import as_path, changed_options
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.checkpoints import Checkpointer, CheckpointFile, folder_to_ourselves
from tdn_ray.run.first_run import prepare_kernels
from tdn_ray.run.loop import Loop
from tdn_ray.run.memory import check_groups_fit, out_of_memory
from tdn_ray.run.options import CheckpointOptions, HealthOptions
from tdn_ray.run.outputs import Outputs, RecordSinkMaker
from tdn_ray.run.servers import Servers
from tdn_ray.session.opening import open_session
from tdn_ray.session.session import Session
from tdn_ray.session.state import Position
from tdn_ray.sinks.advice import AnswerAdvice, SpeedAdvice, advise_on_settings
from tdn_ray.sinks.files import write_json
from tdn_ray.sinks.journal import Journal, StoredJournal
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.progress import Progress
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.sink import Ending, Sink, Sinks
from tdn_ray.sinks.status import StatusSink
from tdn_ray.sources.resume import source as resumable
from tdn_ray.sources.resume.source import ResumableSource
from tdn_ray.sources.source import Batch, InputSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.machine import peak_megabytes
from tdn_ray.system.notices import InputError, SettingsError, log
from tdn_ray.system.signals import Stopped, StopSignals, stop_request


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """What `track` returns. The `stats` file holds the same counts and timings.

    Attributes:
        answer: at the last step. None if the run was stopped. Under `by` it is the largest
            group's, or None if nothing is live.
        stopped: whether a signal ended the run before the input did.
        rows: read from this input, whether or not they were used.
        bad_rows: skipped because they could not be read.
        late_rows: dropped or moved by the `late` policy.
        interactions: tracked. This and the three counts after `self_loops` include earlier runs
            with the same checkpoint.
        self_loops: skipped.
        empty_rows: skipped, since they have an empty end or a count of 0.
    """

    answer: Answer | None
    stopped: bool
    rows: int
    bad_rows: int
    late_rows: int
    interactions: int
    self_loops: int
    steps: int
    oracle_calls: int
    traversals: int
    start_up_seconds: float
    tracking_seconds: float
    checkpoint_seconds: float
    peak_megabytes: float
    empty_rows: int


def write_statistics(summary: RunSummary, path: Path) -> None:
    names = (field.name for field in fields(summary) if field.name not in ("answer", "stopped"))
    write_json(path, {name: getattr(summary, name) for name in names})


class Run:
    """Making one checks all that can be checked without heavy work."""

    _session: Session | None = None
    _checkpointer: Checkpointer | None = None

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
        self._started, self._signals = time.perf_counter(), StopSignals()
        self._stream, self._settings, self._execution = stream, settings, execution
        self._checkpointing, self._folder = checkpointing, as_path(checkpointing.checkpoint)
        self._health, self._limit = health, limit
        check_machine(settings, execution)
        if self._folder:
            settings.check_small_state("--checkpoint")
        self._outputs = Outputs(
            output, settings, stream, self._folder, record_sink, health.serve is not None
        )

    def execute(self) -> RunSummary:
        try:
            with ExitStack() as exits:
                summary = self._execute(exits)
        except MemoryError:
            report = self._outputs.report
            size = report.size if report else 0
            raise out_of_memory(self._settings, self._session, size) from None
        self._signals.pass_on()
        return summary

    def _execute(self, exits: ExitStack) -> RunSummary:
        settings, execution = self._settings, self._execution
        source, saved = self._source(exits)
        place = saved and _place(saved.session.position, source)
        title = Path(self._stream.name).name
        saved_sinks = saved.sinks if saved else {}
        servers = Servers(self._health, title, settings, self._outputs.events, saved_sinks, exits)
        engine_at = None
        if execution.worker_count:  # Ray starts while the input is being checked
            prepare_kernels(settings.kernel_set)
            engine_at = exits.enter_context(closing(BackgroundStart(settings, execution))).engine_at
        source.open()  # nothing is written until the input has shown itself to be the checkpoint's
        check_groups_fit(self._stream, settings, execution, self._limit)
        exits.enter_context(self._outputs)
        self._outputs.claim()
        log.info(f"{settings.describe()}, {execution.describe_place(settings)}.")
        advise_on_settings(settings)
        prepare_kernels(settings.kernel_set)
        session = open_session(settings, execution, saved and saved.session, engine_at)
        self._session = exits.enter_context(closing(session))
        session.begin(self._outputs.schedule)
        if saved:
            log.info(f"Resuming after {place}.")
            session.feed(Batch(saved.session.waiting))
        ready, checkpointer = time.perf_counter(), self._checkpointer
        status = StatusSink(
            self._stream, source, session, lambda: checkpointer.written_at if checkpointer else None
        )
        status.write(servers.recalled)
        # Answers that stream to the terminal show progress themselves, and would tear a bar.
        total = source.total or self._limit
        bar = Sink() if self._outputs.records.fills_terminal else Progress(session, total)
        with (
            bar,
            Sinks(status, SpeedAdvice(session), AnswerAdvice(session, self._stream)) as others,
        ):
            sinks = Sinks(bar, self._outputs, servers.sink, others)
            servers.watch(status.status, loop := Loop(source, session, sinks))
            self._track(loop, session, sinks)
        summary = self._summarise(source, session, ready)
        if self._outputs.stats:
            write_statistics(summary, self._outputs.stats)
        return summary

    def _source(self, exits: ExitStack) -> tuple[InputSource, Checkpoint | None]:
        stream, settings, options = self._stream, self._settings, self._checkpointing
        if not (self._folder and self._folder.exists()):  # a mistyped folder is not to be made
            if self._folder:
                self._check_can_continue(has_checkpoint=False)
            self._outputs.check_nothing_is_lost(Journal(), None)
        if not self._folder:
            return stream.source(settings, self._limit), None
        exits.enter_context(folder_to_ourselves(self._folder))
        saved = (file := CheckpointFile(self._folder)).load()
        if saved and saved.source["kind"] != resumable.KIND:
            raise SettingsError(f"{file.path} is from Tracker.save. Open it with Tracker.load.")
        self._check_can_continue(has_checkpoint=saved is not None)
        stored = saved.source if saved else None
        source = stream.resumable_source(settings, self._limit, stored)
        if saved:
            changes = [*self._outputs.resume(saved), *source.changed_options()]
            _check_same(saved.session.settings, settings, changes, file)
        journal = StoredJournal(self._folder, has_checkpoint=saved is not None)
        self._outputs.check_nothing_is_lost(journal, saved)
        step = saved.session.position.step if saved else 0
        self._checkpointer = Checkpointer(file, journal, options.checkpoint_every, source, step)
        return source, saved

    def _check_can_continue(self, has_checkpoint: bool) -> None:
        if self._checkpointing.continues and not (has_checkpoint or self._stream.options.rotated):
            raise SettingsError(
                f"{self._folder} has no checkpoint to continue. Leave out --continues."
            )

    def _track(self, loop: Loop, session: Session, sinks: Sink) -> None:
        """The last step is completed after the last save, so that a longer input can add to it."""
        checkpointer = self._checkpointer

        def save() -> None:
            if checkpointer:
                checkpointer.save(loop, session.position.step)

        with self._signals:
            try:
                with suppress(Stopped):
                    while not stop_request.is_made and loop.turn():
                        if checkpointer and checkpointer.is_due:
                            save()
            except (InputError, RayFailedError):
                save()
                raise
            save()
        if not self._signals.received:
            loop.end_input()
            loop.run()
            sinks.finish(Ending(session.answer(), session.position.step, session.graph))

    def _summarise(self, source: InputSource, session: Session, ready: float) -> RunSummary:
        stream, position = self._stream, session.position
        seconds, is_stopped = time.perf_counter() - ready, bool(self._signals.received)
        stream.conclude()
        if is_stopped:
            verb = "Stopped and saved" if self._checkpointer else "Stopped"
            log.info(f"{verb} after {_place(position, source)}.")
        else:
            log.info(
                f"{position.interactions:,} interactions in {position.step:,} steps, "
                f"{source.self_loops:,} self-loops skipped, {seconds:.1f} s."
            )
        saving = 0.0
        if self._checkpointer and isinstance(source, ResumableSource):
            saving = self._checkpointer.seconds_spent + source.seconds_spent
        return RunSummary(
            stopped=is_stopped,
            rows=position.interactions + source.self_loops
            if source.is_full
            else stream.progress.rows,
            bad_rows=stream.progress.bad_rows,
            late_rows=stream.progress.late_rows,
            interactions=position.interactions,
            self_loops=source.self_loops,
            empty_rows=stream.progress.empty_rows,
            steps=position.step,
            oracle_calls=position.oracle_calls,
            traversals=position.traversals,
            start_up_seconds=round(ready - self._started, 3),
            tracking_seconds=round(seconds, 3),
            checkpoint_seconds=round(saving, 3),
            peak_megabytes=peak_megabytes(),
            answer=None if is_stopped else _final_answer(session.answer()),
        )


def _final_answer(answers: Answers) -> Answer | None:
    return next(iter(answers.largest_first()[:1] if answers.groups else answers), None)


def _check_same(then: Settings, now: Settings, others: list[str], file: CheckpointFile) -> None:
    """`others` are the changes of options that are no settings."""
    changes = ", ".join([*changed_options(then.as_options(), now.as_options()), *others])
    if then.is_grouped != now.is_grouped:
        changes = "--by" if then.is_grouped else "no --by"
    if not changes and (lists := then.node_lists.differences(now.node_lists)):
        had = then.node_lists.describe().removeprefix(", ") or "no weights or lists of nodes"
        changes = f"other {' and '.join(lists)}: it has {had}"
    if changes:
        raise SettingsError(
            f"{file.path} was made with {changes}. Use the same, or start afresh with another "
            "--checkpoint folder and other output files."
        )


def _place(position: Position, source: InputSource) -> str:
    """Without a checkpoint, what was read and not tracked is of no use to anyone."""
    read = (
        source.interactions_read if isinstance(source, ResumableSource) else position.interactions
    )
    return f"step {position.step:,} with {read:,} interactions read"
