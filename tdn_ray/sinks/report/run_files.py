"""Reading back a file of answers, in any format that `track` writes."""

import csv
import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path
from typing import IO, Any

from tdn_ray.sinks.report.groups import GroupSizes, RunSeries
from tdn_ray.sinks.report.series import OwnFigures, SeriesBuilder
from tdn_ray.sinks.text_safety import label_in
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.system.notices import InputError

Records = Iterator[tuple[str, Any]]  # each with its place in the file


def read_run(path: Path) -> RunSeries:
    """One with groups is read twice, since the first reading finds the largest."""
    sizes, builders = GroupSizes(), {None: SeriesBuilder()}
    _read(path, builders, sizes)
    if sizes.count:
        groups: dict[str | None, SeriesBuilder] = {
            name: SeriesBuilder() for name in sizes.largest()
        }
        _read(path, groups, GroupSizes())
        return RunSeries.of(groups, sizes.count)
    if not builders[None].records:
        raise InputError(f"{path} has no answers to report. Give a run over some interactions.")
    return RunSeries.of({None: builders[None]})


def last_time_in(path: Path) -> float | datetime | None:
    """Return the time of a file's last record, or None if it is not a file of records."""
    time = None
    with ExitStack() as exits:
        try:
            for _, record in _records(path, exits):
                time = record["time"]
            return datetime.fromisoformat(time) if isinstance(time, str) else time
        except (KeyError, TypeError, ValueError):
            return None


def _read(path: Path, builders: Mapping[Any, SeriesBuilder], sizes: GroupSizes) -> None:
    place, last = "line 1", (0, "")
    with ExitStack() as exits:
        try:
            for _, entries in groupby(_records(path, exits), _answer_of):
                places, records = zip(*entries, strict=True)
                place, first = places[0], records[0]
                step, group = first["step"], first.get("group")
                if (step, group or "") <= last:
                    raise InputError(f"{path}, {place}: the steps start again. Give one run.")
                last = step, group or ""
                if group is not None:
                    sizes.note([group], [first.get("live_edges", first["spread"])])
                if group in builders:
                    _add(builders[group], records)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise _not_a_run(path, place) from None


def _answer_of(entry: tuple[str, Any]) -> object:
    """The records of one answer's seeds belong together."""
    place, record = entry
    is_of_a_seed = isinstance(record, dict) and "rank" in record
    return (record.get("step"), record.get("group")) if is_of_a_seed else place


def _add(series: SeriesBuilder, records: tuple[Any, ...]) -> None:
    step, time, spread = (records[0][name] for name in ("step", "time", "spread"))
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    if "rank" in records[0]:
        series.add(step, time, seeds := [each["seed"] for each in records], spread, None, None)
        figures = (OwnFigures(*map(each.__getitem__, OwnFigures._fields)) for each in records)
        series.add_ranking(step, dict(zip(seeds, figures, strict=True)))
    else:
        [record] = records
        series.add(step, time, record["seeds"], spread, record["upper_bound"], record["live_nodes"])


def _records(path: Path, exits: ExitStack) -> Records:
    source = ByteSource(path, str(path), exits, follow=False)
    exits.enter_context(source.reading())
    if path.is_file():
        with path.open("rb") as file:
            if file.read(4) == b"PAR1":
                return _parquet_records(path)
    return _text_records(source.file, path)


def _parquet_records(path: Path) -> Records:
    from pyarrow import parquet

    rows = (row for batch in parquet.ParquetFile(path).iter_batches() for row in batch.to_pylist())
    return ((f"row {number}", row) for number, row in enumerate(rows, 1))


def _text_records(file: IO[bytes], path: Path) -> Records:
    lines, line = (each.decode(errors="replace") for each in file), 0
    first = next(lines, "").removeprefix("\ufeff")
    try:
        if first.startswith(("step,time,", "step\ttime\t")):
            csv.field_size_limit(2**31 - 1)
            names = first.rstrip().split(delimiter := first[len("step")])
            for row in (rows := csv.reader(lines, delimiter=delimiter)):
                line, cells = rows.line_num + 1, zip(names, row, strict=False)
                yield f"line {line}", {name: _cell(name, text) for name, text in cells}
        else:
            for line, text in enumerate(chain([first], lines), 1):
                if text.strip():
                    yield f"line {line}", json.loads(text)
    except (ValueError, csv.Error):
        raise _not_a_run(path, f"line {line}") from None


def _cell(name: str, text: str) -> Any:
    if name in ("seed", "group"):
        return label_in(text)
    return text if text.endswith("Z") else json.loads(text or "null")


def _not_a_run(path: Path, place: str) -> InputError:
    return InputError(
        f"{path}, {place}: this is not a whole answer. Give a file that tdn-ray track wrote as "
        "jsonl, csv, tsv or parquet."
    )
