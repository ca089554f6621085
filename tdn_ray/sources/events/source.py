"""The source behind `Tracker.add` and `advance`: it checks events, and gives them step by step.

Steps are either counted, with `batch` events each, or they are *slices* of time. The *open* slice
is the first that is not complete yet. A *routine* event is one that is neither a stream's first,
nor late, nor a leap far ahead. `EventOrder` holds the events until their steps are complete.

The *scale* says what the times mean, and *ticks* are a time as a number in the scale's unit. An
event that comes with a time before the *watermark* is late. The events up to it are *ready*.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Final, Self, TypeAlias

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.chances import as_chance
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.group_names import as_groups, not_grouped
from tdn_ray.model.interactions import Interactions, interactions_from_lists
from tdn_ray.model.lifetimes import as_lifetime
from tdn_ray.model.times import TimeScale, decode_scale, encode_scale
from tdn_ray.sources.events.order import Event, EventOrder, EventParts
from tdn_ray.sources.events.values import as_ticks, scale_of, start_of_next_unit
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.source import END, Batch, Source
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.sources.values.labels import LabelRule, quick_labeller
from tdn_ray.system.notices import InputError, TdnRayError

_MOST_ANSWERS = 10_000_000  # from one call
_MOST_STEPS = 2**52  # beyond this, floats cannot tell one step from the next
_ROUNDING_ULPS = 8  # the error allowed in a time that is a float, in units of its last place
_NOBODY = 0  # stands for both ends of an event that lacks one
_TIME: Final = 0  # the place of the time in an `Event`

# A batch with at most this many events and steps is small. It is quicker to play step by step.
FEW_EVENTS = 16
_FEW_STEPS = 8
# Switching from batches to small steps takes a while, so it waits for this many in succession.
_SMALL_BATCHES_TO_SWITCH = 4

SmallStep: TypeAlias = tuple[float, list[Event]]  # its time and its events
# source, target, time, lifetime, chance and group, as the program gave them
GivenEvent: TypeAlias = tuple[Any, Any, Any, Any, Any, Any]


class EventSource(Source):
    """Takes a program's events one at a time, and gives them in batches of whole steps.

    Each event is checked when it is given, so that no session can refuse a batch from here. A
    refusal changes nothing, unless it is of an earlier event that has turned out to be bad.
    Of the methods that change the source, only `add` may be called without signals being deferred.
    """

    def __init__(self, settings: Settings, options: EventOptions) -> None:
        self._settings = settings
        self.options = options
        self._order = EventOrder(settings, options)

        # How the parts of an event are read.
        self.label_rule = LabelRule.from_options(options)
        self._label_of = quick_labeller(self.label_rule)
        self._needs_lifetimes = settings.parsed_lifetime.is_from_rows
        self._chance_rule = settings.measure.chance
        self._needs_chances = isinstance(self._chance_rule, str | Mapping)
        self._groups_of: Callable[[object], str] | None = None
        if settings.is_grouped:
            self._groups_of = partial(as_groups, separator=options.group_separator)

        # What times mean. All but the slices wait for the first time to show the scale.
        width = settings.step_width
        self._slices = TimeSlices(width, settings.origin) if width else None
        self._scale: TimeScale | None = None
        self._is_scale_in_doubt = False  # true while it rests on a first event that may be bad
        self._step_ticks = math.inf  # the width of a slice
        self._longest_lifetime = FOREVER
        self._start_of_next_unit = math.inf  # from here on, a time seems to count a smaller unit
        self.begin_at(None, None)

    @classmethod
    def restored(cls, settings: Settings, stored: dict[str, Any]) -> Self:
        """Make a source that goes on from a snapshot.

        The snapshot may also be that of a run which read a file. Such a snapshot has no events, and
        gives only the options for reading labels.
        """
        source = cls(settings, stored_options(stored))
        if "ready" not in stored:  # it is the snapshot of a run which read a file
            return source
        source._order.restore(stored)
        if stored["scale"]:
            source._use_scale(decode_scale(stored["scale"]), source._order.nearby_time)
        return source

    def __len__(self) -> int:
        """Count the events that have been taken and not yet given."""
        return len(self._order)

    @property
    def events_taken(self) -> int:
        """The number of events that were not refused, even if they were then left out."""
        return self._order.count

    @property
    def is_due(self) -> bool:
        """Whether a step may be complete. If not, there is certainly no batch."""
        if events_a_step := self._settings.batch:
            return len(self._order.ready) >= events_a_step
        return self._order.has_news and self._order.watermark >= self._open_slice_end

    def begin_at(self, scale: TimeScale | None, open_slice: int | None) -> None:
        """Carry on after steps whose rows did not come through `add`, such as those of a file.

        `scale` is that of their times, and `open_slice` is the number of the slice after them.
        Either is None if there is none.
        """
        self._earlier_scale = scale
        self._open_slice = open_slice
        self._small_batch_streak = 0  # how many of the latest batches were all small
        self._open_slice_end = -math.inf  # no slice of time is complete before this
        self._unchecked_until = -math.inf  # a whole time before this can have no fault
        if self._scale and open_slice is not None:
            self._set_open_slice(open_slice)

    def add(self, event: GivenEvent, guarded: Callable[[Callable[[], None]], None]) -> None:
        """Take an event, or refuse it.

        Deferring signals costs more than a routine event does, so that is taken in one move which
        no signal can split. Any other event is taken through `guarded`, which must defer them.
        This runs for every event, so it makes as few calls as it can.
        """
        source, target, time, lifetime, chance, group = event
        if group is not None and not self._groups_of:
            raise not_grouped()  # which is never skipped as a bad row
        try:
            source = self._label_of(source)
            target = self._label_of(target)
            if source is None or target is None:  # like a self-loop, it only moves the clock
                source = target = _NOBODY
            if lifetime is not None or self._needs_lifetimes:
                lifetime = as_lifetime(lifetime)
                self._settings.check_lifetime(lifetime)
            else:
                lifetime = 0
            if chance is not None or self._needs_chances:
                chance = as_chance(chance, self._chance_rule)
            if self._groups_of:
                group = self._groups_of(group)
            if self._order.allows_routine:
                # An int in this range is known to pass `_checked_ticks`, so the call is saved.
                if time.__class__ is int and -FOREVER < time < self._unchecked_until:
                    ticks: float = time
                else:
                    ticks = self._checked_ticks(time)
                if self._order.add_if_routine(ticks, source, target, lifetime, chance, group):
                    return
        except InputError as error:
            if not self.options.skip_bad_rows:
                raise
            self._order.skip(error)
            return
        # The event is not routine, or may not be taken as routine just now.
        guarded(partial(self._add_any, time, (source, target, lifetime, chance, group)))

    def pause(self) -> None:
        """Note that some steps are to come by another way than `add`.

        The next event is then not taken as routine.
        """
        self._order.allows_routine = False

    def advance(self, time: Any) -> None:
        """Move the clock to a time that the program vouches for."""
        self._order.advance(self._checked_ticks(time, is_trusted=True))
        self._confirm_scale()
        self._order.raise_any_refusal("The clock has moved.")

    def settle_doubts(self) -> None:
        """Judge any leap by the events so far, as the end of a stream does."""
        self._order.settle_doubts(has_ended=True)
        self._confirm_scale()
        self._order.raise_any_refusal("Call advance() again.")

    def next_batch(self) -> Batch | None:
        self._order.release_held()
        if not self._scale or not self.is_due:
            return None
        if events_a_step := self._settings.batch:
            return self._batch_of_counted_steps(events_a_step)
        return self._batch_of_slices()

    def has_small_steps(self) -> bool:
        """Return whether only a few steps and events are due, as in the last few batches.

        It first makes ready any held events that the watermark has reached.
        """
        self._order.release_held()
        if len(self._order.ready) > FEW_EVENTS:
            return False
        if self._small_batch_streak < _SMALL_BATCHES_TO_SWITCH:
            return False
        if self._open_slice is None:  # steps are counted
            return True
        if not self.is_due:
            return False
        due_steps = self._first_incomplete_slice - self._open_slice
        return 0 < due_steps <= _FEW_STEPS

    def small_steps(self) -> list[SmallStep]:
        """Remove the steps that are due, and return each apart, in place of `next_batch`.

        Call it only if the source `has_small_steps`.
        """
        ready = self._order.ready
        steps: list[SmallStep] = []
        if events_a_step := self._settings.batch:
            while len(ready) >= events_a_step:
                events = ready[:events_a_step]
                steps.append((events[-1][_TIME], events))
                del ready[:events_a_step]
            return steps

        # Steps are slices of time, and `has_small_steps` has found some of them due.
        assert self._slices and self._scale and self._open_slice is not None
        first_slice = self._open_slice
        end_slice = self._first_incomplete_slice
        for number in range(first_slice, end_slice):
            steps.append((self._slices.start(number, self._scale), []))
        while ready:
            number = self._slice_of(ready[0][_TIME])
            if number >= end_slice:
                break
            _, events = steps[number - first_slice]
            events.append(ready.pop(0))
        self._set_open_slice(end_slice)
        return steps

    def last_batch(self) -> Batch:
        """Return a batch that completes every step that has an event. More may come after it."""
        self._order.finish()
        self._confirm_scale()
        if not self._order.ready:
            return super().last_batch()
        rows = self._pop_ready(len(self._order.ready))
        if self._slices:
            self._set_open_slice(self._slice_of(rows.time[-1]) + 1)
        return Batch(rows, END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        scale = encode_scale(self._scale) if self._scale else None
        return {"kind": "events", **self._order.stored(), "scale": scale}

    def _batch_of_counted_steps(self, events_a_step: int) -> Batch:
        """Return the events of as many whole steps as are ready."""
        ready_count = len(self._order.ready)
        self._note_batch(events=ready_count, steps=1)
        whole_steps = ready_count // events_a_step
        return Batch(self._pop_ready(whole_steps * events_a_step), rows_to_come=0)

    def _batch_of_slices(self) -> Batch | None:
        """Return the events of the slices that have become complete, or None if none has."""
        order = self._order
        if self._open_slice is None and order.ready:  # the first interaction makes the first step
            self._set_open_slice(self._slice_of(order.ready[0][_TIME]))
        # A self-loop moves the watermark, but must not complete a slice. So go no further than the
        # time `reached` by an interaction or by `advance`.
        watermark = min(order.watermark, order.reached)
        if self._open_slice is None or watermark == -math.inf:
            return None  # no slice has begun, or no time has been reached
        end_slice = self._slice_of(watermark)
        if end_slice <= self._open_slice:
            return None
        count = bisect_left(order.ready, end_slice, key=lambda event: self._slice_of(event[_TIME]))
        rows = self._pop_ready(count)
        self._note_batch(events=count, steps=end_slice - self._open_slice)
        self._set_open_slice(end_slice)
        return Batch(rows, watermark, rows_to_come=0)

    @property
    def _first_incomplete_slice(self) -> int:
        return self._slice_of(min(self._order.watermark, self._order.reached))

    def _note_batch(self, events: int, steps: int) -> None:
        """Keep count of the small batches in succession."""
        if events <= FEW_EVENTS and steps <= _FEW_STEPS:
            self._small_batch_streak += 1
        else:
            self._small_batch_streak = 0

    def _add_any(self, time: Any, parts: EventParts) -> None:
        """Take an event that may be a stream's first, or late, or a leap."""
        had_scale = self._scale is not None
        try:
            ticks = self._checked_ticks(time)
        except InputError as error:
            if not self.options.skip_bad_rows:
                raise
            self._order.skip(error)
            return
        try:
            self._order.add(ticks, parts)
        except InputError:
            if not had_scale:  # the scale came from this event, which has been refused
                self._forget_scale()
            raise
        self._confirm_scale()
        self._order.allows_routine = not self._is_scale_in_doubt
        self._order.raise_any_refusal("The event of this call was taken.")

    def _checked_ticks(self, time: Any, is_trusted: bool = False) -> float:
        """Check a time from the program, and return it as a number. The first sets the scale.

        A trusted time is one that was given to `advance`, and so is never skipped as a leap.
        """
        if time.__class__ in (int, float) and -FOREVER < time < FOREVER:
            ticks = time
            is_date = False
        else:
            ticks, is_date = as_ticks(time)
        if self._scale:
            self._check_time(time, ticks, is_date, is_trusted)
            return ticks
        try:
            self._use_scale(self._first_scale(ticks, is_date), ticks)
            self._check_time(time, ticks, is_date, is_trusted)
        except TdnRayError:
            self._forget_scale()
            raise
        return ticks

    def _check_time(self, time: Any, ticks: float, is_date: bool, is_trusted: bool) -> None:
        """Refuse a time that is of another kind or unit than those before it, or too far on.

        `time` is as the program gave it, for messages. A time that passes may move
        `_unchecked_until`, which lets `add` skip this check.
        """
        assert self._scale
        if is_date != self._scale.is_date:
            kind = "datetimes" if self._scale.is_date else "numbers"
            raise InputError(f"The time {time} is unlike those before it, which were {kind}.")
        if ticks >= self._start_of_next_unit:
            raise InputError(
                f"The time {time} seems to count a smaller unit than those before it. Convert it, "
                "or give time_unit."
            )
        if self._slices and ticks >= self._open_slice_end:
            # This time may complete some slices, so check that they are not too many.
            skips_leaps = self.options.skip_bad_rows and not is_trusted
            self._check_gap(ticks, may_be_skipped=skips_leaps and self._order.is_leap(ticks))
        elif not is_date:
            # Any whole time before these two limits would pass too, so `add` need not check it.
            end_of_step = self._open_slice_end if self._slices else FOREVER
            self._unchecked_until = min(self._start_of_next_unit, end_of_step)

    def _check_gap(self, time: float, may_be_skipped: bool) -> None:
        """Refuse a time that would complete more steps than can be counted, or answered at once."""
        # Whole times and whole steps are divided exactly, so floats' precision does not limit them.
        is_exact = isinstance(time, int) and self._step_ticks.is_integer()
        if abs(time) / self._step_ticks >= _MOST_STEPS and not is_exact:
            raise InputError("The step is too narrow for times this large. Give a wider step.")
        previous_time = max(self._order.nearby_time, self._order.watermark)
        steps = (time - previous_time) / self._step_ticks if previous_time > -math.inf else 0
        # Answers stop once all the edges have expired, and an event that is skipped causes none.
        answers = 0 if may_be_skipped else min(steps, self._longest_lifetime)
        if steps >= _MOST_STEPS or answers > _MOST_ANSWERS:
            raise InputError(
                f"This time would complete {steps:,.0f} steps at once. Check it and its unit. If "
                "it is right, call advance() with times between."
            )

    def _first_scale(self, time: float, is_date: bool) -> TimeScale:
        """Return the scale of any earlier steps, or else the one that this first time suggests.

        After earlier steps, this also tells the order not to doubt its first event.
        """
        if self._earlier_scale:
            self._order.doubts_first = False
            return self._earlier_scale
        return scale_of(time, is_date, self.options.time_unit)

    def _use_scale(self, scale: TimeScale, time: float) -> None:
        """Work out all that depends on the scale. `time` is one of the stream's recent times."""
        order = self._order
        width = self._settings.step_width
        self._step_ticks = float(scale.in_ticks(width)) if width else math.inf
        self._longest_lifetime = self._settings.lifetime_rule(scale).limit
        order.use_scale(scale, time)
        self._is_scale_in_doubt = order.doubts_first and not order.has_clock
        is_unit_guessed = not scale.is_date and not self.options.time_unit
        # A guessed unit is held against later times, once the time it came from is not in doubt.
        if is_unit_guessed and not self._is_scale_in_doubt:
            self._start_of_next_unit = start_of_next_unit(time)
        self._scale = scale
        if self._slices:
            # Ask for the start of slice 0, only so that a width that this scale cannot use raises.
            self._slices.starts(np.zeros(1, np.int64), scale)
        if self._open_slice is not None:  # work out its start and end in this scale
            self._set_open_slice(self._open_slice)

    def _confirm_scale(self) -> None:
        """Adopt the scale that the `EventOrder` has now, if our own is in doubt.

        The scale was inferred from the first event. If the `EventOrder` has left that event out,
        it has inferred another scale from the next.
        """
        if self._is_scale_in_doubt:
            self._use_scale(self._order.scale, self._order.nearby_time)

    def _forget_scale(self) -> None:
        """Start again with no scale, since the first time was refused and so shows nothing."""
        old_order = self._order
        self._order = EventOrder(self._settings, self.options)
        self._order.bad_rows = old_order.bad_rows
        self._order.count = old_order.count
        self._scale = None
        self._is_scale_in_doubt = False
        self._start_of_next_unit = math.inf
        self.begin_at(self._earlier_scale, self._open_slice)

    def _slice_of(self, time: float) -> int:
        assert self._slices and self._scale
        return self._slices.number(time, self._scale)

    def _set_open_slice(self, number: int) -> None:
        """Make this the open slice. Those before it are complete, so an event in one is late."""
        assert self._slices and self._scale
        start = self._slices.start(number, self._scale)
        end = self._slices.start(number + 1, self._scale)
        self._order.release(start)
        # A float may be rounded to just short of the slice that it belongs to, so the end is put a
        # few rounding errors early.
        self._open_slice_end = (
            end - _ROUNDING_ULPS * math.ulp(end) if isinstance(end, float) else end
        )
        self._open_slice = number

    def _pop_ready(self, count: int) -> Interactions:
        """Remove the first `count` events that are ready, and return them as interactions."""
        assert self._scale
        if not count:
            return interactions_from_lists([], [], [], [], self._scale)
        ready = self._order.ready
        columns = zip(*ready[:count], strict=True)
        times, _numbers, sources, targets, lifetimes, chances, groups = columns
        rows = interactions_from_lists(
            sources, targets, times, lifetimes, self._scale, chances, groups
        )
        del ready[:count]
        return rows


def stored_options(stored: dict[str, Any]) -> EventOptions:
    """Return the options in the snapshot of a tracker's source, or of a run's."""
    options = EventOptions(**stored.get("options", {}))
    if stored.get("is_literal"):
        options = replace(options, literal=True)
    if rules := stored.get("rules"):
        ignores_case = rules["options"].get("ignore_case") == "True"
        options = replace(options, ignore_case=ignores_case)
    return options
