"""Finds stray times in a file: a few rows far beyond all the others, as a mistyped year puts one.

The few earliest and latest rows are *suspects*, and the times between them are the *usual* ones. A
suspect is a stray if the *silence* between it and the usual times is too long. Only a few rows
are suspects, so a long silence with many rows beyond it makes no strays.

A run that resumes is told only the number and the span of the rows that the *earlier* run read.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.times import TimeScale
from tdn_ray.sources.parse.rows import Parsed

_MOST_STRAYS = 100  # among the earliest rows, and as many among the latest
_KEPT_ROWS = _MOST_STRAYS + 1  # on each side, so that the outermost usual time is among them
# More suspects than this, side by side at the top or the bottom of the file, are taken to be real.
_MOST_STRAYS_TOGETHER = 3
_SAMPLE_TIMES = 1 << 14  # the most times in the sample
_LEAST_USUAL_ROWS = 8  # it takes so many to show what is usual
_LEAST_DISTINCT = 5  # fewer distinct times are too coarse to show the usual gaps
_MEAN_GAPS_TO_THE_WIDEST = 10  # the widest gap is about so many mean gaps, if rows come at random

# A stray's silence is longer than each of these. The last two are for times that count from 1970.
_SHARE_OF_SPAN = 0.5
_TIMES_THE_WIDEST_GAP = 20
_LEAST_SILENCE = 7 * SECONDS_IN["d"]
_LEAST_SILENCE_IF_COARSE = 5 * 366 * SECONDS_IN["d"]


class Stray(NamedTuple):
    """A row whose time is in doubt. Such rows sort by their times."""

    time: float
    row: int  # among the good rows, from 0
    where: str  # the file and the line, for a message


class EarlierRows(NamedTuple):
    """The rows that an earlier run has read. The gaps between them are not known."""

    rows: int  # how many
    first: float  # their earliest time
    last: float  # their latest time


class StrayTimes:
    """Keeps a file's earliest and latest rows, and a sample of the times between."""

    def __init__(self, earlier: EarlierRows | None) -> None:
        self._earlier = earlier
        self._row_count = 0  # of the rows added so far
        self._earliest: list[Stray] = []  # both lists are in order of time
        self._latest: list[Stray] = []
        self._sample = np.empty(0)  # the time of one row in every `_stride`
        self._stride = 1

    def add(self, parsed: Parsed, is_in_order: bool) -> None:
        """Take the next rows. If the file `is_in_order` so far, they need no sorting."""
        times = parsed.time
        order = np.arange(len(times)) if is_in_order else np.argsort(times, kind="stable")
        # In a file that is in order, new rows are among the earliest only until that list is full.
        if not is_in_order or len(self._earliest) < _KEPT_ROWS:
            earliest = self._suspects(parsed, order[:_KEPT_ROWS])
            self._earliest = sorted(self._earliest + earliest)[:_KEPT_ROWS]
        latest = self._suspects(parsed, order[-_KEPT_ROWS:])
        self._latest = sorted(self._latest + latest)[-_KEPT_ROWS:]
        self._add_to_sample(times)
        self._row_count += len(times)

    @property
    def middle_time(self) -> float | None:
        """A time that is no stray, or None if there is no row to judge."""
        if not self._row_count:
            return None
        return self._earlier.last if self._earlier else float(np.median(self._sample))

    def found(self, scale: TimeScale) -> list[Stray]:
        """Return the strays in the file's order. `scale` has the unit of the `middle_time`."""
        total_rows = self._row_count
        if self._earlier:
            total_rows += self._earlier.rows
        if total_rows <= _LEAST_USUAL_ROWS or not self._row_count:
            return []
        suspect_count = _suspects_on_each_side(total_rows)
        # After an earlier run, the input's earliest rows are that run's, and are not judged again.
        early = [] if self._earlier else self._earliest[:suspect_count]
        late = self._latest[-suspect_count:]
        usual = _UsualTimes(self._times_between(len(early), len(late)), scale)
        usual.take_near_suspects(early, late)
        strays = []
        for rows in (early, late):
            if not self._is_real_activity(rows):
                strays += rows
        return sorted(strays, key=lambda stray: stray.row)

    def _suspects(self, parsed: Parsed, positions: Array) -> list[Stray]:
        """Return the rows at these positions of a chunk that is not yet in `_row_count`."""
        times = parsed.time[positions].tolist()
        places = parsed.places[positions].tolist()
        return [
            Stray(time, row=self._row_count + position, where=parsed.origin.at(place))
            for time, position, place in zip(times, positions.tolist(), places, strict=True)
        ]

    def _add_to_sample(self, times: Array) -> None:
        """Sample a chunk that is not yet in `_row_count`. Halve the sample if it is too large."""
        first = -self._row_count % self._stride  # the next row whose number the stride divides
        self._sample = np.append(self._sample, times[first :: self._stride])
        while len(self._sample) > _SAMPLE_TIMES:
            self._sample = self._sample[::2]
            self._stride *= 2

    def _times_between(self, early_count: int, late_count: int) -> Array:
        """Return a sorted sample of the distinct times, leaving out those of the suspects.

        The suspects are the `early_count` earliest rows and the `late_count` latest.
        """
        times = np.empty(0)
        has_usual_rows = early_count + late_count < self._row_count
        if has_usual_rows:
            # The kept rows that are not suspects show where the usual times begin and end.
            inner_early = self._earliest[early_count:]
            inner_late = self._latest[: len(self._latest) - late_count]
            times = np.append(self._sample, [row.time for row in inner_early + inner_late])
            first = inner_early[0].time
            last = inner_late[-1].time
            times = times[(times >= first) & (times <= last)]
        if earlier := self._earlier:
            # Evenly spaced times stand in for the earlier run's. Their gaps are about as wide as
            # the widest real gap is likely to have been.
            gap_count = min(earlier.rows // _MEAN_GAPS_TO_THE_WIDEST, _SAMPLE_TIMES)
            evenly_spaced = np.linspace(earlier.first, earlier.last, gap_count + 1)
            times = np.append(times, [*evenly_spaced, earlier.last])
        return np.unique(times)

    def _is_real_activity(self, suspects: list[Stray]) -> bool:
        """Return whether these are several rows that stand together at the file's top or bottom."""
        if len(suspects) <= _MOST_STRAYS_TOGETHER:
            return False
        first_row = min(suspect.row for suspect in suspects)
        last_row = max(suspect.row for suspect in suspects)
        are_together = last_row - first_row < len(suspects)
        are_at_top_or_bottom = first_row == 0 or last_row == self._row_count - 1
        return are_together and are_at_top_or_bottom


def _suspects_on_each_side(row_count: int) -> int:
    """Return how many of the earliest rows are suspects. As many of the latest are too.

    That is a hundredth of the rows, and at least a few, but never over a fifth or `_MOST_STRAYS`.
    """
    wanted = max(_MOST_STRAYS_TOGETHER, row_count // 100)
    return min(wanted, _MOST_STRAYS, row_count // 5)


class _UsualTimes:
    """The times that are not in doubt."""

    def __init__(self, times: Array, scale: TimeScale) -> None:
        """Start from some distinct times, in order."""
        self._first = float(times[0])
        self._last = float(times[-1])
        self._distinct_count = len(times)
        self._widest_gap = float(np.diff(times).max(initial=0))
        # The seconds in a unit of time, or None if the times are plain numbers.
        self._tick = scale.tick if scale.counts_from_1970(times[-1:]) else None

    def take_near_suspects(self, early: list[Stray], late: list[Stray]) -> None:
        """Remove from both lists the suspects that are near the usual times, and make them usual.

        The lists are in order of time. The usual times grow outwards, one suspect at a time, and
        each suspect that is taken may bring the next on either side near enough.
        """
        while True:
            if late and self._take_if_near(late[0].time):
                late.pop(0)
            elif early and self._take_if_near(early[-1].time):
                early.pop()
            else:
                return

    def _take_if_near(self, time: float) -> bool:
        """Return whether a time is near enough to the usual ones. If so, it becomes one of them."""
        gap = max(time - self._last, self._first - time)
        if gap > self._longest_silence():
            return False
        if gap > 0:  # the time is outside the span of the usual ones
            self._first = min(self._first, time)
            self._last = max(self._last, time)
            self._distinct_count += 1
            self._widest_gap = max(self._widest_gap, gap)
        return True

    def _longest_silence(self) -> float:
        """Return the longest gap that could lie between the usual times and a real row."""
        span = self._last - self._first
        by_own_gaps = max(_SHARE_OF_SPAN * span, _TIMES_THE_WIDEST_GAP * self._widest_gap)
        is_coarse = self._distinct_count < _LEAST_DISTINCT
        if not self._tick:  # for plain numbers, only their own gaps show what is long
            return np.inf if is_coarse else by_own_gaps
        least_seconds = _LEAST_SILENCE_IF_COARSE if is_coarse else _LEAST_SILENCE
        return max(by_own_gaps, float(least_seconds / self._tick))
