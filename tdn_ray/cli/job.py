"""A tracking run from the command line: from checks, through progress, to its statistics."""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, redirect_stdout
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.cli.loop import Loop
from tdn_ray.cli.options import LongRunOptions, OutputOptions
from tdn_ray.cli.outputs import Outputs
from tdn_ray.cli.progress import progress_bar
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.memory import peak_megabytes
from tdn_ray.inputs.reader import Reader
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import log
from tdn_ray.outputs.files import open_for_writing
from tdn_ray.runs.checkpoints.checkpointer import Checkpoints
from tdn_ray.runs.checkpoints.file import folder_to_ourselves
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.session import Session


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
        self._long_run, self._row_filter = long_run or LongRunOptions(), RowFilter(limit)
        self._outputs = Outputs(output, self._long_run.follow, self._long_run.checkpoint)
        if self._long_run.checkpoint:
            settings.check_small_state("--checkpoint")
        self._reader: Reader | None = None
        self._checkpoints: Checkpoints | None = None

    def run_generated(self, stream: Iterable[Interactions], rows: int) -> None:
        self._outputs.check(None, reads_standard_input=False)
        self._run(self._row_filter.kept(stream), rows, "a generated stream")

    def run_on(self, reader: Reader) -> None:
        self._outputs.check(reader.input.path, reads_standard_input=reader.input.path is None)
        self._reader, title = reader, Path(reader.input.name).name
        if not (folder := self._long_run.checkpoint):
            self._run(self._row_filter.kept(reader.batches()), reader.expected_rows, title)
            return
        with folder_to_ourselves(folder):
            options = {
                "every": self._outputs.every,
                "format": self._outputs.format,
                "changes_only": self._outputs.options.changes_only,
            }
            seconds = self._long_run.checkpoint_every
            self._checkpoints = Checkpoints(folder, seconds, self._settings, options, reader)
            # Nothing is written until the input has shown itself to be the checkpoint's.
            batches = self._checkpoints.unread(self._row_filter, self._long_run.continues)
            self._run(batches, reader.expected_rows, title)

    def _run(self, batches: Iterator[Interactions], rows: int | None, title: str) -> None:
        checkpoints = self._checkpoints
        saved, mark = (checkpoints.saved, checkpoints.output) if checkpoints else (None, None)
        with ExitStack() as exits:
            self._outputs.open(exits, mark)
            exits.enter_context(redirect_stdout(sys.stderr))  # Ray prints its notices
            log.info(f"{self._settings.describe()}, {self._execution.describe(self._settings)}.")
            session = exits.enter_context(closing(Session(self._settings, self._execution, saved)))
            if saved and checkpoints:
                log.info(f"Resuming after {_place(session, checkpoints)}.")
            ready = time.perf_counter()
            is_stopped = self._track(session, batches, rows)
            position, seconds = session.position, time.perf_counter() - ready
            if self._reader:
                self._reader.conclude()
            if is_stopped:
                verb = "Stopped and saved" if checkpoints else "Stopped"
                log.info(f"{verb} after {_place(session, checkpoints)}.")
            else:
                log.info(
                    f"{position.interactions:,} interactions in {position.step:,} steps, "
                    f"{self._row_filter.self_loops:,} self-loops skipped, {seconds:.1f} s."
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
        loop = Loop(session, outputs, self._checkpoints)

        def rows_done() -> int:
            return session.position.interactions + self._row_filter.self_loops * (
                total != self._limit
            )

        # Answers that stream to the terminal show progress themselves, and would tear a bar.
        wants_bar = not (outputs.shows_every and outputs.writer.is_terminal)
        with progress_bar(total, "rows", wants_bar) as show:
            is_complete = loop.advance(batches, lambda: show(rows_done()))
        if is_complete:
            loop.finish()
        return not is_complete

    def _statistics(self, session: Session, start_up: float, tracking: float) -> bytes:
        reader, position = self._reader, session.position
        rows = position.interactions + self._row_filter.self_loops
        saving = self._checkpoints.seconds_spent if self._checkpoints else 0
        late_on_continuing = self._checkpoints.cursor.late_rows if self._checkpoints else 0
        statistics = {
            "rows": reader.rows_read if reader and not self._row_filter.is_full else rows,
            "bad_rows": reader.bad_row_count if reader else 0,
            "late_rows": reader.late_rows + late_on_continuing if reader else 0,
            "interactions": position.interactions,
            "self_loops": self._row_filter.self_loops,
            "steps": position.step,
            "oracle_calls": position.oracle_calls,
            "traversals": position.traversals,
            "start_up_seconds": round(start_up, 3),
            "tracking_seconds": round(tracking, 3),
            "checkpoint_seconds": round(saving, 3),
            "peak_megabytes": peak_megabytes(),
        }
        return json.dumps(statistics, indent=2).encode() + b"\n"


def _place(session: Session, checkpoints: Checkpoints | None) -> str:
    read = checkpoints.cursor.interactions_read if checkpoints else session.position.interactions
    return f"step {session.position.step:,} with {read:,} interactions read"
