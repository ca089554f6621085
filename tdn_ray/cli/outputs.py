"""All that a tracking run writes of its answers: the records, the final table and the report."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tdn_ray.cli.options import OutputOptions
from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.notices import SettingsError, log
from tdn_ray.outputs.files import check_distinct, check_writable
from tdn_ray.outputs.table import final_table
from tdn_ray.outputs.writer import AnswerWriter, choose_format
from tdn_ray.runs.checkpoints.file import NAME_IN_FOLDER
from tdn_ray.runs.session import Session


class Outputs:
    def __init__(self, options: OutputOptions, is_followed: bool, checkpoints: Path | None) -> None:
        self.options, self.format = options, choose_format(options.format, options.output)
        has_records = self.format != "table"
        self.shows_every = bool(options.every or options.changes_only or is_followed or has_records)
        self.every = options.every or (1 if self.shows_every or options.report else None)
        # The report is made from a run file: the output if that is one, or else a copy.
        is_file = options.output and (options.output.is_file() or not options.output.exists())
        self._run_file = (
            options.output if has_records and is_file and not options.changes_only else None
        )
        self._checkpoint = checkpoints and checkpoints / NAME_IN_FOLDER
        self._copy: AnswerWriter | None = None
        if options.report and checkpoints and not self._run_file:
            raise SettingsError(
                "With --checkpoint, --report needs an --output file in jsonl or csv, "
                "without --changes-only."
            )

    def check(self, input_path: Path | None, reads_standard_input: bool) -> None:
        options = self.options
        written = {"--output": options.output, "--stats": options.stats, "--report": options.report}
        check_distinct(
            {"the input": input_path, "the checkpoint": self._checkpoint} | written,
            reads_standard_input,
        )
        for path in filter(None, written.values()):
            check_writable(path)

    def open(self, exits: ExitStack, mark: dict[str, Any] | None) -> None:
        options = self.options
        writer = AnswerWriter(options.output, self.format, options.changes_only, mark)
        self.writer = exits.enter_context(closing(writer))
        if options.report and not self._run_file:
            self._run_file = Path(exits.enter_context(tempfile.TemporaryDirectory()), "run.jsonl")
            self._copy = exits.enter_context(
                closing(AnswerWriter(self._run_file, "jsonl", False, None))
            )

    def write(self, block: AnswerBlock) -> None:
        if self.shows_every:
            self.writer.write(block)
        if self._copy:
            self._copy.write(block)

    def finish(self, session: Session) -> None:
        if self.format == "table":
            table = final_table(session.answer(), session.ranking(), session.settings)
            self.writer.finish(b"\n" * self.shows_every + table, has_header=False)
        else:
            self.writer.finish()

    def write_report(self, session: Session, title: str) -> None:
        if self.options.report and not session.position.last_answer:
            log.warning("There are no answers, so there is no report.")
        elif self.options.report and self._run_file:
            from tdn_ray.outputs.report.page import write_report

            write_report(self._run_file, self.options.report, title)
