"""Putting the stages together, to read an input in time order.

A *pass* parses the input once through, and a *scan* is the pass that checks a whole file. The
*spec* is all that has been decided about how to read the input's table. The *span* is the time
from `--since` to `--until`. An input is *live* if it can be read only once, as it comes.

A *stage* takes rows from the stage before it and passes them on. Its *snapshot* is the state that
it needs to go on in a later run. The *projection* is the stage for `--project`, which turns rows of
(user, item) into interactions between users.
"""

import io
from collections.abc import Callable, Iterator, Mapping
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
from tdn_ray.sources.stages.disorder import LateRowHandler, LeapRule
from tdn_ray.sources.stages.file_scan import FileScan
from tdn_ray.sources.stages.in_order import OrderedFile, OrderedLiveInput
from tdn_ray.sources.stages.live_order import (
    LiveOrder,
    Order,
    OrderState,
    PartitionState,
    WallClock,
)
from tdn_ray.sources.stages.parsing import Needs, ParsePass, PassState
from tdn_ray.sources.stages.partition_order import PartitionOrder
from tdn_ray.sources.stages.projection import Adoptions, Projection, asks_for_cap
from tdn_ray.sources.stages.settling import settled_pass
from tdn_ray.sources.stages.span import TimeSpan, WithinSpan
from tdn_ray.sources.stages.stage import Stage
from tdn_ray.sources.topic_input import TopicInput
from tdn_ray.sources.transport.kafka.address import is_topic
from tdn_ray.system.notices import InputError, SettingsError, log

_OPENING_ROWS = 9  # their median time says when a text begins, even if a few times are bad


class ReaderState(NamedTuple):
    """The stages' snapshots: all that a reader needs to go on from a place in a file or topic."""

    pass_state: PassState = PassState()
    order: OrderState = OrderState()
    late_count: int = 0  # how many late rows there have been
    projection_rows: Adoptions = ()  # the recent rows that --project pairs with later ones
    partitions: Mapping[int, PartitionState] = {}  # what is held of each of a topic's


class Progress(NamedTuple):
    """How far an input has been read. A file is checked to its end before any row is given."""

    rows: int
    bad_rows: int
    late_rows: int
    empty_rows: int  # those with an empty end or a count of 0, which are no interaction
    clock: float | None  # of a live input: the latest time that has been accepted
    tombstones: int = 0  # a topic's messages with no value, which are no rows
    messages_behind: int | None = None  # how many of a topic's have not been read
    latest_skipped: str | None = None  # the place and the fault of a recent bad row


class Reader:
    """Reads an input in time order.

    What can be read twice is first checked from end to end, so that its faults, its questions and
    its order are known before any answer is given. A pipe is taken as it comes.

    Attributes:
        parse_pass: the pass whose rows and counts are reported, once there is one. Other passes
            only look ahead for evidence, or parse the same rows again.
        description: the spec in words, by topic, once a row has been read.
        on_state: is called with each state from which a later run could go on. Every row that has
            been read has then been given in a batch, or is held in that state.
        offer_state: has `on_state` called with the state at present, if there is one.
    """

    def __init__(self, data: Any, options: ReadOptions, needs: Needs | None = None) -> None:
        self.options = options
        self.input: Input
        if is_topic(data):
            self.input = TopicInput(data, options)
        elif options.kafka_config is not None:
            raise SettingsError("--kafka-config is for an input such as kafka://HOST:PORT/TOPIC.")
        elif options.sql is None:
            self.input = Input(data, options, opening_time=partial(_opening_time, options))
        else:
            self.input = QueriedInput(data, options)
        self.parse_pass: ParsePass | None = None
        self.description: dict[str, str] = {}
        self.on_state: Callable[[ReaderState], None] | None = None
        self.offer_state: Callable[[], None] = lambda: None
        self.leap_rule = LeapRule.from_options(options)
        self.late_handler = LateRowHandler(options.late)
        self.order = OrderState()  # of a live input, after the last batch
        self.wall_clock = WallClock() if options.realtime else None
        self._needs = needs or Needs()
        self._span = TimeSpan(options.since, options.until)
        self._start = ReaderState()
        self._has_concluded = False

    @property
    def spec(self) -> ReadSpec | None:
        return self.parse_pass.spec if self.parse_pass else None

    @property
    def progress(self) -> Progress:
        """How far the input has been read. Other threads may ask while rows are being read."""
        parse_pass = self.parse_pass
        counts_from: ParsePass | PassState
        if parse_pass:
            counts_from = parse_pass
            bad_rows = parse_pass.bad_rows.skipped
        else:  # no pass has begun, so the counts are those that any earlier run left
            counts_from = self._start.pass_state
            bad_rows = counts_from.bad_rows
        return Progress(
            rows=counts_from.rows + counts_from.empty_rows + bad_rows,
            bad_rows=bad_rows,
            late_rows=self.late_handler.count,
            empty_rows=counts_from.empty_rows,
            clock=self.order.clock,
            tombstones=self.input.tombstones,
            messages_behind=self.input.messages_behind,
            latest_skipped=parse_pass.bad_rows.latest_skipped if parse_pass else None,
        )

    @property
    def time_findings(self) -> TimeFindings:
        return self.parse_pass.time_findings if self.parse_pass else self._start.pass_state.times

    def serve(self, settings: Settings) -> None:
        """Take a run's settings, and raise if --realtime does not suit them or the input.

        The settings decide how far a live row's time may jump ahead of the rows before it.
        """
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

        It is possible if the input begins with what that run had read, and has no new rows to sort.
        """
        text_position = state.pass_state.text  # None unless the input is a text that can be resumed
        if not (text_position and self.input.can_start_at(text_position)):
            return False
        if self.input.can_reread:
            # Rows that need sorting may belong anywhere before that place.
            if state.order.rows:  # the earlier run still held these rows back, to sort them
                return False
            scan = self._scan_from(state)
            if scan.first_disorder:  # the new rows are not in time order
                return False
            self._scan = self._use_scan(scan, state)
        self._start = state
        self.order = state.order
        self.late_handler.count = state.late_count
        return True

    @property
    def expected_rows(self) -> int | None:
        """How many rows the input has in its span, if that can be known. This checks them all."""
        if not self.input.can_reread:
            return None
        scan = self._scan  # the first use of this checks the whole input
        if self.options.project is not None:  # a row may then give any number of interactions
            return None
        if self._span.is_whole:
            return scan.parse_pass.rows
        if not scan.kept.is_whole:
            # The scan had no room to keep its rows. They are not parsed again just to count those
            # in the span, so this figure may be too high.
            return scan.parse_pass.rows
        count = self._start.pass_state.rows  # those that an earlier run read
        for parsed in filter(None, scan):
            count += int(self._span.holds(parsed.time, scan.parse_pass.scale).sum())
        return count

    def batches(self) -> Iterator[Interactions]:
        """Yield the rows from the start. An empty batch says that a live input is idle."""

        def offer_state() -> None:
            """Pass the stages' snapshots to `on_state`.

            The first stage, `ordered`, calls this once both it and `last_stage` are set below.
            """
            snapshot = ordered.snapshot()
            if not (snapshot.pass_state and self.on_state):
                return
            state = ReaderState(
                pass_state=snapshot.pass_state,
                order=snapshot.order,
                late_count=self.late_handler.count,
                projection_rows=last_stage.snapshot() if isinstance(last_stage, Projection) else (),
                partitions=snapshot.partitions,
            )
            self.on_state(state)

        self.offer_state = offer_state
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
                    self.order = ordered.order_after_batch
                if rows and not self.description:  # these are a live input's first rows
                    self._announce()
                yield rows
        self.conclude()

    def reject(self, description: str) -> None:
        """Treat a row of an earlier input as a bad row of this one, which must be open."""
        assert self.parse_pass
        self.parse_pass.bad_rows.reject(description)

    def held_rows(self, order: OrderState) -> Interactions:
        """Return the rows that `batches` would yet give, if the input ended in this state."""
        if self.options.project is not None:  # the held rows are then not interactions yet
            return NO_INTERACTIONS
        rows = order.rows
        if not rows:
            return rows
        return rows[self._span.holds(rows.time, rows.scale)]

    def conclude(self) -> None:
        """Log the totals of the rows left out, once. Call this if a run ends early."""
        if self._has_concluded or not self.parse_pass:
            return
        self._has_concluded = True
        progress = self.progress
        name = self.input.name
        if progress.empty_rows:
            log.info(f"Rows of {name} with an empty end or a count of 0: {progress.empty_rows:,}.")
        if progress.tombstones:
            log.info(f"Tombstones skipped in {name}: {progress.tombstones:,}.")
        if progress.bad_rows:
            log.warning(f"Bad rows skipped in {name}: {progress.bad_rows:,}.")
        if progress.late_rows:
            log.warning(f"Late rows in {name}: {progress.late_rows:,}.")

    def _new_pass(self, exits: ExitStack, start: PassState, quiet: bool) -> ParsePass:
        return ParsePass(self.input, self.options, exits, self._needs, start, quiet)

    @cached_property
    def _scan(self) -> FileScan:
        """The check of the whole input, which is made when it is first needed."""
        return self._use_scan(self._scan_from(self._start), self._start)

    def _scan_from(self, state: ReaderState) -> FileScan:
        return FileScan(self._new_pass, state.pass_state, state.order.clock, self.options)

    def _use_scan(self, scan: FileScan, state: ReaderState) -> FileScan:
        """Make this scan's pass the reader's own, log what the scan found, and return the scan."""
        if asks_for_cap(self.options):
            # The projection asks for --project-cap if a row has too many earlier users. Run it on
            # all the rows as a trial, so that this question comes before the first answer.
            with closing(OrderedFile(scan, on_snapshot=lambda: None)) as ordered:
                for _ in self._with_later_stages(ordered, state):
                    pass
        self.parse_pass = scan.parse_pass
        self._has_concluded = False  # so that `conclude` logs this pass's totals
        self._announce()
        self.conclude()
        if scan.first_disorder:
            order = f"not in time order (first at {scan.first_disorder}), so it is sorted"
            self.description["order"] = order
            if self.options.sql is None:  # a join's rows are in no order, whatever the file's are
                log.warning(f"{self.input.name} is {order}.")
        return scan

    def _open_live_input(
        self, on_snapshot: Callable[[], None], exits: ExitStack
    ) -> OrderedLiveInput:
        """Begin a new pass, make it the reader's own, and return the stage that orders its rows."""
        parse_pass = settled_pass(self._new_pass, self._start.pass_state, exits)
        self.parse_pass = parse_pass
        self.description = {}
        self._has_concluded = False
        clock = self.wall_clock
        start = self._start
        has_partitions = isinstance(self.input, TopicInput) and len(self.input.topic.partitions) > 1
        rule = self.leap_rule._replace(is_for_partition=has_partitions)

        def order_from(state: OrderState) -> LiveOrder:
            return LiveOrder(parse_pass, self.options, rule, self.late_handler, state, clock)

        order: Order = order_from(start.order)
        if isinstance(self.input, TopicInput):
            order = PartitionOrder(
                self.input.topic,
                parse_pass,
                self.options,
                self.late_handler,
                order_from,
                start.order,
                start.partitions,
            )
        return OrderedLiveInput(parse_pass, order, clock, self._needs.may_grow, on_snapshot)

    def _with_later_stages(self, stage: Stage[Any], state: ReaderState) -> Stage[Any]:
        """Wrap the first stage in those that the options ask for, and return the last."""
        if not self._span.is_whole:
            stage = WithinSpan(stage, self._span, has_rows=bool(state.pass_state.rows))
        if self.options.project is not None:
            # None tells the projection to keep no rows for snapshots, since nobody will take one.
            saved = state.projection_rows if self.on_state else None
            stage = Projection(stage, self.options, saved)
        return stage

    def _announce(self) -> None:
        """Set `description` to how the input is being read, and log it."""
        assert self.parse_pass
        self.description = self.parse_pass.describe()
        found = "; ".join(f"{topic}: {finding}" for topic, finding in self.description.items())
        log.info(f"Reading {self.input.name} ({found}).")


def _opening_time(options: ReadOptions, head: bytes) -> float | None:
    """Return the median time of a text's first rows, or None if they have no times to be read.

    `head` is the first bytes of the text.
    """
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
        parse_pass = ParsePass(source, options, exits, Needs(), PassState(), quiet=True)
        parsed = next(parse_pass.chunks(), None)
        if parsed and parse_pass.scale != NO_TIME_COLUMN:
            times = np.sort(parsed.time[:_OPENING_ROWS])
            middle = (len(times) - 1) // 2
            return times[middle].item()
    return None
