"""Cutting a stream into steps: by count, by time, or as it is given.

A step is *open* while more rows may still belong to it, and *complete* afterwards. A batch's
*watermark* is a time that no later row will be before, or `END` if no row will come at all. Where
steps go by time, time is cut into numbered *slices* of equal width, and each slice is a step.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.session.state import Position
from tdn_ray.sources.source import END, Batch
from tdn_ray.sources.values.instants import TimeSlices
from tdn_ray.system.notices import InputError

NO_STEPS = np.empty(0, np.int64)


class CompletedSteps(NamedTuple):
    """All the interactions of some consecutive steps, which end with step `until`."""

    rows: Interactions
    steps: Array  # by row
    until: int


class StepSplitter(ABC):
    """Numbers the steps after a position, and holds back rows until their step is complete."""

    def __init__(self, position: Position) -> None:
        self.scale = position.scale  # the unit of the rows' times, and whether they are dates
        self.origin = position.origin  # the slice that is step 0. `TimedSteps` sets it if None.
        self.open_rows: list[Interactions] = []
        self.open_count = 0  # how many rows are in all of `open_rows`
        self._open_steps: list[Array] = []  # the step of each of those rows
        self._last_complete = position.step

    def add(self, batch: Batch) -> CompletedSteps | None:
        """Take a batch, and return the steps that it completes, or None if it completes none.

        If the batch is refused with an error, nothing has changed.
        """
        steps, until = self._assign_steps(batch)
        if batch.rows:
            self.open_rows.append(batch.rows)
            self._open_steps.append(steps)
            self.open_count += len(steps)
        if batch.watermark == END and self.open_rows:
            until = int(self._open_steps[-1][-1])  # the step of the very last row
        return self._complete(until) if until > self._last_complete else None

    @abstractmethod
    def times_of(self, steps: Array, completed: CompletedSteps) -> Array | None:
        """Return the time of each of these `completed` steps, or None if steps have no times."""

    @abstractmethod
    def _assign_steps(self, batch: Batch) -> tuple[Array, int]:
        """Return each row's step, and the last step that no later row can belong to.

        This may also set `scale` and `origin` from the batch.
        """

    def _complete(self, until: int) -> CompletedSteps:
        """Complete the steps up to `until`, and hand over their rows. Later rows stay open."""
        rows = concatenate(self.open_rows)
        steps = np.concatenate([NO_STEPS, *self._open_steps])
        count = int(steps.searchsorted(until, "right"))
        self.open_count = len(rows) - count
        self.open_rows = [rows[count:]] if self.open_count else []
        self._open_steps = [steps[count:]] if self.open_count else []
        self._last_complete = until
        return CompletedSteps(rows[:count], steps[:count], until)


class CountedSteps(StepSplitter):
    """Every `size` interactions make a step, whose time is that of its last interaction."""

    def __init__(self, position: Position, size: int) -> None:
        super().__init__(position)
        self._size = size

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        last_rows = completed.steps.searchsorted(steps, "right") - 1
        return completed.rows.time[last_rows]

    def _assign_steps(self, batch: Batch) -> tuple[Array, int]:
        if not batch.rows:
            return NO_STEPS, self._last_complete
        self.scale = batch.rows.scale
        total = self.open_count + len(batch.rows)  # the rows since the last complete step
        steps = self._last_complete + 1 + np.arange(self.open_count, total) // self._size
        return steps, self._last_complete + total // self._size


class TimedSteps(StepSplitter):
    """Steps are slices of time, and a step's time is its start. Step 0 is the slice `origin`."""

    def __init__(self, position: Position, slices: TimeSlices) -> None:
        super().__init__(position)
        self._slices = slices

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        return self._slices.starts(steps + (self.origin or 0), self.scale)

    def _assign_steps(self, batch: Batch) -> tuple[Array, int]:
        steps = NO_STEPS
        until = self._last_complete
        if batch.rows:
            steps = self._accept_rows(batch.rows)
            until = int(steps[-1]) - 1  # later rows may still fall in the last row's step
        watermark = batch.watermark
        # `add` deals with END. With no origin yet, no step has begun that could be completed.
        if watermark is not None and watermark != END and self.origin is not None:
            if batch.rows.scale.tick:  # even a batch with no rows may know the unit of time
                self.scale = batch.rows.scale
            # The steps before the watermark's own slice are complete.
            until = self._slices.number(watermark, self.scale) - self.origin - 1
        return steps, until

    def _accept_rows(self, rows: Interactions) -> Array:
        """Check the rows' times, set `origin` and `scale` by them, and return each row's step."""
        slice_numbers = self._slices.numbers(rows.time, rows.scale)
        origin = self.origin
        if origin is None:  # so that the first row is in the next step
            origin = int(slice_numbers[0]) - self._last_complete - 1
        if int(slice_numbers[-1]) - origin >= FOREVER:
            raise InputError("The times span too many steps to count. Give a wider --step.")
        steps = slice_numbers - origin
        if steps[0] <= self._last_complete:
            raise InputError(
                f"These interactions begin in step {steps[0]}, but the tracker has completed "
                f"step {self._last_complete}. Continue with later ones, or start a new tracker."
            )
        self.origin = origin
        self.scale = rows.scale
        return steps


class GivenSteps(StepSplitter):
    """Steps are as the caller gives them: each `END` completes one. They have no times."""

    def times_of(self, steps: Array, completed: CompletedSteps) -> None:
        return None

    def _assign_steps(self, batch: Batch) -> tuple[Array, int]:
        open_step = self._last_complete + 1
        until = open_step if batch.watermark == END else self._last_complete
        return np.full(len(batch.rows), open_step), until


def splitter_for(settings: Settings, position: Position) -> StepSplitter:
    """Return a splitter by time under `--step`, or else by count, one row a step by default."""
    if width := settings.step_width:
        return TimedSteps(position, TimeSlices(width, settings.origin))
    return CountedSteps(position, settings.batch or 1)
