"""`Tracker.add` and `advance`: checking events, and handing over the steps that they complete."""

import math
from typing import Any

import numpy as np

from tdn_ray.model.answers import Answer
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions, TimeScale
from tdn_ray.model.labels import LabelColumn, as_label
from tdn_ray.model.lifetimes import as_lifetime
from tdn_ray.runs.checkpoints.format import decode_scale, encode_scale
from tdn_ray.runs.event_queue import EventQueue
from tdn_ray.runs.expiries import check_lifetime
from tdn_ray.runs.schedule import Schedule
from tdn_ray.runs.session import Session
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.values import as_ticks, scale_of, start_of_next_unit
from tdn_ray.system.notices import InputError, counted

_MOST_ANSWERS = 10_000_000  # from one call
_MOST_STEPS = 2**52


class EventFeed:
    """`add` and `advance` touch no engine. If they return true, call `complete`."""

    def __init__(self, session: Session, options: EventOptions) -> None:
        self._session, self._settings = session, session.settings
        self.queue = EventQueue(session.settings, options)
        self._needs_lifetimes = session.settings.lifetime == "column"
        self._scale: TimeScale | None = None
        self._is_scale_in_doubt = False  # it is from a first event that may yet prove bad
        self._answers: list[Answer] = []  # that have not been returned
        self.is_open = False  # whether the session's stream is ours
        self._next_unit = math.inf
        self._unchecked_until = -math.inf  # a whole time before this can have no fault
        self._due_at = -math.inf  # no slice of time is complete before this

    def add(self, source: Any, target: Any, time: Any, lifetime: Any) -> bool:
        try:
            source = source if source.__class__ is str and source else as_label(source)
            target = target if target.__class__ is str and target else as_label(target)
            if lifetime is not None or self._needs_lifetimes:
                check_lifetime(lifetime := as_lifetime(lifetime), self._settings)
            time = self._checked(time)
        except InputError as error:
            if not self.queue.options.skip_bad_rows:
                raise
            self.queue.bad_rows.reject(f"an event: {error}")
            return False
        self.queue.add(source, target, time, lifetime or 0)
        if self._is_scale_in_doubt:
            self._confirm_scale()
        return self._is_due

    def advance(self, time: Any) -> bool:
        self.queue.advance(self._checked(time, is_trusted=True))
        self._confirm_scale()
        return self._is_due

    def complete(self, is_last: bool = False) -> list[Answer]:
        """If it raises `Stopped`, nothing is lost, and it can be called again."""
        if is_last:
            self.queue.finish()
            self._confirm_scale()
        if self._scale:
            self._open()
            self._hand_over(self._scale, is_last)
        self.settle()
        answers, self._answers = self._answers, []
        return answers

    def settle(self) -> None:
        """Finish the steps that the session has been given."""
        if self.is_open:
            for block in self._session.ready_blocks():
                self._answers += block

    def close(self) -> None:
        """The session is to take steps from elsewhere."""
        self.settle()
        if waiting := len(self.queue):
            raise InputError(
                f"The open step has {counted(waiting, 'event')} from add(). Call advance() first."
            )
        self.is_open, self._due_at = False, -math.inf

    def stored(self) -> dict[str, Any]:
        return self.queue.stored() | {"scale": self._scale and encode_scale(self._scale)}

    @classmethod
    def restored(cls, session: Session, stored: dict[str, Any] | None) -> "EventFeed":
        feed = cls(session, EventOptions(**stored["options"] if stored else {}))
        if stored:
            feed.queue.restore(stored)
            if stored["scale"]:
                feed._use_scale(decode_scale(stored["scale"]), feed.queue.nearby_time)
        return feed

    @property
    def _is_due(self) -> bool:
        if batch := self._settings.batch:
            return len(self.queue.ready) >= batch or bool(self._answers)
        return self.queue.watermark >= self._due_at or bool(self._answers)

    def _checked(self, time: Any, is_trusted: bool = False) -> float:
        if time.__class__ is int and -FOREVER < time < self._unchecked_until:
            return time
        is_plain = time.__class__ in (int, float) and -FOREVER < time < FOREVER
        ticks, is_date = (time, False) if is_plain else as_ticks(time)
        if not (scale := self._scale):
            scale = self._use_scale(self._first_scale(ticks, is_date), ticks)
        if is_date != scale.is_date:
            kind = "datetimes" if scale.is_date else "numbers"
            raise InputError(f"The time {time} is unlike those before it, which were {kind}.")
        if ticks >= self._next_unit:
            raise InputError(
                f"The time {time} seems to count a smaller unit than those before it. Convert it, "
                "or give time_unit."
            )
        if ticks >= self._due_at and not self._settings.batch:
            self._open()
            if is_trusted or not self.queue.is_leap(ticks):
                self._check_gap(ticks)
        elif not is_date:
            self._unchecked_until = min(
                self._next_unit, FOREVER if self._settings.batch else self._due_at
            )
        return ticks

    def _first_scale(self, time: float, is_date: bool) -> TimeScale:
        position = self._session.position
        if position.tick:
            self.queue.doubts_first = False
            return position.scale
        return scale_of(time, is_date, self.queue.options.time_unit)

    def _use_scale(self, scale: TimeScale, time: float) -> TimeScale:
        width = self._settings.step_width
        self._width = float(scale.in_ticks(width)) if width else math.inf
        self._longest_life = self._session.lifetime_rule(scale).limit
        self.queue.use_scale(scale, time)
        self._is_scale_in_doubt = self.queue.doubts_first and not self.queue.has_clock
        if not (scale.is_date or self.queue.options.time_unit or self._is_scale_in_doubt):
            self._next_unit = start_of_next_unit(time)
        self._scale = scale
        return scale

    def _confirm_scale(self) -> None:
        if self._is_scale_in_doubt:
            self._use_scale(self.queue.scale, self.queue.nearby_time)

    def _check_gap(self, time: float) -> None:
        since = max(self.queue.clock, self.queue.watermark)
        steps = (time - since) / self._width if since > -math.inf else 0
        if abs(time) / self._width >= _MOST_STEPS and not (
            isinstance(time, int) and self._width.is_integer()
        ):
            raise InputError("The step is too narrow for times this large. Give a wider step.")
        if steps >= _MOST_STEPS or min(steps, self._longest_life) > _MOST_ANSWERS:
            raise InputError(
                f"This time would complete {steps:,.0f} steps at once. Check it and its unit. If "
                "it is right, call advance() with times between."
            )

    def _open(self) -> None:
        if not self.is_open:
            self._session.open_stream(Schedule(every=1))
            self.is_open = True
            self._note_next_step()

    def _note_next_step(self) -> None:
        assert self._scale
        if slice_of_time := self._session.next_slice(self._scale):
            start, end = slice_of_time
            self.queue.release(start)
            # In binary, a time may fall just short of the slice that it belongs to.
            self._due_at = end - 8 * math.ulp(end) if isinstance(end, float) else end

    def _hand_over(self, scale: TimeScale, is_last: bool) -> None:
        queue = self.queue
        if not queue.ready and (self._settings.batch or not self._session.next_slice(scale)):
            return  # the first interaction settles which step is the first
        times, _, sources, targets, lifetimes = [*zip(*queue.ready, strict=True)] or [()] * 5
        rows = Interactions(
            LabelColumn.of(sources),
            LabelColumn.of(targets),
            np.array(times, None if times else np.int64),
            np.array(lifetimes, np.int64),
            scale,
        )
        until = None if is_last else min(queue.watermark, queue.reached)
        del queue.ready[: self._session.feed_completed(rows, until)]
        self._note_next_step()
