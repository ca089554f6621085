"""Reading an input in time order: sorted if it is a file, and policed if it is live."""

import io
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import tee
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.durations import parse_amount
from tdn_ray.model.interactions import NO_INTERACTIONS, NO_TIME_COLUMN, Interactions
from tdn_ray.sources.detect.input import Input
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.times import TimeFindings
from tdn_ray.sources.stages.disorder import LateRows, LeapRule
from tdn_ray.sources.stages.file_scan import FileScan
from tdn_ray.sources.stages.live_order import LiveOrder, OrderState, WallClock
from tdn_ray.sources.stages.parsing import (
    AmbiguousDatesError,
    MisreadError,
    Needs,
    ParsePass,
    PassState,
)
from tdn_ray.sources.stages.projection import Projection
from tdn_ray.sources.stages.sorting import sorted_by_time
from tdn_ray.sources.values.instants import TimeSpan
from tdn_ray.system.notices import InputError, SettingsError, log

_QUIET_SECONDS = 0.5  # a shorter pause may be a writer's, in the middle of a backlog
_OPENING_ROWS = 9  # their middle time is safe from a few bad ones


class ReaderState(NamedTuple):
    """All that a reader needs to go on from a place in a plain file."""

    reading: PassState = PassState()
    order: OrderState = OrderState()
    late_rows: int = 0
    adoptions: tuple[Interactions, ...] = ()  # those that `--project` may still use


class Reader:
    """Reads an input in time order.

    What can be read twice is first checked from end to end, so that its faults, its order and its
    way of writing dates are known before any answer is given. A pipe is taken as it comes.
    """

    def __init__(self, data: Any, options: ReadOptions, needs: Needs | None = None) -> None:
        self.data, self.options, self._needs = data, options, needs or Needs()
        self.input = Input(data, options, opening_time=partial(_opening_time, options))
        self.findings: dict[str, str] = {}
        self.leap_rule = LeapRule(lateness=options.delay)
        self.late_rows = LateRows(options.late)
        self.order = OrderState()  # of a live input, after the last batch
        self.wall_clock = WallClock() if options.realtime else None
        # Called between batches, whenever all that has been read is in them or in the state.
        self.on_state: Callable[[ReaderState], None] | None = None
        self._span, self._start = TimeSpan(options.since, options.until), ReaderState()
        self._projection: Projection | None = None
        self._reading: ParsePass | None = None  # the pass that counts: the first whole one
        self._has_concluded = False
        self._remembered: Iterator[Interactions] | None = None

    @property
    def bad_row_count(self) -> int:
        return self._reading.bad_rows.skipped if self._reading else self._start.reading.bad_rows

    @property
    def rows_read(self) -> int:
        return (self._reading or self._start.reading).rows + self.bad_row_count

    @property
    def columns_by_role(self) -> dict[str, int]:
        """The column of the source, the target and so on, once a row has been read."""
        return self._reading.columns_by_role if self._reading else {}

    @property
    def target_prefix(self) -> str:
        """What is put before each target's label, once a row has been read."""
        return self._reading.target_prefix if self._reading else ""

    @property
    def header(self) -> list[str] | None:
        """The names of the columns, if they have any, once a row has been read."""
        return self._reading.header if self._reading else None

    @property
    def has_types(self) -> bool:
        """Whether the input tells integers from text, once a row has been read."""
        return bool(self._reading and self._reading.has_types)

    @property
    def time_findings(self) -> TimeFindings:
        return self._reading.times.findings if self._reading else self._start.reading.times

    @property
    def kind_counts(self) -> dict[str, Counter[str]]:
        return self._reading.kind_counts.found() if self._reading else {}

    def reading_as(self, options: ReadOptions, needs: Needs) -> "Reader":
        """Itself if nothing differs, so that what it has checked is not checked again."""
        is_same = (options, needs) == (self.options, self._needs)
        return self if is_same else Reader(self.data, options, needs)

    def serve(self, settings: Settings) -> None:
        """Steps and lifetimes decide how far a live row's time may leap before it is doubted."""
        self.leap_rule = self.leap_rule._replace(settings=settings)
        if self.options.realtime and not settings.step:
            raise SettingsError(
                "--realtime needs steps that are slices of time, such as --step 1m."
            )
        if self.options.realtime and self.input.can_reread:
            raise SettingsError("--realtime is for a live input. Give --follow, or a pipe.")

    def assume(self, times: TimeFindings) -> None:
        """Start from the top, with what an earlier run learnt about the times."""
        self._start = ReaderState(PassState(times=times))

    def start_at(self, state: ReaderState) -> bool:
        """Go on from an earlier run's place, if the input begins with what that run had read."""
        if not (state.reading.text and self.input.can_start_at(state.reading.text)):
            return False
        if self.input.can_reread:
            # Rows that need sorting may belong anywhere before that place.
            if state.order.rows or (scan := self._scan_from(state)).first_disorder:
                return False
            self._scan = self._adopt(scan)
        self._start, self.order, self.late_rows.count = state, state.order, state.late_rows
        return True

    @property
    def expected_rows(self) -> int | None:
        """How many rows the input has in its span, if that can be known. Checks them all."""
        if not self.input.can_reread:
            return None
        scan = self._scan
        if self.options.project is not None:
            return None
        if self._span.is_whole or not scan.kept.is_whole:  # then it may be too many
            return scan.done.rows
        held = (self._span.holds(each.time, scan.done.scale).sum() for each in scan.kept)
        return self._start.reading.rows + int(sum(held))

    def batches(self) -> Iterator[Interactions]:
        if self._remembered:
            self._remembered, again = tee(self._remembered)
            return again
        batches = self._from_file() if self.input.can_reread else self._from_live_input()
        if not self._span.is_whole:
            batches = self._span.kept(batches, has_any=bool(self._start.reading.rows))
        if self.options.project is None:
            return batches
        window = parse_amount(self.options.project, "--project")
        self._projection = Projection(window, self.options.project_cap, bool(self.on_state))
        deque(map(self._projection.of, self._start.adoptions), maxlen=0)
        return self._projection.batches(batches)

    def reject(self, description: str) -> None:
        """Treat a row of an earlier input as a bad row of this one, once that has been opened."""
        assert self._reading
        self._reading.bad_rows.reject(description)

    def held_rows(self, order: OrderState) -> Interactions:
        """Those that the batches would yet have given, had the input ended in this state."""
        rows = order.rows if self.options.project is None else NO_INTERACTIONS
        return rows[self._span.holds(rows.time, rows.scale)] if rows else rows

    def repeatable(self) -> Callable[[], Iterable[Interactions]]:
        """`batches`, for those who call it several times. A pipe is kept in memory for them."""
        if not (self.expected_rows or self._remembered):
            self._remembered = filter(None, self.batches())
        return self.batches

    def conclude(self) -> None:
        """Give the totals, once. A reading that is broken off must ask for them."""
        if self._has_concluded or not self._reading:
            return
        self._has_concluded = True
        if notice := self._reading.times.notice:
            log.warning(notice)
        if self.bad_row_count:
            log.warning(f"Bad rows skipped in {self.input.name}: {self.bad_row_count:,}.")
        if self.late_rows.count:
            log.warning(f"Late rows in {self.input.name}: {self.late_rows.count:,}.")

    def _new_pass(self, exits: ExitStack, start: PassState, quiet: bool) -> ParsePass:
        return ParsePass(self.input, self.options, exits, self._needs, start, quiet)

    @cached_property
    def _scan(self) -> FileScan:
        return self._adopt(self._scan_from(self._start))

    def _scan_from(self, state: ReaderState) -> FileScan:
        start, latest, has_parts = state.reading, state.order.clock, bool(self.input.parts[1:])
        while True:
            try:
                return FileScan(self._new_pass, start, latest, has_parts)
            except MisreadError as error:
                start = error.start
            except AmbiguousDatesError:
                with ExitStack() as exits:
                    day_first = self._new_pass(exits, start, quiet=True).find_day_first()
                if day_first is None:
                    raise
                start = start._replace(times=start.times._replace(day_first=day_first))

    def _adopt(self, scan: FileScan) -> FileScan:
        self._reading, self._has_concluded = scan.done, False
        self._announce(scan.done)
        self.conclude()
        if scan.first_disorder:
            self.findings["order"] = (
                f"not in time order (first at {scan.first_disorder}), so it is sorted"
            )
            log.warning(f"{self.input.name} is {self.findings['order']}.")
        return scan

    def _from_file(self) -> Iterator[Interactions]:
        scan, count = self._scan, self._start.reading.rows
        batches = map(scan.done.interactions, scan.chunks())
        if scan.first_disorder:
            yield from sorted_by_time(batches)
            return
        for rows in filter(None, batches):
            yield rows
            count, latest = count + len(rows), rows.time[-1].item()
            self._offer(scan.states.get(count), OrderState(latest, latest))

    def _from_live_input(self) -> Iterator[Interactions]:
        with ExitStack() as exits:
            reading = self._new_pass(exits, self._start.reading, quiet=False)
            self._reading, self._has_concluded, self.findings = reading, False, {}
            order = LiveOrder(
                reading,
                self.options,
                self.leap_rule,
                self.late_rows,
                self._start.order,
                self.wall_clock,
            )
            last, last_places = NO_INTERACTIONS, np.empty(0, np.int64)
            clock, quiet_since, timely_rows = self.wall_clock, math.inf, order.timely_rows
            # An earlier run may have moved the clock past some that it held.
            if clock and (rows := order.due_rows()):
                yield self._given(reading, rows, order.state)
            for parsed in reading.chunks():
                if parsed is None and clock:
                    if timely_rows != order.timely_rows:
                        quiet_since, timely_rows = math.inf, order.timely_rows
                    now = math.inf if self.input.has_other_parts_waiting else time.monotonic()
                    if quiet_since + _QUIET_SECONDS <= now < math.inf:
                        yield from self._move_clock(reading, order, clock)
                    quiet_since, clock.watermark = min(quiet_since, now), order.state.watermark
                if parsed is None or not len(parsed.time):
                    yield NO_INTERACTIONS
                elif (rows := reading.interactions(parsed)).is_provisional:
                    last, last_places = rows, parsed.places
                else:
                    for ready in order.take(rows, parsed.places, is_last=False):
                        yield self._given(reading, ready, order.state)
                self._offer(reading.state, order.state)
            for ready in order.take(last, last_places, is_last=True):
                if ready:  # more input could have changed their order, or the verdict on a leap
                    ready = replace(ready, is_provisional=self._needs.may_grow)
                    yield self._given(reading, ready, order.state)
            self.conclude()

    def _move_clock(
        self, reading: ParsePass, order: LiveOrder, clock: WallClock
    ) -> Iterator[Interactions]:
        seconds = clock.read() - _QUIET_SECONDS  # before any wait, in which more rows may come
        for rows in order.believe_leap():
            yield self._given(reading, rows, order.state)
        if clock.moves_stream:
            order.advance(seconds)
        self._offer(reading.state, order.state)  # first, so that a resume judges later rows alike
        if rows := order.due_rows():
            yield self._given(reading, rows, order.state)

    def _given(self, reading: ParsePass, rows: Interactions, order: OrderState) -> Interactions:
        if rows and not self.findings:
            self._announce(reading)
        self.order = order
        return rows

    def _offer(self, reading: PassState | None, order: OrderState) -> None:
        if reading and self.on_state:
            adoptions = self._projection.recent if self._projection else ()
            self.on_state(ReaderState(reading, order, self.late_rows.count, adoptions))

    def _announce(self, reading: ParsePass) -> None:
        self.findings = reading.findings()
        found = "; ".join(f"{topic}: {finding}" for topic, finding in self.findings.items())
        log.info(f"Reading {self.input.name} ({found}).")


def _opening_time(options: ReadOptions, head: bytes) -> float | None:
    """About when a text that begins with these bytes begins, if its rows say."""
    options = replace(options, follow=False, rotated=None, realtime=False, skip_bad_rows=True)
    options = replace(options, chance_column=None, where=None, by=None, split_groups=None)
    text = head[: head.rfind(b"\n") + 1].decode(options.encoding or "utf-8", "replace")
    source = Input(io.StringIO(text), options)
    with suppress(InputError), ExitStack() as exits:
        reading = ParsePass(source, options, exits, Needs(), PassState(), quiet=True)
        parsed = next(reading.chunks(), None)
        if parsed and len(parsed.time) and reading.scale != NO_TIME_COLUMN:
            times = np.sort(parsed.time[:_OPENING_ROWS])
            return times[(len(times) - 1) // 2].item()
    return None
