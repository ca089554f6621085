"""Putting the stages together, to read an input in time order."""

import io
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.times import NO_TIME_COLUMN
from tdn_ray.sources.input import Input
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.queried_input import QueriedInput
from tdn_ray.sources.spec import ReadSpec, TimeFindings
from tdn_ray.sources.stages.disorder import LateRows, LeapRule
from tdn_ray.sources.stages.file_scan import FileScan
from tdn_ray.sources.stages.in_order import OrderedFile, OrderedLiveInput
from tdn_ray.sources.stages.live_order import LiveOrder, OrderState, WallClock
from tdn_ray.sources.stages.parsing import Needs, ParsePass, PassState
from tdn_ray.sources.stages.projection import Adoptions, Projection, asks_for_cap
from tdn_ray.sources.stages.settling import settled_pass
from tdn_ray.sources.stages.span import TimeSpan, WithinSpan
from tdn_ray.sources.stages.stage import Stage
from tdn_ray.system.notices import InputError, SettingsError, log

_OPENING_ROWS = 9  # their middle time is safe from a few bad ones


class ReaderState(NamedTuple):
    """The stages' snapshots: all that a reader needs to go on from a place in a plain file."""

    reading: PassState = PassState()
    order: OrderState = OrderState()
    late_rows: int = 0
    adoptions: Adoptions = ()  # the recent rows, under --project


class Progress(NamedTuple):
    """How far an input has been read. A file is checked to its end before any row is given."""

    rows: int
    bad_rows: int
    late_rows: int
    empty_rows: int  # those with an empty end or a count of 0, which are no interaction
    clock: float | None  # of a live input: the latest time that has been accepted


class Reader:
    """Reads an input in time order.

    What can be read twice is first checked from end to end, so that its faults, its questions and
    its order are known before any answer is given. A pipe is taken as it comes.

    Attributes:
        reading: the pass that counts, which is the first whole one.
        description: the spec in words, by topic, once a row has been read.
        on_state: is called whenever all that has been read is in the batches or in the state.
    """

    def __init__(self, data: Any, options: ReadOptions, needs: Needs | None = None) -> None:
        self.options = options
        if options.sql is None:
            self.input = Input(data, options, opening_time=partial(_opening_time, options))
        else:
            self.input = QueriedInput(data, options)
        self.reading: ParsePass | None = None
        self.description: dict[str, str] = {}
        self.on_state: Callable[[ReaderState], None] | None = None
        self.leap_rule = LeapRule.from_options(options)
        self.late_rows = LateRows(options.late)
        self.order = OrderState()  # of a live input, after the last batch
        self.wall_clock = WallClock() if options.realtime else None
        self._needs = needs or Needs()
        self._span = TimeSpan(options.since, options.until)
        self._start = ReaderState()
        self._has_concluded = False

    @property
    def spec(self) -> ReadSpec | None:
        return self.reading.spec if self.reading else None

    @property
    def progress(self) -> Progress:
        """How far the input has been read. Other threads may ask while rows are being read."""
        reading = self.reading
        counted = reading or self._start.reading
        bad_rows = reading.bad_rows.skipped if reading else self._start.reading.bad_rows
        return Progress(
            rows=counted.rows + counted.empty_rows + bad_rows,
            bad_rows=bad_rows,
            late_rows=self.late_rows.count,
            empty_rows=counted.empty_rows,
            clock=self.order.clock,
        )

    @property
    def time_findings(self) -> TimeFindings:
        return self.reading.time_findings if self.reading else self._start.reading.times

    def serve(self, settings: Settings) -> None:
        """Take a run's settings, which decide how far a live row's time may leap."""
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
        """Go on from an earlier run's place, and return whether that is possible.

        It is if the input begins with what that run had read, and has no new rows to sort.
        """
        if not (state.reading.text and self.input.can_start_at(state.reading.text)):
            return False
        if self.input.can_reread:
            # Rows that need sorting may belong anywhere before that place.
            if state.order.rows:
                return False
            scan = self._scan_from(state)
            if scan.first_disorder:
                return False
            self._scan = self._adopt(scan, state)
        self._start = state
        self.order = state.order
        self.late_rows.count = state.late_rows
        return True

    @property
    def expected_rows(self) -> int | None:
        """How many rows the input has in its span, if that can be known. This checks them all."""
        if not self.input.can_reread:
            return None
        scan = self._scan
        if self.options.project is not None:
            return None
        # Rows that were not kept are not parsed again just for this, so the figure may be too high.
        if self._span.is_whole or not scan.kept.is_whole:
            return scan.reading.rows
        count = self._start.reading.rows
        for parsed in filter(None, scan):
            count += int(self._span.holds(parsed.time, scan.reading.scale).sum())
        return count

    def batches(self) -> Iterator[Interactions]:
        """Yield the rows from the start. An empty batch says that a live input is idle."""

        def offer_state() -> None:
            """Pass the stages' snapshots to `on_state`. The first stage calls this."""
            reading, order = ordered.snapshot()
            if reading and self.on_state:
                adoptions = last_stage.snapshot() if isinstance(last_stage, Projection) else ()
                self.on_state(ReaderState(reading, order, self.late_rows.count, adoptions))

        with ExitStack() as exits:
            ordered: OrderedFile | OrderedLiveInput
            if self.input.can_reread:
                ordered = OrderedFile(self._scan, offer_state)
            else:
                ordered = self._open_live_input(offer_state, exits)
            exits.callback(ordered.close)
            last_stage = self._with_later_stages(ordered, self._start)
            for rows in last_stage:
                if isinstance(ordered, OrderedLiveInput):
                    self.order = ordered.given
                if rows and not self.description:
                    self._announce()
                yield rows
        self.conclude()

    def reject(self, description: str) -> None:
        """Treat a row of an earlier input as a bad row of this one, once that has been opened."""
        assert self.reading
        self.reading.bad_rows.reject(description)

    def held_rows(self, order: OrderState) -> Interactions:
        """Return the rows that `batches` would yet give, if the input ended in this state."""
        if self.options.project is not None:
            return NO_INTERACTIONS
        rows = order.rows
        if not rows:
            return rows
        return rows[self._span.holds(rows.time, rows.scale)]

    def conclude(self) -> None:
        """Log the totals of the rows left out, once. Call this if the reading is broken off."""
        if self._has_concluded or not self.reading:
            return
        self._has_concluded = True
        progress = self.progress
        name = self.input.name
        if progress.empty_rows:
            log.info(f"Rows of {name} with an empty end or a count of 0: {progress.empty_rows:,}.")
        if progress.bad_rows:
            log.warning(f"Bad rows skipped in {name}: {progress.bad_rows:,}.")
        if progress.late_rows:
            log.warning(f"Late rows in {name}: {progress.late_rows:,}.")

    def _new_pass(self, exits: ExitStack, start: PassState, quiet: bool) -> ParsePass:
        return ParsePass(self.input, self.options, exits, self._needs, start, quiet)

    @cached_property
    def _scan(self) -> FileScan:
        """The check of the whole input, which is made when it is first needed."""
        return self._adopt(self._scan_from(self._start), self._start)

    def _scan_from(self, state: ReaderState) -> FileScan:
        return FileScan(self._new_pass, state.reading, state.order.clock, self.options)

    def _adopt(self, scan: FileScan, state: ReaderState) -> FileScan:
        """Make this scan the pass that counts, log what it found, and return it."""
        if asks_for_cap(self.options):  # a trial, so that the question comes before any answer
            with closing(OrderedFile(scan, on_snapshot=lambda: None)) as ordered:
                for _ in self._with_later_stages(ordered, state):
                    pass
        self.reading = scan.reading
        self._has_concluded = False
        self._announce()
        self.conclude()
        if scan.first_disorder:
            order = f"not in time order (first at {scan.first_disorder}), so it is sorted"
            self.description["order"] = order
            log.warning(f"{self.input.name} is {order}.")
        return scan

    def _open_live_input(
        self, on_snapshot: Callable[[], None], exits: ExitStack
    ) -> OrderedLiveInput:
        reading = settled_pass(self._new_pass, self._start.reading, exits)
        self.reading = reading
        self.description = {}
        self._has_concluded = False
        clock = self.wall_clock
        order = LiveOrder(
            reading, self.options, self.leap_rule, self.late_rows, self._start.order, clock
        )
        return OrderedLiveInput(reading, order, clock, self._needs.may_grow, on_snapshot)

    def _with_later_stages(self, stage: Stage[Any], state: ReaderState) -> Stage[Any]:
        """Wrap the first stage in those that the options ask for, and return the last."""
        if not self._span.is_whole:
            stage = WithinSpan(stage, self._span, has_rows=bool(state.reading.rows))
        if self.options.project is not None:
            saved = state.adoptions if self.on_state else None
            stage = Projection(stage, self.options, saved)
        return stage

    def _announce(self) -> None:
        """Log how the input is being read."""
        assert self.reading
        self.description = self.reading.describe()
        found = "; ".join(f"{topic}: {finding}" for topic, finding in self.description.items())
        log.info(f"Reading {self.input.name} ({found}).")


def _opening_time(options: ReadOptions, head: bytes) -> float | None:
    """Return about when a text that begins with these bytes begins, if its rows say."""
    # The bytes are read as a small file, of which only the times matter.
    options = replace(
        options,
        follow=False,
        rotated=None,
        realtime=False,
        skip_bad_rows=True,
        chance_column=None,
        where=None,
        by=None,
        split_groups=None,
    )
    whole_lines = head[: head.rfind(b"\n") + 1]
    text = whole_lines.decode(options.encoding or "utf-8", "replace")
    source = Input(io.StringIO(text), options)
    with suppress(InputError), ExitStack() as exits:
        reading = ParsePass(source, options, exits, Needs(), PassState(), quiet=True)
        parsed = next(reading.chunks(), None)
        if parsed and reading.scale != NO_TIME_COLUMN:
            times = np.sort(parsed.time[:_OPENING_ROWS])
            middle = (len(times) - 1) // 2
            return times[middle].item()
    return None
