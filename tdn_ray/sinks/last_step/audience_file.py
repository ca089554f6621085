"""`--audience`: a row for each node that the last step's seeds reach."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

import pyarrow as pa

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import ReachedNode
from tdn_ray.sinks.files.names import check_extension
from tdn_ray.sinks.files.writing import writing_whole
from tdn_ray.sinks.records.formats import format_named_by
from tdn_ray.sinks.records.grouping import with_any_group
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text.safety import csv_cell, json_string, tsv_cell, without_controls

# A node, the chance that any seed reaches it, the seed that is likeliest to, and any group. All but
# the chance are text.
Row: TypeAlias = tuple[Any, ...]
_CHANCE_FORMAT = ".12g"


class AudienceSink(Sink):
    """Writes the audience as CSV, or in the format of records that the file's extension names."""

    def __init__(self, path: Path, settings: Settings) -> None:
        settings.measure.check_has_audience()
        self._path = path
        self._fields = with_any_group(ReachedNode._fields, settings)
        named = format_named_by(path)
        self._format = named if named and named != "table" else "csv"
        check_extension(path, self._format)

    def finish(self, ending: Ending) -> None:
        rows = list(_rows_of(ending))
        with writing_whole(self._path) as file:
            if self._format == "parquet":
                _write_parquet(self._fields, rows, file)
            elif self._format == "jsonl":
                _write_json_lines(self._fields, rows, file)
            elif self._format == "tsv":
                _write_delimited(self._fields, rows, file, "\t", tsv_cell)
            else:
                _write_delimited(self._fields, rows, file, ",", csv_cell)


def _rows_of(ending: Ending) -> Iterator[Row]:
    """Yield each group's rows in turn, from the largest group."""
    answers = ending.answers.largest_first()
    for group, answer in zip(answers.group_names(), answers, strict=True):
        for reached in ending.graph_of(group).audience(answer.seeds):
            row = (str(reached.node), reached.chance, str(reached.seed))
            yield row if group is None else (*row, group)


def _write_delimited(
    fields: tuple[str, ...],
    rows: list[Row],
    file: IO[bytes],
    delimiter: str,
    quote: Callable[[str], str],
) -> None:
    file.write(f"{delimiter.join(fields)}\n".encode())
    for row in rows:
        cells = [
            quote(without_controls(value))
            if isinstance(value, str)
            else format(value, _CHANCE_FORMAT)
            for value in row
        ]
        file.write(f"{delimiter.join(cells)}\n".encode())


def _write_json_lines(fields: tuple[str, ...], rows: list[Row], file: IO[bytes]) -> None:
    for row in rows:
        members = []
        for name, value in zip(fields, row, strict=True):
            text = json_string(value) if isinstance(value, str) else format(value, _CHANCE_FORMAT)
            members.append(f'"{name}": {text}')
        line = "{" + ", ".join(members) + "}\n"
        file.write(line.encode())


def _write_parquet(fields: tuple[str, ...], rows: list[Row], file: IO[bytes]) -> None:
    from pyarrow import parquet

    columns = {}
    for place, name in enumerate(fields):
        if name == "chance":
            columns[name] = pa.array([row[place] for row in rows], pa.float64())
        else:
            # A label may hold lone surrogates, which UTF-8 cannot encode.
            texts = [row[place].encode(errors="backslashreplace") for row in rows]
            columns[name] = pa.array(texts, pa.string())
    parquet.write_table(pa.table(columns), file)
