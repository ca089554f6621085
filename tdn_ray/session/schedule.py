"""What a stream's answers are to be: at which steps, and with which figures."""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import Figures
from tdn_ray.session.state import Frontier, last_changes

# A shorter standstill gets every answer, so that its records count the same oracle calls.
_ANSWERS_IN_A_STANDSTILL = 10_000


class Schedule(NamedTuple):
    """Of the multiples of `every` in a span with nothing live, only the first few get an answer."""

    every: int | None = None
    last_if_after: int = FOREVER  # the stream's last step gets an answer too, if it is after this
    figures: Figures = Figures()
    most_answers: int = FOREVER  # in a piece
    skips_standstills: bool = False  # long spans in which the graph stays the same
    has_given_steps: bool = False  # each batch is a step, whatever the settings say
    empty_answers: int = 1  # how many those are

    def spans(self, arrivals: Array, start: Frontier, until: int) -> tuple[Array, Array]:
        """From each arrival to the next, the first multiple that is due and how many are."""
        every = self.every or FOREVER
        starts = np.concatenate(([start.step + 1], arrivals["born"]))
        ends = np.concatenate((arrivals["born"] - 1, [until]))
        horizons = np.maximum.accumulate(np.concatenate(([start.horizon], arrivals["expiry"])))
        firsts, lasts = (
            -(-starts // every),
            np.minimum(ends // every, horizons // every + self.empty_answers),
        )
        if self.skips_standstills:
            changes = np.maximum.accumulate(np.append(start.last_change, last_changes(arrivals)))
            lasts = np.minimum(lasts, changes // every + _ANSWERS_IN_A_STANDSTILL)
        return firsts, np.maximum(lasts - firsts + 1, 0)

    def answer_steps(self, arrivals: Array, start: Frontier, until: int, most: int) -> Array:
        """The first `most` after the start and up to `until`, where these `arrivals` lie."""
        if self.every and until <= start.horizon and not self.skips_standstills:
            first = (start.step // self.every + 1) * self.every  # something is live throughout
            return np.arange(first, min(until + 1, first + most * self.every), self.every)
        firsts, counts = self.spans(arrivals, start, until)
        totals = np.minimum(np.minimum(counts, most).cumsum(), most)
        before = np.concatenate(([0], totals[:-1]))
        return ((firsts - before).repeat(totals - before) + np.arange(totals[-1])) * self.every
