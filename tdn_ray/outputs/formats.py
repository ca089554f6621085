"""The formats in which answers are written."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.checks import check_choice
from tdn_ray.outputs.records import CSV_HEADER, csv_lines, jsonl_lines
from tdn_ray.outputs.seed_records import SEED_CSV_HEADER, seed_csv_lines, seed_jsonl_lines
from tdn_ray.outputs.table import SEED_TABLE_HEADER, TABLE_HEADER, seed_table_lines, table_lines


class Format(NamedTuple):
    header: bytes
    encode: Callable[[AnswerBlock], bytes | memoryview]


# For a record to an answer, and for a record to a seed.
_FORMATS = {
    "table": (Format(TABLE_HEADER, table_lines), Format(SEED_TABLE_HEADER, seed_table_lines)),
    "jsonl": (Format(b"", jsonl_lines), Format(b"", seed_jsonl_lines)),
    "csv": (Format(CSV_HEADER, csv_lines), Format(SEED_CSV_HEADER, seed_csv_lines)),
}
_BY_EXTENSION = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".csv": "csv"}


def choose_format(name: str | None, path: Path | None) -> str:
    if name is None:
        return _BY_EXTENSION.get(path.suffix.lower(), "table") if path else "table"
    check_choice("format", name, _FORMATS)
    return name


def format_named(name: str, per_seed: bool) -> Format:
    return _FORMATS[name][per_seed]
