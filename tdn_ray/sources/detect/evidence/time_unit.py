"""Infers the unit of times that are numbers, from their size.

A number is a *likely date* in a unit if, as a count of that unit since 1970, it is within
`EPOCH_RANGES`. A `TimeScale` has the outcome: its *tick* is the seconds in one unit.
"""

from collections.abc import Callable

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.times import TimeScale
from tdn_ray.sources.detect.time_rule import SPREADSHEET_RANGE
from tdn_ray.sources.spec import TimeFindings
from tdn_ray.sources.values.dates import is_written_as
from tdn_ray.sources.values.units import EPOCH_RANGES, epoch_tick

_UNIT_NAMES = {
    "d": "days",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_DIGIT_FORMATS = ("%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%y%m%d%H%M%S", "%Y%m%d%H%M%S")
_DIGIT_DATE_RANGE = (1e7, 1e14)  # those formats write from 8 to 14 digits


class TimeUnit:
    """Learns the unit from good times, unless `--time-unit` has `stated` it."""

    def __init__(self, stated: str | None, found: TimeFindings) -> None:
        """Start from what earlier rows have shown, which is in `found`."""
        self.stated = stated
        self._least_time = found.least
        self._greatest_time = found.most
        # For each unit in which some time is a likely date, the first row with such a time, in
        # words for a message.
        self._first_in_unit = dict(found.first_in_unit)

    def findings_with(self, found: TimeFindings) -> TimeFindings:
        """Return the findings, with what has been learned here."""
        units = tuple(self._first_in_unit.items())
        return found._replace(
            least=float(self._least_time), most=float(self._greatest_time), first_in_unit=units
        )

    def note_range(self, times: Array) -> None:
        """Note the least and the greatest of these times."""
        if len(times):
            self._least_time = min(self._least_time, times.min())
            self._greatest_time = max(self._greatest_time, times.max())

    def learn(self, times: Array, places: Array, place_in_words: Callable[[int], str]) -> None:
        """Note the range of these times, and the first row with a likely date in each unit.

        `places` has each row's number, and `place_in_words` names one, as in "line 7".
        """
        self.note_range(times)
        for unit, (least, beyond) in EPOCH_RANGES.items():
            may_have_some = self._greatest_time >= least and self._least_time < beyond
            if unit in self._first_in_unit or not may_have_some:
                continue
            rows = np.flatnonzero((times >= least) & (times < beyond))
            if len(rows):
                first = rows[0]
                self._first_in_unit[unit] = f"{place_in_words(places[first])} ({times[first]})"

    @property
    def scale(self) -> TimeScale:
        """What the times so far mean, or else why their unit is in doubt."""
        if doubt := self._doubt():
            return TimeScale(doubt=doubt)
        return TimeScale(tick=SECONDS_IN[self._unit])

    def scale_near(self, time: float) -> TimeScale:
        """Return the scale that this time alone would show."""
        if self.stated:
            return self.scale
        return TimeScale(tick=epoch_tick(time) or SECONDS_IN["s"])

    def question(self) -> str | None:
        """Return a question if the times are in doubt in a way that matters even with no durations.

        Other doubts are in the `scale`, and matter only when a duration needs the unit.
        """
        if self.stated:
            return None
        if len(self._first_in_unit) > 1:
            return (
                f"{self._doubt()}. Convert them to one unit, as --sql can. If they are all in one, "
                "give --time-unit."
            )
        if digit_format := self._digit_format():
            return (
                f"times such as {self._greatest_time:.0f} may be dates written as digits. If so, "
                f"give --time-format {digit_format}. If they are plain numbers, give --time-unit "
                "or --literal."
            )
        return None

    def describe(self) -> str:
        if self._doubt():
            return "numbers in an unknown unit"
        if self.stated:
            return _UNIT_NAMES[self.stated]
        if self._first_in_unit:
            return f"epoch {_UNIT_NAMES[self._unit]} (inferred)"
        return "plain numbers, taken as seconds for durations"

    @property
    def _unit(self) -> str:
        """The unit that was stated, or else the first that was seen, or else seconds."""
        return self.stated or next(iter(self._first_in_unit), "s")

    def _doubt(self) -> str | None:
        """Say why the unit cannot be inferred, if it cannot."""
        if self.stated:
            return None
        if len(self._first_in_unit) > 1:
            cases = (
                f"{where} is in {_UNIT_NAMES[unit]}" for unit, where in self._first_in_unit.items()
            )
            return f"the input seems to have mixed time units: {' and '.join(cases)}"
        if digit_format := self._digit_format():
            return f"they may be dates written as digits (--time-format {digit_format})"
        _, beyond = EPOCH_RANGES[self._unit]
        if self._greatest_time >= beyond:  # it is too large to be a date in the unit so far
            return f"{self._greatest_time:.0f} is not a likely time in any unit"
        first_day, last_day = SPREADSHEET_RANGE
        if self._has_times and self._least_time >= first_day and self._greatest_time <= last_day:
            return "they may be spreadsheet day numbers (--time-format spreadsheet)"
        return None

    @property
    def _has_times(self) -> bool:
        return self._least_time <= self._greatest_time  # they start at infinity and minus infinity

    def _digit_format(self) -> str | None:
        """Return the format in which both the least time and the greatest spell a date."""
        too_small, too_large = _DIGIT_DATE_RANGE
        are_in_range = self._least_time > too_small and self._greatest_time < too_large
        if not (self._has_times and are_in_range):
            return None
        texts = [f"{self._least_time:.0f}", f"{self._greatest_time:.0f}"]
        for digit_format in _DIGIT_FORMATS:
            if all(is_written_as(text, digit_format) for text in texts):
                return digit_format
        return None
