"""When a stream's interactions happened, and the latest of them, in bounded memory.

A *tick* is the unit of the stream's times. The *bulk* of some rows is their number, or more if
their labels are long: it is how many rows of the usual size would take as much memory.
"""

from collections import deque

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions, bulk_of, concatenate, label_bytes, rows_within
from tdn_ray.model.times import NO_TIME_COLUMN, TimeScale

_MOST_SAMPLED_TIMES = 1 << 16
_LATEST_ROWS = 200_000  # as many as a half-life that `defaults.py` chooses may hold
_SMALL_BATCH_BULK = 2_000
_PEAK_RATIO = 3  # a peak has at least this many times the rows of the last stretch


class Activity:
    """Keeps the times of an evenly spaced sample of the interactions, and the latest rows.

    Attributes:
        count: how many interactions there have been.
        scale: what their times mean.
        ends: an array of two times, the first and the last. It is empty until there is a row.
    """

    def __init__(self) -> None:
        self.count = 0
        self.scale = TimeScale()
        self.ends: Array = np.empty(0, np.int64)
        self._sampled_times: Array = np.empty(0, np.int64)
        self._stride = 1  # a row is sampled if its number in the stream is a multiple of this
        self._latest_batches: deque[Interactions] = deque()
        self._latest_bulk = 0

    def add(self, rows: Interactions) -> None:
        if not rows:
            return
        first_time = self.ends[:1] if self.count else rows.time[:1]
        self.ends = np.append(first_time, rows.time[-1])
        self._sample(rows.time)
        self._keep_latest(rows)
        self.count += len(rows)
        self.scale = rows.scale

    def latest(self, most_rows: int = _LATEST_ROWS) -> Interactions:
        """Return the last `most_rows` rows, or fewer if their labels are long."""
        batches: deque[Interactions] = deque()
        bulk = 0
        for batch in reversed(self._latest_batches):
            batches.appendleft(batch)
            bulk += bulk_of(batch)
            if bulk >= most_rows:
                break
        rows = concatenate(batches)
        rows_that_fit = rows_within(most_rows, len(rows), label_bytes(rows))
        return rows[-rows_that_fit:]

    @property
    def has_times(self) -> bool:
        return self.scale != NO_TIME_COLUMN

    @property
    def has_dates(self) -> bool:
        """Whether the last time can be shown as a date."""
        return self.count > 0 and self.scale.counts_from_1970(self.ends[1:])

    @property
    def has_whole_times(self) -> bool:
        return self._sampled_times.dtype.kind == "i"

    @property
    def span(self) -> float:
        """The ticks that the stream lasts, or 0 if it has no times.

        The first thousandth of the rows is left out. The rows are in order of time, so any times
        that are far too early are there.
        """
        if not self.count or not self.has_times:
            return 0
        start = self._sampled_times[len(self._sampled_times) // 1000]
        return float(self.ends[1]) - float(start)

    def peak(self, ticks: float) -> float | None:
        """Return the time at which the busiest stretch ends, among all that are `ticks` long.

        Return None unless that stretch is far busier than the stream's last `ticks`, and ends
        before they begin.
        """
        last_time = self.ends[1]
        times: Array = np.append(self._sampled_times, last_time)
        # Count the sampled rows in the stretch that ends at each time.
        stretch_starts = times.searchsorted(times - ticks, "right")
        rows_in_stretch = np.arange(1, len(times) + 1) - stretch_starts
        busiest = int(rows_in_stretch.argmax())
        is_far_busier = rows_in_stretch[busiest] / max(rows_in_stretch[-1], 1) >= _PEAK_RATIO
        ends_before_last_stretch = times[busiest] + ticks <= times[-1]
        if is_far_busier and ends_before_last_stretch:
            return times[busiest].item()
        return None

    def most_within(self, ticks: float) -> int:
        """Return about how many interactions the busiest stretch of so many ticks has."""
        times = self._sampled_times
        stretch_starts = times.searchsorted(times - float(ticks), "right")
        most_sampled = int((np.arange(1, len(times) + 1) - stretch_starts).max(initial=0))
        return min(most_sampled * self._stride, self.count)

    def _sample(self, times: Array) -> None:
        """Add a new batch's times to the sample, and halve the sample whenever it is too large."""
        # `count` does not include this batch yet, so it is the number of the batch's first row.
        # From there, this many rows lead to the next multiple of the stride.
        first_sampled = -self.count % self._stride
        self._sampled_times = np.append(self._sampled_times, times[first_sampled :: self._stride])
        while len(self._sampled_times) > _MOST_SAMPLED_TIMES:
            self._sampled_times = self._sampled_times[::2]
            self._stride *= 2

    def _keep_latest(self, rows: Interactions) -> None:
        """Keep these rows, and drop the oldest batches that `latest` has no need of."""
        # Small batches are joined, so that `latest` never has many to go through.
        if (
            self._latest_batches
            and bulk_of(self._latest_batches[-1]) + bulk_of(rows) <= _SMALL_BATCH_BULK
        ):
            previous = self._latest_batches.pop()
            self._latest_bulk -= bulk_of(previous)
            rows = concatenate([previous, rows])
        self._latest_batches.append(rows)
        self._latest_bulk += bulk_of(rows)
        # Drop the oldest batch for as long as the others are enough without it.
        while self._latest_bulk - bulk_of(self._latest_batches[0]) >= _LATEST_ROWS:
            self._latest_bulk -= bulk_of(self._latest_batches.popleft())
