"""Rows that are earlier than one before them, in a stream that cannot be sorted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import Amount
from tdn_ray.model.interactions import Interactions, TimeScale, time_texts
from tdn_ray.system.notices import InputError, log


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
    lateness: object, time: float, clock: float, scale: TimeScale, noun: str = "row"
) -> str:
    """It gives both times, since the one at fault may be the one that set the clock."""
    own, latest = time_texts(np.array([time, clock]), scale.is_date)
    how_much = f"more than {lateness} " if lateness else ""
    return f"this {noun} is {how_much}earlier than one before it ({own} after {latest})."


def lateness_remedy(lateness: object, noun: str = "row") -> str:
    """Besides the policy."""
    return "raise --lateness" if lateness else f"give --lateness to wait for such {noun}s"
