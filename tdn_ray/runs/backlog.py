"""Completed steps that the engine has not been sent yet, and cutting them into pieces."""

import math
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, bulk_of, concatenate
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.runs.schedule import Schedule
from tdn_ray.runs.session_state import Position
from tdn_ray.runs.steps import CompletedSteps, StepSplitter
from tdn_ray.system.notices import log

_MOST_SEEDS_A_PIECE = 1 << 22
_MOST_ROWS_TO_AN_ANSWER = 1 << 14
_NOTICEABLE_GAP = 1_000_000  # answers


class LabelledPiece(NamedTuple):
    """A piece whose edges have no ids yet. Their labels are in `rows`."""

    rows: Interactions
    piece: Piece
    answer_times: Array | None
    last_step: int
    last_time: float | None


class Backlog:
    def __init__(self, settings: Settings, splitter: StepSplitter, schedule: Schedule) -> None:
        self._splitter, self._schedule = splitter, schedule
        self._most_answers = min(schedule.most_answers, _MOST_SEEDS_A_PIECE // settings.k)
        self._works_only_at_answers = settings.traits.skips_ahead
        self._completed = CompletedSteps(NO_INTERACTIONS, np.empty(0, np.int64), 0)
        self._arrivals = np.empty(0, ARRIVAL)

    @property
    def rows(self) -> int:
        return len(self._arrivals)

    @property
    def bulk(self) -> int:
        return bulk_of(self._completed.rows)

    @property
    def last_step(self) -> int:
        return self._completed.until

    def add(self, completed: CompletedSteps, arrivals: Array, position: Position) -> None:
        before = self.rows
        if self.rows:
            rows, steps, _ = self._completed
            rows = concatenate([rows, completed.rows])
            completed = CompletedSteps(rows, np.append(steps, completed.steps), completed.until)
            arrivals = np.concatenate((self._arrivals, arrivals))
        self._completed, self._arrivals = completed, arrivals
        if self._schedule.every and completed.until - position.step > _NOTICEABLE_GAP:
            self._tell_of_gaps(position, before)

    def cut(self, position: Position, until: int, size: int) -> LabelledPiece:
        """Whole steps after `position` and up to `until`, with about `size` rows at most."""
        completed, arrivals, every = self._completed, self._arrivals, self._schedule.every
        end = self._end_of(size)
        if self._works_only_at_answers:  # a piece with no answer would keep no actor busy
            next_answer = (position.step // every + 1) * every if every else FOREVER
            end = max(end, min(next_answer, self._end_of(_MOST_ROWS_TO_AN_ANSWER)))
        until, answers = min(until, end), np.empty(0, np.int64)
        if every:
            most = max(1, min(size, self._most_answers))
            coming = arrivals[: completed.steps.searchsorted(until, "right")]
            answers = self._schedule.answer_steps(coming, position, until, most)
            until = int(answers[-1]) if len(answers) == most else until
        times = self._splitter.times_of(np.concatenate((answers, (until,))), completed)
        count = int(completed.steps.searchsorted(until, "right"))
        self._completed = CompletedSteps(
            completed.rows[count:], completed.steps[count:], completed.until
        )
        self._arrivals, piece = arrivals[count:], Piece(arrivals[:count], answers)
        return LabelledPiece(completed.rows[:count], piece, times[:-1], until, times[-1].item())

    def _tell_of_gaps(self, position: Position, first: int) -> None:
        """Of those from this row on, the longest, if it has very many answers."""
        firsts, counts = self._schedule.spans(self._arrivals, position, self.last_step)
        gap = first + int(counts[first:].argmax())
        if counts[gap] > _NOTICEABLE_GAP:
            log.warning(
                f"From step {firsts[gap] * self._schedule.every:,} there is a gap in the input, in "
                f"which edges are still live. It has {counts[gap]:,} answers. For fewer, give a "
                "larger --every or --step, or --changes-only."
            )

    def _end_of(self, size: int) -> int:
        """The last step of the first piece, if all are alike and have at most this many rows."""
        if self.rows <= size:
            return self.last_step
        return int(self._completed.steps[self.rows // math.ceil(self.rows / size) - 1])
