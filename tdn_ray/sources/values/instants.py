"""Instants that options name: the span of `--since` and `--until`, and slices from `--origin`.

A *tick* is the unit in which a stream counts its times, which its `TimeScale` gives. A *slice* is
one of the equal lengths into which an option such as `--step` cuts time.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import Amount
from tdn_ray.model.times import LEAST_EPOCH_SECONDS, TimeScale
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.shapes import is_number
from tdn_ray.system.notices import InputError, SettingsError


class Instant(NamedTuple):
    """A point in time, with the option that named it."""

    option: str
    since_zero: Amount  # a plain number, or for a date the duration since 1970

    def in_ticks(self, scale: TimeScale) -> Fraction:
        """Return the instant in the stream's own unit, or raise if it does not suit the times."""
        size = self.since_zero.size
        is_date = self.since_zero.is_duration
        if is_date and scale.tick is None:
            raise InputError(f"{self.option} is a date, but {scale.doubt}. Give a number instead.")
        # If the times are dates, a plain number means seconds since 1970. A small number, such as a
        # year, is then likely to be a mistake.
        if scale.is_date and not is_date and 0 < size < LEAST_EPOCH_SECONDS:
            raise InputError(
                f"The times are dates, and {self.option} is not. Write it as 2024-01-31."
            )
        return scale.in_ticks(self.since_zero)


def parse_instant(value: object, option: str) -> Instant:
    """Read an option's value, which is a number or a date."""
    text = str(value).strip()
    if is_number(text) and "," not in text and abs(float(text)) < FOREVER:
        return Instant(option, Amount(Fraction(text), is_duration=False))
    try:
        texts = pa.array([text])
        micros = int(dates.parse_dates(texts, dates.shows_day_first(texts))[0])
    except dates.UndecidedDatesError:
        micros = dates.NOT_A_DATE
    if micros == dates.NOT_A_DATE:
        raise SettingsError(
            f"{option} needs a number, or a date such as 2024-03-31 or 2024-03-31T09:00+02:00, "
            f"not {value!r}."
        )
    return Instant(option, Amount(Fraction(micros, 10**6), is_duration=True))


class TimeSlices:
    """Cuts time into numbered slices of one width, one of which starts at the origin."""

    def __init__(self, width: Amount, origin: object, option: str = "--step") -> None:
        """`origin` is the value of `--origin`, or None for time 0.

        `option` is the one that gave the width, for messages.
        """
        self.width = width
        self._option = option
        self._origin = None if origin is None else parse_instant(origin, "--origin")
        self._scale: TimeScale | None = None  # for which `_grid` was worked out
        self._grid: tuple[Fraction, float]  # the width and the start of slice 0, in ticks

    def numbers(self, times: Array, scale: TimeScale) -> Array:
        """Return the number of the slice that each time is in."""
        width, offset = self._grid_in(scale)
        times = times - offset
        if times.dtype.kind == "i" and width.denominator == 1:
            return times // width.numerator
        quotients = times * float(width.denominator) / float(width.numerator)
        if np.abs(quotients).max() >= 2.0**53:  # beyond that, a float skips whole numbers
            raise InputError(
                f"{self._option} is too narrow for times this large. Give a wider one."
            )
        # In binary, 0.57 / 0.01 falls just short of 57. So add two of the float's least steps.
        return np.floor(quotients + 2 * np.spacing(np.abs(quotients))).astype(np.int64)

    def number(self, time: float, scale: TimeScale) -> int:
        """Return the number of the slice that one time is in. Integers take a short cut."""
        width, offset = self._grid_in(scale)
        if isinstance(time, int) and isinstance(offset, int) and width.denominator == 1:
            return (time - offset) // width.numerator
        return int(self.numbers(np.array([time]), scale)[0])

    def starts(self, numbers: Array, scale: TimeScale) -> Array:
        """Return the time at which each of these slices starts."""
        width, offset = self._grid_in(scale)
        if width.denominator == 1:
            return numbers * width.numerator + offset
        starts = numbers * float(width.numerator) / width.denominator + offset
        return starts.astype(np.int64) if scale.is_date else starts

    def start(self, number: int, scale: TimeScale) -> float:
        """Return the time at which one slice starts. A whole width takes a short cut."""
        width, offset = self._grid_in(scale)
        if width.denominator == 1:
            return number * width.numerator + offset
        return self.starts(np.array([number]), scale).item()

    def _grid_in(self, scale: TimeScale) -> tuple[Fraction, float]:
        """Return the width and the start of slice 0, in ticks."""
        if scale is not self._scale:  # fractions are slow, so the result is kept
            self._grid = self._new_grid(scale)
            self._scale = scale
        return self._grid

    def _new_grid(self, scale: TimeScale) -> tuple[Fraction, float]:
        width = scale.in_ticks(self.width)
        if width >= FOREVER:
            raise InputError(f"{self._option} is wider than any time can be. Narrow it.")
        if not self._origin:
            return width, 0
        offset = self._origin.in_ticks(scale) % width
        if offset.denominator == 1 or scale.is_date:  # dates are counted in whole ticks
            return width, int(offset)
        return width, float(offset)
