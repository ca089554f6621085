"""A tracking run from the command line: checks, progress, answers and statistics."""

import json
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from tdn_ray.cli.memory import peak_megabytes
from tdn_ray.cli.options import OutputOptions
from tdn_ray.cli.progress import progress_bar
from tdn_ray.engines.capacity import check_machine
from tdn_ray.io.output import AnswerWriter, check_distinct, choose_format, open_for_writing
from tdn_ray.io.reading.reader import Reader
from tdn_ray.model.arrays import FOREVER
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import log
from tdn_ray.model.settings import Execution, Settings

if TYPE_CHECKING:
    from tdn_ray.session import Position


class Job:
    """Making one checks all that can be checked without heavy work."""

    def __init__(
        self, settings: Settings, execution: Execution, output: OutputOptions, limit: int | None
    ) -> None:
        self._started = time.perf_counter()
        check_machine(settings, execution)
        self._settings, self._execution, self._limit = settings, execution, limit
        self._output, self._format = output, choose_format(output.format, output.output)
        self._reader: Reader | None = None
        self.every = output.every or (None if self._format == "table" else 1)

    def run_on(self, reader: Reader) -> None:
        check_distinct(
            {
                "the input": reader.input.path,
                "--output": self._output.output,
                "--stats": self._output.stats,
            },
            reads_standard_input=reader.input.path is None,
        )
        self._reader = reader
        self.run(reader.batches(), reader.expected_rows)

    def run(self, stream: Iterable[Interactions], rows: int | None) -> None:
        from tdn_ray.session import Session

        with ExitStack() as exits:
            file = exits.enter_context(open_for_writing(self._output.output))
            stats = self._output.stats and exits.enter_context(open_for_writing(self._output.stats))
            writer = AnswerWriter(file, self._format)
            log.info(describe(self._settings, self._execution))
            session = exits.enter_context(closing(Session(self._settings, self._execution)))
            position, ready = session.position, time.perf_counter()
            total = min(filter(None, (rows, self._limit)), default=None)
            # Answers that stream to the terminal show progress themselves, and would tear a bar.
            with progress_bar(total, "rows", not (self.every and file.isatty())) as show:
                last = None
                for block in session.follow(stream, self.every, self._limit):
                    show(
                        position.interactions + (0 if total == self._limit else position.self_loops)
                    )
                    if self.every:
                        writer.write(block)
                    last = block
            if last is not None and not self.every:
                writer.write(last)
            writer.finish()
            seconds = time.perf_counter() - ready
            log.info(
                f"{position.interactions:,} interactions in {position.step:,} steps, "
                f"{position.self_loops:,} self-loops skipped, {seconds:.1f} s."
            )
            if stats:
                stats.write(self._statistics(position, ready - self._started, seconds))

    def _statistics(self, position: "Position", start_up: float, tracking: float) -> bytes:
        reader, rows = self._reader, position.interactions + position.self_loops
        statistics = {
            "rows": reader.rows_read if reader and position.interactions != self._limit else rows,
            "bad_rows": reader.bad_rows if reader else 0,
            "late_rows": reader.late_rows if reader else 0,
            "interactions": position.interactions,
            "self_loops": position.self_loops,
            "steps": position.step,
            "oracle_calls": position.oracle_calls,
            "traversals": position.traversals,
            "start_up_seconds": round(start_up, 3),
            "tracking_seconds": round(tracking, 3),
            "peak_megabytes": peak_megabytes(),
        }
        return json.dumps(statistics, indent=2).encode() + b"\n"


def describe(settings: Settings, execution: Execution) -> str:
    """The settings in force, on one line."""
    lifetime = str(settings.lifetime)
    if not settings.rule_awaits_input:
        rule = settings.lifetime_rule()
        if rule.kind in ("geometric", "power") and rule.limit < FOREVER:
            lifetime += f" up to {rule.limit:,} steps"
    steps = f"steps of {settings.step}" if settings.step else f"batch {settings.batch}"
    return (
        f"{settings.algorithm}{'' if settings.refine else ' unrefined'}, k = {settings.k}, "
        f"epsilon = {settings.epsilon:g}, lifetime {lifetime}, {steps}, "
        f"seed {settings.seed}, {execution.describe(settings)}."
    )
