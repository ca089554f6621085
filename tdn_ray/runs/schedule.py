"""At which steps answers are due."""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.runs.session_state import Position

# A shorter standstill gets every answer, so that its records count the same oracle calls.
_ANSWERS_IN_A_STANDSTILL = 10_000


class Schedule(NamedTuple):
    """Of the multiples of `every` in a span with nothing live, only the first gets an answer."""

    every: int | None = None
    most_answers: int = FOREVER  # in a piece
    skips_standstills: bool = False  # long spans in which the graph stays the same

    def spans(self, arrivals: Array, position: Position, until: int) -> tuple[Array, Array]:
        """From each arrival to the next, the first multiple that is due and how many are."""
        every = self.every or FOREVER
        starts = np.concatenate(([position.step + 1], arrivals["born"]))
        ends = np.concatenate((arrivals["born"] - 1, [until]))
        horizons = np.maximum.accumulate(np.concatenate(([position.horizon], arrivals["expiry"])))
        firsts, lasts = -(-starts // every), np.minimum(ends // every, horizons // every + 1)
        if self.skips_standstills:
            changes = np.maximum.accumulate(np.append(position.last_change, last_changes(arrivals)))
            lasts = np.minimum(lasts, changes // every + _ANSWERS_IN_A_STANDSTILL)
        return firsts, np.maximum(lasts - firsts + 1, 0)

    def answer_steps(self, arrivals: Array, position: Position, until: int, most: int) -> Array:
        """The first `most` after the position and up to `until`, where these `arrivals` lie."""
        if self.every and until <= position.horizon and not self.skips_standstills:
            first = (position.step // self.every + 1) * self.every  # something is live throughout
            return np.arange(first, min(until + 1, first + most * self.every), self.every)
        firsts, counts = self.spans(arrivals, position, until)
        totals = np.minimum(np.minimum(counts, most).cumsum(), most)
        before = np.concatenate(([0], totals[:-1]))
        return ((firsts - before).repeat(totals - before) + np.arange(totals[-1])) * self.every


def last_changes(arrivals: Array) -> Array:
    """The last step at which each edge changes the graph."""
    return np.where(arrivals["expiry"] < FOREVER, arrivals["expiry"] + 1, arrivals["born"])
