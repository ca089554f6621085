"""The sink for `--output`, or standard output: records as they come, and at the end a table."""

import shutil
import sys
from functools import partial
from pathlib import Path
from typing import Any, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.model.durations import amount_as_text, parse_amount
from tdn_ray.model.labels import Label
from tdn_ray.model.options import as_path, changed_options, check_choice
from tdn_ray.sinks.file_names import check_extension
from tdn_ray.sinks.files import is_regular, is_terminal, spool_for, standard_output, tell
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.paths import RunPaths
from tdn_ray.sinks.records import answer_lines, seed_lines, table
from tdn_ray.sinks.records.changes import SeedChanges
from tdn_ray.sinks.records.output_file import Mark, RecordFile, TextFile, TextFormat
from tdn_ray.sinks.records.parquet_file import (
    ParquetFile,
    check_can_hold_parquet,
    check_spool_is_free,
)
from tdn_ray.sinks.records.parquet_tables import ArrowFormat
from tdn_ray.sinks.records.split_files import SplitFiles
from tdn_ray.sinks.records.table import explanation_text, final_table, groups_table
from tdn_ray.sinks.records.wording import what_is_measured
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.split_names import SplitNames
from tdn_ray.sinks.text_safety import printable
from tdn_ray.sources.stream import InputStream
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.system.notices import log

# For a record to an answer, and for a record to a seed.
_RECORD_FORMATS = {
    "jsonl": (
        TextFormat(b"", answer_lines.jsonl_lines),
        TextFormat(b"", seed_lines.seed_jsonl_lines),
    ),
    "csv": (
        TextFormat(answer_lines.CSV_HEADER, answer_lines.csv_lines),
        TextFormat(seed_lines.SEED_CSV_HEADER, seed_lines.seed_csv_lines),
    ),
    "tsv": (
        TextFormat(answer_lines.TSV_HEADER, answer_lines.tsv_lines),
        TextFormat(seed_lines.SEED_TSV_HEADER, seed_lines.seed_tsv_lines),
    ),
}
_TEXT_FORMATS = ("table", *_RECORD_FORMATS)
_BY_EXTENSION = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys(("", ".txt", ".text", ".log", ".out"), "table"),
    **{f".{name}": name for name in ("csv", "tsv", "parquet")},
}


def gives_records(name: str | None, path: Path | None) -> bool:
    """As opposed to a table for people."""
    return (name or _BY_EXTENSION.get(path.suffix.lower() if path else "", "table")) != "table"


def format_named_by(path: Path) -> str | None:
    return _BY_EXTENSION.get(path.suffix.lower())


def choose_format(name: str | None, path: Path | None) -> str:
    """Return the format that was asked for, or else the one that the file's name promises."""
    if name is not None:
        check_choice("format", name, [*_TEXT_FORMATS, "parquet"])
        # One kind of text may go under another's name, as tabs often do in a .csv file.
        if path and not (name in _TEXT_FORMATS and format_named_by(path) in _TEXT_FORMATS):
            check_extension(path, name)
        return name
    if path is None:
        return "table"
    extension = path.suffix.lower()
    name = _BY_EXTENSION.get(extension, "table")
    check_extension(path, name)
    if extension == ".json":
        log.warning(f"{path} gets JSON Lines: an object on each line, and not one JSON document.")
    elif extension not in _BY_EXTENSION and extension[1:2].isalpha():
        log.warning(
            f"{path} gets a plain text table. For records, end the name in .csv, .tsv, .jsonl or "
            ".parquet."
        )
    return name


def open_answers(
    name: str, per_seed: bool, settings: Settings, path: Path | None, mark: Mark | None
) -> RecordFile:
    if name == "parquet":
        return ParquetFile(path, ArrowFormat(settings, per_seed), mark)
    is_shown = path is None and is_terminal(sys.stdout)
    if name == "table":
        return TextFile(path, _table_format(per_seed, settings, is_shown), mark)
    form = _RECORD_FORMATS[name][per_seed]
    if settings.is_grouped:
        delimiter = b"," if name == "csv" else b"\t"
        form = form._replace(header=form.header.replace(b"\n", delimiter + b"group\n"))
    if is_shown and name != "jsonl":
        encode: Any = form.encode
        form = form._replace(encode=partial(encode, shown=printable))
    return TextFile(path, form, mark)


def _table_format(per_seed: bool, settings: Settings, is_shown: bool) -> TextFormat:
    header = table.SEED_TABLE_HEADER if per_seed else table.TABLE_HEADER
    if settings.is_grouped:
        header = table.with_group_heading(header)
    if per_seed:
        return TextFormat(header, partial(table.seed_table_lines, settings=settings))
    width = shutil.get_terminal_size().columns if is_shown else None
    return TextFormat(header, partial(table.table_lines, settings=settings, width=width))


class RecordSink(Sink):
    """Making one checks its options, and touches no file."""

    _file: RecordFile

    def __init__(
        self, options: OutputOptions, settings: Settings, stream: InputStream, paths: RunPaths
    ) -> None:
        self._options = options
        self._settings = settings
        self._stream = stream
        self._paths = paths
        self.path = path = as_path(options.output)
        self._explained = None
        if options.explain is not None:
            rule = LabelRule.from_options(stream.options)._replace(tidies=True)
            self._explained = rule.spelled(options.explain)
        self._format = choose_format(options.format, path)
        self.split_names: SplitNames | None = None
        if options.split_output is not None:
            width = parse_amount(options.split_output, "--split-output")
            slices = TimeSlices(width, settings.origin, "--split-output")
            self.split_names = SplitNames(path, slices)
        if self._format == "parquet":
            check_can_hold_parquet(path, paths.has_checkpoint)
        if path is None or self._explains_on_standard_output:
            standard_output()
        every = None if options.every is None else settings.steps_in(options.every)
        streams = (options.changes_only, stream.options.follow, self.split_names)
        self.writes_records = bool(every or self._format != "table" or any(streams))
        self.every = every or (
            1 if self.writes_records or options.report or options.events else None
        )
        self._mark: Mark | None = None
        self._changes = SeedChanges()

    def add_paths(self) -> None:
        """Add what it writes to the run's paths. Any other streams must be there already."""
        is_parquet = self._format == "parquet"
        self._paths.add_output("--output", self.path, is_binary=is_parquet)
        if self._explains_on_standard_output:
            self._paths.add_output("--explain", None)
        if self.path and self._spool:
            self._paths.add_output("the spool of --output", self._spool)
            check_spool_is_free(self.path)
        if self.split_names:
            self._paths.add_split_output(self.split_names)

    def files_begun_afresh(self) -> list[Path]:
        """Return the files that it will write from their start, as far as it knows them now."""
        if self.split_names:
            has_begun = self._mark and self._mark["stamp"]
            return [] if has_begun else list(self.split_names.existing())
        if not self.path or (self._mark and self._mark["length"]):
            return []
        return [self.path, self._spool] if self._spool else [self.path]

    @property
    def _spool(self) -> Path | None:
        if self.path and self._format == "parquet" and is_regular(self.path):
            return None if self.split_names else spool_for(self.path)
        return None

    @property
    def keeps_every_answer(self) -> bool:
        """Whether they can all be read back from its file."""
        leaves_out = self._options.changes_only or self._options.per_seed or self.split_names
        return self._format != "table" and is_regular(self.path) and not leaves_out

    @property
    def needs_rankings(self) -> bool:
        return self._options.per_seed and self.writes_records

    @property
    def fills_terminal(self) -> bool:
        return self.writes_records and not is_regular(self.path) and is_terminal(sys.stdout)

    def resume(self, snapshot: dict[str, Any]) -> list[str]:
        """Go on from there, once it is entered. Returns the options that differ, and must not."""
        stored = snapshot["records"]
        self._mark = stored["mark"]
        self._changes.restore(stored)
        return changed_options(stored["options"], self._layout())

    def __enter__(self) -> Self:
        open_file = partial(open_answers, self._format, self._options.per_seed, self._settings)
        if self.split_names:
            overwrite = self._options.overwrite
            self._file = SplitFiles(self.split_names, self._paths, open_file, self._mark, overwrite)
        else:
            self._file = open_file(self.path, self._mark)
        return self

    def write(self, answers: Answers) -> None:
        if answers and self._options.changes_only:
            answers = self._changes.among(answers)
        if answers and self.writes_records:
            self._write(answers)

    def finish(self, ending: Ending) -> None:
        explanation = b"" if self._explained is None else self._explain(self._explained, ending)
        if self._format == "table":
            text = b"\n".join(filter(None, (self._conclusion(ending), explanation)))
            self._file.finish(b"\n" + text if self.writes_records else text)
            return
        self._file.finish()
        notice = self._notice_beside_records(ending) if ending.has_seeds else None
        if notice:
            log.info(notice)
        if self._explains_on_standard_output:
            standard_output().write(explanation.decode())
        else:
            tell(explanation.decode())  # prose has no place among records

    def snapshot(self) -> dict[str, Any]:
        mark = self._file.mark()
        return {"records": {"options": self._layout(), "mark": mark, **self._changes.stored()}}

    def __exit__(self, *exception: Any) -> None:
        self._file.close()

    @property
    def _explains_on_standard_output(self) -> bool:
        return self._explained is not None and self._format != "table" and is_regular(self.path)

    def _write(self, answers: Answers) -> None:
        self._file.write(answers)

    def _conclusion(self, ending: Ending) -> bytes:
        table = (groups_table if self._settings.is_grouped else final_table)(ending, self._settings)
        return self._with_words(table, ending) if ending.has_seeds else table

    def _with_words(self, table: bytes, ending: Ending) -> bytes:
        """Put any caveat at the end of the final table's first paragraph."""
        if not self._caveat:
            return table
        return table.replace(b"\n\n", f"\n{self._caveat}\n\n".encode(), 1)

    def _notice_beside_records(self, ending: Ending) -> str | None:
        return self._caveat

    @property
    def _caveat(self) -> str | None:
        """What was measured, if lifetimes are drawn. Few users expect how little then counts."""
        if not self._settings.parsed_lifetime.is_drawn:
            return None
        advice = "For settings that are fitted to your data, use tdn-ray top."
        return f"{what_is_measured(self._settings)} {advice}"

    def _layout(self) -> dict[str, Any]:
        """What must stay the same for a resumed run's output to carry on as it began."""
        split = self._options.split_output
        return {
            "every": self.every,
            "format": self._format,
            "changes_only": self._options.changes_only,
            "per_seed": self._options.per_seed,
            "split_output": split and amount_as_text(split),
        }

    def _explain(self, label: Label, ending: Ending) -> bytes:
        """A command line has only text, and a frame or a Parquet file may have integers."""
        graph, prefix = ending.graph, self._stream.findings.target_prefix
        label = graph.live_spellings([label]).get(label, label)
        explanation = graph.explain(label, ending.seeds)
        if prefix and not explanation.is_live:
            as_target = graph.explain(f"{prefix}{label}", ending.seeds)
            explanation = as_target if as_target.is_live else explanation
        return explanation_text(explanation, self._settings)
