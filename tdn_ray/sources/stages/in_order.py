"""The first stage, which puts rows in time order: a file's by sorting, and live ones by waiting.

A *leap* is a time far ahead of those before it, which is in doubt until later rows confirm it.
An input is *idle* when it is live and has nothing for now. Under `--realtime`, the *wall clock* is
the time of day, and a row is *timely* if it is neither late nor ahead of the wall clock. A
*question* is a doubt about the input's meaning, which stops the run.

The *stream's clock* is the latest time that has been accepted. The *watermark* is `--lateness`
behind it. A row is held until the watermark reaches its time, and is then *due*.
"""

import time
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.sources.detect.evidence.spellings import LiveSpellings
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.stages.file_scan import FileScan
from tdn_ray.sources.stages.live_order import Order, OrderState, PartitionState, WallClock
from tdn_ray.sources.stages.parsing import ParsePass, PassState
from tdn_ray.sources.stages.sorting import sorted_by_time
from tdn_ray.sources.stages.stage import Stage

_QUIET_SECONDS = 0.5  # a shorter pause may be a writer's, in the middle of a backlog


class OrderSnapshot(NamedTuple):
    """Where the parsing stands, and the rows that are still held to be put in order."""

    pass_state: PassState | None  # None if no later run could start here
    order: OrderState
    partitions: Mapping[int, PartitionState] = {}


class OrderedFile(Stage[OrderSnapshot]):
    """Gives the rows of a file that has been checked, sorted if they need to be.

    It calls `on_snapshot` when it has a new snapshot. A file that has to be sorted never has one.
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
        """Yield the file's rows. If they need no sorting, take a snapshot after each batch."""
        scan = self._scan
        batches = map(scan.parse_pass.interactions, scan)
        if scan.first_disorder:
            yield from sorted_by_time(batches)
            return
        rows_given = scan.parse_pass.start.rows
        for rows in filter(None, batches):
            yield rows
            rows_given += len(rows)
            latest = rows.time[-1].item()
            order = OrderState(clock=latest, watermark=latest)
            self._snapshot = OrderSnapshot(scan.states.get(rows_given), order)
            self._on_snapshot()


class OrderedLiveInput(Stage[OrderSnapshot]):
    """Gives the rows of a pipe, a log or a topic as they come.

    It calls `on_snapshot` when it has a new snapshot. If the input `may_grow`, a later run may read
    on from its end, so the rows that only its end lets out are marked as provisional.

    Attributes:
        order_after_batch: the state of the order just after the last batch was given. Unlike a
            snapshot, that may be in the middle of a chunk of parsed rows.
    """

    def __init__(
        self,
        parse_pass: ParsePass,
        order: Order,
        wall_clock: WallClock | None,
        may_grow: bool,
        on_snapshot: Callable[[], None],
    ) -> None:
        self.order_after_batch = order.state
        self._parse_pass = parse_pass
        self._order = order
        self._wall_clock = wall_clock
        self._may_grow = may_grow
        self._on_snapshot = on_snapshot
        # When the input was first idle after its last timely row. None if it has not been yet.
        self._quiet_since: float | None = None
        self._timely_count = order.timely_count  # as of the last time that the input was idle
        self._spellings = LiveSpellings()
        self._batches = self._read()

    def next_batch(self) -> Interactions | None:
        rows = next(self._batches, None)
        if rows is not None:
            self.order_after_batch = self._order.state
        return rows

    def snapshot(self) -> OrderSnapshot:
        return OrderSnapshot(self._parse_pass.state, self._order.state, self._order.partitions)

    def close(self) -> None:
        self._batches.close()

    def _read(self) -> Generator[Interactions, None, None]:
        """Yield batches in time order, and an empty one whenever the input gives no rows."""
        parse_pass = self._parse_pass
        # The rows of a last line that may be half written. They wait for the end of the input.
        last_rows = NO_INTERACTIONS
        last_places = np.empty(0, np.int64)
        parse_pass.questions.raise_any()
        if self._wall_clock:  # an earlier run may have moved the clock past some rows that it held
            due = self._order.pop_due_rows()
            if due:
                yield due
        for parsed in parse_pass.chunks():
            if parsed is None and self._wall_clock:
                yield from self._while_idle(self._wall_clock)
            if parsed:
                self._compare_spellings(parsed)
                parse_pass.questions.raise_any()
                rows = parse_pass.interactions(parsed)
                if rows.is_provisional:
                    last_rows = rows
                    last_places = parsed.places
                else:
                    yield from self._ready_rows(rows, parsed.places, is_last=False)
            else:
                yield self._checked(self._order.rows_when_idle())
            self._on_snapshot()
        yield from self._at_end_of_input(last_rows, last_places)

    def _at_end_of_input(self, last_rows: Interactions, places: Array) -> Iterator[Interactions]:
        """Put the input's last rows in order, and yield them with all the rows still held."""
        self._parse_pass.questions.raise_any()
        for ready in self._ready_rows(last_rows, places, is_last=True):
            if ready:  # more input could have changed their order, or the verdict on a leap
                yield replace(ready, is_provisional=self._may_grow)

    def _compare_spellings(self, parsed: Parsed) -> None:
        """Note a question if the input's first rows spell one label in several ways."""
        parse_pass = self._parse_pass
        is_resumed = bool(parse_pass.start.text)
        if self._spellings.is_full or is_resumed or not parse_pass.questions.asks:
            return
        are_apart = parse_pass.has_two_kinds_of_node
        self._spellings.add(parsed, parse_pass.spec, are_apart, parse_pass.questions)

    def _ready_rows(
        self, rows: Interactions, places: Array, is_last: bool
    ) -> Iterator[Interactions]:
        """Put these rows in order, and yield what is then ready, unless there is a question."""
        for ready in self._order.take(rows, places, is_last):
            self._parse_pass.check_unit()
            self._parse_pass.questions.raise_any()
            yield ready

    def _checked(self, rows: Interactions) -> Interactions:
        """Return these rows, unless there is a question about the unit of their times."""
        if rows:
            self._parse_pass.check_unit()
            self._parse_pass.questions.raise_any()
        return rows

    def _while_idle(self, wall_clock: WallClock) -> Iterator[Interactions]:
        """Time how long the input has been quiet. After `_QUIET_SECONDS`, yield the rows due.

        It is called each time that the input is idle. It also records the stream's watermark in
        `wall_clock.watermark`.
        """
        order = self._order
        has_had_timely_row = order.timely_count != self._timely_count  # since the last call
        if has_had_timely_row:
            self._timely_count = order.timely_count
            self._quiet_since = None
        # A pause between two files of a rotated log is not quiet, since more rows are waiting.
        if not self._parse_pass.input.has_other_parts_waiting:
            now = time.monotonic()
            if self._quiet_since is None:
                self._quiet_since = now
            elif now >= self._quiet_since + _QUIET_SECONDS:
                yield from self._advance_stream_clock(wall_clock)
        wall_clock.watermark = order.state.watermark

    def _advance_stream_clock(self, wall_clock: WallClock) -> Iterator[Interactions]:
        """Move the stream's clock to `_QUIET_SECONDS` ago, and yield the rows that are then due.

        It also accepts any leap that is in doubt, and calls `on_snapshot`.
        """
        order = self._order
        # Read the time before yielding. The caller may take a while, in which more rows may come.
        seconds = wall_clock.read() - _QUIET_SECONDS
        yield from order.believe_leap()
        if wall_clock.moves_stream:  # false while a resumed run skips the rows that it read before
            order.advance(seconds)
        # The snapshot comes before the rows, so that a resumed run has the same watermark.
        self._on_snapshot()
        due = order.pop_due_rows()
        if due:
            yield due
