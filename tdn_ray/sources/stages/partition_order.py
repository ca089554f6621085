"""Putting a topic in order: by time, then by partition, and then by offset.

Each partition is first put in order by itself, as any live input is. Its *watermark* is the time
before which it can give no more rows. Its rows then *wait* until no other partition could still
come before them. The *frontier* is the time up to which that is so. The topic's *clock* is the
latest time that any partition has accepted.

A partition with a backlog is always waited for, so a replay never depends on timing. One that has
been read to its end holds the others back by no more than `--lateness` behind the topic's clock.
A row that then comes on it from before the frontier is late.

A leap in time is judged by the next rows of its partition. Once every partition has been read to
its end, the topic's latest rows may confirm it too, whichever partitions they came on.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import TYPE_CHECKING

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate, in_time_order
from tdn_ray.sources.formats.messages import partitions_at
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stages.disorder import LateRowHandler, delay_in_ticks
from tdn_ray.sources.stages.live_order import LiveOrder, Order, OrderState, PartitionState
from tdn_ray.sources.stages.parsing import ParsePass

if TYPE_CHECKING:
    from tdn_ray.sources.transport.kafka.topic import Topic

_LATEST_ROWS = 3  # a leap, and the rows that it takes to confirm one
_NO_PLACES = np.empty(0, np.int64)


class _OrderedPartition:
    """One partition's own order, and its rows that have come through that and now wait."""

    def __init__(self, order: LiveOrder, waiting: Interactions) -> None:
        self.order = order
        self.waiting = waiting

    def wait_with(self, batches: Iterable[Interactions]) -> None:
        self.waiting = concatenate([self.waiting, *batches])

    def catch_up_with(self, clock: float) -> None:
        """Judge leaps by the topic's clock, since a quiet partition's own is far behind."""
        state = self.order.state
        if state.clock is None or state.clock < clock:
            self.order.state = state._replace(clock=clock)
            if state.doubted:
                self.wait_with(self.order.take(NO_INTERACTIONS, _NO_PLACES, is_last=False))

    def close_before(self, frontier: float) -> None:
        """Have new rows from before the frontier count as late, and let the held ones go."""
        state = self.order.state
        if state.watermark is None or state.watermark < frontier:
            self.order.state = state._replace(watermark=frontier)
        if state.held:
            self.wait_with([self.order.pop_due_rows()])

    def pop_until(self, time: float, is_inclusive: bool) -> Interactions:
        count = int(self.waiting.time.searchsorted(time, "right" if is_inclusive else "left"))
        if not count:
            return NO_INTERACTIONS
        given = self.waiting[:count]
        self.waiting = self.waiting[count:]
        return given


class PartitionOrder(Order):
    """Merges a topic's partitions whenever the input pauses, which it does after each round."""

    def __init__(
        self,
        topic: "Topic",
        parse_pass: ParsePass,
        options: ReadOptions,
        late_handler: LateRowHandler,
        order_from: Callable[[OrderState], LiveOrder],
        state: OrderState,
        partitions: Mapping[int, PartitionState],
    ) -> None:
        """`order_from` makes a partition's own order. The last two arguments are a saved state."""
        self.state = state  # whose watermark is the frontier
        self._topic = topic
        self._parse_pass = parse_pass
        self._options = options
        self._late_handler = late_handler
        self._order_from = order_from
        self._latest_times: deque[float] = deque(maxlen=_LATEST_ROWS)
        self._partitions = {
            number: _OrderedPartition(order_from(saved.order), saved.waiting)
            for number, saved in partitions.items()
        }

    @property
    def partitions(self) -> Mapping[int, PartitionState]:
        return {
            number: PartitionState(partition.order.state, partition.waiting)
            for number, partition in self._partitions.items()
        }

    @property
    def timely_count(self) -> int:
        not_early = sum(each.order.not_early_count for each in self._partitions.values())
        return not_early - self._late_handler.count

    def take(self, rows: Interactions, places: Array, is_last: bool) -> Iterator[Interactions]:
        """Give each row to its partition. Nothing is yielded until the topic's last rows."""
        numbers = partitions_at(places)
        self._latest_times.extend(rows.time[-_LATEST_ROWS:].tolist())
        for number in np.unique(numbers).tolist():
            are_own = numbers == number
            own_rows = rows if are_own.all() else rows[are_own]
            partition = self._partition(number)
            partition.wait_with(partition.order.take(own_rows, places[are_own], is_last=False))
        if is_last:
            for partition in self._partitions.values():
                partition.wait_with(partition.order.take(NO_INTERACTIONS, _NO_PLACES, is_last=True))
            yield self._pop_until(math.inf, 0)

    def rows_when_idle(self) -> Interactions:
        return self.pop_due_rows()

    def believe_leap(self) -> Iterator[Interactions]:
        for partition in self._partitions.values():
            partition.wait_with(partition.order.believe_leap())
        return iter(())

    def advance(self, seconds: float) -> None:
        for partition in self._partitions.values():
            partition.order.advance(seconds)

    def pop_due_rows(self) -> Interactions:
        """Move the frontier as far as it can go, and return the rows that it has passed."""
        if self._parse_pass.state is None:  # some messages have been taken, and not yet parsed
            return NO_INTERACTIONS
        rows = NO_INTERACTIONS
        if bound := self._lowest_bound():
            frontier, number = bound
            for partition in self._partitions.values():
                partition.close_before(frontier)
            self.state = self.state._replace(watermark=frontier)
            rows = self._pop_until(frontier, number)
        for number, fetched in self._topic.partitions.items():
            fetched.is_wanted = len(self._partition(number).waiting) < self._topic.share
        return rows

    def _partition(self, number: int) -> _OrderedPartition:
        if number not in self._partitions:
            order = self._order_from(OrderState(watermark=self.state.watermark))
            self._partitions[number] = _OrderedPartition(order, NO_INTERACTIONS)
        return self._partitions[number]

    def _lowest_bound(self) -> tuple[float, int] | None:
        """Return the earliest time and partition that a row could still have, if that is known."""
        fetched = self._topic.partitions
        # A topic that was made afresh may lack a partition of which rows are still held.
        numbers = fetched.keys() | self._partitions.keys()
        at_end = {n for n in numbers if n not in fetched or self._topic.is_at_end(fetched[n])}
        ended_partitions = [self._partition(number) for number in sorted(at_end)]
        clock = self._move_clock(ended_partitions)
        if at_end == numbers and len(numbers) > 1 and self._confirm_leap(clock):
            clock = self._move_clock(ended_partitions)
        if clock is None:
            return None
        patience = clock - delay_in_ticks(self._options.delay, self._parse_pass.scale)
        bounds = []
        for number in numbers:
            watermark = self._partition(number).order.state.watermark
            if number in at_end:
                watermark = patience if watermark is None else max(watermark, patience)
            if watermark is None:  # it has a backlog, of which no row has been accepted
                return None
            bounds.append((watermark, number))
        return min(bounds)

    def _confirm_leap(self, clock: float | None) -> bool:
        """Move the clocks past any leap on which the latest rows agree. Return whether it did."""
        in_doubt = takewhile(
            lambda time: clock is None or time > clock, reversed(self._latest_times)
        )
        times = np.array(sorted(in_doubt))
        if not len(times):
            return False
        new_clock = self._order_from(OrderState(clock=clock)).clock_after(times)
        if new_clock is None or new_clock == clock:
            return False
        for partition in self._partitions.values():
            partition.catch_up_with(new_clock)
        return True

    def _move_clock(self, at_end: list[_OrderedPartition]) -> float | None:
        """Bring the topic's clock up to date, and with it those of the partitions at their ends."""
        while True:
            clocks = [each.order.state.clock for each in self._partitions.values()]
            clock = max((each for each in clocks if each is not None), default=None)
            if clock is None:
                return None
            behind = [each for each in at_end if each.order.state.clock != clock]
            if not behind:
                self.state = self.state._replace(clock=clock)
                return clock
            for partition in behind:  # one may so accept a later row, which moves the clock again
                partition.catch_up_with(clock)

    def _pop_until(self, time: float, last_number: int) -> Interactions:
        """Merge the waiting rows before a time, and those at it in partitions up to this number."""
        parts = [
            self._partitions[number].pop_until(time, is_inclusive=number <= last_number)
            for number in sorted(self._partitions)
        ]
        rows = in_time_order(parts) if len(parts) > 1 else concatenate(parts)
        return replace(rows, scale=self._parse_pass.scale) if rows else NO_INTERACTIONS
