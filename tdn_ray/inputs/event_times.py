"""The times of single events from a program: numbers in one unit, or datetimes."""

import math
from datetime import UTC, date, datetime, timedelta
from numbers import Integral, Real

import numpy as np

from tdn_ray.inputs.bad_rows import quoted
from tdn_ray.inputs.meaning.times import TimeFindings, TimeParser, epoch_tick
from tdn_ray.inputs.options import ReadOptions
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import DATES, EPOCH, LEAST_EPOCH_SECONDS, TimeScale
from tdn_ray.model.notices import InputError
from tdn_ray.model.sentinels import FOREVER

_MICROSECOND = timedelta(microseconds=1)


def as_ticks(time: object) -> tuple[float, bool]:
    """The time as a number, and whether it is a date. One with no zone is in UTC."""
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    if isinstance(time, date) and time == time:  # pandas's "not a time" is a datetime
        moment = time if isinstance(time, datetime) else datetime(time.year, time.month, time.day)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        return (moment - EPOCH) // _MICROSECOND, True
    if isinstance(time, Real) and not isinstance(time, bool) and abs(time) < FOREVER:  # type: ignore[operator]
        return int(time) if isinstance(time, Integral) else float(time), False
    raise InputError(f"{quoted(time)} is not a time. Give a number or a datetime.")


def scale_of(time: float, is_date: bool, unit: str | None) -> TimeScale:
    """As a reader would find it in an input that has only this time."""
    if is_date:
        return DATES
    parser = TimeParser(ReadOptions(time_unit=unit), [], TimeFindings())
    parser.infer_unit(np.array([time]), np.array([1]), "event")
    return parser.scale


def start_of_next_unit(time: float) -> float:
    """From here on, a number is likelier to count a smaller unit than to follow this time."""
    tick = epoch_tick(time)
    return float(10**11 / tick) if tick else math.inf


def looks_like_times(lifetimes: Array) -> bool:
    longest = int(lifetimes.max(initial=0))
    return LEAST_EPOCH_SECONDS < longest < FOREVER and epoch_tick(longest) is not None
