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
    """Says which steps get an answer: the multiples of `every`, and perhaps the last step.

    Once nothing is live, only the first few multiples get one, until an edge arrives again.
    """

    every: int | None = None
    last_if_after: int = FOREVER  # the stream's last step gets an answer too, if it is after this
    figures: Figures = Figures()
    most_answers: int = FOREVER  # in a piece
    skips_standstills: bool = False  # long spans in which the graph stays the same
    has_given_steps: bool = False  # each batch is a step, whatever the settings say
    empty_answers: int = 1  # how many are given once nothing is live

    def spans(self, arrivals: Array, start: Frontier, until: int) -> tuple[Array, Array]:
        """Return, for each span between two arrivals, its first answer and how many it has.

        There is also a span from the start to the first arrival, and one from the last to `until`.
        An answer is given as its step divided by `every`.
        """
        every = self.every or FOREVER
        first_steps = np.concatenate(([start.step + 1], arrivals["born"]))
        last_steps = np.concatenate((arrivals["born"] - 1, [until]))
        live_until = np.maximum.accumulate(np.concatenate(([start.horizon], arrivals["expiry"])))

        firsts = -(-first_steps // every)  # rounded up
        lasts = np.minimum(last_steps // every, live_until // every + self.empty_answers)
        if self.skips_standstills:
            changes = np.maximum.accumulate(np.append(start.last_change, last_changes(arrivals)))
            lasts = np.minimum(lasts, changes // every + _ANSWERS_IN_A_STANDSTILL)
        return firsts, np.maximum(lasts - firsts + 1, 0)

    def answer_steps(self, arrivals: Array, start: Frontier, until: int, most: int) -> Array:
        """Return the first `most` answer steps after the start and up to `until`.

        `arrivals` are the edges that arrive in those steps.
        """
        every = self.every or FOREVER
        is_always_live = until <= start.horizon
        if is_always_live and not self.skips_standstills:
            first = (start.step // every + 1) * every
            return np.arange(first, min(until + 1, first + most * every), every)

        firsts, counts = self.spans(arrivals, start, until)
        taken_by_end = np.minimum(np.minimum(counts, most).cumsum(), most)  # of each span
        taken_before = np.concatenate(([0], taken_by_end[:-1]))
        # Within a span, an answer's multiple is its place in the result plus a fixed offset.
        offsets = (firsts - taken_before).repeat(taken_by_end - taken_before)
        return (offsets + np.arange(len(offsets))) * every
