"""The names of `--split-output`'s files.

Each is the output's own name with a "stamp" added, which says when the file's slice of time starts.
A stamp is a day, a day and a time of day, or a number if the stream's times are not dates.
Slices are numbered in order of time. A "tick" is the unit in which the stream counts its times.
"""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tdn_ray.model.times import EPOCH, TimeScale, date_column, time_texts
from tdn_ray.sinks.files.writing import is_regular
from tdn_ray.sinks.records.parquet.spool import SPOOL_SUFFIX
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.system.notices import SettingsError

_SECONDS_IN_A_DAY = 86_400
_DATE = r"\d{4}-\d\d-\d\d(?:T\d\d-\d\d-\d\d(?:\.\d+)?)?"
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_EXAMPLE_STAMPS = ("2024-01-01", "2024-01-01T00-00-00", "0")  # one of each kind


class SplitNames:
    """Names the file for each slice of time, and finds those that are there already."""

    def __init__(self, output: Path | None, slices: TimeSlices) -> None:
        if output is None or not is_regular(output):
            raise SettingsError(
                "--split-output needs an --output file, after which to name its files."
            )
        self.output = output
        self.slices = slices
        self._pattern = re.compile(
            f"{re.escape(output.stem)}-({_DATE}|{_NUMBER}){re.escape(output.suffix)}"
        )

    def stamp_for(self, number: int, scale: TimeScale) -> str:
        """Return the stamp of the slice with this number."""
        start = self.slices.starts(np.array([number]), scale)
        date = date_column(start, scale.is_date, scale.tick)[0].as_py()
        if not date:  # the times are not dates, so the stamp is a number
            return time_texts(start, has_dates=False)[0]
        seconds_in_a_slice = scale.in_ticks(self.slices.width) * scale.known_tick()
        if (
            seconds_in_a_slice % _SECONDS_IN_A_DAY == 0
        ):  # slices of whole days need not say midnight
            date = date.removesuffix("T00:00:00Z")
        return date.removesuffix("Z").replace(":", "-")

    def path_for(self, stamp: str) -> Path:
        return self.output.with_stem(f"{self.output.stem}-{stamp}")

    def could_include(self, path: Path) -> bool:
        """Whether this could be one of the files, or the spool in which its Parquet gathers."""
        for spelling in (path, path.resolve()):  # a link counts by its own name and its target's
            is_in_same_folder = spelling.parent.resolve() == self.output.parent.resolve()
            name = spelling.name.removesuffix(SPOOL_SUFFIX)
            if is_in_same_folder and self._pattern.fullmatch(name):
                return True
        return False

    def samples(self) -> list[Path]:
        """Return a made-up path for each kind of stamp, and the paths of the existing files."""
        return [*map(self.path_for, _EXAMPLE_STAMPS), *self.existing()]

    def existing(self) -> dict[Path, str]:
        """Return the files that have such names now, whoever wrote them, each with its stamp."""
        stamps = {}
        for path in sorted(self.output.parent.iterdir()):
            if found := self._pattern.fullmatch(path.name):
                stamps[path] = found[1]
        return stamps


def is_date_stamp(stamp: str) -> bool:
    return bool(re.fullmatch(_DATE, stamp))


def is_after(stamp: str, other: str) -> bool:
    """Whether a stamp is later than another. A date and a number have no order."""
    if is_date_stamp(stamp) != is_date_stamp(other):
        return False
    return stamp > other if is_date_stamp(stamp) else float(stamp) > float(other)


def time_in(stamp: str, scale: TimeScale) -> float | None:
    """Return the time that a stamp stands for, in the stream's unit. None if it is no real date."""
    if not is_date_stamp(stamp):
        return int(stamp) if stamp.lstrip("-").isdecimal() else float(stamp)
    day, _, time_of_day = stamp.partition("T")
    iso_text = f"{day} {time_of_day.replace('-', ':')}".strip()
    try:
        moment = datetime.fromisoformat(iso_text)
    except ValueError:
        return None
    return in_ticks(moment.replace(tzinfo=UTC), scale)


def in_ticks(moment: datetime, scale: TimeScale) -> float:
    """Return a moment as a time since 1970 in the stream's unit, as an integer if it is whole."""
    microseconds = (moment - EPOCH) // timedelta(microseconds=1)
    ticks = microseconds / (scale.known_tick() * 10**6)  # an exact `Fraction`, as the tick is
    return ticks.numerator if ticks.denominator == 1 else float(ticks)
