"""The files that an earlier run with `--split-output` left, and which would be stale among ours."""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from tdn_ray.model.times import TimeScale
from tdn_ray.sinks.records.split.names import SplitNames, in_ticks, is_date_stamp, time_in
from tdn_ray.sinks.report.run_files import last_time_in

# How Parquet, JSON Lines, CSV or TSV, and a table for people begin.
_START_OF_ANSWERS = re.compile(rb'PAR1|\{"step": |step[,\t]time| *step +time')
_OPENING_BYTES = 64


class EarlierFile(NamedTuple):
    """A file of answers that has a name of the kind that this run gives to its own."""

    path: Path
    slice: int  # the one of this run's in which it starts
    fits: bool  # whether it has the name that this run would give to that slice


def earlier_files(names: SplitNames, first_slice: int, scale: TimeScale) -> list[EarlierFile]:
    """Return the files of answers that reach into this slice of time or a later one, in order."""
    uses_dates = is_date_stamp(names.stamp_for(first_slice, scale))
    files = []
    for path, stamp in names.existing().items():
        if is_date_stamp(stamp) != uses_dates:
            continue
        start = time_in(stamp, scale)
        if start is not None and _holds_answers(path):
            number = names.slices.number(start, scale)
            files.append(EarlierFile(path, number, fits=stamp == names.stamp_for(number, scale)))
    files.sort(key=lambda file: file.slice)

    before = [file for file in files if file.slice < first_slice]
    later = [file for file in files if file.slice >= first_slice]
    if before and _reaches(before[-1], names.slices.start(first_slice, scale), scale):
        overlapping = before[-1]._replace(fits=False)
        return [overlapping, *later]
    return later


def _holds_answers(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_START_OF_ANSWERS.match(file.read(_OPENING_BYTES)))


def _reaches(file: EarlierFile, time: float, scale: TimeScale) -> bool:
    """Whether the file has an answer from this time on, as one for a wider slice may."""
    last = last_time_in(file.path)
    if last is None:  # a table for people, of which only the name can tell
        return not file.fits
    if isinstance(last, datetime):
        last = in_ticks(last, scale)
    return last >= time
