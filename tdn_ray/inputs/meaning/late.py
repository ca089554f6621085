"""Rows that are earlier than one before them, in a stream that cannot be sorted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.durations import Amount
from tdn_ray.model.interactions import Interactions, TimeScale
from tdn_ray.model.notices import InputError, log
from tdn_ray.model.sentinels import FOREVER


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
            log.warning(f"{cause} Such rows are counted, and go by --late {self.policy}.")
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


def lateness_cause(lateness: object, noun: str = "row") -> tuple[str, str]:
    """Why a row is late, and a remedy besides the policy."""
    if lateness:
        return (
            f"this {noun} is more than {lateness} earlier than one before it.",
            "raise --lateness",
        )
    return (
        f"this {noun} is earlier than one before it, and a stream cannot be sorted.",
        f"give --lateness to wait for such {noun}s",
    )
