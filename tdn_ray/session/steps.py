"""Cutting a stream into steps: by count, by time, or as it is given."""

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
    steps: Array
    until: int


class StepSplitter(ABC):
    """Numbers the steps after a position, and holds back rows until their step is complete."""

    def __init__(self, position: Position) -> None:
        self._closed, self.scale = position.step, position.scale
        self.origin = position.origin  # if None, the first row with a slice of time settles it
        self.open_rows: list[Interactions] = []
        self.open_count = 0  # of those
        self._open_steps: list[Array] = []

    def add(self, batch: Batch) -> CompletedSteps | None:
        """The steps that are now complete, if any. If it raises, nothing has changed."""
        steps, until = self._number(batch)
        if batch.rows:
            self.open_rows.append(batch.rows)
            self._open_steps.append(steps)
            self.open_count += len(steps)
        if batch.watermark == END and self.open_rows:
            until = int(self._open_steps[-1][-1])
        return self._close(until) if until > self._closed else None

    @abstractmethod
    def times_of(self, steps: Array, completed: CompletedSteps) -> Array | None:
        """The time of each of these steps, which are among the `completed` ones."""

    @abstractmethod
    def _number(self, batch: Batch) -> tuple[Array, int]:
        """Each row's step, and the last step that no later row can belong to."""

    def _close(self, until: int) -> CompletedSteps:
        rows, steps = concatenate(self.open_rows), np.concatenate([NO_STEPS, *self._open_steps])
        cut = int(steps.searchsorted(until, "right"))
        self.open_rows = [rows[cut:]] if cut < len(rows) else []
        self._open_steps = [steps[cut:]] if cut < len(rows) else []
        self._closed, self.open_count = until, len(rows) - cut
        return CompletedSteps(rows[:cut], steps[:cut], until)


class CountedSteps(StepSplitter):
    """Every `size` interactions make a step."""

    def __init__(self, position: Position, size: int) -> None:
        super().__init__(position)
        self._size = size

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        return completed.rows.time[completed.steps.searchsorted(steps, "right") - 1]

    def _number(self, batch: Batch) -> tuple[Array, int]:
        if not (rows := batch.rows):
            return NO_STEPS, self._closed
        self.scale, first = rows.scale, self.open_count
        steps = self._closed + 1 + np.arange(first, first + len(rows)) // self._size
        return steps, self._closed + (first + len(rows)) // self._size


class TimedSteps(StepSplitter):
    """Steps are slices of time."""

    def __init__(self, position: Position, slices: TimeSlices) -> None:
        super().__init__(position)
        self._slices = slices

    def times_of(self, steps: Array, completed: CompletedSteps) -> Array:
        return self._slices.starts(steps + (self.origin or 0), self.scale)

    def _number(self, batch: Batch) -> tuple[Array, int]:
        rows, watermark, _ = batch
        steps, until = NO_STEPS, self._closed
        if rows:
            slices = self._slices.numbers(rows.time, rows.scale)
            origin = int(slices[0]) - self._closed - 1 if self.origin is None else self.origin
            if int(slices[-1]) - origin >= FOREVER:
                raise InputError("The times span too many steps to count. Give a wider --step.")
            steps = slices - origin
            if steps[0] <= self._closed:
                raise InputError(
                    f"These interactions begin in step {steps[0]}, but the tracker has completed "
                    f"step {self._closed}. Continue with later ones, or start a new tracker."
                )
            self.origin, self.scale, until = origin, rows.scale, int(steps[-1]) - 1
        if watermark is not None and watermark != END and self.origin is not None:
            self.scale = rows.scale if rows.scale.tick else self.scale
            until = self._slices.number(watermark, self.scale) - self.origin - 1
        return steps, until


class GivenSteps(StepSplitter):
    """Each batch that ends a step is one whole step, and has no time."""

    def times_of(self, steps: Array, completed: CompletedSteps) -> None:
        return None

    def _number(self, batch: Batch) -> tuple[Array, int]:
        return np.full(len(batch.rows), self._closed + 1), self._closed + (batch.watermark == END)


def splitter_for(settings: Settings, position: Position) -> StepSplitter:
    if width := settings.step_width:
        return TimedSteps(position, TimeSlices(width, settings.origin))
    return CountedSteps(position, settings.batch or 1)
