"""A tracking run from the command line: from checks, through progress, to its statistics."""

import json
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tdn_ray.cli.options import LongRunOptions, OutputOptions
from tdn_ray.cli.outputs import Outputs
from tdn_ray.cli.progress import progress_bar
from tdn_ray.cli.resume import Checkpoints
from tdn_ray.cli.stopping import StoppedWhileWaiting, StopRequest
from tdn_ray.engines.capacity import check_machine
from tdn_ray.experiments.memory import peak_megabytes
from tdn_ray.io.checkpoint_file import folder_to_ourselves
from tdn_ray.io.output import open_for_writing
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
        self._long_run, self._intake = long_run or LongRunOptions(), Intake(limit)
        self._outputs = Outputs(output, self._long_run.follow, bool(self._long_run.checkpoint))
        if self._long_run.checkpoint:
            settings.check_small_state("--checkpoint")
        self._reader: Reader | None = None
        self._checkpoints: Checkpoints | None = None

    def run_generated(self, stream: Iterable[Interactions], rows: int) -> None:
        self._outputs.check(None, reads_standard_input=False)
        self._run(stream, rows, "a generated stream")

    def run_on(self, reader: Reader) -> None:
        self._outputs.check(reader.input.path, reads_standard_input=reader.input.path is None)
        self._reader = reader
        with ExitStack() as exits:
            if folder := self._long_run.checkpoint:
                exits.enter_context(folder_to_ourselves(folder))
                options = {
                    "every": self._outputs.every,
                    "format": self._outputs.format,
                    "changes_only": self._outputs.options.changes_only,
                    "time_unit": reader.options.time_unit,
                }
                seconds = self._long_run.checkpoint_every
                self._checkpoints = Checkpoints(folder, seconds, self._settings, options)
            self._run(reader.batches(), reader.expected_rows, Path(reader.input.name).name)

    def _run(self, stream: Iterable[Interactions], rows: int | None, title: str) -> None:
        checkpoints, batches = self._checkpoints, self._intake.kept(stream)
        saved, mark = (checkpoints.saved, checkpoints.output) if checkpoints else (None, None)
        # Nothing is written until the input has shown itself to be the checkpoint's.
        if checkpoints and self._reader and not self._long_run.continues:
            batches = checkpoints.skip_taken(batches, self._reader.input.name)
        with ExitStack() as exits:
            self._outputs.open(exits, mark)
            log.info(f"{self._settings.describe()}, {self._execution.describe(self._settings)}.")
            session = exits.enter_context(closing(Session(self._settings, self._execution, saved)))
            session.keeps_fingerprint = bool(checkpoints)
            if saved:
                log.info(f"Resuming after {_place(session)}.")
            ready = time.perf_counter()
            is_stopped = self._track(session, batches, rows)
            position, seconds = session.position, time.perf_counter() - ready
            if is_stopped:
                log.info(f"Stopped{' and saved' * bool(checkpoints)} after {_place(session)}.")
            else:
                log.info(
                    f"{position.interactions:,} interactions in {position.step:,} steps, "
                    f"{self._intake.self_loops:,} self-loops skipped, {seconds:.1f} s."
                )
            if path := self._outputs.options.stats:
                with open_for_writing(path) as file:
                    file.write(self._statistics(session, ready - self._started, seconds))
            self._outputs.write_report(session, title)
        if is_stopped:
            raise KeyboardInterrupt

    def _track(self, session: Session, batches: Iterator[Interactions], rows: int | None) -> bool:
        """Returns whether a signal stopped it."""
        outputs, total = self._outputs, min(filter(None, (rows, self._limit)), default=None)
        # Answers that stream to the terminal show progress themselves, and would tear a bar.
        wants_bar = not (outputs.shows_every and outputs.writer.is_terminal)
        with StopRequest() as stop, progress_bar(total, "rows", wants_bar) as show:

            def write(blocks: Iterable[AnswerBlock]) -> Iterator[None]:
                for block in blocks:
                    outputs.write(block)
                    loops = 0 if total == self._limit else self._intake.self_loops
                    yield show(session.position.interactions + loops)

            def checkpoint(is_forced: bool) -> None:
                if is_forced or (self._checkpoints and self._checkpoints.is_due(session)):
                    list(write(session.drain()))
                    if self._checkpoints:
                        self._checkpoints.save(session, outputs.writer)

            def awaited() -> Iterator[Interactions]:
                for batch in stop.interruptible(batches):
                    yield batch
                    checkpoint(is_forced=False)  # also while a live input is silent

            try:
                with suppress(StoppedWhileWaiting):
                    for _ in write(session.advance(awaited(), outputs.every)):
                        if stop.is_made:
                            break
                        checkpoint(is_forced=False)
            except InputError:
                checkpoint(is_forced=True)
                raise
            # Before the last step is closed, so that an input that grows can still add to it.
            checkpoint(is_forced=True)
        if not stop.is_made:
            for block in session.finish(outputs.every):
                outputs.write(block)
            outputs.finish(session)
        return stop.is_made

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
