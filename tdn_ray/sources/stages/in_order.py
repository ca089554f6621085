"""The first stage, which puts rows in time order: a file's by sorting, and live ones by waiting.

A *leap* is a time far ahead of those before it, which is in doubt until later rows confirm it.
"""

import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.sources.detect.evidence.spellings import check_spellings, may_have_spellings
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.stages.file_scan import FileScan
from tdn_ray.sources.stages.live_order import LiveOrder, OrderState, WallClock
from tdn_ray.sources.stages.parsing import ParsePass, PassState
from tdn_ray.sources.stages.sorting import sorted_by_time
from tdn_ray.sources.stages.stage import Stage

_QUIET_SECONDS = 0.5  # a shorter pause may be a writer's, in the middle of a backlog
_ROWS_FOR_SPELLINGS = 1000  # of a live input. To compare later labels would take ever more memory.


class OrderSnapshot(NamedTuple):
    """Where the parsing stands, and the rows that are still held to be put in order."""

    reading: PassState | None  # None if no later run could start here
    order: OrderState


class OrderedFile(Stage[OrderSnapshot]):
    """Gives the rows of a file that has been checked, sorted if they need to be.

    It calls `on_snapshot` when it has a new snapshot. A file that is sorted has none.
    """

    def __init__(self, scan: FileScan, on_snapshot: Callable[[], None]) -> None:
        self._scan = scan
        self._on_snapshot = on_snapshot
        self._snapshot = OrderSnapshot(None, OrderState())
        self._batches = self._read()

    def next_batch(self) -> Interactions | None:
        return next(self._batches, None)

    def snapshot(self) -> OrderSnapshot:
        return self._snapshot

    def close(self) -> None:
        self._batches.close()

    def _read(self) -> Generator[Interactions, None, None]:
        scan = self._scan
        batches = map(scan.reading.interactions, scan)
        if scan.first_disorder:
            yield from sorted_by_time(batches)
            return
        rows_given = scan.reading.start.rows
        for rows in filter(None, batches):
            yield rows
            rows_given += len(rows)
            latest = rows.time[-1].item()
            order = OrderState(clock=latest, watermark=latest)
            self._snapshot = OrderSnapshot(scan.states.get(rows_given), order)
            self._on_snapshot()


class OrderedLiveInput(Stage[OrderSnapshot]):
    """Gives the rows of a pipe or a log as they come.

    It calls `on_snapshot` when it has a new snapshot. If the input `may_grow`, a later run may read
    on from its end, so the rows that only its end lets out are marked as provisional.

    Attributes:
        given: the state of the order after the last batch, which may be in the middle of a chunk.
    """

    def __init__(
        self,
        reading: ParsePass,
        order: LiveOrder,
        wall_clock: WallClock | None,
        may_grow: bool,
        on_snapshot: Callable[[], None],
    ) -> None:
        self.given = order.state
        self._reading = reading
        self._order = order
        self._wall_clock = wall_clock
        self._may_grow = may_grow
        self._on_snapshot = on_snapshot
        self._quiet_since = math.inf  # when the input was first idle after its last timely row
        self._timely_rows = order.timely_rows  # when it was last idle
        self._opening: list[Parsed] = []  # the first rows, in which spellings are compared
        self._batches = self._read()

    def next_batch(self) -> Interactions | None:
        rows = next(self._batches, None)
        if rows is not None:
            self.given = self._order.state
        return rows

    def snapshot(self) -> OrderSnapshot:
        return OrderSnapshot(self._reading.state, self._order.state)

    def close(self) -> None:
        self._batches.close()

    def _read(self) -> Generator[Interactions, None, None]:
        reading = self._reading
        # The rows of a last line that may be half written. They wait for the end of the input.
        last_rows = NO_INTERACTIONS
        last_places = np.empty(0, np.int64)
        reading.questions.raise_any()
        if self._wall_clock:  # an earlier run may have moved the clock past some rows that it held
            due = self._order.due_rows()
            if due:
                yield due
        for parsed in reading.chunks():
            if parsed is None and self._wall_clock:
                yield from self._while_idle(self._wall_clock)
            if parsed:
                self._compare_spellings(parsed)
                reading.questions.raise_any()
                rows = reading.interactions(parsed)
                if rows.is_provisional:
                    last_rows = rows
                    last_places = parsed.places
                else:
                    yield from self._ready_rows(rows, parsed.places, is_last=False)
            else:
                yield NO_INTERACTIONS
            self._on_snapshot()
        reading.questions.raise_any()
        for ready in self._ready_rows(last_rows, last_places, is_last=True):
            if ready:  # more input could have changed their order, or the verdict on a leap
                yield replace(ready, is_provisional=self._may_grow)

    def _compare_spellings(self, parsed: Parsed) -> None:
        """Note a question if the input's first rows spell one label in several ways."""
        reading = self._reading
        room = _ROWS_FOR_SPELLINGS - sum(map(len, self._opening))
        is_resumed = bool(reading.start.text)
        if room <= 0 or is_resumed or not reading.questions.asks:
            return
        self._opening.append(parsed[np.arange(len(parsed)) < room])  # a slice would keep them all
        if any(map(may_have_spellings, self._opening)):
            are_apart = reading.has_two_kinds_of_node
            check_spellings(self._opening, reading.spec, are_apart, reading.questions)

    def _ready_rows(
        self, rows: Interactions, places: Array, is_last: bool
    ) -> Iterator[Interactions]:
        """Put these rows in order, and yield what is then ready, unless there is a question."""
        for ready in self._order.take(rows, places, is_last):
            self._reading.check_unit()
            self._reading.questions.raise_any()
            yield ready

    def _while_idle(self, clock: WallClock) -> Iterator[Interactions]:
        """Let the wall clock move the stream's, once the input has been quiet for a moment."""
        order = self._order
        if self._timely_rows != order.timely_rows:
            self._timely_rows = order.timely_rows
            self._quiet_since = math.inf
        if not self._reading.input.has_other_parts_waiting:
            now = time.monotonic()
            if self._quiet_since + _QUIET_SECONDS <= now:
                yield from self._move_clock(clock)
            self._quiet_since = min(self._quiet_since, now)
        clock.watermark = order.state.watermark

    def _move_clock(self, clock: WallClock) -> Iterator[Interactions]:
        """Bring the stream's clock up to the wall clock, and yield the rows that this lets out."""
        order = self._order
        seconds = clock.read() - _QUIET_SECONDS  # before any wait, in which more rows may come
        yield from order.believe_leap()
        if clock.moves_stream:
            order.advance(seconds)
        self._on_snapshot()  # first, so that a resume judges later rows alike
        if rows := order.due_rows():
            yield rows
