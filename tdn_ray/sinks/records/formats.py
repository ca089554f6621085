"""The formats in which answers are written."""

import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tdn_ray.model.answers import Answers
from tdn_ray.model.options import check_choice
from tdn_ray.sinks.files import is_terminal
from tdn_ray.sinks.records import answer_lines, seed_lines, table
from tdn_ray.sinks.records.arrow_tables import BY_ANSWER, BY_SEED
from tdn_ray.sinks.records.output_file import Mark, RecordFile, TextFile, TextFormat
from tdn_ray.sinks.records.parquet_file import ParquetFile
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.notices import log

# For a record to an answer, and for a record to a seed.
_TEXT_FORMATS = {
    "table": (
        TextFormat(table.TABLE_HEADER, table.table_lines),
        TextFormat(table.SEED_TABLE_HEADER, table.seed_table_lines),
    ),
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
_BY_EXTENSION = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys(("", ".txt", ".text", ".log", ".out"), "table"),
    **{f".{name}": name for name in ("csv", "tsv", "parquet")},
}
_OTHER_OPTIONS = {".gexf": "--graph", ".graphml": "--graph", ".html": "--report"}
_RECORDS_HINT = "For records, end the name in .csv, .tsv, .jsonl or .parquet."


def choose_format(name: str | None, path: Path | None) -> str:
    """It gives a notice if the file's name would suggest another."""
    extension = path.suffix.lower() if path else ""
    if name is not None:
        check_choice("format", name, [*_TEXT_FORMATS, "parquet"])
        return name
    if extension == ".json":
        log.warning(f"{path} gets JSON Lines: an object on each line, and not one JSON document.")
    elif extension not in _BY_EXTENSION and extension[1:2].isalpha():
        option = _OTHER_OPTIONS.get(extension)
        log.warning(
            f"{path} gets a plain text table, in spite of its name. "
            + (f"For {extension}, give {option} instead of --output." if option else _RECORDS_HINT)
        )
    return _BY_EXTENSION.get(extension, "table")


def open_answers(name: str, per_seed: bool, path: Path | None, mark: Mark | None) -> RecordFile:
    if name == "parquet":
        return ParquetFile(path, BY_SEED if per_seed else BY_ANSWER, mark)
    form = _TEXT_FORMATS[name][per_seed]
    if path is None and is_terminal(sys.stdout):
        on_terminal: dict[object, Callable[[Answers], bytes | memoryview]] = {
            table.table_lines: partial(table.table_lines, width=shutil.get_terminal_size().columns),
            seed_lines.seed_csv_lines: partial(seed_lines.seed_csv_lines, shown=printable),
            seed_lines.seed_tsv_lines: partial(seed_lines.seed_tsv_lines, shown=printable),
        }
        form = form._replace(encode=on_terminal.get(form.encode, form.encode))
    return TextFile(path, form, mark)
