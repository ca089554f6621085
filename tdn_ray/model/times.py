"""What a stream's times mean, and writing them for people and programs.

A *tick* is one unit of a stream's times. Where a function takes `tick`, that is its length in
seconds, or None if unknown. `has_dates` says that the times were given as dates, and so are
microseconds since 1970. Plain numbers *count from 1970* too, if their tick is known and their size
is that of a likely date.
"""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import Amount
from tdn_ray.system.notices import InputError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LEAST_EPOCH_SECONDS = 1e8  # a smaller number is more likely a count, a year or a date in digits
_BEYOND_EPOCH_SECONDS = 1e10  # in the year 2286


class TimeScale(NamedTuple):
    """What a stream's times mean.

    Attributes:
        is_date: whether they were given as dates. If so, they are microseconds since 1970, UTC.
        tick: the seconds in one unit, where that is known.
        doubt: why `tick` is not known, in words for a message.
    """

    is_date: bool = False
    tick: Fraction | None = None
    doubt: str = "the input has no time unit"

    def in_ticks(self, amount: Amount) -> Fraction:
        """Return an amount in the stream's own unit. For dates, a plain number means seconds."""
        if amount.is_duration or self.is_date:
            return amount.size / self.known_tick()
        return amount.size

    def known_tick(self) -> Fraction:
        """Return the tick, or tell the user why it is not known."""
        if self.tick is None:
            raise InputError(
                f"A duration needs the unit of the times, but {self.doubt}. Mend them, give "
                "--time-unit, or use plain numbers for durations."
            )
        return self.tick

    def counts_from_1970(self, times: Array) -> bool:
        """Return whether these times can be shown as dates."""
        if self.is_date:
            return True
        if not self.tick:
            return False
        return bool(_are_likely_dates(times.min() * self.tick))


DATES = TimeScale(is_date=True, tick=Fraction(1, 10**6))
NO_TIME_COLUMN = TimeScale(doubt="the input has no time column")


def python_times(times: Array, are_dates: bool) -> list[int | float | datetime]:
    """Return times as a program gets them: as datetimes if they are dates, or else as numbers."""
    if are_dates:
        return [EPOCH + timedelta(microseconds=time) for time in times.tolist()]
    return times.tolist()


def date_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Return times as ISO 8601 text, with null where they do not count from 1970."""
    dates = timestamp_column(times, has_dates, tick)
    micros = dates.cast(pa.int64()).fill_null(0).to_numpy()
    texts = time_column(micros, has_dates=True)
    return pc.if_else(dates.is_valid(), texts, pa.scalar(None, pa.string()))


def timestamp_column(times: Array, has_dates: bool, tick: Fraction | None) -> pa.Array:
    """Return times as timestamps in UTC, with null where they do not count from 1970."""
    timestamp = pa.timestamp("us", "UTC")
    if has_dates:
        return pa.array(times, timestamp)
    if tick is None:
        return pa.nulls(len(times), timestamp)
    are_dates = _are_likely_dates(times * float(tick))
    micros_a_tick = tick * 10**6
    # The times that are not dates become 0, so that they cannot overflow. They end up as nulls.
    scaled = np.where(are_dates, times, 0) * micros_a_tick.numerator
    if times.dtype.kind == "f":
        micros = np.round(scaled / micros_a_tick.denominator).astype(np.int64)
    else:
        micros = scaled // micros_a_tick.denominator
    return pa.array(micros, timestamp, mask=~are_dates)


def _are_likely_dates(seconds: Any) -> Any:
    """Return whether a number of seconds, or each in an array, seems to count from 1970."""
    return (seconds >= LEAST_EPOCH_SECONDS) & (seconds < _BEYOND_EPOCH_SECONDS)


def time_text(time: float | datetime | None) -> str:
    """Write one answer's time for people, with a dash if it has none."""
    if time is None:
        return "-"
    if isinstance(time, datetime):
        return time.isoformat().replace("+00:00", "Z")
    return str(time)


def time_texts(times: Array, has_dates: bool) -> list[str]:
    return time_column(times, has_dates).to_pylist()


def moment_texts(times: Array, scale: TimeScale) -> list[str]:
    """Write times as dates where they count from 1970, and as numbers elsewhere."""
    dates = date_column(times, scale.is_date, scale.tick)
    return dates.fill_null(time_column(times, scale.is_date)).to_pylist()


def time_column(times: Array, has_dates: bool) -> pa.Array:
    """Return times as text. A whole time reads the same whether or not others have fractions."""
    if has_dates:
        texts = pa.array(times, pa.timestamp("us")).cast(pa.string())
        texts = pc.replace_substring(texts, " ", "T")
        texts = pc.binary_join_element_wise(texts, "Z", "")  # append "Z", with "" as the separator
        return pc.replace_substring(texts, ".000000Z", "Z")
    if times.dtype.kind == "f" and _may_need_exponents(times):
        # Arrow may write these floats differently from Python, so let Python write them all.
        return pa.array([repr(time).removesuffix(".0") for time in times.tolist()])
    return pa.array(times).cast(pa.string())


def _may_need_exponents(times: Array) -> bool:
    """Return whether any time is of a size at which Arrow and Python write floats differently."""
    sizes = np.abs(times[times != 0])
    return bool(((sizes < 1e-4) | (sizes >= 1e10)).any())


def encode_scale(scale: TimeScale) -> list[Any]:
    """Return a scale as a checkpoint stores it."""
    tick = str(scale.tick) if scale.tick else None
    return [scale.is_date, tick, scale.doubt]


def decode_scale(stored: list[Any]) -> TimeScale:
    """Undo `encode_scale`."""
    is_date, tick, doubt = stored
    return TimeScale(is_date, Fraction(tick) if tick else None, doubt)
