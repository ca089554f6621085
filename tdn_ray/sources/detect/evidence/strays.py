"""Stray times in a file: a few rows far beyond all the others, as a mistyped year puts one.

A silence that is followed by real activity has more than a few rows after it.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import TimeScale
from tdn_ray.sources.parse.rows import Parsed

_MOST_STRAYS = 100  # at each end of the times
_MOST_IN_THEIR_PLACE = 3  # at the file's start or end, where real activity would be too
_SAMPLE_TIMES = 1 << 14
_LEAST_OTHERS = 8  # rows that show what is usual
_LEAST_DISTINCT = 5  # times that show the usual gaps
_SHARE_OF_SPAN = 0.5
_TIMES_THE_WIDEST_GAP = 20
_MEAN_GAPS_TO_THE_WIDEST = 10  # about, if rows come at random
_LEAST_SILENCE = 7 * SECONDS_IN["d"]  # for dates
_LEAST_SILENCE_IF_COARSE = 5 * 366 * SECONDS_IN["d"]


class Stray(NamedTuple):
    time: float
    row: int  # among the good rows, from 0
    where: str


class EarlierRows(NamedTuple):
    """The rows that an earlier run has read. Their own gaps are not known."""

    rows: int
    first: float
    last: float


class StrayTimes:
    """Keeps a file's earliest and latest rows, and a sample of the times between."""

    def __init__(self, earlier: EarlierRows | None) -> None:
        self._earlier = earlier
        self._count = 0
        self._earliest: list[Stray] = []
        self._latest: list[Stray] = []
        self._sample = np.empty(0)
        self._stride = 1

    def add(self, parsed: Parsed, is_in_order: bool) -> None:
        """Take the next rows. If the file `is_in_order` so far, they need no sorting."""
        times = parsed.time
        order = np.arange(len(times)) if is_in_order else np.argsort(times, kind="stable")
        if not is_in_order or len(self._earliest) <= _MOST_STRAYS:
            earliest = self._rows(parsed, order[: _MOST_STRAYS + 1])
            self._earliest = sorted([*self._earliest, *earliest])[: _MOST_STRAYS + 1]
        latest = self._rows(parsed, order[-_MOST_STRAYS - 1 :])
        self._latest = sorted([*self._latest, *latest])[-_MOST_STRAYS - 1 :]
        self._sample = np.append(self._sample, times[-self._count % self._stride :: self._stride])
        self._count += len(times)
        while len(self._sample) > _SAMPLE_TIMES:
            self._sample = self._sample[::2]
            self._stride *= 2

    @property
    def middle_time(self) -> float | None:
        """A time that is no stray, or None if there is no row to judge."""
        if not self._count:
            return None
        return self._earlier.last if self._earlier else float(np.median(self._sample))

    def found(self, scale: TimeScale) -> list[Stray]:
        """Return the strays in the file's order. The `scale` is that of the middle time."""
        earlier = self._earlier
        count = self._count + (earlier.rows if earlier else 0)
        if count <= _LEAST_OTHERS or not self._count:
            return []
        few = min(max(_MOST_IN_THEIR_PLACE, count // 100), _MOST_STRAYS, count // 5)
        early = [] if earlier else self._earliest[:few]
        late = self._latest[-few:]
        others = _Others(self._times_between(len(early), len(late)), scale)
        while True:  # the usual times grow outwards, for as long as the next row is near
            if late and others.admits(late[0].time):
                late.pop(0)
            elif early and others.admits(early[-1].time):
                early.pop()
            else:
                break
        strays = [*self._unless_activity(early), *self._unless_activity(late)]
        return sorted(strays, key=lambda stray: stray.row)

    def _rows(self, parsed: Parsed, rows: Array) -> list[Stray]:
        columns = zip(
            parsed.time[rows].tolist(), rows.tolist(), parsed.places[rows].tolist(), strict=True
        )
        return [
            Stray(time, self._count + row, f"{parsed.origin} {place}")
            for time, row, place in columns
        ]

    def _times_between(self, early: int, late: int) -> Array:
        """Return a sample of the times, less so many of the earliest and the latest."""
        times = np.empty(0)
        if early + late < self._count:
            inner = [*self._earliest[early:], *self._latest[: len(self._latest) - late]]
            times = np.append(self._sample, [each.time for each in inner])
            first = self._earliest[early].time
            last = self._latest[-late - 1].time
            times = times[(times >= first) & (times <= last)]
        if earlier := self._earlier:
            gaps = min(earlier.rows // _MEAN_GAPS_TO_THE_WIDEST, _SAMPLE_TIMES)
            spread = np.linspace(earlier.first, earlier.last, gaps + 1)
            times = np.append(times, [*spread, earlier.last])
        return np.unique(times)

    def _unless_activity(self, rows: list[Stray]) -> list[Stray]:
        """Several rows that stand together at an end of the file are real."""
        numbers = sorted(each.row for each in rows)
        if len(numbers) <= _MOST_IN_THEIR_PLACE:
            return rows
        are_together = numbers[-1] - numbers[0] < len(numbers)
        is_at_an_end = numbers[0] == 0 or numbers[-1] == self._count - 1
        return [] if are_together and is_at_an_end else rows


class _Others:
    """The times that are not in doubt."""

    def __init__(self, times: Array, scale: TimeScale) -> None:
        self._first = float(times[0])
        self._last = float(times[-1])
        self._distinct = len(times)
        self._widest_gap = float(np.diff(times).max(initial=0))
        self._tick = scale.tick if scale.counts_from_1970(times[-1:]) else None

    def admits(self, time: float) -> bool:
        """Whether this time is near enough. If so, it is one of them from now on."""
        gap = max(time - self._last, self._first - time)
        if gap > self._longest_silence():
            return False
        if gap > 0:
            self._first = min(self._first, time)
            self._last = max(self._last, time)
            self._distinct += 1
            self._widest_gap = max(self._widest_gap, gap)
        return True

    def _longest_silence(self) -> float:
        span = self._last - self._first
        usual = max(_SHARE_OF_SPAN * span, _TIMES_THE_WIDEST_GAP * self._widest_gap)
        is_coarse = self._distinct < _LEAST_DISTINCT
        if not self._tick:
            return np.inf if is_coarse else usual
        least = _LEAST_SILENCE_IF_COARSE if is_coarse else _LEAST_SILENCE
        return max(usual, float(least / self._tick))
