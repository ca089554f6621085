"""Events that a program gives one at a time, waiting in time order until their step is complete.

This is the order of a live input, kept with no array until a step is due: an event costs about a
microsecond.
"""

import heapq
import math
from copy import copy
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import TimeScale
from tdn_ray.model.labels import Label
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.events.values import scale_of
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.stages.disorder import (
    LateRows,
    LeapLimit,
    LeapRule,
    delay_in_ticks,
    is_silence,
    lateness_cause,
    lateness_remedy,
    leap_cause,
)
from tdn_ray.system.notices import InputError

# time, number, source, target, lifetime, chance, groups
Event: TypeAlias = tuple[float, int, Label, Label, int, float | None, str | None]
# The same without its time and number
EventParts: TypeAlias = tuple[Label, Label, int, float | None, str | None]
_STORED = ("count", "clock", "watermark", "reached", "ready", "_held", "_doubted")


class EventOrder:
    """Puts events in time order, and deals with those that are late or leap far ahead.

    Only `add_if_routine` and `skip` may be called without signals being deferred.
    """

    def __init__(self, settings: Settings, options: EventOptions) -> None:
        self.options, self._rule = options, LeapRule.from_options(options, settings)
        self.bad_rows, self._late_rows = BadRows("", options.skip_bad_rows), LateRows(options.late)
        self.count = 0  # the events taken, with those that were then left out
        self.has_news = False  # since `finish`, which completes no step that has no event
        self.allows_routine = False  # whether `add_if_routine` may take anything
        self.clock = -math.inf  # the latest time accepted
        self.watermark = -math.inf  # an event before it is late
        self.reached = -math.inf  # the latest time of an interaction, or given to `advance`
        self.ready: list[Event] = []  # up to the watermark, in time order
        self._held: list[Event] = []  # after it, as a heap
        self._doubted: list[Event] = []  # a leap, and those that have come since
        self.scale, self._delay, self._limit = TimeScale(), 0.0, LeapLimit(math.inf)
        self._doubts_leaps = options.skip_bad_rows or not options.literal
        self.doubts_first = self._doubts_leaps and self._rule.doubts_first_row
        self._refusals: list[str] = []  # of events that were in doubt when their calls returned

    def __len__(self) -> int:
        return len(self.ready) + len(self._held) + len(self._doubted)

    @property
    def has_clock(self) -> bool:
        return self.clock > -math.inf

    @property
    def nearby_time(self) -> float:
        return self._doubted[0][0] if self._doubted and not self.has_clock else self.clock

    def use_scale(self, scale: TimeScale, time: float) -> None:
        self.scale, self._delay = scale, delay_in_ticks(self.options.delay, scale)
        if self._doubts_leaps and scale.tick:
            self._limit = self._rule.limit(scale, time)

    def is_leap(self, time: float) -> bool:
        return time - self.clock > self._limit.gap and (self.has_clock or self.doubts_first)

    def add_if_routine(
        self,
        time: float,
        source: Label,
        target: Label,
        lifetime: int,
        chance: float | None,
        groups: str | None,
    ) -> bool:
        """Do what `add` would with an event that is neither late nor a leap. False for any other.

        It is a straight run (see `system/signals.py`) until the event is in `ready` or `_held`.
        """
        if not self.allows_routine or self._doubted:
            return False
        if time < self.watermark or time - self.clock > self._limit.gap or time > self._limit.now:
            return False
        event = time, self.count, source, target, lifetime, chance, groups
        self.count += 1
        self.has_news = True
        if time > self.clock:
            self.clock = time
        is_interaction = source != target
        if is_interaction and time > self.reached:
            self.reached = time
        if is_interaction and not self._delay:
            self.watermark = time
            self.ready.append(event)
            return True
        if time - self._delay > self.watermark:
            self.watermark = time - self._delay
        if is_interaction:
            heapq.heappush(self._held, event)
        self.release_held()
        return True

    def add(self, time: float, parts: EventParts) -> None:
        """Take any event. If it raises, nothing has changed."""
        if time < self.watermark and self._late_rows.policy == "error":
            self._note_late(time)
        if time > self._limit.now and self._is_in_the_future(time):
            error = InputError(leap_cause(np.array([time]), self.scale, self._limit.now))
            if not self.options.skip_bad_rows:
                raise InputError(f"In add(): {error}")
            self.skip(error)
            return
        event = time, self.count, *parts
        self.has_news = True
        self.count += 1
        if self._doubted or self.is_leap(time):
            self._doubted.append(event)
            self.settle_doubts(has_ended=False)
        else:
            self._accept(event)

    def skip(self, error: InputError) -> None:
        """Count a bad event, which is left out."""
        self.bad_rows.reject(f"an event: {error}")
        self.count += 1

    def raise_any_refusal(self, about_this_call: str) -> None:
        """Report the earlier events that have just been found bad, and have been left out."""
        if refusals := self._refusals:
            self._refusals = []
            raise InputError(
                f"An earlier event is left out: {refusals[0]} {about_this_call} To have such "
                "events logged instead, make the tracker with skip_bad_rows."
            )

    def advance(self, time: float) -> None:
        """The program vouches for this time, so it settles any leap."""
        while self._doubted:
            event = self._doubted.pop(0)
            if event[0] > max(time, self.clock) + self._limit.gap:
                self._reject(event)
            else:
                self._accept(event)
        self.clock, self.reached = max(self.clock, time), max(self.reached, time)
        self.release(time - self._delay)
        self.has_news = True

    def finish(self) -> None:
        self.has_news = False
        self.settle_doubts(has_ended=True)
        self.release(self.clock)

    def release(self, watermark: float) -> None:
        self.watermark = max(self.watermark, watermark)
        self.release_held()

    def release_held(self) -> None:
        """Make the held events ready, up to the watermark. An interrupt may leave some behind."""
        held = self._held
        while True:  # a condition here would be tested before a handler's turn, not after it
            # Each round is a straight run.
            if not held or held[0][0] > self.watermark:
                return
            self.ready += [held[0]]
            heapq.heappop(held)

    def stored(self) -> dict[str, Any]:
        """A copy of its state, which later events do not change."""
        state = {name.lstrip("_"): copy(getattr(self, name)) for name in _STORED}
        return state | {"options": asdict(self.options)}

    def restore(self, stored: dict[str, Any]) -> None:
        for name in _STORED:
            value = stored[name.lstrip("_")]
            setattr(self, name, list(map(tuple, value)) if isinstance(value, list) else value)

    def _accept(self, event: Event) -> None:
        time = event[0]
        if time < self.watermark:
            if self._late_rows.policy == "error":  # it was in doubt, and its call has returned
                self._leave_out(self._lateness_cause(time))
                return
            self._note_late(time)
            if self._late_rows.policy == "drop":
                return
            time = self.watermark
            event = (time, *event[1:])
        if time > self.clock:
            self.clock = time
        if event[2] != event[3]:  # a self-loop moves the watermark, as in a live input
            if time > self.reached:
                self.reached = time
            if not self._delay:
                self.ready.append(event)
                self.watermark = time
                return
            heapq.heappush(self._held, event)
        self.release(time - self._delay)

    def _note_late(self, time: float) -> None:
        if self._late_rows.count:  # only the first has a notice, and wording one is slow
            self._late_rows.count += 1
            return
        remedy = lateness_remedy(self._delay, "event")
        self._late_rows.note(1, f"In add(): {self._lateness_cause(time)}", remedy)

    def _lateness_cause(self, time: float) -> str:
        lateness, clock = self._delay and self.options.lateness, self.watermark + self._delay
        return lateness_cause(lateness, time, clock, self.scale, "event")

    def settle_doubts(self, has_ended: bool) -> None:
        while doubted := self._doubted:
            time, *following = (event[0] for event in doubted)
            is_real = not self.is_leap(time) or is_silence(
                self.clock, time, following, self._limit, has_ended
            )
            if is_real is None:
                return
            is_slow = self._limit.is_slow_pace(self.clock, time, following)
            if not is_real:
                self._reject(doubted.pop(0))
                continue
            self._accept(doubted.pop(0))
            if is_slow:
                self.release(time)

    def _is_in_the_future(self, time: float) -> bool:
        """Read the wall clock anew. A stream that is ahead of it already is not held to it."""
        if not self.has_clock:
            return False
        self._limit = self._rule.limit(self.scale, self.clock)
        if self.clock > self._limit.now:
            self._limit = self._limit._replace(now=math.inf)
        return bool(self._limit.passes_wall_clock(self.clock, time))

    def _leave_out(self, cause: str) -> None:
        if self.options.skip_bad_rows:
            self.bad_rows.reject(f"an event: {cause}")
        else:
            self._refusals.append(cause)

    def _reject(self, event: Event) -> None:
        self._leave_out(leap_cause(np.array(event[:1]), self.scale))
        if self._doubted and not self.has_clock:  # the unit was taken from that event
            time = self.nearby_time
            self.use_scale(scale_of(time, self.scale.is_date, self.options.time_unit), time)
