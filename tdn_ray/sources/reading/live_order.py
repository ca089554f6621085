"""Putting a live input in time order: doubting leaps, and waiting for late rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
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
        if self._options.realtime and rows and self.state.clock is None:
            self._check_dates(rows, places)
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

    def vouch_for(self, seconds: float) -> Iterator[Interactions]:
        """The wall clock, at so many seconds since 1970, settles any leap. As `take` otherwise."""
        rows, places = self.state.doubted, self.state.doubted_places
        if not rows:
            return
        scale = self._reading.times.scale_near(first := rows.time[0].item())
        now = seconds / float(scale.known_tick())
        is_near = rows.time <= now + self._rule.limit(scale, first).gap
        for row in np.flatnonzero(~is_near).tolist():
            self._reading.reject(places[row], leap_cause(rows.time[row:], rows.scale))
        rows, kept = rows[is_near], np.array(places, np.int64)[is_near]
        self.state = self.state._replace(doubted=NO_INTERACTIONS, doubted_places=())
        if rows:
            yield from self._released(self._accepted(rows, kept, math.inf), kept)

    def advance(self, seconds: float) -> None:
        """Move the watermark as a row at that time would. Until one has come, it stays unset."""
        clock, watermark, *_ = self.state
        if clock is not None and watermark is not None:
            scale = self._reading.scale
            now = math.floor(Fraction(seconds) / scale.known_tick())
            watermark = max(watermark, now - delay_in_ticks(self._options.delay, scale))
            self.state = self.state._replace(clock=max(clock, now), watermark=watermark)

    def due_rows(self) -> Interactions:
        """Give up those that are held, and no longer need be."""
        held = self.state.held
        due = int(np.searchsorted(held.time, self.state.watermark or 0, "right"))
        self.state = self.state._replace(held=held[due:])
        return held[:due]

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

    def _check_dates(self, rows: Interactions, places: Array) -> None:
        """By their middle time, which is safe from a few bad ones."""
        middle = np.sort(rows.time)[len(rows) // 2 :][:1]
        scale = (
            rows.scale
            if rows.scale == NO_TIME_COLUMN
            else self._reading.times.scale_near(middle[0].item())
        )
        if not scale.counts_from_1970(middle):
            cause = "--realtime needs times that are dates, or that count from 1970. Leave it out."
            raise InputError(self._reading.bad_rows.at(places[0], cause))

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
            before = "the stream's clock" if self._options.realtime else "one before it"
            text = lateness_cause(
                lateness, rows.time[row], marks[row] + delay, rows.scale, before=before
            )
            return self._reading.bad_rows.at(places[row], text)

        for on_time in self._late_rows.on_time(rows, marks, cause, lateness_remedy(lateness)):
            is_stopped = self._late_rows.policy == "error" and len(on_time) < len(rows)
            watermark = marks[len(on_time) if is_stopped else -1].item()
            if delay or self.state.held:
                on_time = in_time_order([self.state.held, on_time])
            due = int(np.searchsorted(on_time.time, watermark, "right"))
            self.state = self.state._replace(watermark=watermark, held=on_time[due:])
            yield on_time[:due]
