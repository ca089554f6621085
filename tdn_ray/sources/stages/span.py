"""The span of time that `--since` and `--until` keep."""

import math
from fractions import Fraction
from typing import Any

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.times import TimeScale
from tdn_ray.sources.stages.stage import Stage
from tdn_ray.sources.values.instants import Instant, parse_instant
from tdn_ray.system.notices import InputError, log


class TimeSpan:
    """The times with since <= time < until."""

    def __init__(self, since: object, until: object) -> None:
        self._since = None if since is None else parse_instant(since, "--since")
        self._until = None if until is None else parse_instant(until, "--until")
        self.is_whole = since is None and until is None

    def holds(self, times: Array, scale: TimeScale) -> Array:
        """Return for each time whether it is in the span."""
        since = _bound(self._since, times, scale, default=-FOREVER)
        return (times >= since) & ~self.are_past(times, scale)

    def are_past(self, times: Array, scale: TimeScale) -> Array:
        """Return for each time whether it is at or after the span's end."""
        return times >= _bound(self._until, times, scale, default=FOREVER)


class WithinSpan(Stage[bool]):
    """Keeps the rows in a span. The first row past its end ends the stream."""

    def __init__(self, upstream: Stage[Any], span: TimeSpan, has_rows: bool) -> None:
        """Filter `upstream`. If an earlier run `has_rows`, an empty span gets no warning."""
        self._upstream = upstream
        self._span = span
        self._has_rows = has_rows
        self._has_ended = False

    def next_batch(self) -> Interactions | None:
        while not self._has_ended:
            rows = self._upstream.next_batch()
            if rows is None:
                break
            if not rows:  # a live input has nothing for now
                return rows
            # The rows are in time order, so the last one shows whether the span is over.
            self._has_ended = bool(self._span.are_past(rows.time, rows.scale)[-1])
            are_in_span = self._span.holds(rows.time, rows.scale)
            if are_in_span.any():
                self._has_rows = True
                return rows if are_in_span.all() else rows[are_in_span]
        if not self._has_rows:
            log.warning("No row lies between --since and --until. See `inspect` for the time span.")
        return None

    def snapshot(self) -> bool:
        """Return whether any row has been in the span."""
        return self._has_rows


def _bound(instant: Instant | None, times: Array, scale: TimeScale, default: int) -> float:
    """Return one end of a span, as a number to compare with these times.

    An end that was not given is the `default`. If the times are integers then so is the result,
    since a float would lose their nanoseconds.
    """
    if instant is None:
        return default
    is_date = instant.since_zero.is_duration  # a date is kept as a duration since 1970
    if is_date and scale.tick and not scale.counts_from_1970(times.max(keepdims=True)):
        raise InputError(f"{instant.option} is a date, and the times are not. Give a number.")
    ticks = max(Fraction(-FOREVER), min(instant.in_ticks(scale), Fraction(FOREVER)))
    return math.ceil(ticks) if times.dtype.kind == "i" else float(ticks)
