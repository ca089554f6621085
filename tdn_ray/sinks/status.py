"""How a run stands, for its metrics and for a line in the log each minute."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.interactions import TimeScale
from tdn_ray.model.node_lists import amount
from tdn_ray.session.session import Session
from tdn_ray.sinks.files import is_terminal
from tdn_ray.sinks.sink import Sink
from tdn_ray.sources.source import InputSource
from tdn_ray.system.notices import counted, log

INTERVAL_SECONDS = 60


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


class StatusSink(Sink):
    """Other threads read its `status` while the run goes on, so that takes no lock.

    A live run's line in the log comes from such a thread, so a stuck run has it too.
    """

    def __init__(
        self, source: InputSource, session: Session, saved_at: Callable[[], float | None]
    ) -> None:
        self._source, self._reader, self._session = source, source.reader, session
        self._saved_at, self._has_ended = saved_at, threading.Event()
        self._answers: Answers | None = None

    def __enter__(self) -> Self:
        if not self._reader.input.can_reread:
            threading.Thread(target=self._keep_logging, args=[self.status()], daemon=True).start()
        return self

    def write(self, answers: Answers) -> None:
        self._answers = answers or self._answers

    def __exit__(self, *exception: Any) -> None:
        self._has_ended.set()

    def status(self) -> Status:
        reader, position = self._reader, self._session.position
        saved_at, (live_nodes, live_edges, spread) = self._saved_at(), _totals(self._answers)
        return Status(
            reader.rows_read,
            reader.bad_row_count,
            reader.late_rows.count,
            position.interactions,
            self._session.engine.recoveries,
            position.step,
            *self._lags(position.time, position.scale),
            live_nodes,
            live_edges,
            spread,
            time.time() - saved_at if saved_at else None,
        )

    def _lags(self, tracked: float | None, scale: TimeScale) -> tuple[float | None, float | None]:
        """Of the end of the last step tracked: behind the newest row, and behind the clock."""
        if tracked is None or not scale.tick:
            return None, None
        if width := self._session.settings.step_width:
            tracked += float(scale.in_ticks(width))
        newest = self._source.newest_time, self._reader.order.clock
        known = (each for each in newest if each is not None)
        behind_rows = max(0, max(known, default=tracked) - tracked) * float(scale.tick)
        has_dates = scale.counts_from_1970(np.array([tracked]))
        return behind_rows, time.time() - tracked * float(scale.tick) if has_dates else None

    def _keep_logging(self, before: Status) -> None:
        while not self._has_ended.wait(INTERVAL_SECONDS):
            now, stamp = self.status(), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            if not is_terminal(sys.stderr):  # a terminal has the progress bar
                log.info(f"{stamp} {_describe(now, before)}.")
            if losses := _losses(now, before, self._reader.options.late):
                log.warning(f"{stamp} In the last minute: {losses}.")
            before = now


def _totals(answers: Answers | None) -> tuple[int | None, int | None, float | None]:
    """At the last step, over all its groups."""
    if not answers:
        return None, None, None
    records = answers.at_step(answers.records["step"][-1]).records
    nodes, edges, spread = (
        sum(records[x].tolist()) for x in ("live_nodes", "live_edges", "spread")
    )
    return nodes, edges, amount(spread, answers.decimals)


def _describe(now: Status, before: Status) -> str:
    figures = {
        "step {:,}": now.step,
        "{:,} rows read": now.rows_read,
        "{:,} of them new": now.rows_read - before.rows_read,
        "live edges {:,}": now.live_edges,
        "spread {:,}": now.spread,
        "{:,.0f} s behind the newest row": now.stream_lag_seconds,
        "{:,.0f} s behind the clock": now.clock_lag_seconds,
        "saved {:,.0f} s ago": now.checkpoint_age_seconds,
    }
    return ", ".join(text.format(value) for text, value in figures.items() if value is not None)


def _losses(now: Status, before: Status, late_policy: str) -> str:
    skipped, late = now.rows_skipped - before.rows_skipped, now.rows_late - before.rows_late
    losses = [f"{counted(skipped, 'bad row')} skipped"] if skipped else []
    if late:
        fate = "dropped" if late_policy == "drop" else "moved to a later time"
        losses.append(f"{counted(late, 'late row')} {fate} (see --lateness)")
    return ", and ".join(losses)
