"""Whether a run is well, for `/healthz` and the live page.

A row is *lost* if it is skipped as bad, or dropped as late.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from tdn_ray.sources.stream import InputStream, Progress
from tdn_ray.system.notices import counted

STALLED_SECONDS = 30
WINDOW_SECONDS = 30  # in which rows are counted
_SAMPLES_IN_A_WINDOW = 30
# A row with an empty end is usual, such as a post that replies to nobody. So many in a row are not.
_MANY_EMPTY_ROWS = 100


class Verdict(NamedTuple):
    status: str  # "starting", "ok", "unreachable", "stalled" or "losing rows"
    cause: str | None = None  # a sentence, unless the run is well


class Health:
    """Judges a run. Any thread may ask for its `verdict`."""

    def __init__(self, stream: InputStream) -> None:
        self._stream = stream
        self._busy_since: Callable[[], float | None] | None = None  # None until the run has started
        self._samples: deque[Progress] = deque(maxlen=_SAMPLES_IN_A_WINDOW)
        self._is_closed = threading.Event()

    def watch(self, busy_since: Callable[[], float | None]) -> None:
        """Start judging a run that is under way.

        `busy_since` returns the `time.monotonic` at which the run began its current work, or None
        while it waits for input.
        """
        self._samples.append(self._stream.progress)
        self._busy_since = busy_since
        threading.Thread(target=self._keep_sampling, daemon=True).start()

    def close(self) -> None:
        self._is_closed.set()

    def verdict(self) -> Verdict:
        """To start up is no fault, nor is it one to wait for an input that has nothing new."""
        if trouble := self._stream.trouble:
            return Verdict("unreachable", trouble)
        if not self._busy_since:
            return Verdict("starting")
        since = self._busy_since()
        if since and time.monotonic() > since + STALLED_SECONDS:
            return Verdict("stalled", f"Tracking has been stuck for {STALLED_SECONDS} seconds.")
        if loss := self._recent_loss():
            return Verdict("losing rows", loss)
        return Verdict("ok")

    def _keep_sampling(self) -> None:
        while not self._is_closed.wait(WINDOW_SECONDS / _SAMPLES_IN_A_WINDOW):
            self._samples.append(self._stream.progress)

    def _recent_loss(self) -> str | None:
        """Say what has become of the recent rows, if most of them are lost."""
        then = self._samples[0]
        now = self._stream.progress
        rows = now.rows - then.rows
        skipped = now.bad_rows - then.bad_rows
        dropped = now.late_rows - then.late_rows if self._stream.options.late == "drop" else 0
        recently = f"Of {counted(rows, 'row')} in the last {WINDOW_SECONDS} seconds"
        if rows >= _MANY_EMPTY_ROWS and now.empty_rows - then.empty_rows == rows:
            return f"{recently}, all had an empty end or a count of 0. Check the input's columns."
        if 2 * (skipped + dropped) <= max(rows, 0):
            return None
        if dropped > skipped:
            return (
                f"{recently}, {dropped:,} came late and were dropped. Check the clock and the zone "
                "of their times. Raise --lateness, or give --late now."
            )
        return f"{recently}, {skipped:,} were skipped as bad, such as {now.latest_skipped}"
