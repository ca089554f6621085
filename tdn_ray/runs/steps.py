"""Cutting a stream into steps, by count or by time."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.inputs.meaning.instants import Instant, parse_instant
from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import Amount
from tdn_ray.model.interactions import Interactions, TimeScale, concatenate
from tdn_ray.model.notices import InputError
from tdn_ray.model.sentinels import FOREVER
from tdn_ray.runs.session_state import Position


class CompletedSteps(NamedTuple):
    """All the interactions of some consecutive steps, which end with step `until`."""

    rows: Interactions
    steps: Array
    until: int


class StepSplitter(ABC):
    """Numbers the steps after `start`, and holds back rows until their step is complete."""

    origin: int | None = None  # the slice of time that would be step 0

    def __init__(self, start: int) -> None:
        self._closed = start
        self._open: list[Interactions] = []
        self._open_steps: list[Array] = []

    def add(self, rows: Interactions) -> CompletedSteps | None:
        """Take at least one row. Returns the steps that are now complete, if any."""
        steps, until = self._number(rows)
        self._open.append(rows)
        self._open_steps.append(steps)
        return self._close(until) if until > self._closed else None

    def finish(self) -> CompletedSteps | None:
        """Complete the step that is still open, if there is one."""
        return self._close(int(self._open_steps[-1][-1])) if self._open else None

    def step_seconds(self, scale: TimeScale) -> Fraction | None:
        return None

    @abstractmethod
    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        """The time of each of these steps, which are among the `completed` ones."""

    @abstractmethod
    def _number(self, rows: Interactions) -> tuple[Array, int]:
        """Each row's step, and the last step that no later row can belong to."""

    def _close(self, until: int) -> CompletedSteps:
        rows, steps = concatenate(self._open), np.concatenate(self._open_steps)
        cut = int(np.searchsorted(steps, until, "right"))
        self._open, self._open_steps = (
            ([rows[cut:]], [steps[cut:]]) if cut < len(rows) else ([], [])
        )
        self._closed = until
        return CompletedSteps(rows[:cut], steps[:cut], until)


class CountedSteps(StepSplitter):
    """Every `size` interactions make a step."""

    def __init__(self, start: int, size: int) -> None:
        super().__init__(start)
        self._start, self._size, self._count = start, size, 0

    def _number(self, rows: Interactions) -> tuple[Array, int]:
        steps = self._start + 1 + np.arange(self._count, self._count + len(rows)) // self._size
        self._count += len(rows)
        return steps, self._start + self._count // self._size

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        return completed.rows.time[np.searchsorted(completed.steps, steps, "right") - 1]


class TimedSteps(StepSplitter):
    """Steps are slices of time, aligned to multiples of `width` from an instant, or from 0."""

    def __init__(
        self, start: int, width: Amount, origin: int | None, aligned_to: Instant | None
    ) -> None:
        super().__init__(start)
        self._width, self._aligned_to = width, aligned_to
        self.origin = origin  # if None, the first row settles it

    def step_seconds(self, scale: TimeScale) -> Fraction | None:
        return scale.in_ticks(self._width) * scale.known_tick()

    def _number(self, rows: Interactions) -> tuple[Array, int]:
        slices = _slices(rows.time - self._offset(rows.scale), rows.scale.in_ticks(self._width))
        if self.origin is None:
            self.origin = int(slices[0]) - self._closed - 1
        if int(slices[-1]) - self.origin >= FOREVER:
            raise InputError("The times span too many steps to count. Give a wider --step.")
        steps = slices - self.origin
        if steps[0] <= self._closed:
            raise InputError(
                f"These interactions begin in step {steps[0]}, but the tracker has completed step "
                f"{self._closed}. Continue with later ones, or start a new tracker."
            )
        return steps, int(steps[-1]) - 1

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        width = completed.rows.scale.in_ticks(self._width)
        slices, offset = steps + (self.origin or 0), self._offset(completed.rows.scale)
        if width.denominator == 1:
            return slices * width.numerator + offset
        starts = slices * float(width.numerator) / width.denominator + offset
        return starts.astype(np.int64) if completed.rows.scale.is_date else starts

    def _offset(self, scale: TimeScale) -> float:
        if self._aligned_to is None:
            return 0
        offset = self._aligned_to.in_ticks(scale) % scale.in_ticks(self._width)
        return int(offset) if offset.denominator == 1 or scale.is_date else float(offset)


def splitter_for(settings: Settings, position: Position) -> StepSplitter:
    if width := settings.step_width:
        instant = None if settings.origin is None else parse_instant(settings.origin, "--origin")
        return TimedSteps(position.step, width, position.origin, instant)
    return CountedSteps(position.step, settings.batch or 1)


def _slices(times: Array, width: Fraction) -> Array:
    if width >= FOREVER:
        raise InputError("The step is wider than any time can be. Give a narrower --step.")
    if times.dtype.kind == "i" and width.denominator == 1:
        return times // width.numerator
    quotients = times * float(width.denominator) / float(width.numerator)
    if np.abs(quotients).max() >= 2.0**53:
        raise InputError("The step is too narrow for times this large. Give a wider --step.")
    # In binary, 0.57 / 0.01 falls just short of 57.
    return np.floor(quotients + 2 * np.spacing(np.abs(quotients))).astype(np.int64)
