"""What a session is fed from, and the sources that need not find their place again.

A *session* is what tracks the interactions and gives the answers. A *self-loop* is a row whose
source is its target. A *watermark* is a promise that no row still to come has an earlier time.
"""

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
    """Interactions in time order, with no self-loops. An empty batch says the source is idle."""

    rows: Interactions = NO_INTERACTIONS
    watermark: float | None = None  # no later row is before it. `END` completes the last step.
    rows_to_come: int | None = None  # about how many are on their way, if that is known


END = math.inf


class Source(ABC):
    """Gives a session its rows. It alone knows where they come from, and which it has given."""

    @abstractmethod
    def next_batch(self) -> Batch | None:
        """Return the next batch, or None if there is no more to give or to wait for.

        Before it ends, and every so often while it waits, a source gives an empty batch. That lets
        out the answers that are ready, and lets the run save. A long wait must be `interruptible`.
        """

    def last_batch(self) -> Batch:
        """Return the rows that more input could have changed. No checkpoint is taken after this."""
        return Batch(watermark=END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        """Return what the constructor needs to go on from here, with the source's `kind`.

        The values must be of msgpack's types.
        """
        return {}


class GivenBatches(Source):
    """Gives the batches of a queue, to which more may be added."""

    def __init__(self, batches: deque[Batch]) -> None:
        self._batches = batches

    def next_batch(self) -> Batch | None:
        return self._batches.popleft() if self._batches else None


class RowSource(Source):
    """Gives the rows that count as interactions: no self-loops, and none past a limit.

    Attributes:
        interactions, self_loops: how many of each have been read so far.
    """

    def __init__(self, batches: Iterable[Interactions], limit: int | None = None) -> None:
        self.interactions = 0
        self.self_loops = 0
        self.newest_time: float | None = None
        self._limit = FOREVER if limit is None else limit
        self._expected_rows: int | None = None
        self._batches = self._up_to_limit(batches)

    @property
    def is_full(self) -> bool:
        """Whether it has reached its limit."""
        return self.interactions >= self._limit

    @property
    def total(self) -> int | None:
        """About how many rows it will have read in the end, if that is known."""
        if self._expected_rows is None:
            return None
        return min(self._expected_rows, self._limit)

    def next_batch(self) -> Batch | None:
        """Return the next batch, or None at the end. Set `newest_time` to its last row's time."""
        with interruptible():
            rows = next(self._batches, None)
        if rows is None:
            return None
        if rows:
            self.newest_time = rows.time[-1].item()
        if self._expected_rows is None:
            return Batch(rows)
        expected_interactions = min(self._expected_rows - self.self_loops, self._limit)
        return Batch(rows, rows_to_come=max(0, expected_interactions - self.interactions))

    def __iter__(self) -> Iterator[Interactions]:
        return self._batches

    def _up_to_limit(self, batches: Iterable[Interactions]) -> Iterator[Interactions]:
        """Yield the interactions of each batch, up to the limit, and then one empty batch."""
        if not self.is_full:
            for rows in batches:
                yield self._count_and_keep(rows)
                if self.is_full:
                    break
        yield NO_INTERACTIONS

    def _count_and_keep(self, rows: Interactions) -> Interactions:
        """Count and return the interactions among these rows that are within the limit."""
        room = self._limit - self.interactions
        are_interactions = rows.source.differs_from(rows.target)  # the others are self-loops
        kept_indices = np.flatnonzero(are_interactions)[:room]
        self.interactions += len(kept_indices)
        # The rows after the one that reaches the limit do not count as read.
        rows_read = int(kept_indices[-1]) + 1 if self.is_full else len(rows)
        self.self_loops += rows_read - len(kept_indices)
        return rows if len(kept_indices) == len(rows) else rows[kept_indices]


class InputSource(RowSource):
    """Gives a user's input from its top: a file, a followed log, a pipe, a frame or an iterator."""

    def __init__(
        self,
        reader: Reader,
        batches: Callable[[], Iterable[Interactions]],
        settings: Settings,
        limit: int | None = None,
    ) -> None:
        """Take the reader's rows from `batches`, which is not called until some are wanted."""
        super().__init__(_lazily(batches), limit)
        self._reader = reader
        reader.serve(settings)

    def open(self) -> None:
        """Check all that can be checked before the first answer."""
        self._reader.input.prepare()
        self._expected_rows = self._reader.expected_rows

    def next_batch(self) -> Batch | None:
        """Return the next batch. Under --realtime, an empty one has the wall clock's watermark."""
        batch = super().next_batch()
        wall_clock = self._reader.wall_clock
        if wall_clock and batch is not None and not batch.rows:
            return batch._replace(watermark=wall_clock.watermark)
        return batch


class SavedSource(InputSource):
    """An input whose place is saved in checkpoints, so that each row is given once across runs.

    Attributes:
        seconds_spent: the time that it has taken to keep track of its place.
    """

    seconds_spent = 0.0

    @property
    @abstractmethod
    def interactions_read(self) -> int:
        """How many interactions have been read, by this run and the earlier ones."""

    @abstractmethod
    def changed_options(self) -> list[str]:
        """Describe the options that differ from the snapshot's, and must not."""

    def note_saved(self) -> None:
        """Take note that its present snapshot is safe in a checkpoint."""


def _lazily(batches: Callable[[], Iterable[Interactions]]) -> Iterator[Interactions]:
    yield from batches()
