"""When a stream's interactions happened, in bounded memory."""

from collections import deque

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import (
    NO_TIME_COLUMN,
    Interactions,
    TimeScale,
    bulk_of,
    concatenate,
    label_bytes,
    rows_within,
)

_MOST_TIMES = 1 << 16
_LATEST_ROWS = 200_000
_PEAK_RATIO = 3  # of the busiest stretch to the last, before it is worth a mention


class Activity:
    """Keeps the times of an evenly spaced sample of the interactions, and the latest of them."""

    def __init__(self) -> None:
        self.count, self.scale = 0, TimeScale()
        self._times, self._stride = np.empty(0, np.int64), 1
        self.ends = self._times  # the first time and the last
        self._latest: deque[Interactions] = deque()
        self._latest_bulk = 0

    def add(self, rows: Interactions) -> None:
        if not rows:
            return
        self.ends = np.append(self.ends[:1] if self.count else rows.time[:1], rows.time[-1])
        self._times = np.append(self._times, rows.time[-self.count % self._stride :: self._stride])
        self.count, self.scale = self.count + len(rows), rows.scale
        while len(self._times) > _MOST_TIMES:
            self._times, self._stride = self._times[::2], 2 * self._stride
        self._latest.append(rows)
        self._latest_bulk += bulk_of(rows)
        while self._latest_bulk - bulk_of(self._latest[0]) >= _LATEST_ROWS:
            self._latest_bulk -= bulk_of(self._latest.popleft())

    @property
    def latest(self) -> Interactions:
        """The last rows: as many as a fitted half-life may hold, or fewer if labels are long."""
        rows = concatenate(self._latest)
        return rows[-rows_within(_LATEST_ROWS, len(rows), label_bytes(rows)) :]

    @property
    def has_times(self) -> bool:
        return self.scale != NO_TIME_COLUMN

    @property
    def has_dates(self) -> bool:
        return bool(self.count) and self.scale.counts_from_1970(self.ends[1:])

    @property
    def has_whole_times(self) -> bool:
        return self._times.dtype.kind == "i"

    @property
    def span(self) -> float:
        """In ticks. It leaves out the first thousandth of the rows, where stray times end up."""
        if not (self.count and self.has_times):
            return 0
        return float(self.ends[1]) - float(self._times[len(self._times) // 1000])

    def peak(self, ticks: float) -> float | None:
        """Return the end of the busiest stretch of `ticks`, if the last stretch is far quieter."""
        times: Array = np.append(self._times, self.ends[1])
        counts = np.arange(1, len(times) + 1) - times.searchsorted(times - ticks, "right")
        busiest = int(counts.argmax())
        ratio = counts[busiest] / max(counts[-1], 1)
        is_past = ratio >= _PEAK_RATIO and times[busiest] + ticks <= times[-1]
        return times[busiest].item() if is_past else None
