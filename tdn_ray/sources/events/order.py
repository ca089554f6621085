"""Events that a program gives one at a time, waiting in time order until their step is complete.

This is the order of a live input, kept with no array until a step is due: an event costs about a
microsecond.

The *clock* is the latest time that has been accepted, and the *watermark* is the lateness behind
it. Events up to the watermark are *ready*, later ones are *held*, and one that comes with an
earlier time is late. A *leap* is a time far ahead of the clock, which is in doubt until later
events confirm it. A *routine* event is neither late nor a leap. An event is an *interaction* unless
its source is its target. A *scale* says what the times mean, such as their unit.
"""

import heapq
import math
from dataclasses import asdict
from typing import Any, Final, TypeAlias

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.labels import Label
from tdn_ray.model.times import TimeScale
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.events.values import scale_of
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.stages.disorder import (
    LateRowHandler,
    LeapLimit,
    LeapRule,
    delay_in_ticks,
    is_silence,
    lateness_cause,
    lateness_remedy,
    leap_cause,
)
from tdn_ray.system.notices import InputError

# An event is its time, number, source, target, lifetime, chance and groups. It is a plain tuple,
# since making a named one would be a call for each event. Its number keeps equal times in order.
Event: TypeAlias = tuple[float, int, Label, Label, int, float | None, str | None]
# The same without its time and number
EventParts: TypeAlias = tuple[Label, Label, int, float | None, str | None]
_TIME: Final = 0  # its index in an event


class EventOrder:
    """Puts events in time order, and deals with those that are late or leap far ahead.

    Only `add_if_routine` and `skip` may be called without signals being deferred.
    """

    def __init__(self, settings: Settings, options: EventOptions) -> None:
        self.options = options
        self.bad_rows = BadRows("", skip=options.skip_bad_rows)
        self._late_handler = LateRowHandler(options.late)
        self._leap_rule = LeapRule.from_options(options, settings)
        self._doubts_leaps = options.skip_bad_rows or not options.literal
        # Whether the stream's first event is in doubt until a later one confirms it.
        self.doubts_first = self._doubts_leaps and self._leap_rule.doubts_first_row

        # `use_scale` sets these, once an event has shown what the times mean.
        self.scale = TimeScale()
        self._delay = 0.0  # the lateness, in the stream's unit
        self._limit = LeapLimit(gap=math.inf)

        self.count = 0  # how many events were taken, including those that were then left out
        self.has_news = False  # whether anything has come since `finish`
        self.allows_routine = False  # whether `add_if_routine` may take anything
        self.clock = -math.inf
        self.watermark = -math.inf
        self.reached = -math.inf  # the latest time of an interaction, or given to `advance`
        self.ready: list[Event] = []  # in time order
        self._held: list[Event] = []  # a heap
        self._doubted: list[Event] = []  # a leap, and the events that have come since
        # Why each event was left out that was still in doubt when its call of `add` returned.
        self._refusals: list[str] = []

    def __len__(self) -> int:
        return len(self.ready) + len(self._held) + len(self._doubted)

    @property
    def has_clock(self) -> bool:
        return self.clock > -math.inf

    @property
    def nearby_time(self) -> float:
        """The clock, or while there is none, the time of any first event that is in doubt."""
        if self._doubted and not self.has_clock:
            return self._doubted[0][_TIME]
        return self.clock

    def use_scale(self, scale: TimeScale, time: float) -> None:
        """Work out the delay and the limit on leaps, for a stream that is near this time."""
        self._delay = delay_in_ticks(self.options.delay, scale)
        self.scale = scale
        if self._doubts_leaps and scale.tick:
            self._limit = self._leap_rule.limit(scale, time)

    def is_leap(self, time: float) -> bool:
        """Return whether an event at this time would be in doubt."""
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
        """Take an event as `add` would, if it is routine. Return whether it was taken.

        Until the event is in `ready` or `_held`, this is a straight run (see `system/signals.py`):
        it has no call and no loop, so no signal handler can come in between. That is why it uses
        `if` in place of `max`, and repeats what `_accept` does.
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
        if is_interaction and not self._delay:  # nothing is ever held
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
        """Take an event, whether routine or not. If this raises, the event has not been taken."""
        if time < self.watermark and self._late_handler.policy == "error":
            self._note_late(time)  # which raises
        # `_limit.now` comes from an earlier time of day, so it is only a first, cheap test.
        if time > self._limit.now and self._is_in_the_future(time):
            cause = leap_cause(np.array([time]), self.scale, self._limit.now)
            if not self.options.skip_bad_rows:
                raise InputError(f"In add(): {cause}")
            self.skip(InputError(cause))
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
        """Raise if some earlier events have just been found bad, and have been left out.

        `about_this_call` is a sentence for the message. It says what became of the current call.
        """
        if refusals := self._refusals:
            self._refusals = []
            raise InputError(
                f"An earlier event is left out: {refusals[0]} {about_this_call} To have such "
                "events logged instead, make the tracker with skip_bad_rows."
            )

    def advance(self, time: float) -> None:
        """Move the clock to this time. The program vouches for it, so it settles any leap."""
        while self._doubted:
            event = self._doubted.pop(0)
            is_still_far_ahead = event[_TIME] > max(time, self.clock) + self._limit.gap
            if is_still_far_ahead:
                self._reject_leap(event)
            else:
                self._accept(event)
        self.clock = max(self.clock, time)
        self.reached = max(self.reached, time)
        self.release(time - self._delay)
        self.has_news = True

    def finish(self) -> None:
        """Make every event ready, as at the end of a stream."""
        self.has_news = False  # so that no step is completed that has no event
        self.settle_doubts(has_ended=True)
        self.release(self.clock)

    def release(self, watermark: float) -> None:
        """Raise the watermark to this, and make the events up to it ready."""
        self.watermark = max(self.watermark, watermark)
        self.release_held()

    def release_held(self) -> None:
        """Make the held events ready, up to the watermark. An interrupt may leave some behind."""
        held = self._held
        # A signal handler may run as the loop goes round, and may change `held`. A condition on
        # the `while` would be tested before that handler ran, so the test is inside the loop.
        while True:
            # Each round is a straight run: its only call comes last. So it uses += for `append`.
            if not held or held[0][0] > self.watermark:  # the earliest event's time
                return
            self.ready += [held[0]]
            heapq.heappop(held)

    def stored(self) -> dict[str, Any]:
        """Return a copy of the state for a snapshot. Later events do not change it."""
        return {
            "count": self.count,
            "clock": self.clock,
            "watermark": self.watermark,
            "reached": self.reached,
            "ready": list(self.ready),
            "held": list(self._held),
            "doubted": list(self._doubted),
            "options": asdict(self.options),
        }

    def restore(self, stored: dict[str, Any]) -> None:
        """Take back what `stored` gave. In a file, each event has become a list."""
        self.count = stored["count"]
        self.clock = stored["clock"]
        self.watermark = stored["watermark"]
        self.reached = stored["reached"]
        self.ready = list(map(tuple, stored["ready"]))
        self._held = list(map(tuple, stored["held"]))
        self._doubted = list(map(tuple, stored["doubted"]))

    def _accept(self, event: Event) -> None:
        """Take an event that is not in doubt. If it is late, the --late policy applies."""
        time, _, source, target, _, _, _ = event
        if time < self.watermark:
            if self._late_handler.policy == "error":
                # `add` refuses a late event at once, so this one has been waiting in doubt.
                self._leave_out(self._lateness_cause(time))
                return
            self._note_late(time)
            if self._late_handler.policy == "drop":
                return
            time = self.watermark  # the policy is "now": the event gets the earliest time allowed
            event = (time, *event[1:])
        if time > self.clock:
            self.clock = time
        if source != target:  # a self-loop only moves the watermark, as in a live input
            if time > self.reached:
                self.reached = time
            if not self._delay:  # with no lateness to wait for, the event is ready at once
                self.ready.append(event)
                self.watermark = time
                return
            heapq.heappush(self._held, event)
        self.release(time - self._delay)

    def _note_late(self, time: float) -> None:
        """Count a late event, or raise if that is the policy."""
        if self._late_handler.count:  # only the first has a notice, and wording one is slow
            self._late_handler.count += 1
            return
        remedy = lateness_remedy(self._delay, "event")
        self._late_handler.note(1, f"In add(): {self._lateness_cause(time)}", remedy)

    def _lateness_cause(self, time: float) -> str:
        lateness = self.options.lateness if self._delay else None
        clock = self.watermark + self._delay
        return lateness_cause(lateness, time, clock, self.scale, noun="event")

    def settle_doubts(self, has_ended: bool) -> None:
        """Accept or reject the events in doubt, in turn, until one cannot be judged yet.

        A leap is judged by the events after it. `has_ended` says that no more will come.
        """
        doubted = self._doubted
        while doubted:
            time, *following = (event[_TIME] for event in doubted)
            is_real: bool | None = True  # an event that is no leap was only waiting behind one
            if self.is_leap(time):
                is_real = is_silence(self.clock, time, following, self._limit, has_ended)
            if is_real is None:  # it takes more events to tell
                return
            if not is_real:
                self._reject_leap(doubted.pop(0))
                continue
            is_slow_stream = self._limit.is_slow_pace(self.clock, time, following)
            self._accept(doubted.pop(0))
            if is_slow_stream:  # the next event is far later, so this one need not be held
                self.release(time)

    def _is_in_the_future(self, time: float) -> bool:
        """Bring the limit on leaps up to the time of day, and return whether `time` leaps past it.

        A stream whose clock is already ahead of the time of day is not held to that limit.
        """
        if not self.has_clock:
            return False
        self._limit = self._leap_rule.limit(self.scale, self.clock)
        if self.clock > self._limit.now:
            self._limit = self._limit._replace(now=math.inf)
        return bool(self._limit.passes_wall_clock(self.clock, time))

    def _leave_out(self, cause: str) -> None:
        """Log why an earlier event is left out, or keep that for `raise_any_refusal`."""
        if self.options.skip_bad_rows:
            self.bad_rows.reject(f"an event: {cause}")
        else:
            self._refusals.append(cause)

    def _reject_leap(self, event: Event) -> None:
        """Leave out a false leap. If it was the first event, take the scale from the next one."""
        self._leave_out(leap_cause(np.array([event[_TIME]]), self.scale))
        if self._doubted and not self.has_clock:  # the unit was inferred from the rejected event
            time = self.nearby_time
            scale = scale_of(time, self.scale.is_date, self.options.time_unit)
            self.use_scale(scale, time)
