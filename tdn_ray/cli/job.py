"""A tracking run from the command line: from checks, through progress, to its statistics."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress

from tdn_ray.cli.options import LongRunOptions, OutputOptions
from tdn_ray.cli.progress import progress_bar
from tdn_ray.cli.resume import Checkpoints
from tdn_ray.cli.stopping import StoppedWhileWaiting, StopRequest
from tdn_ray.engines.capacity import check_machine
from tdn_ray.experiments.memory import peak_megabytes
from tdn_ray.io.checkpoint_file import folder_to_ourselves
from tdn_ray.io.output import AnswerWriter, check_distinct, choose_format, open_for_writing
from tdn_ray.io.reading.reader import Reader
from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.intake import Intake
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError, log
from tdn_ray.model.settings import Execution, Settings
from tdn_ray.session import Session


class Job:
    """Making one checks all that can be checked without heavy work."""

    def __init__(
        self,
        settings: Settings,
        execution: Execution,
        output: OutputOptions,
        limit: int | None,
        long_run: LongRunOptions | None = None,
    ) -> None:
        self._started = time.perf_counter()
        check_machine(settings, execution)
        self._settings, self._execution, self._limit = settings, execution, limit
        self._output, self._format = output, choose_format(output.format, output.output)
        self._long_run, self._intake = long_run or LongRunOptions(), Intake(limit)
        if self._long_run.checkpoint:
            settings.check_small_state("--checkpoint")
        self._reader: Reader | None = None
        self._checkpoints: Checkpoints | None = None
        is_live = output.changes_only or self._long_run.follow
        self.every = output.every or (1 if is_live or self._format != "table" else None)

    def run_on(self, reader: Reader) -> None:
        written = {"--output": self._output.output, "--stats": self._output.stats}
        check_distinct({"the input": reader.input.path} | written, reader.input.path is None)
        self._reader = reader
        with ExitStack() as exits:
            if folder := self._long_run.checkpoint:
                exits.enter_context(folder_to_ourselves(folder))
                options = {
                    "every": self.every,
                    "format": self._format,
                    "changes_only": self._output.changes_only,
                    "time_unit": reader.options.time_unit,
                }
                seconds = self._long_run.checkpoint_every
                self._checkpoints = Checkpoints(folder, seconds, self._settings, options)
            self.run(reader.batches(), reader.expected_rows)

    def run(self, stream: Iterable[Interactions], rows: int | None) -> None:
        checkpoints, batches = self._checkpoints, self._intake.kept(stream)
        saved, mark = (checkpoints.saved, checkpoints.output) if checkpoints else (None, None)
        # Nothing is written until the input has shown itself to be the checkpoint's.
        if checkpoints and self._reader and not self._long_run.continues:
            batches = checkpoints.skip_taken(batches, self._reader.input.name)
        with ExitStack() as exits:
            output = self._output
            writer = exits.enter_context(
                closing(AnswerWriter(output.output, self._format, output.changes_only, mark))
            )
            stats = output.stats and exits.enter_context(open_for_writing(output.stats))
            log.info(f"{self._settings.describe()}, {self._execution.describe(self._settings)}.")
            session = exits.enter_context(closing(Session(self._settings, self._execution, saved)))
            session.keeps_fingerprint = bool(checkpoints)
            if saved:
                log.info(f"Resuming after {_place(session)}.")
            ready = time.perf_counter()
            self._track(session, batches, writer, rows)
            position, seconds = session.position, time.perf_counter() - ready
            log.info(
                f"{position.interactions:,} interactions in {position.step:,} steps, "
                f"{self._intake.self_loops:,} self-loops skipped, {seconds:.1f} s."
            )
            if stats:
                stats.write(self._statistics(session, ready - self._started, seconds))

    def _track(
        self,
        session: Session,
        batches: Iterator[Interactions],
        writer: AnswerWriter,
        rows: int | None,
    ) -> None:
        total = min(filter(None, (rows, self._limit)), default=None)
        # Answers that stream to the terminal show progress themselves, and would tear a bar.
        wants_bar = not (self.every and writer.is_terminal)
        with StopRequest() as stop, progress_bar(total, "rows", wants_bar) as show:

            def write(blocks: Iterable[AnswerBlock]) -> Iterator[None]:
                for block in blocks:
                    writer.write(block)
                    loops = 0 if total == self._limit else self._intake.self_loops
                    yield show(session.position.interactions + loops)

            def checkpoint(is_forced: bool) -> None:
                if is_forced or (self._checkpoints and self._checkpoints.is_due(session)):
                    list(write(session.drain()))
                    if self._checkpoints:
                        self._checkpoints.save(session, writer)

            def awaited() -> Iterator[Interactions]:
                for batch in stop.interruptible(batches):
                    yield batch
                    checkpoint(is_forced=False)  # also while a live input is silent

            try:
                with suppress(StoppedWhileWaiting):
                    for _ in write(session.advance(awaited(), self.every)):
                        if stop.is_made:
                            break
                        checkpoint(is_forced=False)
            except InputError:
                checkpoint(is_forced=True)
                raise
            # Before the last step is closed, so that an input that grows can still add to it.
            checkpoint(is_forced=True)
        if stop.is_made:
            log.info(f"Stopped{' and saved' * bool(self._checkpoints)} after {_place(session)}.")
            raise KeyboardInterrupt
        for block in session.finish(self.every):
            writer.write(block)
        writer.finish()

    def _statistics(self, session: Session, start_up: float, tracking: float) -> bytes:
        reader, position = self._reader, session.position
        rows = position.interactions + self._intake.self_loops
        statistics = {
            "rows": reader.rows_read if reader and not self._intake.is_full else rows,
            "bad_rows": reader.bad_rows if reader else 0,
            "late_rows": reader.late_rows if reader else 0,
            "interactions": position.interactions,
            "self_loops": self._intake.self_loops,
            "steps": position.step,
            "oracle_calls": position.oracle_calls,
            "traversals": position.traversals,
            "start_up_seconds": round(start_up, 3),
            "tracking_seconds": round(tracking, 3),
            "checkpoint_seconds": round(self._checkpoints.seconds_spent, 3)
            if self._checkpoints
            else 0,
            "peak_megabytes": peak_megabytes(),
        }
        return json.dumps(statistics, indent=2).encode() + b"\n"


def _place(session: Session) -> str:
    return f"step {session.position.step:,} and {session.position.interactions:,} interactions"
