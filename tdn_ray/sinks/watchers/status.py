"""How a run stands, for its metrics and for a line in the log each minute."""

import sys
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.node_lists import from_units
from tdn_ray.model.times import TimeScale
from tdn_ray.session.session import Session
from tdn_ray.sinks.files.writing import is_terminal
from tdn_ray.sinks.sink import Sink
from tdn_ray.sources.source import InputSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import counted, log

INTERVAL_SECONDS = 60


class Counts(NamedTuple):
    """The figures that only grow while a run goes on."""

    rows_read: int
    rows_skipped: int
    rows_late: int
    tombstones: int
    interactions: int
    recoveries: int  # from the loss of a Ray actor

    def since(self, earlier: "Counts") -> "Counts":
        return Counts(*(now - then for now, then in zip(self, earlier, strict=True)))


class Status(NamedTuple):
    """A run's figures at one moment. None stands for what is not known."""

    totals: Counts  # including the counts of earlier runs on the checkpoint
    this_run: Counts  # without those
    step: int
    stream_lag_seconds: float | None  # from the end of the step to the newest row read
    clock_lag_seconds: float | None  # from the end of the step to now
    lag_messages: int | None  # that a topic has, and that have not been read
    live_nodes: int | None
    live_edges: int | None
    live_interactions: int  # held in memory, with any repeats that the algorithm keeps
    spread: float | None
    checkpoint_age_seconds: float | None

    @property
    def stream_interactions(self) -> int:
        return self.totals.interactions


class StatusSink(Sink):
    """Gives a run's `status`, and logs it each minute if the input is live.

    Other threads ask for the status while the run goes on, and take no lock to do so. The line in
    the log comes from such a thread, so that a run that is stuck has it too.
    """

    def __init__(
        self,
        stream: InputStream,
        source: InputSource,
        session: Session,
        saved_at: Callable[[], float | None],
    ) -> None:
        """`saved_at` returns when the checkpoint was last written, if there is one."""
        self._stream = stream
        self._source = source
        self._session = session
        self._saved_at = saved_at
        self._has_ended = threading.Event()
        self._latest_answers: Answers | None = None
        self._inherited = self._inherited_counts()

    def __enter__(self) -> Self:
        if self._stream.is_live:
            threading.Thread(target=self._keep_logging, args=[self.status()], daemon=True).start()
        return self

    def write(self, answers: Answers) -> None:
        if answers:
            self._latest_answers = answers

    def __exit__(self, *exception: Any) -> None:
        self._has_ended.set()

    def status(self) -> Status:
        position = self._session.position
        totals = self._counts()
        stream_lag, clock_lag = self._lags(position.time, position.scale)
        live_nodes, live_edges, spread = _last_step_totals(self._latest_answers)
        saved_at = self._saved_at()
        return Status(
            totals=totals,
            this_run=totals.since(self._inherited),
            step=position.step,
            stream_lag_seconds=stream_lag,
            clock_lag_seconds=clock_lag,
            lag_messages=self._stream.progress.messages_behind,
            live_nodes=live_nodes,
            live_edges=live_edges,
            live_interactions=self._session.live_interactions,
            spread=spread,
            checkpoint_age_seconds=time.time() - saved_at if saved_at else None,
        )

    def _counts(self) -> Counts:
        progress = self._stream.progress
        return Counts(
            rows_read=progress.rows,
            rows_skipped=progress.bad_rows,
            rows_late=progress.late_rows,
            tombstones=progress.tombstones,
            interactions=self._session.position.interactions,
            recoveries=self._session.engine.recoveries,
        )

    def _inherited_counts(self) -> Counts:
        """Return the counts that earlier runs have left. Tracking must not have begun."""
        counts = self._counts()._replace(recoveries=0)  # a checkpoint does not store recoveries
        if not self._stream.is_live:
            # A file has been checked to its end by now, so its counts of rows read and skipped are
            # the same after any resume. They are all taken as this run's own.
            return counts._replace(rows_read=0, rows_skipped=0)
        return counts

    def _lags(self, step_time: float | None, scale: TimeScale) -> tuple[float | None, float | None]:
        """Return the seconds from the end of the last step to the newest row, and to now.

        A "tick" is the unit of the stream's times. Both results are None if there is no time or no
        known tick. The second is also None if the times do not count from 1970.
        """
        if step_time is None or not scale.tick:
            return None, None
        seconds_in_a_tick = float(scale.tick)
        step_end = step_time
        if width := self._session.settings.step_width:  # the time is then the step's start
            step_end += float(scale.in_ticks(width))

        # The `clock` of a live input is the latest time that it has accepted.
        times_seen = (self._source.newest_time, self._stream.progress.clock)
        newest = max((each for each in times_seen if each is not None), default=step_end)
        stream_lag = max(0, newest - step_end) * seconds_in_a_tick
        if not scale.counts_from_1970(np.array([step_end])):
            return stream_lag, None
        return stream_lag, time.time() - step_end * seconds_in_a_tick

    def _keep_logging(self, before: Status) -> None:
        """Log the status, and any rows that were lost, at each interval until the run ends."""
        while not self._has_ended.wait(INTERVAL_SECONDS):
            now = self.status()
            stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            if not is_terminal(sys.stderr):  # a terminal has the progress bar
                log.info(f"{stamp} {_describe(now, before)}.")
            losses = _describe_losses(now.totals.since(before.totals), self._stream.options.late)
            if losses:
                log.warning(f"{stamp} In the last minute: {losses}.")
            before = now


def _last_step_totals(answers: Answers | None) -> tuple[int | None, int | None, float | None]:
    """Return the live nodes, the live edges and the spread, summed over the last step's groups."""
    if not answers:
        return None, None, None
    records = answers.at_step(answers.records["step"][-1]).records
    # Python's integers cannot overflow.
    nodes = sum(records["live_nodes"].tolist())
    edges = sum(records["live_edges"].tolist())
    spread = sum(records["spread"].tolist())
    return nodes, edges, from_units(spread, answers.decimals)


def _describe(now: Status, before: Status) -> str:
    """List the figures that are known, for a line in the log."""
    figures = {
        "step {:,}": now.step,
        "{:,} rows read": now.totals.rows_read,
        "{:,} of them new": now.totals.rows_read - before.totals.rows_read,
        "live edges {:,}": now.live_edges,
        "spread {:,}": now.spread,
        "{:,.0f} s behind the newest row": now.stream_lag_seconds,
        "{:,.0f} s behind the clock": now.clock_lag_seconds,
        "{:,} messages unread": now.lag_messages,
        "saved {:,.0f} s ago": now.checkpoint_age_seconds,
    }
    return ", ".join(text.format(value) for text, value in figures.items() if value is not None)


def _describe_losses(counts: Counts, late_policy: str) -> str:
    losses = []
    if counts.rows_skipped:
        losses.append(f"{counted(counts.rows_skipped, 'bad row')} skipped")
    if counts.rows_late:
        fate = "dropped" if late_policy == "drop" else "moved to a later time"
        losses.append(f"{counted(counts.rows_late, 'late row')} {fate} (see --lateness)")
    return ", and ".join(losses)
