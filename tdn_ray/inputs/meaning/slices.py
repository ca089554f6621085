"""Slices of time of one width, aligned to an instant or to 0."""

from fractions import Fraction

import numpy as np

from tdn_ray.inputs.meaning.instants import parse_instant
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import Amount
from tdn_ray.model.interactions import TimeScale
from tdn_ray.system.notices import InputError


class TimeSlices:
    def __init__(self, width: Amount, origin: object, option: str = "--step") -> None:
        self.width, self._option = width, option
        self._origin = None if origin is None else parse_instant(origin, "--origin")
        self._scale: TimeScale | None = None

    def numbers(self, times: Array, scale: TimeScale) -> Array:
        """Which slice each time is in."""
        width, offset = self._grid_in(scale)
        times = times - offset
        if times.dtype.kind == "i" and width.denominator == 1:
            return times // width.numerator
        quotients = times * float(width.denominator) / float(width.numerator)
        if np.abs(quotients).max() >= 2.0**53:
            raise InputError(
                f"{self._option} is too narrow for times this large. Give a wider one."
            )
        # In binary, 0.57 / 0.01 falls just short of 57.
        return np.floor(quotients + 2 * np.spacing(np.abs(quotients))).astype(np.int64)

    def starts(self, numbers: Array, scale: TimeScale) -> Array:
        width, offset = self._grid_in(scale)
        if width.denominator == 1:
            return numbers * width.numerator + offset
        starts = numbers * float(width.numerator) / width.denominator + offset
        return starts.astype(np.int64) if scale.is_date else starts

    def _grid_in(self, scale: TimeScale) -> tuple[Fraction, float]:
        """The width and the offset in the stream's unit. Fractions are slow, so they are kept."""
        if scale is not self._scale:
            if (width := scale.in_ticks(self.width)) >= FOREVER:
                raise InputError(f"{self._option} is wider than any time can be. Narrow it.")
            offset = self._origin.in_ticks(scale) % width if self._origin else Fraction(0)
            is_whole = offset.denominator == 1 or scale.is_date
            self._scale, self._grid = scale, (width, int(offset) if is_whole else float(offset))
        return self._grid
