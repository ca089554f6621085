"""Times that leap far ahead. The next rows show whether that was a real silence or a fault.

The verdict depends on the rows alone, and never on when or in what blocks they came.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.inputs.meaning.late import running_peaks
from tdn_ray.inputs.meaning.times import epoch_tick
from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import SECONDS_IN, Amount
from tdn_ray.model.interactions import TimeScale, time_texts

_VOTES = 2  # rows on one side that settle it
WITNESSES = 2 * _VOTES - 1
# A leap outlasts every edge, within these bounds. Less would take ordinary disorder for a fault.
_LEAST_STEPS, _MOST_STEPS, _LEAST_SECONDS = 50, 10_000, 600
_SECONDS_WITHOUT_SLICES = 30 * SECONDS_IN["d"]


class LeapRule(NamedTuple):
    settings: Settings | None = None
    lateness: Amount | None = None

    def longest_gap(self, scale: TimeScale, time: float) -> float:
        """The most that a time may be ahead of this one and be taken at its word."""
        if not (settings := self.settings) or not (width := settings.step_width):
            gap = _SECONDS_WITHOUT_SLICES / scale.known_tick()
        else:
            step = scale.in_ticks(width)
            lifetime = settings.lifetime_rule(step * scale.known_tick()).limit
            gap = step * min(max(lifetime, _LEAST_STEPS), _MOST_STEPS)
            if scale.counts_from_1970(np.array([time])):
                gap = max(gap, _LEAST_SECONDS / scale.known_tick())
        return float(gap + (2 * scale.in_ticks(self.lateness) if self.lateness else 0))

    @property
    def doubts_first_row(self) -> bool:
        """Only where its step must wait for the next row in any case."""
        return bool(self.settings and self.settings.step)


class Verdict(NamedTuple):
    accepted: int  # how many rows, from the first
    is_next_bad: bool  # if not, the rest must wait for more rows


def judge(times: Array, clock: float | None, gap: float, has_ended: bool = False) -> Verdict:
    """`clock` is the latest time accepted so far. Without one, the first row is in doubt too."""
    before = np.append(-np.inf if clock is None else clock, running_peaks(times, clock)[:-1])
    for row in np.flatnonzero(times - before > gap).tolist():
        following = times[row + 1 : row + 1 + WITNESSES].tolist()
        if not (is_real := is_silence(before[row], times[row], following, gap, has_ended)):
            return Verdict(row, is_real is not None)
    return Verdict(len(times), False)


def is_silence(
    clock: float, leap: float, following: Sequence[float], gap: float, has_ended: bool
) -> bool | None:
    """Whether the stream has really moved from `clock` to `leap`, or None if that is not known."""
    has_clock, with_it, against_it = clock > -np.inf, 0, 0
    for time in following:
        is_against = clock - gap <= time < (clock + leap) / 2 if has_clock else time < leap - gap
        with_it, against_it = with_it + (not is_against), against_it + is_against
        if _VOTES in (with_it, against_it) or (with_it and not has_clock):
            return against_it < _VOTES
    if not has_ended:
        return None
    is_other_unit = len({epoch_tick(clock), epoch_tick(leap)} - {None}) > 1
    return with_it > against_it or not (against_it or is_other_unit)


def leap_cause(times: Array, scale: TimeScale) -> str:
    """About the first of these times."""
    [text] = time_texts(times[:1], scale.is_date)
    return f"the time {text} is far ahead of the rows around it. Mend it, or check its unit."
