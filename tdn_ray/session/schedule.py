"""What a stream's answers are to be: at which steps, and with which figures.

*Figures* are the extras that may come with an answer, such as a ranking of its seeds. A
*standstill* is a span of steps in which no edge arrives or expires. The *horizon* is the latest
expiry of any edge so far. An *arrival* is the record of an edge, with the steps at which it arrives
(`born`) and is last live (`expiry`). `FOREVER` is a step that no stream reaches.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import Figures
from tdn_ray.session.state import Frontier, last_changes

# Where standstills are skipped, each still gets this many answers first. A shorter standstill thus
# gets every answer, and the count of oracle calls is the same as without the skipping.
_ANSWERS_IN_A_STANDSTILL = 10_000


class Schedule(NamedTuple):
    """Says which steps get an answer: the multiples of `every`, and perhaps the last step.

    Once nothing is live, only the first few multiples get one, until an edge arrives again.
    """

    every: int | None = None  # None means that no step gets an answer, but perhaps the last
    last_if_after: int = FOREVER  # the stream's last step gets an answer too, if it is after this
    figures: Figures = Figures()
    most_answers: int = FOREVER  # in a piece
    skips_standstills: bool = False  # whether to leave out the later answers of a long standstill
    has_given_steps: bool = False  # each batch is a step, whatever the settings say
    empty_answers: int = 1  # how many are given once nothing is live

    def spans(self, arrivals: Array, start: Frontier, until: int) -> tuple[Array, Array]:
        """Cut the steps at each arrival, and return each span's first answer and count of answers.

        The steps are those after `start`, up to `until`. Each arrival begins a new span, so there
        is one span more than there are arrivals, and a span may be empty. A first answer is given
        as a *multiple*: its step divided by `every`.
        """
        every = self.every or FOREVER
        first_steps = np.concatenate(([start.step + 1], arrivals["born"]))
        last_steps = np.concatenate((arrivals["born"] - 1, [until]))
        live_until = np.maximum.accumulate(np.concatenate(([start.horizon], arrivals["expiry"])))

        first_multiples = -(-first_steps // every)  # rounded up
        # A span's answers stop at its end, or `empty_answers` after the last edge has expired.
        last_multiples = np.minimum(last_steps // every, live_until // every + self.empty_answers)
        if self.skips_standstills:  # they also stop long enough after the graph's last change
            changes = np.maximum.accumulate(np.append(start.last_change, last_changes(arrivals)))
            last_multiples = np.minimum(last_multiples, changes // every + _ANSWERS_IN_A_STANDSTILL)
        return first_multiples, np.maximum(last_multiples - first_multiples + 1, 0)

    def answer_steps(self, arrivals: Array, start: Frontier, until: int, most: int) -> Array:
        """Return the first `most` answer steps after the start and up to `until`.

        `arrivals` are the edges that arrive in those steps.
        """
        every = self.every or FOREVER
        is_always_live = until <= start.horizon
        if is_always_live and not self.skips_standstills:  # then every multiple gets an answer
            first = (start.step // every + 1) * every
            return np.arange(first, min(until + 1, first + most * every), every)

        first_multiples, answer_counts = self.spans(arrivals, start, until)
        # How many answers have been taken by the end of each span, and before its start.
        taken_by_end = np.minimum(np.minimum(answer_counts, most).cumsum(), most)
        taken_before = np.concatenate(([0], taken_by_end[:-1]))
        # Within a span, an answer's multiple is its place in the result plus a fixed offset.
        offsets = (first_multiples - taken_before).repeat(taken_by_end - taken_before)
        return (offsets + np.arange(len(offsets))) * every
