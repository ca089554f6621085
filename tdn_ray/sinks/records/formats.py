"""The formats of records: which one a run uses, and how a file is opened in it."""

import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import check_choice
from tdn_ray.sinks.files.names import check_extension
from tdn_ray.sinks.files.writing import is_terminal
from tdn_ray.sinks.records import table_rows
from tdn_ray.sinks.records.answer_lines import ANSWER_FIELDS, csv_lines, jsonl_lines, tsv_lines
from tdn_ray.sinks.records.grouping import with_any_group
from tdn_ray.sinks.records.output_file import Mark, RecordFile, TextFile, TextFormat
from tdn_ray.sinks.records.parquet.file import ParquetFile
from tdn_ray.sinks.records.parquet.tables import ArrowFormat
from tdn_ray.sinks.records.seed_lines import (
    SEED_FIELDS,
    seed_csv_lines,
    seed_jsonl_lines,
    seed_tsv_lines,
)
from tdn_ray.sinks.text.safety import printable
from tdn_ray.system.notices import log


class _LineFormat(NamedTuple):
    """A format with a line for each record."""

    answer_lines: Callable[..., memoryview]
    seed_lines: Callable[..., memoryview]
    delimiter: str | None = None  # a format that has one also has a header


_LINE_FORMATS = {
    "jsonl": _LineFormat(jsonl_lines, seed_jsonl_lines),
    "csv": _LineFormat(csv_lines, seed_csv_lines, delimiter=","),
    "tsv": _LineFormat(tsv_lines, seed_tsv_lines, delimiter="\t"),
}
_TEXT_FORMATS = ("table", *_LINE_FORMATS)
_FORMAT_BY_EXTENSION = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".parquet": "parquet",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    "": "table",
    ".txt": "table",
    ".text": "table",
    ".log": "table",
    ".out": "table",
}


def format_named_by(path: Path) -> str | None:
    """Return the format that a file's extension names, if it names one."""
    return _FORMAT_BY_EXTENSION.get(path.suffix.lower())


def choose_format(asked_for: str | None, path: Path | None) -> str:
    """Return the format that was asked for, or else the one that the file's name promises."""
    if asked_for is not None:
        check_choice("format", asked_for, [*_TEXT_FORMATS, "parquet"])
        if path:
            _check_name_suits(asked_for, path)
        return asked_for
    if path is None:
        return "table"

    named = format_named_by(path)
    check_extension(path, named or "table")
    extension = path.suffix.lower()
    # An extension that starts with a letter may have been meant as a format. That of out.1 was not.
    looks_like_a_format = extension[1:2].isalpha()
    if extension == ".json":
        log.warning(f"{path} gets JSON Lines: an object on each line, and not one JSON document.")
    elif named is None and looks_like_a_format:
        log.warning(
            f"{path} gets a plain text table. For records, end the name in .csv, .tsv, .jsonl or "
            ".parquet."
        )
    return named or "table"


def _check_name_suits(format_name: str, path: Path) -> None:
    # One kind of text may go under another's name, as tabs often do in a .csv file.
    are_both_text = format_name in _TEXT_FORMATS and format_named_by(path) in _TEXT_FORMATS
    if not are_both_text:
        check_extension(path, format_name)


def record_fields(settings: Settings, per_seed: bool) -> tuple[str, ...]:
    """Return the fields of a run's records, in their order."""
    return with_any_group(SEED_FIELDS if per_seed else ANSWER_FIELDS, settings)


class RecordFormat:
    """A run's format of records, which opens the files that are written in it."""

    def __init__(self, name: str, settings: Settings, per_seed: bool) -> None:
        self._name = name  # of the format, such as "csv"
        self._settings = settings
        self._per_seed = per_seed
        self._fields = record_fields(settings, per_seed)

    def open(self, path: Path | None, mark: Mark | None) -> RecordFile:
        """Open a file, or for None standard output.

        A resumed run gives the `mark` at which the file ended at the checkpoint, to go on there.
        """
        if self._name == "parquet":
            arrow_format = ArrowFormat(self._fields, self._settings, self._per_seed)
            return ParquetFile(path, arrow_format, mark)
        is_on_terminal = path is None and is_terminal(sys.stdout)
        if self._name == "table":
            return TextFile(path, self._as_table(is_on_terminal), mark)
        return TextFile(path, self._as_lines(is_on_terminal), mark)

    def _as_table(self, is_on_terminal: bool) -> TextFormat:
        if self._per_seed:
            encode = partial(table_rows.seed_rows, settings=self._settings)
            return TextFormat(table_rows.seed_header(self._fields), encode)
        width = shutil.get_terminal_size().columns if is_on_terminal else None
        encode = partial(table_rows.answer_rows, settings=self._settings, terminal_width=width)
        return TextFormat(table_rows.answer_header(self._fields), encode)

    def _as_lines(self, is_on_terminal: bool) -> TextFormat:
        line_format = _LINE_FORMATS[self._name]
        encode = line_format.seed_lines if self._per_seed else line_format.answer_lines
        if line_format.delimiter is None:  # JSON Lines has no header, and escapes its own text
            return TextFormat(header=b"", encode=encode)
        if is_on_terminal:  # a terminal would obey a label's control characters
            encode = partial(encode, make_safe=printable)
        header = line_format.delimiter.join(self._fields) + "\n"
        return TextFormat(header.encode(), encode)
