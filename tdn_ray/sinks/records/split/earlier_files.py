"""Finds the files that an earlier run with `--split-output` left, which this run makes stale.

A run cuts the stream's time into numbered "slices" of one width, and writes a file for each. The
"stamp" in a file's name says when its slice starts. The earlier run may have used another width.
"""

import re
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from tdn_ray.model.times import TimeScale
from tdn_ray.sinks.records.split.names import SplitNames, in_ticks, is_date_stamp, time_in
from tdn_ray.sinks.report.run_files import last_time_in

# How Parquet, JSON Lines, CSV or TSV, and a plain text table begin.
_START_OF_ANSWERS = re.compile(rb'PAR1|\{"step": |step[,\t]time| *step +time')
_OPENING_BYTES = 64


class EarlierFile(NamedTuple):
    """A file of answers that has a name of the kind that this run gives to its own.

    Attributes:
        path: where the file is.
        slice: the number of this run's slice in which the file starts.
        is_split_alike: whether the file seems to have been split at the same times as this run's.
            It then has the name that this run gives to that slice, so ours can take its place.
    """

    path: Path
    slice: int
    is_split_alike: bool


def earlier_files(names: SplitNames, first_slice: int, scale: TimeScale) -> list[EarlierFile]:
    """Return the files of answers that cover any of `first_slice` or a later slice, in order."""
    uses_dates = is_date_stamp(names.stamp_for(first_slice, scale))
    files = []
    for path, stamp in names.existing().items():
        if is_date_stamp(stamp) != uses_dates:  # a date cannot be compared with a number
            continue
        start = time_in(stamp, scale)
        if start is not None and _holds_answers(path):
            number = names.slices.number(start, scale)
            has_our_name = stamp == names.stamp_for(number, scale)
            files.append(EarlierFile(path, number, is_split_alike=has_our_name))
    files.sort(key=lambda file: file.slice)

    before = [file for file in files if file.slice < first_slice]
    later = [file for file in files if file.slice >= first_slice]
    # The last file that starts before `first_slice` may go on into it, if its own slice was wider.
    if before and _has_answers_from(before[-1], names.slices.start(first_slice, scale), scale):
        overlapping = before[-1]._replace(is_split_alike=False)
        return [overlapping, *later]
    return later


def _holds_answers(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_START_OF_ANSWERS.match(file.read(_OPENING_BYTES)))


def _has_answers_from(file: EarlierFile, time: float, scale: TimeScale) -> bool:
    """Whether the file has an answer at or after `time`, which is the start of a later slice."""
    last_time = last_time_in(file.path)
    if last_time is None:
        # Its times cannot be read back, as in a plain text table, so its name must decide. A file
        # that is split like ours ends within its own slice, and so before `time`. Any other could
        # end anywhere, and is taken to go on past `time`.
        return not file.is_split_alike
    if isinstance(last_time, datetime):
        last_time = in_ticks(last_time, scale)
    return last_time >= time
