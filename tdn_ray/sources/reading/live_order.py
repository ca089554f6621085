"""Putting a live input in time order: doubting leaps, and waiting for late rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    NO_TIME_COLUMN,
    Interactions,
    concatenate,
    in_time_order,
)
from tdn_ray.sources.meaning.disorder import (
    LateRows,
    LeapRule,
    delay_in_ticks,
    judge,
    lateness_cause,
    lateness_remedy,
    leap_cause,
    running_peaks,
)
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.reading.parsing import ParsePass
from tdn_ray.system.notices import InputError


class OrderState(NamedTuple):
    clock: float | None = None  # the latest time that has been accepted
    watermark: float | None = None  # all rows up to it have been given, so an earlier one is late
    held: Interactions = NO_INTERACTIONS  # after the watermark, in time order
    doubted: Interactions = NO_INTERACTIONS  # a leap, and the rows that have come since
    doubted_places: tuple[int, ...] = ()

    @property
    def rows(self) -> Interactions:
        """All that have been read and not given."""
        return in_time_order([self.held, self.doubted]) if self.doubted else self.held


class LiveOrder:
    def __init__(
        self,
        reading: ParsePass,
        options: ReadOptions,
        rule: LeapRule,
        late_rows: LateRows,
        state: OrderState,
    ) -> None:
        self._reading, self._options, self._rule = reading, options, rule
        self._late_rows, self.state = late_rows, state

    def take(self, rows: Interactions, places: Array, is_last: bool) -> Iterator[Interactions]:
        """Yields one batch, of the rows that are ready. After it, an error may be raised."""
        if rows.scale == NO_TIME_COLUMN:
            yield rows
            return
        ready: list[Interactions] = []
        try:
            for accepted, where in self._without_leaps(rows, places, is_last):
                ready.extend(self._released(accepted, where))
        except InputError:
            yield concatenate(ready)
            raise
        if is_last:
            ready.append(self.state.held)
            self.state = self.state._replace(held=NO_INTERACTIONS)
        yield concatenate(ready)

    def _without_leaps(
        self, rows: Interactions, places: Array, is_last: bool
    ) -> Iterator[tuple[Interactions, Array]]:
        reading, state = self._reading, self.state
        rows = concatenate([state.doubted, rows])
        places = np.append(np.array(state.doubted_places, np.int64), places)
        self.state = state._replace(doubted=NO_INTERACTIONS, doubted_places=())
        while rows:
            clock, first = self.state.clock, rows.time[0].item()
            time = first if clock is None else clock
            limit = self._rule.limit(reading.times.scale_near(time), time)
            since = clock if self._rule.doubts_first_row else time
            accepted, is_next_bad = judge(rows.time, since, limit, is_last)
            if accepted:
                where = places[:accepted]
                yield self._accepted(rows[:accepted], where, limit.gap), where
            rows, places = rows[accepted:], places[accepted:]
            if not is_next_bad:
                break
            reading.reject(places[0], leap_cause(rows.time, rows.scale))
            rows, places = rows[1:], places[1:]
        if rows:
            self.state = self.state._replace(doubted=rows, doubted_places=tuple(places.tolist()))

    def _accepted(self, rows: Interactions, places: Array, gap: float) -> Interactions:
        """Only now do their times count as evidence of the unit, and none that is far behind."""
        peaks = running_peaks(rows.time, self.state.clock)
        is_near = peaks - rows.time <= gap
        self._reading.learn_unit(rows.time[is_near], places[is_near])
        self.state = self.state._replace(clock=peaks[-1].item())
        return replace(rows, scale=self._reading.scale)

    def _released(self, rows: Interactions, places: Array) -> Iterator[Interactions]:
        delay = delay_in_ticks(self._options.delay, rows.scale)
        marks = running_peaks(rows.time - delay, self.state.watermark)
        lateness = delay and self._options.lateness

        def cause(row: int) -> str:
            text = lateness_cause(lateness, rows.time[row], marks[row] + delay, rows.scale)
            return self._reading.bad_rows.at(places[row], text)

        for on_time in self._late_rows.on_time(rows, marks, cause, lateness_remedy(lateness)):
            is_stopped = self._late_rows.policy == "error" and len(on_time) < len(rows)
            watermark = marks[len(on_time) if is_stopped else -1].item()
            if delay or self.state.held:
                on_time = in_time_order([self.state.held, on_time])
            due = int(np.searchsorted(on_time.time, watermark, "right"))
            self.state = self.state._replace(watermark=watermark, held=on_time[due:])
            yield on_time[:due]
