"""Completed steps that the engine has not been sent yet, and cutting them into pieces."""

from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.pieces import Piece
from tdn_ray.runs.schedule import answer_steps
from tdn_ray.runs.session_state import Position
from tdn_ray.runs.steps import CompletedSteps, StepSplitter


class LabelledPiece(NamedTuple):
    """A piece whose edges have no ids yet. Their labels are in `rows`."""

    rows: Interactions
    piece: Piece
    answer_times: Array | None
    last_step: int
    last_time: float | None


class Backlog:
    def __init__(self, completed: CompletedSteps, arrivals: Array, splitter: StepSplitter) -> None:
        self._completed, self._arrivals, self._splitter = completed, arrivals, splitter
        self._first = 0
        self.last_step = completed.until

    def cut(
        self, position: Position, until: int, size: int, every: int | None, most_answers: int
    ) -> LabelledPiece:
        """Whole steps after `position` and up to `until`, with about `size` rows at most."""
        completed, arrivals, first = self._completed, self._arrivals, self._first
        until, answers = min(until, self.last_step), np.empty(0, np.int64)
        if first + size < len(arrivals):
            until = min(until, int(completed.steps[first + size - 1]))
        if every:
            most = max(1, min(size, most_answers))
            coming = arrivals[first : np.searchsorted(completed.steps, until, "right")]
            answers = answer_steps(coming, position.horizon, position.step, until, every, most)
            until = int(answers[-1]) if len(answers) == most else until
        self._first = int(np.searchsorted(completed.steps, until, "right"))
        rows = slice(first, self._first)
        times = self._splitter.times_of(np.append(answers, until), completed)
        piece = Piece(arrivals[rows], answers)
        return LabelledPiece(completed.rows[rows], piece, times[:-1], until, times[-1].item())
