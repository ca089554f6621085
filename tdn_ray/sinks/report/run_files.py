"""Reading back a file of answers, in any format that `track` writes."""

import csv
import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path
from typing import IO, Any

from tdn_ray.sinks.report.completeness import Completeness, StepSurvey
from tdn_ray.sinks.report.groups import GroupSizes, RunSeries
from tdn_ray.sinks.report.series import OwnFigures, SeriesBuilder
from tdn_ray.sinks.text_safety import label_in
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.system.notices import InputError

Records = Iterator[tuple[str, Any]]  # each with its place in the file
_ANSWER_NUMBERS = ("spread", "live_nodes")
_SEED_NUMBERS = ("spread", *OwnFigures._fields)


def read_run(path: Path) -> RunSeries:
    """Read a file of records, with the silences that a per-seed file leaves out put back."""
    sizes = GroupSizes()
    survey = StepSurvey()
    whole_run = SeriesBuilder()
    is_per_seed = False
    for records in _answers_in(path):
        first = records[0]
        is_per_seed = "rank" in first
        group = first.get("group")
        survey.add(first["step"], group, _seeds_in(records))
        if group is None:
            _add(whole_run, records)
        else:
            sizes.note([group], [first.get("live_edges", first["spread"])])
    if not survey.last_step:
        raise InputError(f"{path} has no answers to report. Give a run over some interactions.")

    builders: dict[str | None, SeriesBuilder] = {None: whole_run}
    may_lack_silences = is_per_seed and survey.completeness is Completeness.WHOLE
    if sizes.count or (may_lack_silences and survey.has_gaps):
        names: list[str | None] = [*sizes.largest()] or [None]
        builders = {name: SeriesBuilder() for name in names}
        _read_again(path, builders, survey.every if may_lack_silences else None)
    return RunSeries.of(builders, sizes.count)._replace(completeness=survey.completeness)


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


def _read_again(path: Path, builders: Mapping[Any, SeriesBuilder], every: int | None) -> None:
    """Fill the builders of some groups. Given `every`, a due step with no record is a silence."""
    awaited: dict[str | None, int] = {}  # the step of each group's next answer
    before: Any = None
    for records in _answers_in(path):
        first = records[0]
        step = first["step"]
        if before and step > before["step"]:
            for group, due in list(awaited.items()):
                if due < step:
                    builders[group].add(due, _time_at(due, before, first), [], 0, None, None)
                    del awaited[group]
        group = first.get("group")
        if group in builders:
            _add(builders[group], records)
            if every:
                awaited[group] = step + every
        before = first


def _answers_in(path: Path) -> Iterator[tuple[Any, ...]]:
    """Yield the records of each answer, once they are known to be whole and in order."""
    place = "line 1"
    last = (0, "")
    with ExitStack() as exits:
        try:
            for _, entries in groupby(_records(path, exits), _answer_of):
                places, records = zip(*entries, strict=True)
                place = places[0]
                _check_fields(records)
                position = records[0]["step"], records[0].get("group") or ""
                if position <= last:
                    raise InputError(f"{path}, {place}: the steps start again. Give one run.")
                last = position
                yield records
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise _not_a_run(path, place) from None


def _check_fields(records: tuple[Any, ...]) -> None:
    """Raise a `KeyError`, a `TypeError` or a `ValueError` if any is missing or of another type."""
    for record in records:
        is_of_a_seed = "rank" in record
        numbers = [record[name] for name in (_SEED_NUMBERS if is_of_a_seed else _ANSWER_NUMBERS)]
        if not is_of_a_seed and record["upper_bound"] is not None:
            numbers.append(record["upper_bound"])
        if not isinstance(_time_in(record), datetime | None):
            numbers.append(record["time"])
        if not all(isinstance(each, int | float) for each in numbers):
            raise TypeError
    if not isinstance(records[0]["step"], int):
        raise TypeError
    if not all(isinstance(seed, Hashable) for seed in _seeds_in(records)):
        raise TypeError


def _seeds_in(records: tuple[Any, ...]) -> list[str]:
    return [each["seed"] for each in records] if "rank" in records[0] else records[0]["seeds"]


def _time_in(record: Any) -> Any:
    time = record["time"]
    return datetime.fromisoformat(time) if isinstance(time, str) else time


def _time_at(step: int, before: Any, after: Any) -> Any:
    """Return the time of a step between two records. Slices of time are evenly spaced."""
    start = _time_in(before)
    if start is None:
        return None
    steps = after["step"] - before["step"]
    return start + (_time_in(after) - start) * (step - before["step"]) / steps


def _answer_of(entry: tuple[str, Any]) -> object:
    """The records of one answer's seeds belong together."""
    place, record = entry
    is_of_a_seed = isinstance(record, dict) and "rank" in record
    return (record.get("step"), record.get("group")) if is_of_a_seed else place


def _add(series: SeriesBuilder, records: tuple[Any, ...]) -> None:
    first = records[0]
    seeds = _seeds_in(records)
    bound = first.get("upper_bound")
    live_nodes = first.get("live_nodes")
    series.add(first["step"], _time_in(first), seeds, first["spread"], bound, live_nodes)
    if "rank" in first:
        figures = (OwnFigures(each["direct"], each["reach"], each["adds"]) for each in records)
        series.add_ranking(first["step"], dict(zip(seeds, figures, strict=True)))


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
