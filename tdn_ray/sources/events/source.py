"""The source behind `Tracker.add` and `advance`: it checks events, and gives them step by step."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.chances import as_chance
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.group_names import as_groups, not_grouped
from tdn_ray.model.interactions import (
    Interactions,
    TimeScale,
    decode_scale,
    encode_scale,
    interactions_from_lists,
)
from tdn_ray.model.lifetimes import as_lifetime
from tdn_ray.sources.events.order import Event, EventOrder, EventParts
from tdn_ray.sources.events.values import as_ticks, scale_of, start_of_next_unit
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.source import END, Batch, Source
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.sources.values.labels import LabelRule, quick_labeller
from tdn_ray.system.notices import InputError, TdnRayError

_MOST_ANSWERS = 10_000_000  # from one call
_NOBODY = 0
_MOST_STEPS = 2**52
FEW_EVENTS, _FEW_STEPS = 16, 8  # for more, a batch is quicker
_BATCHES_TO_A_HABIT = 4  # it takes a while to turn from batches to small steps

SmallStep: TypeAlias = tuple[float, list[Event]]  # its time and its events
# source, target, time, lifetime, chance and group, as the program gave them
GivenEvent: TypeAlias = tuple[Any, Any, Any, Any, Any, Any]


class EventSource(Source):
    """Checks each event when it is given, so that no session can refuse a batch from here.

    A refusal changes nothing, unless it is of an earlier event that has turned out to be a stray.
    Of the methods that change it, only `add` may be called without
    signals being deferred.
    """

    def __init__(self, settings: Settings, options: EventOptions) -> None:
        self._settings, self._order = settings, EventOrder(settings, options)
        self.options, self._needs_lifetimes = options, settings.parsed_lifetime.is_from_rows
        self.label_rule = LabelRule.from_options(options)
        self._label_of = quick_labeller(self.label_rule)
        self._group_separator = options.group_separator
        self._chance_rule = settings.measure.chance
        self._needs_chances = isinstance(self._chance_rule, str | Mapping)
        width = settings.step_width
        self._slices = TimeSlices(width, settings.origin) if width else None
        self._scale: TimeScale | None = None
        self._is_scale_in_doubt = False  # it is from a first event that may yet prove bad
        self._next_unit = math.inf
        self.begin_at(None, None)

    @classmethod
    def restored(cls, settings: Settings, stored: dict[str, Any]) -> Self:
        """Go on from a snapshot. One of a run's input gives no events, and its rule for labels."""
        options = EventOptions(**stored.get("options", {}))
        if stored.get("is_literal"):
            options = replace(options, literal=True)
        if rules := stored.get("rules"):
            options = replace(options, ignore_case=rules["options"].get("ignore_case") == "True")
        source = cls(settings, options)
        if "ready" not in stored:
            return source
        source._order.restore(stored)
        if stored["scale"]:
            source._use_scale(decode_scale(stored["scale"]), source._order.nearby_time)
        return source

    def __len__(self) -> int:
        """The events that it has not given."""
        return len(self._order)

    @property
    def events_taken(self) -> int:
        """All that it has not refused, even if they were then left out."""
        return self._order.count

    @property
    def is_due(self) -> bool:
        """Whether it may have a batch."""
        if batch := self._settings.batch:
            return len(self._order.ready) >= batch
        return self._order.has_news and self._order.watermark >= self._due_at

    def begin_at(self, scale: TimeScale | None, open_slice: int | None) -> None:
        """Carry on from steps that came from elsewhere, with their scale and after them."""
        self._earlier_scale, self._open_slice = scale, open_slice
        self._small_batches = 0  # in a row
        self._due_at = -math.inf  # no slice of time is complete before this
        self._unchecked_until = -math.inf  # a whole time before this can have no fault
        if self._scale and open_slice is not None:
            self._open(open_slice)

    def add(self, event: GivenEvent, guarded: Callable[[Callable[[], None]], None]) -> None:
        """Take an event, or refuse it.

        Deferring signals costs more than a routine event does, so that is taken in one move which
        no signal can split. Any other event is taken through `guarded`, which must defer them.
        """
        source, target, time, lifetime, chance, group = event
        if group is not None and not self._settings.is_grouped:
            raise not_grouped()
        try:
            source = self._label_of(source)
            target = self._label_of(target)
            if source is None or target is None:  # it is no interaction, as a self-loop is none
                source = target = _NOBODY
            if lifetime is not None or self._needs_lifetimes:
                lifetime = as_lifetime(lifetime)
                self._settings.check_lifetime(lifetime)
            else:
                lifetime = 0
            if chance is not None or self._needs_chances:
                chance = as_chance(chance, self._chance_rule)
            if self._settings.is_grouped:
                group = as_groups(group, self._group_separator)
            if self._order.allows_routine:
                if time.__class__ is int and -FOREVER < time < self._unchecked_until:
                    ticks: float = time
                else:
                    ticks = self._checked(time)
                if self._order.add_if_routine(ticks, source, target, lifetime, chance, group):
                    return
        except InputError as error:
            if not self.options.skip_bad_rows:
                raise
            self._order.skip(error)
            return
        guarded(partial(self._add_any, time, (source, target, lifetime, chance, group)))

    def pause(self) -> None:
        """Steps are to come from elsewhere, so the next event is not routine."""
        self._order.allows_routine = False

    def advance(self, time: Any) -> None:
        self._order.advance(self._checked(time, is_trusted=True))
        self._confirm_scale()
        self._order.raise_any_refusal("The clock has moved.")

    def settle_doubts(self) -> None:
        """Judge any leap by the events so far, as the end of a stream does."""
        self._order.settle_doubts(has_ended=True)
        self._confirm_scale()
        self._order.raise_any_refusal("Call advance() again.")

    def next_batch(self) -> Batch | None:
        order = self._order
        order.release_held()
        if not (self._scale and self.is_due):
            return None
        if batch := self._settings.batch:
            self._note_batch(len(order.ready), 1)
            return Batch(self._take(len(order.ready) // batch * batch), rows_to_come=0)
        if self._open_slice is None and order.ready:  # the first interaction makes the first step
            self._open(self._slice_of(order.ready[0][0]))
        watermark = min(order.watermark, order.reached)
        if self._open_slice is None or watermark == -math.inf:
            return None
        if (open_slice := self._slice_of(watermark)) <= self._open_slice:
            return None
        count = bisect_left(order.ready, open_slice, key=lambda event: self._slice_of(event[0]))
        rows = self._take(count)
        self._note_batch(count, open_slice - self._open_slice)
        self._open(open_slice)
        return Batch(rows, watermark, rows_to_come=0)

    def has_small_steps(self) -> bool:
        """Whether only a few are due, as in the last batches, with only a few events."""
        self._order.release_held()
        if len(self._order.ready) > FEW_EVENTS or self._small_batches < _BATCHES_TO_A_HABIT:
            return False
        return self._open_slice is None or (
            self.is_due and 0 < self._due_slice - self._open_slice <= _FEW_STEPS
        )

    def small_steps(self) -> list[SmallStep]:
        """In place of `next_batch`, if it `has_small_steps`."""
        ready, slices, scale, first = self._order.ready, self._slices, self._scale, self._open_slice
        if batch := self._settings.batch:
            count = len(ready) // batch * batch
            steps = [
                (ready[x + batch - 1][0], ready[x : x + batch]) for x in range(0, count, batch)
            ]
            del ready[:count]
            return steps
        assert slices and scale and first is not None
        open_slice = self._due_slice
        steps = [(slices.start(number, scale), []) for number in range(first, open_slice)]
        while ready and (number := self._slice_of(ready[0][0])) < open_slice:
            steps[number - first][1].append(ready.pop(0))
        self._open(open_slice)
        return steps

    def last_batch(self) -> Batch:
        """It completes every step that has an event. More may come after it."""
        self._order.finish()
        self._confirm_scale()
        if not self._order.ready:
            return super().last_batch()
        rows = self._take(len(self._order.ready))
        if self._slices:
            self._open(self._slice_of(rows.time[-1]) + 1)
        return Batch(rows, END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        scale = self._scale and encode_scale(self._scale)
        return {"kind": "events", **self._order.stored(), "scale": scale}

    @property
    def _due_slice(self) -> int:
        """Those before it are complete."""
        return self._slice_of(min(self._order.watermark, self._order.reached))

    def _note_batch(self, events: int, steps: int) -> None:
        is_small = events <= FEW_EVENTS and steps <= _FEW_STEPS
        self._small_batches = self._small_batches + 1 if is_small else 0

    def _add_any(self, time: Any, parts: EventParts) -> None:
        """Take an event that may be a stream's first, or late, or a leap."""
        had_scale = self._scale
        try:
            ticks = self._checked(time)
        except InputError as error:
            if not self.options.skip_bad_rows:
                raise
            self._order.skip(error)
            return
        try:
            self._order.add(ticks, parts)
        except InputError:
            if not had_scale:
                self._forget_scale()
            raise
        self._confirm_scale()
        self._order.allows_routine = not self._is_scale_in_doubt
        self._order.raise_any_refusal("The event of this call was taken.")

    def _checked(self, time: Any, is_trusted: bool = False) -> float:
        is_plain = time.__class__ in (int, float) and -FOREVER < time < FOREVER
        ticks, is_date = (time, False) if is_plain else as_ticks(time)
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
        assert self._scale
        if is_date != self._scale.is_date:
            kind = "datetimes" if self._scale.is_date else "numbers"
            raise InputError(f"The time {time} is unlike those before it, which were {kind}.")
        if ticks >= self._next_unit:
            raise InputError(
                f"The time {time} seems to count a smaller unit than those before it. Convert it, "
                "or give time_unit."
            )
        if self._slices and ticks >= self._due_at:
            may_skip = self.options.skip_bad_rows and not is_trusted
            self._check_gap(ticks, may_be_skipped=may_skip and self._order.is_leap(ticks))
        elif not is_date:
            self._unchecked_until = min(self._next_unit, self._due_at if self._slices else FOREVER)

    def _check_gap(self, time: float, may_be_skipped: bool) -> None:
        since = max(self._order.nearby_time, self._order.watermark)
        steps = (time - since) / self._width if since > -math.inf else 0
        is_exact = isinstance(time, int) and self._width.is_integer()
        if abs(time) / self._width >= _MOST_STEPS and not is_exact:
            raise InputError("The step is too narrow for times this large. Give a wider step.")
        answers = 0 if may_be_skipped else min(steps, self._longest_life)
        if steps >= _MOST_STEPS or answers > _MOST_ANSWERS:
            raise InputError(
                f"This time would complete {steps:,.0f} steps at once. Check it and its unit. If "
                "it is right, call advance() with times between."
            )

    def _first_scale(self, time: float, is_date: bool) -> TimeScale:
        if self._earlier_scale:
            self._order.doubts_first = False
        return self._earlier_scale or scale_of(time, is_date, self.options.time_unit)

    def _use_scale(self, scale: TimeScale, time: float) -> None:
        order, width = self._order, self._settings.step_width
        self._width = float(scale.in_ticks(width)) if width else math.inf
        self._longest_life = self._settings.lifetime_rule(scale).limit
        order.use_scale(scale, time)
        self._is_scale_in_doubt = order.doubts_first and not order.has_clock
        if not (scale.is_date or self.options.time_unit or self._is_scale_in_doubt):
            self._next_unit = start_of_next_unit(time)
        self._scale = scale
        if self._slices:
            self._slices.starts(np.zeros(1, np.int64), scale)  # which refuses a width it cannot use
        if self._open_slice is not None:
            self._open(self._open_slice)

    def _confirm_scale(self) -> None:
        if self._is_scale_in_doubt:
            self._use_scale(self._order.scale, self._order.nearby_time)

    def _forget_scale(self) -> None:
        """The first time has been refused, so it shows nothing."""
        before = self._order
        self._order = EventOrder(self._settings, self.options)
        self._order.bad_rows = before.bad_rows
        self._order.count = before.count
        self._scale, self._is_scale_in_doubt, self._next_unit = None, False, math.inf
        self.begin_at(self._earlier_scale, self._open_slice)

    def _slice_of(self, time: float) -> int:
        assert self._slices and self._scale
        return self._slices.number(time, self._scale)

    def _open(self, number: int) -> None:
        """Every slice before this one is complete, so an event in one of those is late."""
        assert self._slices and self._scale
        start, end = (
            self._slices.start(number, self._scale),
            self._slices.start(number + 1, self._scale),
        )
        self._order.release(start)
        # In binary, a time may fall just short of the slice that it belongs to.
        self._due_at = end - 8 * math.ulp(end) if isinstance(end, float) else end
        self._open_slice = number

    def _take(self, count: int) -> Interactions:
        assert self._scale
        ready = self._order.ready
        columns = [*zip(*ready[:count], strict=True)] or [()] * 7
        times, _, sources, targets, lifetimes, chances, groups = columns
        rows = interactions_from_lists(
            sources, targets, times, lifetimes, self._scale, chances, groups
        )
        del ready[:count]
        return rows
