"""Putting a live input in time order: doubting leaps, and waiting for late rows.

The stream's *clock* is the latest time that has been accepted. The *watermark* is `--lateness`
behind it: rows up to the watermark are given out, later ones are *held*, and one that comes with an
earlier time is late. A *leap* is a time far ahead of the clock, which is in doubt until later rows
confirm it. A row's *place* is its line or row number, for messages.

Under `--realtime` there is also the *wall clock*, which is the time of day. A row whose time is
ahead of the wall clock is *early*. A *scale* says what the times mean, and its *tick* is their unit
in seconds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from time import time as time_of_day
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate, in_time_order
from tdn_ray.model.times import NO_TIME_COLUMN, TimeScale, time_texts
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stages.disorder import (
    LateRowHandler,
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
    """All that a `LiveOrder` holds. Checkpoints store these fields by name."""

    clock: float | None = None  # the latest time that has been accepted
    watermark: float | None = None  # all rows up to it have been given, so an earlier one is late
    held: Interactions = NO_INTERACTIONS  # after the watermark, in time order
    doubted: Interactions = NO_INTERACTIONS  # a leap, and the rows that have come since
    doubted_places: tuple[int, ...] = ()

    @property
    def rows(self) -> Interactions:
        """All the rows that have been read and not given, in time order."""
        return in_time_order([self.held, self.doubted]) if self.doubted else self.held


@dataclass
class WallClock:
    """The time of day as `--realtime` uses it, in seconds since 1970.

    Attributes:
        last_read: the time that `read` last returned.
        is_stopped: whether `read` keeps returning `last_read`. A resumed run stops the clock, so
            that the rows that it reads again are judged as the earlier run judged them.
        moves_stream: whether the stream's clock follows this one while the input is quiet.
        watermark: the stream's watermark when the input was last idle, in the stream's own unit.
    """

    last_read: float | None = None
    is_stopped: bool = False
    moves_stream: bool = True
    watermark: float | None = None

    def read(self) -> float:
        """Return the time of day, unless the clock is stopped."""
        if not (self.is_stopped and self.last_read):
            self.last_read = time_of_day()
        return self.last_read


class PartitionState(NamedTuple):
    """What is held of one of a topic's partitions."""

    order: OrderState
    waiting: Interactions  # these are in order, and wait for the other partitions to catch up


class Order(ABC):
    """Takes a live input's rows as they come, and gives them out in time order.

    `LiveOrder` says what each method does.
    """

    state: OrderState

    @property
    def partitions(self) -> Mapping[int, PartitionState]:
        """What is held of each partition, if the input is a topic. `state` then has no rows."""
        return {}

    @property
    @abstractmethod
    def timely_count(self) -> int: ...

    @abstractmethod
    def take(self, rows: Interactions, places: Array, is_last: bool) -> Iterator[Interactions]: ...

    def rows_when_idle(self) -> Interactions:
        """Return any rows that are ready now that the input has paused."""
        return NO_INTERACTIONS

    @abstractmethod
    def believe_leap(self) -> Iterator[Interactions]: ...

    @abstractmethod
    def advance(self, seconds: float) -> None: ...

    @abstractmethod
    def pop_due_rows(self) -> Interactions: ...


class _Accepted(NamedTuple):
    """Rows that are no leap, or whose leap has been confirmed."""

    rows: Interactions
    places: Array
    # Whether the last row has a long pause both before and after it. If so, none need be held.
    ends_in_pause: bool


class LiveOrder(Order):
    """Takes rows as they come, and gives them out in time order. It has a wall clock in --realtime.

    Where a late or bad row stops the run, the rows before it must still come out. So the methods
    that can meet one are generators, which yield those rows and then raise.
    """

    def __init__(
        self,
        parse_pass: ParsePass,
        options: ReadOptions,
        leap_rule: LeapRule,
        late_handler: LateRowHandler,
        state: OrderState,
        wall_clock: WallClock | None,
    ) -> None:
        self.state = state
        self._parse_pass = parse_pass
        self._options = options
        self._leap_rule = leap_rule
        self._late_handler = late_handler
        self._wall_clock = wall_clock
        self.not_early_count = 0  # how many rows have come that were not ahead of the wall clock

    @property
    def timely_count(self) -> int:
        """A count that grows with each row that is neither late nor early, under --realtime.

        While it grows, the input may be catching up, so the wall clock must not move the stream's.
        """
        return self.not_early_count - self._late_handler.count

    def take(self, rows: Interactions, places: Array, is_last: bool) -> Iterator[Interactions]:
        """Take the next rows, and yield one batch of all that are ready. An error may follow it.

        `is_last` says that the input ends with these rows, so that nothing is held any longer.
        """
        if self._wall_clock and rows:
            rows, places = self._hold_early(rows, places, self._wall_clock.read())
            self.not_early_count += len(rows)
        if rows.scale == NO_TIME_COLUMN:  # rows with no times are in order as they come
            yield rows
            return
        ready: list[Interactions] = []
        try:
            for accepted in self._without_leaps(rows, places, is_last):
                ready.extend(self._release(accepted.rows, accepted.places))
                if accepted.ends_in_pause:  # the stream is slow, so stop waiting for late rows
                    self.state = self.state._replace(watermark=self.state.clock)
                    ready.append(self.pop_due_rows())
        except InputError:  # the rows before the late or bad one still come out
            yield concatenate(ready)
            raise
        if is_last:
            ready.append(self.state.held)
            self.state = self.state._replace(held=NO_INTERACTIONS)
        yield concatenate(ready)

    def believe_leap(self) -> Iterator[Interactions]:
        """Accept any rows in doubt, and yield those that are then ready. An error may follow.

        This is for an input that has gone quiet under --realtime. No row in doubt is ahead of the
        wall clock, so the time of day confirms the leap.
        """
        rows, places = self._pop_doubted()
        if rows:
            accepted = self._accept(rows, places, gap=math.inf)  # all are evidence of the unit
            yield from self._release(accepted, places)

    def advance(self, seconds: float) -> None:
        """Move the clock and the watermark to a time of day, as a row with that time would.

        `seconds` count from 1970. Nothing moves until the stream has had a row.
        """
        state = self.state
        has_had_row = state.watermark is not None or bool(state.held)
        if not has_had_row:
            return
        scale = self._parse_pass.scale
        now = math.floor(Fraction(seconds) / scale.known_tick())
        watermark = now - delay_in_ticks(self._options.delay, scale)
        # Neither value may go back. One that has not been set yet takes the new value.
        self.state = state._replace(
            clock=max(state.clock or now, now),
            watermark=max(state.watermark or watermark, watermark),
        )

    def pop_due_rows(self) -> Interactions:
        """Remove and return the held rows that the watermark has reached."""
        held = self.state.held
        due_count = int(np.searchsorted(held.time, self.state.watermark or 0, "right"))
        self.state = self.state._replace(held=held[due_count:])
        return held[:due_count]

    def clock_after(self, times: Array) -> float | None:
        """Return where rows with these times would move the clock. There must be some."""
        clock = self.state.clock
        nearby_time = times[0].item() if clock is None else clock
        limit = self._leap_rule.limit(self._parse_pass.scale_near(nearby_time), nearby_time)
        count = judge(times, clock, limit).accepted_count
        return running_peaks(times[:count], clock)[-1].item() if count else clock

    def _pop_doubted(self) -> tuple[Interactions, Array]:
        """Remove and return the rows in doubt, with their places."""
        state = self.state
        self.state = state._replace(doubted=NO_INTERACTIONS, doubted_places=())
        return state.doubted, np.array(state.doubted_places, np.int64)

    def _without_leaps(
        self, new_rows: Interactions, new_places: Array, is_last: bool
    ) -> Iterator[_Accepted]:
        """Judge the rows in doubt and then the new rows. Yield each stretch that is accepted.

        Accepting a stretch moves the stream's clock. A false leap is reported as a bad row. A leap
        that cannot be judged yet is kept in `state.doubted`, with all the rows after it.
        """
        doubted, doubted_places = self._pop_doubted()
        rows = concatenate([doubted, new_rows])
        places = np.append(doubted_places, new_places)
        while rows:
            clock = self.state.clock
            nearby_time = rows.time[0].item() if clock is None else clock
            limit = self._leap_rule.limit(self._parse_pass.scale_near(nearby_time), nearby_time)
            if not self._leap_rule.doubts_first_row:
                clock = nearby_time  # so that a stream's first row is no leap
            verdict = judge(rows.time, clock, limit, has_ended=is_last)
            count = verdict.accepted_count
            if count:
                accepted = self._accept(rows[:count], places[:count], limit.gap)
                yield _Accepted(accepted, places[:count], verdict.ends_in_pause)
            rows = rows[count:]
            places = places[count:]
            if not verdict.is_next_bad:
                break  # either no row is left, or the next is a leap that cannot be judged yet
            self._parse_pass.reject(places[0], leap_cause(rows.time, rows.scale, limit.now))
            rows = rows[1:]
            places = places[1:]
        if rows:
            self.state = self.state._replace(doubted=rows, doubted_places=tuple(places.tolist()))

    def _hold_early(
        self, rows: Interactions, places: Array, now: float
    ) -> tuple[Interactions, Array]:
        """Hold the rows that are ahead of the wall clock, and return the rest with their places.

        A row that is too far ahead to wait for is bad. Early rows never move the stream's clock,
        or else the rows with the right time would be late.
        """
        scale, nearby_time = self._scale_of_dates(rows, places)
        tick = float(scale.known_tick())
        are_early = rows.time > now / tick
        if not are_early.any():
            return rows, places
        longest_wait = self._leap_rule.limit(scale, nearby_time).longest_pause
        # This limit uses the real time of day, since `now` may come from a stopped wall clock.
        are_bad = rows.time > time_of_day() / tick + longest_wait
        for row in np.flatnonzero(are_bad).tolist():
            [text] = time_texts(rows.time[row : row + 1], scale.is_date)
            self._parse_pass.reject(
                places[row],
                f"the time {text} is far ahead of this machine's clock. Check its unit and its "
                "zone: a date that has none is taken as UTC.",
            )
        must_wait = are_early & ~are_bad
        if waiting := rows[must_wait]:
            self._parse_pass.learn_unit(waiting.time, places[must_wait])
            waiting = replace(waiting, scale=self._parse_pass.scale)
            self.state = self.state._replace(held=in_time_order([self.state.held, waiting]))
        return rows[~are_early], places[~are_early]

    def _scale_of_dates(self, rows: Interactions, places: Array) -> tuple[TimeScale, float]:
        """Return the scale of these rows' times, and the typical time that it was inferred from.

        Raises unless the times count from 1970, as they must to be compared with the wall clock.
        """
        time = self.state.clock
        if not time:  # with no clock yet, take the median, which a few bad times do not move
            time = np.sort(rows.time)[(len(rows) - 1) // 2].item()
        scale = rows.scale if rows.scale == NO_TIME_COLUMN else self._parse_pass.scale_near(time)
        if time <= 0 or not scale.counts_from_1970(np.array([time])):
            cause = "--realtime needs times that are dates, or that count from 1970. Leave it out."
            raise InputError(self._parse_pass.bad_rows.at(places[0], cause))
        return scale, time

    def _accept(self, rows: Interactions, places: Array, gap: float) -> Interactions:
        """Move the clock past these rows, and return them with the scale that is known by then.

        Their times also become evidence of the unit of time, now that they are not in doubt. A time
        that is more than `gap` behind the clock is left out of that evidence.
        """
        clocks = running_peaks(rows.time, self.state.clock)  # as of each row
        is_near = clocks - rows.time <= gap
        self._parse_pass.learn_unit(rows.time[is_near], places[is_near])
        self.state = self.state._replace(clock=clocks[-1].item())
        return replace(rows, scale=self._parse_pass.scale)

    def _release(self, rows: Interactions, places: Array) -> Iterator[Interactions]:
        """Move the watermark for accepted rows. Yield the rows up to it, and hold the others.

        If a late row stops the run, the error follows the one batch.
        """
        delay = delay_in_ticks(self._options.delay, rows.scale)
        watermarks = running_peaks(rows.time - delay, self.state.watermark)  # as of each row
        lateness = self._options.lateness if delay else None  # as the user gave it, for messages

        def cause(row: int) -> str:
            before = "the stream's clock" if self._options.realtime else "one before it"
            clock = watermarks[row] + delay
            text = lateness_cause(lateness, rows.time[row], clock, rows.scale, before=before)
            return self._parse_pass.bad_rows.at(places[row], text)

        remedy = lateness_remedy(lateness)
        # This loop runs once. If a late row stops the run, the handler raises after that round.
        for on_time in self._late_handler.on_time(rows, watermarks, cause, remedy):
            stops_at_late_row = self._late_handler.policy == "error" and len(on_time) < len(rows)
            last_row_seen = len(on_time) if stops_at_late_row else len(rows) - 1
            watermark = watermarks[last_row_seen].item()
            if delay or self.state.held:
                in_order = in_time_order([self.state.held, on_time])
            else:  # with no delay, rows that are on time are in order already
                in_order = on_time
            due_count = int(np.searchsorted(in_order.time, watermark, "right"))
            self.state = self.state._replace(watermark=watermark, held=in_order[due_count:])
            yield in_order[:due_count]
