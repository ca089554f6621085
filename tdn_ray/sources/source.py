"""What a session is fed from, and the sources that need not find their place again."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.sources.reader import Reader
from tdn_ray.system.signals import interruptible


class Batch(NamedTuple):
    """Interactions in time order, with no self-loops. None at all says that the source is idle."""

    rows: Interactions = NO_INTERACTIONS
    watermark: float | None = None  # no later row is before it. `END` completes the last step.
    rows_to_come: int | None = None  # about how many are on their way, if that is known


END = math.inf


class Source(ABC):
    """It alone knows where its rows come from, and which of them it has given."""

    @abstractmethod
    def next_batch(self) -> Batch | None:
        """None if it has no more to give or to wait for.

        Before it ends, and every so often while it waits, it gives an empty batch. That lets out
        the answers in hand, and lets the run save. A long wait must be `interruptible`.
        """

    def last_batch(self) -> Batch:
        """What more input could have changed. No checkpoint is taken after it."""
        return Batch(watermark=END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        """What its constructor needs to go on from here, with its `kind`, in msgpack's types."""
        return {}


class GivenBatches(Source):
    """It takes them from a queue, to which more may be added."""

    def __init__(self, batches: deque[Batch]) -> None:
        self._batches = batches

    def next_batch(self) -> Batch | None:
        return self._batches.popleft() if self._batches else None


class RowSource(Source):
    """The rows that count as interactions: no self-loops, and none past a limit."""

    def __init__(self, batches: Iterable[Interactions], limit: int | None = None) -> None:
        self.interactions = self.self_loops = 0  # read so far
        self.newest_time: float | None = None
        self._limit = FOREVER if limit is None else limit
        self._expected_rows: int | None = None
        self._batches = self._kept(batches)

    @property
    def is_full(self) -> bool:
        return self.interactions >= self._limit

    @property
    def total(self) -> int | None:
        """About how many rows it will have read in the end, if that is known."""
        return self._expected_rows and min(self._expected_rows, self._limit)

    def next_batch(self) -> Batch | None:
        with interruptible():
            rows = next(self._batches, None)
        if rows is None:
            return None
        self.newest_time = rows.time[-1].item() if rows else self.newest_time
        if self._expected_rows is None:
            return Batch(rows)
        left = min(self._expected_rows - self.self_loops, self._limit) - self.interactions
        return Batch(rows, rows_to_come=max(0, left))

    def __iter__(self) -> Iterator[Interactions]:
        return self._batches

    def _kept(self, batches: Iterable[Interactions]) -> Iterator[Interactions]:
        for rows in () if self.is_full else batches:
            room = self._limit - self.interactions
            kept = np.flatnonzero(rows.source.differs_from(rows.target))[:room]
            self.interactions += len(kept)
            self.self_loops += (int(kept[-1]) + 1 if self.is_full else len(rows)) - len(kept)
            yield rows if len(kept) == len(rows) else rows[kept]
            if self.is_full:
                break
        yield NO_INTERACTIONS


class InputSource(RowSource):
    """A user's input, from its top: a file, a followed log, a pipe, a frame or an iterator."""

    def __init__(
        self,
        reader: Reader,
        batches: Callable[[], Iterable[Interactions]],
        settings: Settings,
        limit: int | None = None,
    ) -> None:
        """`batches` gives the reader's rows. It is not called until the first are wanted."""
        super().__init__(_lazily(batches), limit)
        self._reader = reader
        reader.serve(settings)

    def open(self) -> None:
        """Check all that can be checked before the first answer."""
        self._expected_rows = self._reader.expected_rows

    def next_batch(self) -> Batch | None:
        batch = super().next_batch()
        if batch and not batch.rows and self._reader.wall_clock:
            return batch._replace(watermark=self._reader.wall_clock.watermark)
        return batch


def _lazily(batches: Callable[[], Iterable[Interactions]]) -> Iterator[Interactions]:
    yield from batches()
