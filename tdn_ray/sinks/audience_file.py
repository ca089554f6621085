"""`--audience`: a row for each node that the last step's seeds reach."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from tdn_ray.model.answers import ReachedNode
from tdn_ray.sinks.file_names import check_extension
from tdn_ray.sinks.files import writing_whole
from tdn_ray.sinks.records.sink import format_named_by
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sinks.text_safety import csv_cell, json_string, tsv_cell, without_controls

Row = tuple[Any, ...]  # all text, but for the chance


class AudienceSink(Sink):
    """Writes CSV, or the format that the file's extension names."""

    def __init__(self, path: Path, is_grouped: bool) -> None:
        self._path = path
        named = format_named_by(path)
        self._format = named if named and named != "table" else "csv"
        self._names = [*ReachedNode._fields, "group"] if is_grouped else [*ReachedNode._fields]
        check_extension(path, self._format)

    def finish(self, ending: Ending) -> None:
        rows = list(_rows_of(ending))
        with writing_whole(self._path) as file:
            if self._format == "parquet":
                _write_parquet(self._names, rows, file)
            elif self._format == "jsonl":
                _write_json_lines(self._names, rows, file)
            elif self._format == "tsv":
                _write_delimited(self._names, rows, file, "\t", tsv_cell)
            else:
                _write_delimited(self._names, rows, file, ",", csv_cell)


def _rows_of(ending: Ending) -> Iterator[Row]:
    """Yield each group's rows in turn, from the largest group."""
    answers = ending.answers.largest_first()
    for group, answer in zip(answers.group_names(), answers, strict=True):
        for node, chance, seed in ending.graph_of(group).audience(answer.seeds):
            row = (str(node), chance, str(seed))
            yield row if group is None else (*row, group)


def _write_delimited(
    names: list[str], rows: list[Row], file: IO[bytes], delimiter: str, quote: Callable[[str], str]
) -> None:
    file.write(f"{delimiter.join(names)}\n".encode())
    for row in rows:
        cells = (quote(without_controls(x)) if isinstance(x, str) else f"{x:.12g}" for x in row)
        file.write(f"{delimiter.join(cells)}\n".encode())


def _write_json_lines(names: list[str], rows: list[Row], file: IO[bytes]) -> None:
    for row in rows:
        values = (json_string(x) if isinstance(x, str) else f"{x:.12g}" for x in row)
        members = (f'"{name}": {value}' for name, value in zip(names, values, strict=True))
        file.write(f"{{{', '.join(members)}}}\n".encode())


def _write_parquet(names: list[str], rows: list[Row], file: IO[bytes]) -> None:
    from pyarrow import parquet

    columns = {}
    for place, name in enumerate(names):
        if name == "chance":
            columns[name] = pa.array([row[place] for row in rows], pa.float64())
        else:
            texts = [row[place].encode(errors="backslashreplace") for row in rows]
            columns[name] = pa.array(texts, pa.string())
    parquet.write_table(pa.table(columns), file)
