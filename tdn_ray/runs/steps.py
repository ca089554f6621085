"""Cutting a stream into steps, by count or by time."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions, TimeScale, concatenate
from tdn_ray.runs.session_state import Position
from tdn_ray.sources.meaning.instants import TimeSlices
from tdn_ray.system.notices import InputError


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

    @abstractmethod
    def complete(self, rows: Interactions, until: float | None) -> CompletedSteps | None:
        """The steps that are over at this time, or all that the rows are in. It keeps no row."""

    def next_slice(self, scale: TimeScale) -> tuple[float, float] | None:
        """When the first step that is not complete starts and ends, if that is known."""
        return None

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
        self._open = [rows[cut:]] if cut < len(rows) else []
        self._open_steps = [steps[cut:]] if cut < len(rows) else []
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

    def complete(self, rows: Interactions, until: float | None) -> CompletedSteps | None:
        if not (rows := rows if until is None else rows[: len(rows) - len(rows) % self._size]):
            return None
        steps, _ = self._number(rows)
        self._start = self._closed = int(steps[-1])
        self._count = 0
        return CompletedSteps(rows, steps, self._closed)

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        return completed.rows.time[np.searchsorted(completed.steps, steps, "right") - 1]


class TimedSteps(StepSplitter):
    """Steps are slices of time."""

    def __init__(self, start: int, slices: TimeSlices, origin: int | None) -> None:
        super().__init__(start)
        self._slices = slices
        self.origin = origin  # if None, the first row settles it

    def complete(self, rows: Interactions, until: float | None) -> CompletedSteps | None:
        steps = self._number(rows)[0] if rows else np.empty(0, np.int64)
        last = int(steps.max(initial=0))
        if until is not None:
            open_slice = int(self._slices.numbers(np.array([until]), rows.scale)[0])
            last = open_slice - (self.origin or 0) - 1
        if last <= self._closed:
            return None
        self._closed, count = last, int(steps.searchsorted(last, "right"))
        return CompletedSteps(rows[:count], steps[:count], last)

    def next_slice(self, scale: TimeScale) -> tuple[float, float] | None:
        if self.origin is None:
            return None
        first = self.origin + self._closed + 1
        start, end = self._slices.starts(np.array([first, first + 1]), scale).tolist()
        return start, end

    def step_seconds(self, scale: TimeScale) -> Fraction | None:
        return scale.in_ticks(self._slices.width) * scale.known_tick()

    def _number(self, rows: Interactions) -> tuple[Array, int]:
        slices = self._slices.numbers(rows.time, rows.scale)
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
        return self._slices.starts(steps + (self.origin or 0), completed.rows.scale)


def splitter_for(settings: Settings, position: Position) -> StepSplitter:
    if width := settings.step_width:
        return TimedSteps(position.step, TimeSlices(width, settings.origin), position.origin)
    return CountedSteps(position.step, settings.batch or 1)
