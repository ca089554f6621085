"""A whole run: from its checks, through its loop, to its summary."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import BackgroundStart
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.options import as_path
from tdn_ray.runs.advice import SpeedAdvice, advise_on_prefix, advise_on_settings
from tdn_ray.runs.checkpoints.checkpointer import Checkpointer
from tdn_ray.runs.checkpoints.file import NAME_IN_FOLDER, folder_to_ourselves
from tdn_ray.runs.health.status import StatusSource
from tdn_ray.runs.health.status_log import logging_status
from tdn_ray.runs.loop import Loop
from tdn_ray.runs.options import CheckpointOptions, HealthOptions
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.session import Session
from tdn_ray.runs.summary import RunSummary, statistics_json
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.progress import progress_bar
from tdn_ray.sinks.run_outputs import RunOutputs
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.system.machine import peak_megabytes
from tdn_ray.system.notices import log
from tdn_ray.system.signals import StopSignals

if TYPE_CHECKING:
    from tdn_ray.runs.health.metrics import RunMetrics


class Run:
    """Making one checks all that can be checked without heavy work."""

    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        execution: Execution,
        output: OutputOptions,
        checkpointing: CheckpointOptions,
        health: HealthOptions,
        limit: int | None,
    ) -> None:
        self._started = time.perf_counter()
        self._reader, self._settings, self._execution = reader, settings, execution
        self._checkpointing, self._folder = checkpointing, as_path(checkpointing.checkpoint)
        self._limit, self._row_filter = limit, RowFilter(limit)
        self._checkpointer: Checkpointer | None = None
        self._signals, self._health = StopSignals(), health
        reader.serve(settings)
        check_machine(settings, execution)
        if self._folder:
            settings.check_small_state("--checkpoint")
        checkpoint = self._folder and self._folder / NAME_IN_FOLDER
        self._outputs = RunOutputs(
            output, settings, reader.input, reader.options.follow, checkpoint
        )

    def execute(self) -> RunSummary:
        with ExitStack() as exits:
            self._open_checkpoint(exits)
            metrics = self._serve_metrics(exits)
            launch = self._launch_ray(exits)
            # Nothing is written until the input has shown itself to be the checkpoint's.
            batches, rows = self._unread_batches(), self._reader.expected_rows
            session = self._open_session(exits, launch)
            ready = time.perf_counter()
            source = StatusSource(self._reader, session, self._checkpointer)
            if metrics:
                metrics.status = source.status
            if not self._reader.input.can_reread:
                exits.enter_context(logging_status(source.status, self._reader.options.late))
            self._track(session, source, batches, rows)
            summary = self._summarise(session, ready)
            self._outputs.write_statistics(statistics_json(summary))
            self._outputs.write_report(
                has_answers=session.position.last_answer > 0, drawings=session.drawings
            )
        self._signals.pass_on()
        return summary

    def _open_checkpoint(self, exits: ExitStack) -> None:
        if self._folder:
            exits.enter_context(folder_to_ourselves(self._folder))
            seconds, layout = self._checkpointing.checkpoint_every, self._outputs.layout()
            self._checkpointer = Checkpointer(
                self._folder, seconds, self._settings, layout, self._reader
            )

    def _serve_metrics(self, exits: ExitStack) -> "RunMetrics | None":
        if not (address := self._health.metrics_address):
            return None
        from tdn_ray.runs.health.metrics import serving_metrics  # it takes a while to import

        return exits.enter_context(serving_metrics(*address))

    def _launch_ray(self, exits: ExitStack) -> BackgroundStart | None:
        """Ray starts while the input is being checked."""
        if not self._execution.worker_count:
            return None
        return exits.enter_context(closing(BackgroundStart(self._settings, self._execution)))

    def _unread_batches(self) -> Iterator[Interactions]:
        if self._checkpointer:
            return self._checkpointer.unread(self._row_filter, self._checkpointing.continues)
        return self._row_filter.kept(self._reader.batches())

    def _open_session(self, exits: ExitStack, launch: BackgroundStart | None) -> Session:
        checkpointer, settings = self._checkpointer, self._settings
        saved = checkpointer.saved if checkpointer else None
        self._outputs.open(exits, checkpointer.output_mark if checkpointer else None)
        log.info(f"{settings.describe()}, {self._execution.describe_place(settings)}.")
        advise_on_settings(settings)
        session = exits.enter_context(closing(Session(settings, self._execution, saved, launch)))
        if checkpointer and saved:
            log.info(f"Resuming after {_place(session, checkpointer.cursor.read_before)}.")
        return session

    def _track(
        self,
        session: Session,
        status: StatusSource,
        batches: Iterator[Interactions],
        rows: int | None,
    ) -> None:
        total = min(filter(None, (rows, self._limit)), default=None)

        def rows_done() -> int:
            skipped = 0 if total == self._limit else self._row_filter.self_loops
            return session.position.interactions + skipped

        def show_progress() -> None:
            show(rows_done())
            advice.note(rows_done())

        advice = SpeedAdvice(self._settings, total, rows_done())
        is_new_input = self._checkpointer and self._checkpointer.cursor.new_input
        taken = 0 if is_new_input else session.position.interactions
        loop = Loop(session, self._outputs, self._checkpointer, self._signals, status)
        with progress_bar(total, "rows", not self._outputs.shows_progress) as show, self._signals:
            loop.run(batches, rows and total and max(0, total - taken), show_progress)
        if not self._signals.received:
            loop.finish(self._reader.target_prefix)
            advise_on_prefix(self._settings, self._reader.target_prefix)

    def _summarise(self, session: Session, ready: float) -> RunSummary:
        reader, position, row_filter = self._reader, session.position, self._row_filter
        seconds, is_stopped = time.perf_counter() - ready, bool(self._signals.received)
        reader.conclude()
        if is_stopped:
            verb, read = "Stopped", position.interactions
            if self._checkpointer:
                verb, read = "Stopped and saved", self._checkpointer.cursor.interactions_read
            log.info(f"{verb} after {_place(session, read)}.")
        else:
            log.info(
                f"{position.interactions:,} interactions in {position.step:,} steps, "
                f"{row_filter.self_loops:,} self-loops skipped, {seconds:.1f} s."
            )
        rows_to_limit = position.interactions + row_filter.self_loops
        saving = self._checkpointer.seconds_spent if self._checkpointer else 0
        return RunSummary(
            stopped=is_stopped,
            rows=rows_to_limit if row_filter.is_full else reader.rows_read,
            bad_rows=reader.bad_row_count,
            late_rows=reader.late_rows.count,
            interactions=position.interactions,
            self_loops=row_filter.self_loops,
            steps=position.step,
            oracle_calls=position.oracle_calls,
            traversals=position.traversals,
            start_up_seconds=round(ready - self._started, 3),
            tracking_seconds=round(seconds, 3),
            checkpoint_seconds=round(saving, 3),
            peak_megabytes=peak_megabytes(),
            answer=None if is_stopped else session.answer().last,
        )


def _place(session: Session, read: int) -> str:
    return f"step {session.position.step:,} with {read:,} interactions read"
