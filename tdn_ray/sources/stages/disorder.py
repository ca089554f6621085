"""Times out of place in a stream that cannot be sorted: late ones, and ones that leap far ahead.

The next rows show whether a leap was a real silence or a fault. The verdict depends on the rows
alone, and never on when or in what batches they came.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from time import time as time_of_day
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import SECONDS_IN, Amount
from tdn_ray.model.interactions import Interactions, TimeScale, time_texts
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.values.units import epoch_tick
from tdn_ray.system.notices import InputError, log

_VOTES = 2  # rows on one side that settle it
WITNESSES = 2 * _VOTES - 1
# A leap outlasts every edge, within these bounds. Less would take ordinary disorder for a fault.
_LEAST_STEPS, _MOST_STEPS, _LEAST_SECONDS = 50, 10_000, 600
_SECONDS_WITHOUT_SLICES = 30 * SECONDS_IN["d"]
_SECONDS_IF_LATE_ROWS_PASS = 60  # since a leap then costs the rows after it, with no error
# How far a time may be ahead of this machine's clock. A date may be local, and have no zone.
_SECONDS_OF_SKEW = 300
_SECONDS_OF_ZONES = 15 * SECONDS_IN["h"]


def running_peaks(times: Array, latest: float | None) -> Array:
    """For each time, the latest so far. `latest` is that of the rows before these."""
    peaks = np.maximum.accumulate(times)
    return peaks if latest is None else np.maximum(peaks, latest)


class LateRows:
    """Applies the --late policy, and counts the rows that it applies to."""

    def __init__(self, policy: str) -> None:
        self.policy, self.count = policy, 0

    def note(self, count: int, cause: str, other_remedy: str) -> None:
        """`cause` describes the first of these late rows."""
        if self.policy == "error":
            raise InputError(f"{cause} Pass --late drop or --late now, or {other_remedy}.")
        if not self.count:
            fate = "left out" if self.policy == "drop" else "given the earliest time still open"
            log.warning(f"{cause} Such rows are counted, and {fate}.")
        self.count += count

    def on_time(
        self, rows: Interactions, earliest: Array, cause: Callable[[int], str], other_remedy: str
    ) -> Iterator[Interactions]:
        """Yields one batch. Under "error" that is the rows before the late one, and then it raises.

        A row is late if it is before its `earliest` time. `cause` describes one, by its position.
        """
        if not len(late := np.flatnonzero(rows.time < earliest)):
            yield rows
            return
        if self.policy == "error":
            yield rows[: late[0]]
        self.note(len(late), cause(late[0]), other_remedy)
        moved = replace(rows, time=np.maximum(rows.time, earliest))
        yield rows[rows.time >= earliest] if self.policy == "drop" else moved


def delay_in_ticks(lateness: Amount | None, scale: TimeScale) -> float:
    """A whole number where it can be, so that whole times stay exact."""
    ticks = scale.in_ticks(lateness) if lateness else Fraction(0)
    return min(int(ticks), FOREVER) if ticks.denominator == 1 or scale.is_date else float(ticks)


def lateness_cause(
    lateness: object,
    time: float,
    clock: float,
    scale: TimeScale,
    noun: str = "row",
    before: str = "one before it",
) -> str:
    """It gives both times, since the one at fault may be the one that set the clock."""
    own, latest = time_texts(np.array([time, clock]), scale.is_date)
    how_much = f"more than {lateness} " if lateness else ""
    return f"this {noun} is {how_much}earlier than {before} ({own} after {latest})."


def lateness_remedy(lateness: object, noun: str = "row") -> str:
    """Besides the policy."""
    return "raise --lateness" if lateness else f"give --lateness to wait for such {noun}s"


class LeapLimit(NamedTuple):
    """When a time is doubted, in the stream's own unit.

    Attributes:
        gap: the most that a time may be ahead of the stream's clock and be taken at its word.
        tick: the unit, if times count from 1970 and steps depend on it.
        now: the wall clock, and a little more.
        least_leap: a shorter step past `now` is that of a stream that runs faster than real time.
        longest_pause: a leap up to this long may be just the pace of a slow stream.
    """

    gap: float
    tick: Fraction | None = None
    now: float = np.inf
    least_leap: float = 0
    longest_pause: float = 0

    def is_slow_pace(self, clock: float, leap: float, following: Sequence[float]) -> bool:
        """Whether a short leap has another right after it, which confirms it with no more votes."""
        if not following:
            return False
        pauses = (leap - clock, following[0] - leap)
        return all(self.gap < pause <= self.longest_pause for pause in pauses)

    def is_other_unit(self, time: float) -> bool:
        return self.tick is not None and epoch_tick(time) not in (None, self.tick)

    def passes_wall_clock(self, clock: Any, time: Any) -> Any:
        """Whether a time, or each of an array, leaps into the future from a clock that is not."""
        was_timely = (clock > -np.inf) & (clock <= self.now)
        return was_timely & (time > self.now) & (time - clock > self.least_leap)


class LeapRule(NamedTuple):
    """How far a time must jump ahead to be doubted.

    If late rows are waited for or let pass, and times count from 1970, it is a minute. Otherwise it
    must outlast the longest lifetime, within bounds, or a fixed time if steps are not slices of
    time. Times since 1970 are then allowed some minutes. Twice any lateness is always added.
    """

    settings: Settings | None = None
    lateness: Amount | None = None
    lets_late_rows_pass: bool = False
    heeds_wall_clock: bool = True

    @classmethod
    def from_options(cls, options: EventOptions, settings: Settings | None = None) -> "LeapRule":
        return cls(settings, options.delay, options.late != "error", not options.literal)

    def limit(self, scale: TimeScale, time: float) -> LeapLimit:
        """Return the limit for a stream whose clock is near this time."""
        tick = scale.known_tick()
        settings = self.settings
        step = (
            scale.in_ticks(settings.step_width) if settings and settings.step_width else Fraction(0)
        )
        is_epoch = scale.counts_from_1970(np.array([time]))
        if is_epoch and self.lateness:
            long_gap = _LEAST_SECONDS / tick
        elif settings and step:
            lifetime = settings.lifetime_rule(scale).limit
            long_gap = step * min(max(lifetime, _LEAST_STEPS), _MOST_STEPS)
            if is_epoch:
                long_gap = max(long_gap, _LEAST_SECONDS / tick)
        else:
            long_gap = _SECONDS_WITHOUT_SLICES / tick
        gap = long_gap
        if is_epoch and (self.lateness or self.lets_late_rows_pass):
            gap = _SECONDS_IF_LATE_ROWS_PASS / tick
        allowance = 2 * scale.in_ticks(self.lateness) if self.lateness else 0
        limit = LeapLimit(
            gap=float(gap + allowance),
            tick=tick if step and epoch_tick(time) == tick else None,
            longest_pause=float(long_gap + allowance),
        )
        if not (is_epoch and self.heeds_wall_clock):
            return limit
        now = time_of_day() + (_SECONDS_OF_ZONES if scale.is_date else _SECONDS_OF_SKEW)
        return limit._replace(now=float(now / tick), least_leap=float(_SECONDS_OF_SKEW / tick))

    @property
    def doubts_first_row(self) -> bool:
        """Only where its step must wait for the next row in any case."""
        return bool(self.settings and self.settings.step)


class Verdict(NamedTuple):
    accepted: int  # how many rows, from the first
    is_next_bad: bool  # if not, the rest must wait for more rows
    ends_in_pause: bool = False  # the last of them is a slow stream's, and need not be held


def judge(times: Array, clock: float | None, limit: LeapLimit, has_ended: bool = False) -> Verdict:
    """`clock` is the latest time accepted so far. Without one, the first row is in doubt too."""
    before = np.append(-np.inf if clock is None else clock, running_peaks(times, clock)[:-1])
    are_leaps = (times - before > limit.gap) | limit.passes_wall_clock(before, times)
    after_pause = None
    for row in np.flatnonzero(are_leaps).tolist():
        following = times[row + 1 : row + 1 + WITNESSES].tolist()
        is_real = is_silence(before[row], times[row], following, limit, has_ended)
        if not is_real:
            return Verdict(row, is_real is not None, ends_in_pause=row == after_pause)
        if limit.is_slow_pace(before[row], times[row], following):
            after_pause = row + 1
    return Verdict(len(times), False)


def is_silence(
    clock: float, leap: float, following: Sequence[float], limit: LeapLimit, has_ended: bool
) -> bool | None:
    """Whether the stream has really moved from `clock` to `leap`, or None if that is not known."""
    has_clock, with_it, against_it = clock > -np.inf, 0, 0
    if limit.is_other_unit(leap) or limit.passes_wall_clock(clock, leap):
        return False
    if limit.is_slow_pace(clock, leap, following):
        return True
    for time in following:
        if has_clock:
            is_against = clock - limit.gap <= time < (clock + leap) / 2
        else:
            is_against = time < leap - limit.gap or limit.is_other_unit(time)
        with_it, against_it = with_it + (not is_against), against_it + is_against
        if _VOTES in (with_it, against_it) or (with_it and not has_clock):
            return against_it < _VOTES
    if not has_ended:
        return None
    is_other_unit = len({epoch_tick(clock), epoch_tick(leap)} - {None}) > 1
    return with_it > against_it or not (against_it or is_other_unit)


def leap_cause(times: Array, scale: TimeScale, now: float = np.inf) -> str:
    """Say what is wrong with the first of these times, given the wall clock if that is known."""
    [text] = time_texts(times[:1], scale.is_date)
    also = ", and of this machine's clock" if times[0] > now else ""
    return f"the time {text} is far ahead of the rows around it{also}. Mend it, or check its unit."
