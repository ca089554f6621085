"""All that a run writes: its answers, the final table, its statistics, graph and report."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, Drawing
from tdn_ray.model.durations import amount_as_text, parse_amount
from tdn_ray.model.labels import Label, as_label
from tdn_ray.model.options import as_path
from tdn_ray.sinks.files import check_distinct, check_writable, is_regular, open_for_writing
from tdn_ray.sinks.graph_file import check_graph_format, write_graph
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.formats import choose_format, open_answers
from tdn_ray.sinks.records.output_file import AnswerWriter, Mark
from tdn_ray.sinks.records.parquet_file import check_can_hold_parquet
from tdn_ray.sinks.records.split_files import SplitFiles, check_can_split
from tdn_ray.sinks.report.page import Report
from tdn_ray.sinks.report.run_files import read_series
from tdn_ray.sinks.report.series import SeriesBuilder
from tdn_ray.sources.meaning.instants import TimeSlices
from tdn_ray.sources.meaning.labels import tidy_label
from tdn_ray.sources.reading.input import Input
from tdn_ray.system.notices import SettingsError, log

if TYPE_CHECKING:
    import networkx


class RunOutputs:
    """Making one checks the paths, and touches no file."""

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        source: Input,
        is_followed: bool,
        checkpoint: Path | None,
    ) -> None:
        output, report, stats = map(as_path, (options.output, options.report, options.stats))
        self._output, self._report, self._stats = output, report, stats
        self._graph, self._per_seed = as_path(options.graph), options.per_seed
        self._explained = None if options.explain is None else as_label(tidy_label(options.explain))
        if self._graph:
            check_graph_format(self._graph)
        self._format = choose_format(options.format, output)
        self._changes_only, self._title = options.changes_only, Path(source.name).name
        self._split = options.split_output and amount_as_text(options.split_output)
        self._slices: TimeSlices | None = None
        if options.split_output is not None:
            width = parse_amount(options.split_output, "--split-output")
            self._slices = TimeSlices(width, settings.origin, "--split-output")
            check_can_split(output, source.paths)
        every = None if options.every is None else settings.steps_in(options.every)
        has_records = self._format != "table"
        self._shows_every = bool(
            every or self._changes_only or is_followed or has_records or self._slices
        )
        self.every = every or (1 if self._shows_every or report else None)
        if self._format == "parquet":
            check_can_hold_parquet(output, checkpoint is not None)
        self._settings, self._series = settings, SeriesBuilder() if report else None
        # A resumed run reads its earlier answers back from the output.
        has_every_answer = has_records and not (
            self._changes_only or self._per_seed or self._slices
        )
        if report and checkpoint and not (has_every_answer and is_regular(output)):
            raise SettingsError(
                "With --checkpoint, --report needs an --output file of records, without "
                "--changes-only, --per-seed or --split-output."
            )
        written = {"--output": output, "--stats": stats, "--report": report, "--graph": self._graph}
        kept = {"the input": source.path, "the checkpoint": checkpoint}
        check_distinct(kept | written, source.is_standard_input)
        read = [(f"the --{name} file", path) for name, path in settings.node_lists.files.items()]
        for role, path in read + [("the input", path) for path in source.paths]:  # two may be one
            check_distinct({role: path} | written)
        for role, each in written.items():
            if each:
                check_writable(each)
                source.check_not_a_part(each, role)

    def layout(self) -> dict[str, Any]:
        """What must stay the same for a resumed run's output to carry on as it began."""
        return {
            "every": self.every,
            "format": self._format,
            "changes_only": self._changes_only,
            "per_seed": self._per_seed,
            "split_output": self._split,
        }

    def open(self, exits: ExitStack, mark: Mark | None) -> None:
        open_file = partial(open_answers, self._format, self._per_seed)
        destination = (
            SplitFiles(self._output, self._slices, open_file, mark)
            if self._output and self._slices
            else open_file(self._output, mark)
        )
        self._destination = exits.enter_context(closing(destination))
        self.writer = AnswerWriter(destination, self._changes_only, mark)
        self._series = None if mark else self._series

    @property
    def shows_progress(self) -> bool:
        """Answers that stream to the terminal show progress themselves, and would tear a bar."""
        return self._shows_every and self._destination.is_terminal

    @property
    def wants_only_changes(self) -> bool:
        return self._changes_only

    @property
    def wants_drawings(self) -> bool:
        return self._report is not None

    @property
    def ranks_every_answer(self) -> bool:
        return self._per_seed and self._shows_every

    def write(self, block: Answers) -> None:
        if self._shows_every:
            self.writer.write(block)
        if self._series and block:
            self._series.add_answers(block)

    def finish(self, final_table: Callable[[], bytes], explain: Callable[[Label], bytes]) -> None:
        explanation = b"" if self._explained is None else explain(self._explained)
        if self._format == "table":
            ending = b"\n".join(filter(None, (final_table(), explanation)))
            self._destination.finish(b"\n" + ending if self._shows_every else ending)
            return
        self._destination.finish()
        # Prose has no place among records.
        print(
            explanation.decode(),
            end="",
            file=sys.stdout if is_regular(self._output) else sys.stderr,
        )

    def write_graph(self, live_graph: Callable[[], "networkx.DiGraph"]) -> None:
        if self._graph:
            write_graph(live_graph(), self._graph)

    def write_statistics(self, content: bytes) -> None:
        if self._stats:
            with open_for_writing(self._stats) as file:
                file.write(content)

    def write_report(self, has_answers: bool, drawings: list[Drawing]) -> None:
        """Call it last."""
        if self._report and not has_answers:
            log.warning("There are no answers, so there is no report.")
        elif self._report:
            self._destination.close()
            series = (
                self._series.finish() if self._series else read_series(cast(Path, self._output))
            )
            Report(series, self._title, self._settings, drawings).save(self._report)
