"""Reads back a file of answers, in any format that `track` writes.

A "record" is a line or a row of the file. An answer is one record, or with `--per-seed` one for
each of its seeds. A "silence" is an answer with no seeds, which a per-seed file leaves out. A
"place" is where a record is, in words for a message, such as "line 7". A step is "due" if
`--every` calls for an answer at it. Only a record of `--per-seed` has the field "rank".
"""

import csv
import json
from collections.abc import Hashable, Iterator, Mapping
from contextlib import ExitStack
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path
from typing import IO, Any, TypeAlias

from tdn_ray.sinks.report.completeness import Completeness, StepSurvey
from tdn_ray.sinks.report.groups import GroupSizes, RunSeries
from tdn_ray.sinks.report.series import OwnFigures, SeriesBuilder
from tdn_ray.sinks.text.safety import label_in
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.system.notices import InputError

Record: TypeAlias = dict[str, Any]  # or any other JSON value, until it has been checked
PlacedRecord: TypeAlias = tuple[str, Record]
AnswerRecords: TypeAlias = tuple[Record, ...]

_ANSWER_NUMBERS = ("spread", "live_nodes")
_SEED_NUMBERS = ("spread", *OwnFigures._fields)
_PARQUET_MAGIC = b"PAR1"
_LONGEST_CELL = 2**31 - 1  # a list of seeds may be longer than the csv module's own limit


def read_run(path: Path, is_bounded: bool = False) -> RunSeries:
    """Read a file of records, with the silences that a per-seed file leaves out put back.

    One pass is enough, unless it shows that there are groups to choose from, or silences.
    `is_bounded` is as for a `SeriesBuilder`.
    """
    sizes = GroupSizes()
    survey = StepSurvey()
    whole_run = SeriesBuilder(is_bounded)
    is_per_seed = False
    for records in _answers_in(path):
        first = records[0]
        is_per_seed = "rank" in first
        group = first.get("group")
        survey.add(first["step"], group, _seeds_in(records))
        if group is None:
            _add_answer(whole_run, records)
        else:
            # A group's size is its live edges. A per-seed file lacks those, so the spread is used.
            size: Any = first.get("live_edges", first["spread"])
            sizes.note([group], [size])
    if not survey.last_step:
        raise InputError(f"{path} has no answers to report. Give a run over some interactions.")

    # If the run left out no answer that was due, a step can be missing only for lack of seeds.
    gaps_are_silences = is_per_seed and survey.completeness is Completeness.WHOLE
    has_silences = gaps_are_silences and survey.has_gaps
    has_groups = sizes.count > 0
    if has_groups or has_silences:
        builders = sizes.new_builders(is_bounded)  # for the largest groups, or the whole run
        _read_again(path, builders, every=survey.every if gaps_are_silences else None)
    else:
        builders = {None: whole_run}
    return RunSeries.of(builders, sizes.count)._replace(completeness=survey.completeness)


def last_time_in(path: Path) -> float | datetime | None:
    """Return the time of a file's last record, or None if it is not a file of records."""
    time = None
    with ExitStack() as exits:
        try:
            for _, record in _placed_records(path, exits):
                time = record["time"]
            return datetime.fromisoformat(time) if isinstance(time, str) else time
        except (KeyError, TypeError, ValueError):
            return None


def _read_again(
    path: Path, builders: Mapping[str | None, SeriesBuilder], every: int | None
) -> None:
    """Read the file a second time, and add the answers of each group that has a builder.

    Given `every`, if a group has no record that many steps after an answer, a silence is added at
    that step. One is enough for a whole gap, since an answer holds until the next.
    """
    due_steps: dict[str | None, int] = {}  # of each group's next answer
    previous: Record | None = None
    for records in _answers_in(path):
        record = records[0]
        step = record["step"]
        if previous and step > previous["step"]:
            # All the records of earlier steps have been read, so any answer that is still due at
            # one of those steps was a silence.
            missed = {group: due for group, due in due_steps.items() if due < step}
            for group, due in missed.items():
                time = _time_between(previous, record, due)
                builders[group].add(due, time, [], spread=0, upper_bound=None, live_nodes=None)
                del due_steps[group]
        group = record.get("group")
        if group in builders:
            _add_answer(builders[group], records)
            if every:
                due_steps[group] = step + every
        previous = record


def _add_answer(builder: SeriesBuilder, records: AnswerRecords) -> None:
    first = records[0]
    seeds = _seeds_in(records)
    bound = first.get("upper_bound")
    live_nodes = first.get("live_nodes")
    builder.add(first["step"], _time_in(first), seeds, first["spread"], bound, live_nodes)
    if "rank" in first:
        figures = (OwnFigures(each["direct"], each["reach"], each["adds"]) for each in records)
        builder.add_ranking(first["step"], dict(zip(seeds, figures, strict=True)))


def _seeds_in(records: AnswerRecords) -> list[str]:
    if "rank" in records[0]:
        return [record["seed"] for record in records]
    return records[0]["seeds"]


def _time_in(record: Record) -> Any:
    """Return a record's time: a number, a datetime or None."""
    time = record["time"]
    return datetime.fromisoformat(time) if isinstance(time, str) else time


def _time_between(before: Record, after: Record, step: int) -> Any:
    """Return the time of a step between two records. Steps are taken to be equally long."""
    start = _time_in(before)
    if start is None:
        return None
    elapsed = _time_in(after) - start
    return start + elapsed * (step - before["step"]) / (after["step"] - before["step"])


def _answers_in(path: Path) -> Iterator[AnswerRecords]:
    """Yield the records of each answer, once they are known to be whole and in order."""
    place = "line 1"  # of the latest answer, for the message if reading fails
    last_step_and_group = (0, "")  # answers are in order of step, and then of group
    with ExitStack() as exits:
        try:
            for _, placed in groupby(_placed_records(path, exits), _answer_key):
                places, records = zip(*placed, strict=True)
                place = places[0]
                _check_fields(records)
                step_and_group = (records[0]["step"], records[0].get("group") or "")
                if step_and_group <= last_step_and_group:
                    raise InputError(f"{path}, {place}: the steps start again. Give one run.")
                last_step_and_group = step_and_group
                yield records
        except InputError:  # it is a ValueError too, but has its own message
            raise
        except (KeyError, TypeError, ValueError):
            raise _not_a_run(path, place) from None


def _answer_key(placed: PlacedRecord) -> object:
    """Return a key that the records of one answer share, and no other records have."""
    place, record = placed
    if isinstance(record, dict) and "rank" in record:
        return record.get("step"), record.get("group")
    return place  # any other record is an answer by itself, and no two have the same place


def _check_fields(records: AnswerRecords) -> None:
    """Raise a `KeyError`, `TypeError` or `ValueError` if a field is missing or of another type."""
    for record in records:
        is_of_a_seed = "rank" in record
        names = _SEED_NUMBERS if is_of_a_seed else _ANSWER_NUMBERS
        numbers = [record[name] for name in names]
        if not is_of_a_seed and record["upper_bound"] is not None:
            numbers.append(record["upper_bound"])
        if not isinstance(_time_in(record), datetime | None):  # then the time must be a number
            numbers.append(record["time"])
        if not all(isinstance(each, int | float) for each in numbers):
            raise TypeError
    if not isinstance(records[0]["step"], int):
        raise TypeError
    if not all(isinstance(seed, Hashable) for seed in _seeds_in(records)):
        raise TypeError


def _placed_records(path: Path, exits: ExitStack) -> Iterator[PlacedRecord]:
    """Open a file of any format until `exits` closes, and return its records with their places."""
    source = ByteSource(path, str(path), exits, follow=False)
    exits.enter_context(source.reading())
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC:
                return _parquet_records(path)
    return _text_records(source.file, path)


def _parquet_records(path: Path) -> Iterator[PlacedRecord]:
    from pyarrow import parquet

    batches = parquet.ParquetFile(path).iter_batches()
    rows = (row for batch in batches for row in batch.to_pylist())
    return ((f"row {number}", row) for number, row in enumerate(rows, 1))


def _text_records(file: IO[bytes], path: Path) -> Iterator[PlacedRecord]:
    """Yield the records of CSV or TSV if the first line is their header, or else of JSON Lines."""
    lines = (line.decode(errors="replace") for line in file)
    first_line = next(lines, "").removeprefix("\ufeff")
    line_number = 0
    try:
        if first_line.startswith(("step,time,", "step\ttime\t")):
            delimiter = first_line[len("step")]  # the character after the first field's name
            names = first_line.rstrip().split(delimiter)
            csv.field_size_limit(_LONGEST_CELL)
            rows = csv.reader(lines, delimiter=delimiter)
            for row in rows:
                line_number = rows.line_num + 1  # the reader has not seen the header
                cells = zip(names, row, strict=False)
                yield f"line {line_number}", {name: _value_in(name, cell) for name, cell in cells}
        else:
            for line_number, line in enumerate(chain([first_line], lines), 1):
                if line.strip():
                    yield f"line {line_number}", json.loads(line)
    except (ValueError, csv.Error):
        raise _not_a_run(path, f"line {line_number}") from None


def _value_in(field: str, cell: str) -> Any:
    """Return the value that JSON Lines would have for this cell of CSV or TSV."""
    if field in ("seed", "group"):
        return label_in(cell)
    if cell.endswith("Z"):  # a date
        return cell
    return json.loads(cell) if cell else None


def _not_a_run(path: Path, place: str) -> InputError:
    return InputError(
        f"{path}, {place}: this is not a whole answer. Give a file that tdn-ray track wrote as "
        "jsonl, csv, tsv or parquet."
    )
