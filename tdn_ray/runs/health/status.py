"""How a run stands. Other threads read this while the run goes on, so it takes no lock."""

import time
from typing import NamedTuple

import numpy as np

from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.interactions import Interactions, TimeScale
from tdn_ray.runs.checkpoints.checkpointer import Checkpointer
from tdn_ray.runs.session import Session
from tdn_ray.sources.reading.reader import Reader


class Status(NamedTuple):
    """None stands for what is not known."""

    rows_read: int
    rows_skipped: int
    rows_late: int
    interactions: int
    recoveries: int
    step: int
    stream_lag_seconds: float | None
    clock_lag_seconds: float | None
    live_nodes: int | None
    live_edges: int | None
    spread: float | None
    checkpoint_age_seconds: float | None


class StatusSource:
    def __init__(self, reader: Reader, session: Session, checkpointer: Checkpointer | None) -> None:
        self._reader, self._session, self._checkpointer = reader, session, checkpointer
        self._block: Answers | None = None
        self._newest: float | None = None

    def note_rows(self, rows: Interactions) -> None:
        if rows:
            self._newest = rows.time[-1].item()

    def note_answers(self, block: Answers) -> None:
        self._block = block or self._block

    def status(self) -> Status:
        reader, position = self._reader, self._session.position
        answer: Answer | None = self._block.last if self._block else None
        saved_at = self._checkpointer and self._checkpointer.written_at
        return Status(
            reader.rows_read,
            reader.bad_row_count,
            reader.late_rows.count,
            position.interactions,
            self._session.recoveries,
            position.step,
            *self._lags(position.time, position.scale),
            answer.live_nodes if answer else None,
            answer.live_edges if answer else None,
            answer.spread if answer else None,
            time.time() - saved_at if saved_at else None,
        )

    def _lags(self, tracked: float | None, scale: TimeScale) -> tuple[float | None, float | None]:
        """Of the end of the last step tracked: behind the newest row, and behind the clock."""
        if tracked is None or not scale.tick:
            return None, None
        if width := self._session.settings.step_width:
            tracked += float(scale.in_ticks(width))
        known = (each for each in (self._newest, self._reader.order.clock) if each is not None)
        behind_rows = max(0, max(known, default=tracked) - tracked) * float(scale.tick)
        has_dates = scale.counts_from_1970(np.array([tracked]))
        return behind_rows, time.time() - tracked * float(scale.tick) if has_dates else None
