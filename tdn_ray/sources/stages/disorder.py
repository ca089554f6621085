"""Times out of place in a stream that cannot be sorted: late ones, and ones that leap far ahead.

The stream's *clock* is the latest time that has been accepted. A *leap* is a time far ahead of the
clock, and is in doubt until the next rows have voted on whether it was a real *silence* or a fault.
The verdict depends on the rows alone, and never on when or in what batches they came. A *tick* is
the unit in which the stream counts time. The *wall clock* is this machine's time of day. A run's
steps are either *slices* of time, under `--step`, or else a number of rows each.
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
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.times import TimeScale, time_texts
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.values.units import epoch_tick
from tdn_ray.system.notices import InputError, log

_VOTES_TO_WIN = 2  # rows on one side that settle a leap
_MOST_VOTERS = 2 * _VOTES_TO_WIN - 1

# A jump in time is a leap if it is longer than the longest lifetime of an edge, kept within these
# bounds. A shorter limit would take ordinary disorder for a fault.
_LEAST_STEPS = 50
_MOST_STEPS = 10_000
_LEAST_SECONDS = 600
_SECONDS_WITHOUT_SLICES = 30 * SECONDS_IN["d"]  # where steps are not slices of time
# If late rows are let pass, a false leap makes the rows after it late, and no error says so.
_SECONDS_IF_LATE_ROWS_PASS = 60

# How far a time may be ahead of this machine's clock. A date may be local, and have no zone.
_SECONDS_OF_SKEW = 300
_SECONDS_OF_ZONES = 15 * SECONDS_IN["h"]


def running_peaks(times: Array, latest: float | None) -> Array:
    """Return for each time the latest so far. `latest` is that of the rows before these."""
    peaks = np.maximum.accumulate(times)
    return peaks if latest is None else np.maximum(peaks, latest)


class LateRowHandler:
    """Applies the --late policy, and counts the rows that it applies to."""

    def __init__(self, policy: str) -> None:
        self.policy = policy
        self.count = 0

    def note(self, count: int, cause: str, other_remedy: str) -> None:
        """Count some late rows, or raise if that is the policy.

        `cause` describes the first of them. `other_remedy` is advice that ends the error's message.
        """
        if self.policy == "error":
            raise InputError(f"{cause} Pass --late drop or --late now, or {other_remedy}.")
        if not self.count:
            fate = "left out" if self.policy == "drop" else "given the earliest time still open"
            log.warning(f"{cause} Such rows are counted, and {fate}.")
        self.count += count

    def on_time(
        self, rows: Interactions, earliest: Array, cause: Callable[[int], str], other_remedy: str
    ) -> Iterator[Interactions]:
        """Yield the rows as one batch, with the late ones dropped or moved to their earliest time.

        A row is late if it is before its `earliest` time. `cause` describes one, by its position.
        Under the policy "error", this yields the rows before the first late one, and then raises.
        """
        late_positions = np.flatnonzero(rows.time < earliest)
        if not len(late_positions):
            yield rows
            return
        if self.policy == "error":
            yield rows[: late_positions[0]]
        # Under the policy "error", this call raises.
        self.note(len(late_positions), cause(late_positions[0]), other_remedy)
        if self.policy == "drop":
            yield rows[rows.time >= earliest]
        else:  # the policy is "now"
            yield replace(rows, time=np.maximum(rows.time, earliest))


def delay_in_ticks(lateness: Amount | None, scale: TimeScale) -> float:
    """Return the lateness in ticks. It is an int where it can be, so whole times stay exact."""
    ticks = scale.in_ticks(lateness) if lateness else Fraction(0)
    if ticks.denominator == 1 or scale.is_date:  # a date is always a whole number of ticks
        return min(int(ticks), FOREVER)
    return float(ticks)


def lateness_cause(
    lateness: object,
    time: float,
    clock: float,
    scale: TimeScale,
    noun: str = "row",
    before: str = "one before it",
) -> str:
    """Say that a row is late. Both times are given, since either may be the one at fault.

    `noun` is what the message calls the row, and `before` is what it calls the source of `clock`.
    """
    own, latest = time_texts(np.array([time, clock]), scale.is_date)
    how_much = f"more than {lateness} " if lateness else ""
    return f"this {noun} is {how_much}earlier than {before} ({own} after {latest})."


def lateness_remedy(lateness: object, noun: str = "row") -> str:
    """Say what a user can do about late rows, besides choosing a --late policy."""
    return "raise --lateness" if lateness else f"give --lateness to wait for such {noun}s"


class LeapLimit(NamedTuple):
    """Says which times are doubted. Its times and gaps are in ticks.

    Attributes:
        gap: the most that a time may be ahead of the stream's clock and be taken at its word.
        tick: the seconds in a tick, if times count from 1970 and steps are slices of time. A leap
            that seems to be in another unit is then a fault.
        now: the wall clock, plus an allowance for skew or for time zones.
        least_leap: a jump past `now` is a fault only if it is longer than this. Shorter ones come
            from a stream that runs faster than real time.
        longest_pause: a leap up to this long may be just the pace of a slow stream.
    """

    gap: float
    tick: Fraction | None = None
    now: float = np.inf
    least_leap: float = 0
    longest_pause: float = 0

    def is_slow_pace(self, clock: float, leap: float, following: Sequence[float]) -> bool:
        """Return whether a short leap has another right after it, which confirms it at once.

        `leap` is the time that the stream has leapt to, and `following` are the next rows' times.
        """
        if not following:
            return False
        pauses = (leap - clock, following[0] - leap)
        return all(self.gap < pause <= self.longest_pause for pause in pauses)

    def is_other_unit(self, time: float) -> bool:
        """Return whether a time seems to count from 1970 in another unit than the stream's."""
        return self.tick is not None and epoch_tick(time) not in (None, self.tick)

    def passes_wall_clock(self, clock: Any, time: Any) -> Any:
        """Return whether a time leaps into the future, from a clock that is not in the future.

        Both may be numbers, or both arrays.
        """
        was_timely = (clock > -np.inf) & (clock <= self.now)
        return was_timely & (time > self.now) & (time - clock > self.least_leap)


class LeapRule(NamedTuple):
    """Says how far a time must jump ahead to be doubted.

    If late rows are waited for or let pass, and times count from 1970, a minute is enough.
    Otherwise the jump must outlast the longest lifetime, within bounds, or a fixed time if steps
    are not slices of time. Times since 1970 are then allowed some minutes. Twice any lateness is
    always added.
    """

    settings: Settings | None = None
    lateness: Amount | None = None
    lets_late_rows_pass: bool = False
    heeds_wall_clock: bool = True
    is_for_partition: bool = False  # one of several in a topic

    @classmethod
    def from_options(cls, options: EventOptions, settings: Settings | None = None) -> "LeapRule":
        return cls(
            settings,
            lateness=options.delay,
            lets_late_rows_pass=options.late != "error",
            heeds_wall_clock=not options.literal,
        )

    def limit(self, scale: TimeScale, time: float) -> LeapLimit:
        """Return the limit on leaps for a stream whose clock is near this time."""
        tick = scale.known_tick()
        step_ticks = Fraction(0)  # the width of a step, if steps are slices of time
        if self.settings and self.settings.step_width:
            step_ticks = scale.in_ticks(self.settings.step_width)
        counts_from_1970 = scale.counts_from_1970(np.array([time]))
        longest_pause = self._longest_pause(scale, step_ticks, counts_from_1970)
        gap = longest_pause
        if counts_from_1970 and (self.lateness or self.lets_late_rows_pass):
            gap = _SECONDS_IF_LATE_ROWS_PASS / tick
        # Rows may be out of order by the lateness, so `gap` and `longest_pause` allow twice that.
        allowance = 2 * scale.in_ticks(self.lateness) if self.lateness else 0
        # A leap's unit can be checked only if `time` itself looks like the stream's unit.
        checks_unit = bool(step_ticks) and epoch_tick(time) == tick
        limit = LeapLimit(
            gap=float(gap + allowance),
            tick=tick if checks_unit else None,
            longest_pause=float(longest_pause + allowance),
        )
        if not (counts_from_1970 and self.heeds_wall_clock):
            return limit
        seconds_ahead = _SECONDS_OF_ZONES if scale.is_date else _SECONDS_OF_SKEW
        now = time_of_day() + seconds_ahead
        return limit._replace(now=float(now / tick), least_leap=float(_SECONDS_OF_SKEW / tick))

    @property
    def doubts_first_row(self) -> bool:
        """Whether a stream's first row is in doubt until a later row confirms it.

        It is if steps are slices of time. A slice waits for a later row anyway, so nothing is lost.
        So is a partition's, which the other partitions' rows can confirm.
        """
        return self.is_for_partition or bool(self.settings and self.settings.step)

    def _longest_pause(
        self, scale: TimeScale, step_ticks: Fraction, counts_from_1970: bool
    ) -> Fraction:
        """Return the longest gap between two rows that is ordinary, in ticks."""
        tick = scale.known_tick()
        if counts_from_1970 and self.lateness:
            return _LEAST_SECONDS / tick
        if not (self.settings and step_ticks):  # steps are not slices of time
            return _SECONDS_WITHOUT_SLICES / tick
        # A pause is ordinary for as many steps as an edge can live, kept within bounds.
        longest_lifetime = self.settings.lifetime_rule(scale).limit
        steps = min(max(longest_lifetime, _LEAST_STEPS), _MOST_STEPS)
        if counts_from_1970:
            return max(step_ticks * steps, _LEAST_SECONDS / tick)
        return step_ticks * steps


class Verdict(NamedTuple):
    """What `judge` finds of some rows.

    Attributes:
        accepted_count: how many rows are accepted, from the first.
        is_next_bad: whether the row after those is a fault. If not, any others wait for more rows.
        ends_in_pause: whether the last accepted row has a long pause both before and after it, as
            in a slow stream. It then need not be held for --lateness.
    """

    accepted_count: int
    is_next_bad: bool
    ends_in_pause: bool = False


def judge(times: Array, clock: float | None, limit: LeapLimit, has_ended: bool = False) -> Verdict:
    """Accept these times up to the first leap that is a fault, or is still in doubt.

    `clock` is the latest time accepted so far. Without one, the first row is in doubt too.
    `has_ended` says that no more rows will come, so a doubt is settled by the votes that there are.
    """
    first_clock = -np.inf if clock is None else clock
    clocks = np.append(first_clock, running_peaks(times, clock)[:-1])  # just before each row
    are_leaps = (times - clocks > limit.gap) | limit.passes_wall_clock(clocks, times)
    row_after_pause = None  # the row that follows the latest leap of a slow stream
    for row in np.flatnonzero(are_leaps).tolist():
        following = times[row + 1 : row + 1 + _MOST_VOTERS].tolist()
        is_real = is_silence(clocks[row], times[row], following, limit, has_ended)
        ends_in_pause = row == row_after_pause
        if is_real is None:  # it takes more rows to tell
            return Verdict(row, is_next_bad=False, ends_in_pause=ends_in_pause)
        if not is_real:
            return Verdict(row, is_next_bad=True, ends_in_pause=ends_in_pause)
        if limit.is_slow_pace(clocks[row], times[row], following):
            row_after_pause = row + 1
    return Verdict(len(times), is_next_bad=False)


def is_silence(
    clock: float, leap: float, following: Sequence[float], limit: LeapLimit, has_ended: bool
) -> bool | None:
    """Return whether the stream has really moved from `clock` to `leap`, or None if it is too soon.

    The `following` times vote. A stream's first row has a clock of -inf, and needs only one vote.
    """
    if limit.is_other_unit(leap) or limit.passes_wall_clock(clock, leap):
        return False
    if limit.is_slow_pace(clock, leap, following):
        return True
    has_clock = clock > -np.inf
    votes_needed = _VOTES_TO_WIN if has_clock else 1
    votes_for = 0
    votes_against = 0
    for time in following:
        if has_clock:  # a time that is nearer to the clock, and not far behind it, is against
            is_against = clock - limit.gap <= time < (clock + leap) / 2
        else:  # a time that is far behind the first row, or in another unit, is against
            is_against = time < leap - limit.gap or limit.is_other_unit(time)
        if is_against:
            votes_against += 1
        else:
            votes_for += 1
        if votes_against == _VOTES_TO_WIN:
            return False
        if votes_for == votes_needed:
            return True
    if not has_ended:
        return None
    if votes_for or votes_against:  # no more votes will come, so the majority decides
        return votes_for > votes_against
    # No row follows, so the leap is believed unless it seems to be in another unit.
    units = {epoch_tick(clock), epoch_tick(leap)} - {None}
    return len(units) <= 1


def leap_cause(times: Array, scale: TimeScale, now: float = np.inf) -> str:
    """Say what is wrong with the first of these times, given the wall clock if that is known."""
    [text] = time_texts(times[:1], scale.is_date)
    also = ", and of this machine's clock" if times[0] > now else ""
    return f"the time {text} is far ahead of the rows around it{also}. Mend it, or check its unit."
