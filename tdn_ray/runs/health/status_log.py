"""A live run's line in the log each minute. It comes from a thread, so a stuck run has it too."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from tdn_ray.runs.health.status import Status
from tdn_ray.system.notices import counted, log

INTERVAL_SECONDS = 60


@contextmanager
def logging_status(status: Callable[[], Status], late_policy: str) -> Iterator[None]:
    has_ended = threading.Event()

    def keep_logging(before: Status) -> None:
        while not has_ended.wait(INTERVAL_SECONDS):
            now, stamp = status(), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
            if not sys.stderr.isatty():  # a terminal has the progress bar
                log.info(f"{stamp} {_describe(now, before)}.")
            if losses := _losses(now, before, late_policy):
                log.warning(f"{stamp} In the last minute: {losses}.")
            before = now

    threading.Thread(target=keep_logging, args=(status(),), daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()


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
