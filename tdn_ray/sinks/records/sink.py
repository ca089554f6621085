"""The sink for `--output`, or standard output: records as they come, and at the end a table.

A "record" is a line or a row for one answer, or with `--per-seed` for one seed. The "table" format
is aligned plain text, and the others (JSON Lines, CSV, TSV and Parquet) are for programs to read.
The "conclusion" is the text about the last step. A "mark" says where the output ended when a
checkpoint was saved. The "spool" is the file in which Parquet records gather until the run ends.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.model.durations import amount_as_text, parse_amount
from tdn_ray.model.labels import Label
from tdn_ray.model.options import as_path, changed_options
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.files.writing import is_regular, is_terminal, standard_output, tell
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.changes import SeedChanges
from tdn_ray.sinks.records.formats import RecordFormat, choose_format, format_named_by
from tdn_ray.sinks.records.grouping import conclusion_for
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.parquet.file import check_can_hold_parquet, check_spool_is_free
from tdn_ray.sinks.records.parquet.spool import spool_for
from tdn_ray.sinks.records.split.files import SplitFiles
from tdn_ray.sinks.records.split.names import SplitNames
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text.explanation import explanation_text
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.system.notices import log


def gives_records(format_name: str | None, path: Path | None) -> bool:
    """Whether this `--format` and `--output` give a format for programs, and not a text table."""
    if not format_name and path:
        format_name = format_named_by(path)
    return bool(format_name) and format_name != "table"


class ChangedOutput(NamedTuple):
    """The options in which a resumed run's output differs from its checkpoint's, in words."""

    of_choice: list[str]  # which answers are written
    of_form: list[str]  # how they are written


class RecordSink(Sink):
    """Writes a run's answers to its main output, and at the end its conclusion.

    Making one checks its options, and touches no file.

    Attributes:
        path: the output, or None for standard output.
        split_names: names the files of `--split-output`, if that was given.
        writes_records: whether answers are written as they come. If not, there is only the table
            about the last step.
        every: the steps between the answers that are needed, or None for just the last.
    """

    _file: RecordFile

    def __init__(
        self, options: OutputOptions, settings: Settings, stream: InputStream, paths: RunPaths
    ) -> None:
        self._options = options
        self._settings = settings
        self._stream = stream
        self._paths = paths
        self._conclusion = conclusion_for(settings)
        self._changes = SeedChanges()
        self._mark: Mark | None = None  # of the checkpoint that it resumes from

        self.path = as_path(options.output)
        self._node_to_explain = _node_to_explain(options, stream)
        self._format_name = choose_format(options.format, self.path)
        self.split_names = _split_names(options, settings, self.path)
        if self._format_name == "parquet":
            check_can_hold_parquet(self.path, paths.has_checkpoint)
        if self.path is None or self._explains_on_standard_output:
            standard_output()  # called only to raise now if standard output is closed

        every_given = None if options.every is None else settings.steps_in(options.every)
        self.writes_records = bool(
            every_given
            or self._format_name != "table"
            or options.changes_only
            or stream.options.follow
            or self.split_names
        )
        self.every: int | None
        if every_given:
            self.every = every_given
        elif self.writes_records or options.report or options.events or options.instances:
            self.every = 1
        else:  # only the final table is written
            self.every = None

    @property
    def keeps_every_answer(self) -> bool:
        """Whether all the answers can be read back from its file."""
        is_partial = self._options.changes_only or self._options.per_seed or self.split_names
        return self._format_name != "table" and is_regular(self.path) and not is_partial

    @property
    def needs_rankings(self) -> bool:
        """Whether the answers must come with each seed's own figures."""
        return self._options.per_seed and self.writes_records

    @property
    def fills_terminal(self) -> bool:
        """Whether its records stream to a terminal while the run goes on."""
        return self.writes_records and not is_regular(self.path) and is_terminal(sys.stdout)

    def add_paths(self) -> None:
        """Add this sink's files to the run's paths, and refuse any that would harm another file.

        The caller must have added the run's other outputs already.
        """
        self._paths.add_output("--output", self.path, is_binary=self._format_name == "parquet")
        if self._explains_on_standard_output:
            self._paths.add_output("--explain", None)
        if self.path and self._spool:
            self._paths.add_output("the spool of --output", self._spool)
            check_spool_is_free(self.path)
        if self.split_names:
            names = self.split_names
            self._paths.check_split_output(names.could_include, names.samples)

    def files_begun_afresh(self) -> list[Path]:
        """Return the files that it will write from their start, as far as it knows them now."""
        if self.split_names:
            # A mark's stamp identifies the split file that was being written at the checkpoint.
            if self._mark and self._mark["stamp"]:
                return []
            return list(self.split_names.existing())
        if not self.path:
            return []
        continues_earlier_output = self._mark and self._mark["length"]
        if continues_earlier_output:
            return []
        return [self.path, self._spool] if self._spool else [self.path]

    def resume(self, snapshot: dict[str, Any], saved_settings: Settings) -> ChangedOutput:
        """Load a snapshot, so that the output continues from its mark when this sink is entered.

        Return the options that are not as they were in the checkpoint's run.
        """
        stored = snapshot["records"]
        self._mark = stored["mark"]
        if stored["options"]["changes_only"]:  # or else its last seeds are not the last written
            self._changes.restore(stored)

        form = dict(stored["options"])
        choice = {name: form.pop(name) for name in ("every", "changes_only")}
        now = self._stored_options()
        of_form = changed_options(form, now)
        had_fractions = saved_settings.measure.decimals > 0
        if self._format_name == "parquet" and had_fractions != (
            self._settings.measure.decimals > 0
        ):
            of_form.append(f"spreads in {'floats' if had_fractions else 'integers'} in Parquet")
        return ChangedOutput(changed_options(choice, now), of_form)

    def __enter__(self) -> Self:
        record_format = RecordFormat(self._format_name, self._settings, self._options.per_seed)
        if self.split_names:
            self._file = SplitFiles(
                self.split_names,
                self._paths,
                record_format.open,
                self._mark,
                overwrite=self._options.overwrite,
            )
        else:
            self._file = record_format.open(self.path, self._mark)
        return self

    def write(self, answers: Answers) -> None:
        if answers and self._options.changes_only:
            answers = self._changes.among(answers)
        if answers and self.writes_records:
            self._write_records(answers)

    def finish(self, ending: Ending) -> None:
        explanation = self._explanation(ending)
        if self._format_name == "table":
            self._finish_table(ending, explanation)
        else:
            self._finish_records(ending, explanation)

    def snapshot(self) -> dict[str, Any]:
        mark = self._file.mark()
        stored = {"options": self._stored_options(), "mark": mark, **self._changes.stored()}
        return {"records": stored}

    def __exit__(self, *exception: Any) -> None:
        self._file.close()

    @property
    def _spool(self) -> Path | None:
        """The spool beside its Parquet file, if it writes one such file on disk."""
        is_one_parquet_file = self._format_name == "parquet" and not self.split_names
        if is_one_parquet_file and self.path and is_regular(self.path):
            return spool_for(self.path)
        return None

    @property
    def _explains_on_standard_output(self) -> bool:
        """Whether `--explain` gets standard output to itself, since the records go to a file."""
        if self._node_to_explain is None:
            return False
        return self._format_name != "table" and is_regular(self.path)

    def _stored_options(self) -> dict[str, Any]:
        """Return the options that a resumed run compares with its own."""
        split = self._options.split_output
        return {
            "every": self.every,
            "format": self._format_name,
            "changes_only": self._options.changes_only,
            "per_seed": self._options.per_seed,
            "split_output": amount_as_text(split) if split else split,
        }

    def _write_records(self, answers: Answers) -> None:
        self._file.write(answers)

    def _finish_table(self, ending: Ending, explanation: str) -> None:
        text = self._conclusion.final_table(ending)
        if ending.has_seeds:
            text = self._with_remarks(text, ending)
        if explanation:
            text += f"\n{explanation}"
        if self.writes_records:  # a blank line parts it from the rows above
            text = f"\n{text}"
        self._file.finish(text)

    def _finish_records(self, ending: Ending, explanation: str) -> None:
        """Finish the file of records. Send the remarks and the explanation elsewhere.

        Programs read the records, so no prose may be mixed with them.
        """
        self._file.finish()
        notice = self._remarks_as_notice(ending) if ending.has_seeds else None
        if notice:
            log.info(notice)
        if self._explains_on_standard_output:
            standard_output().write(explanation)
        else:
            tell(explanation)

    def _with_remarks(self, table: str, ending: Ending) -> str:
        """Return the final table with any caveat at the end of its first paragraph."""
        caveat = self._caveat()
        if not caveat:
            return table
        return table.replace("\n\n", f"\n{caveat}\n\n", 1)

    def _remarks_as_notice(self, ending: Ending) -> str | None:
        """Return what `_with_remarks` would add, for a run that has no final table."""
        return self._caveat()

    def _caveat(self) -> str | None:
        """Say what was measured if lifetimes are drawn at random, and otherwise return None.

        Few users expect how few of their interactions are then live at one time.
        """
        if not self._settings.parsed_lifetime.is_drawn:
            return None
        advice = "For settings that are fitted to your data, use tdn-ray top."
        return f"{self._conclusion.what_is_measured()} {advice}"

    def _explanation(self, ending: Ending) -> str:
        """Return the text that `--explain` asks for, or an empty text without that option."""
        label = self._node_to_explain
        if label is None:
            return ""
        graph = ending.graph
        # The user may have typed as text a label that the graph has as an integer, as it may if
        # the input is a frame or a Parquet file. So use the graph's own form of the label.
        label = graph.live_spellings([label]).get(label, label)
        explanation = graph.explain(label, ending.seeds)

        # Where targets are another kind of thing than sources, their labels get a prefix. The
        # user may have named a target without it.
        prefix = self._stream.findings.target_prefix
        if prefix and not explanation.is_live:
            as_target = graph.explain(f"{prefix}{label}", ending.seeds)
            if as_target.is_live:
                explanation = as_target
        return explanation_text(explanation, self._settings)


def _node_to_explain(options: OutputOptions, stream: InputStream) -> Label | None:
    """Return the node of `--explain`, spelled as the labels of the input are once read."""
    if options.explain is None:
        return None
    # Spaces round the node are always dropped, and its accents composed.
    rule = LabelRule.from_options(stream.options)._replace(tidies=True)
    return rule.spelled(options.explain)


def _split_names(
    options: OutputOptions, settings: Settings, output: Path | None
) -> SplitNames | None:
    if options.split_output is None:
        return None
    width = parse_amount(options.split_output, "--split-output")
    return SplitNames(output, TimeSlices(width, settings.origin, "--split-output"))
