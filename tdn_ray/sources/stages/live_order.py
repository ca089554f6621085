"""Putting a live input in time order: doubting leaps, and waiting for late rows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from time import time as time_of_day
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    NO_TIME_COLUMN,
    Interactions,
    TimeScale,
    concatenate,
    in_time_order,
    time_texts,
)
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stages.disorder import (
    LateRows,
    LeapRule,
    delay_in_ticks,
    judge,
    lateness_cause,
    lateness_remedy,
    leap_cause,
    running_peaks,
)
from tdn_ray.sources.stages.parsing import ParsePass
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


@dataclass
class WallClock:
    """The time of day as `--realtime` uses it, in seconds since 1970."""

    last_read: float | None = None
    is_stopped: bool = False  # at `last_read`, so that an earlier run's rows are judged alike
    moves_stream: bool = True
    watermark: float | None = None  # when the input was last idle. All earlier rows were given.

    def read(self) -> float:
        if not (self.is_stopped and self.last_read):
            self.last_read = time_of_day()
        return self.last_read


class LiveOrder:
    def __init__(
        self,
        reading: ParsePass,
        options: ReadOptions,
        rule: LeapRule,
        late_rows: LateRows,
        state: OrderState,
        wall_clock: WallClock | None,
    ) -> None:
        self._reading, self._options, self._rule = reading, options, rule
        self._late_rows, self.state, self._wall_clock = late_rows, state, wall_clock
        self._past_rows = 0  # that were not ahead of the wall clock

    @property
    def timely_rows(self) -> int:
        """It grows with the rows that could be a backlog's: those neither late nor early."""
        return self._past_rows - self._late_rows.count

    def take(self, rows: Interactions, places: Array, is_last: bool) -> Iterator[Interactions]:
        """Yields one batch, of the rows that are ready. After it, an error may be raised."""
        if self._wall_clock and rows:
            rows, places = self._hold_early(rows, places, self._wall_clock.read())
            self._past_rows += len(rows)
        if rows.scale == NO_TIME_COLUMN:
            yield rows
            return
        ready: list[Interactions] = []
        try:
            for accepted, where, ends_in_pause in self._without_leaps(rows, places, is_last):
                ready.extend(self._released(accepted, where))
                if ends_in_pause:
                    self.state = self.state._replace(watermark=self.state.clock)
                    ready.append(self.due_rows())
        except InputError:
            yield concatenate(ready)
            raise
        if is_last:
            ready.append(self.state.held)
            self.state = self.state._replace(held=NO_INTERACTIONS)
        yield concatenate(ready)

    def believe_leap(self) -> Iterator[Interactions]:
        """No row in doubt is ahead of the wall clock, so a silence settles it. As `take` does."""
        rows, places = self.state.doubted, np.array(self.state.doubted_places, np.int64)
        self.state = self.state._replace(doubted=NO_INTERACTIONS, doubted_places=())
        if rows:
            yield from self._released(self._accepted(rows, places, math.inf), places)

    def advance(self, seconds: float) -> None:
        """Move the watermark as a row at that time would. Until one has come, it stays unset."""
        clock, watermark, held, *_ = self.state
        if held or watermark is not None:
            scale = self._reading.scale
            now = math.floor(Fraction(seconds) / scale.known_tick())
            mark = now - delay_in_ticks(self._options.delay, scale)
            self.state = self.state._replace(
                clock=max(clock or now, now), watermark=max(watermark or mark, mark)
            )

    def due_rows(self) -> Interactions:
        """Give up those that are held, and no longer need be."""
        held = self.state.held
        due = int(np.searchsorted(held.time, self.state.watermark or 0, "right"))
        self.state = self.state._replace(held=held[due:])
        return held[:due]

    def _without_leaps(
        self, rows: Interactions, places: Array, is_last: bool
    ) -> Iterator[tuple[Interactions, Array, bool]]:
        """Yield the accepted rows with their places, and whether they end in a pause."""
        reading, state = self._reading, self.state
        rows = concatenate([state.doubted, rows])
        places = np.append(np.array(state.doubted_places, np.int64), places)
        self.state = state._replace(doubted=NO_INTERACTIONS, doubted_places=())
        while rows:
            clock, first = self.state.clock, rows.time[0].item()
            time = first if clock is None else clock
            limit = self._rule.limit(reading.scale_near(time), time)
            since = clock if self._rule.doubts_first_row else time
            accepted, is_next_bad, ends_in_pause = judge(rows.time, since, limit, is_last)
            if accepted:
                where = places[:accepted]
                yield self._accepted(rows[:accepted], where, limit.gap), where, ends_in_pause
            rows, places = rows[accepted:], places[accepted:]
            if not is_next_bad:
                break
            reading.reject(places[0], leap_cause(rows.time, rows.scale, limit.now))
            rows, places = rows[1:], places[1:]
        if rows:
            self.state = self.state._replace(doubted=rows, doubted_places=tuple(places.tolist()))

    def _hold_early(
        self, rows: Interactions, places: Array, now: float
    ) -> tuple[Interactions, Array]:
        """Rows that are ahead of the wall clock wait for their time, or are bad. Returns the rest.

        They never move the stream's clock, or else the rows with the right time would be late.
        """
        scale, time = self._scale_of_dates(rows, places)
        tick = float(scale.known_tick())
        if not (are_early := rows.time > now / tick).any():
            return rows, places
        longest_wait = self._rule.limit(scale, time).longest_pause
        are_bad = rows.time > time_of_day() / tick + longest_wait
        for row in np.flatnonzero(are_bad).tolist():
            [text] = time_texts(rows.time[row : row + 1], scale.is_date)
            self._reading.reject(
                places[row],
                f"the time {text} is far ahead of this machine's clock. Check its unit and its "
                "zone: a date that has none is taken as UTC.",
            )
        if early := rows[are_early & ~are_bad]:
            self._reading.learn_unit(early.time, places[are_early & ~are_bad])
            held = in_time_order([self.state.held, replace(early, scale=self._reading.scale)])
            self.state = self.state._replace(held=held)
        return rows[~are_early], places[~are_early]

    def _scale_of_dates(self, rows: Interactions, places: Array) -> tuple[TimeScale, float]:
        """With the time that shows it. At first that is the middle one, which is seldom bad."""
        time = self.state.clock or np.sort(rows.time)[(len(rows) - 1) // 2].item()
        scale = rows.scale if rows.scale == NO_TIME_COLUMN else self._reading.scale_near(time)
        if time <= 0 or not scale.counts_from_1970(np.array([time])):
            cause = "--realtime needs times that are dates, or that count from 1970. Leave it out."
            raise InputError(self._reading.bad_rows.at(places[0], cause))
        return scale, time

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
