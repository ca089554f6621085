"""A run's place in its input, and finding that place again."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from tdn_ray.checkpoints.fingerprint import NOTHING_YET, agree, extended
from tdn_ray.checkpoints.format import decode_rows, encode_rows
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import NO_INTERACTIONS, NO_TIME_COLUMN, Interactions, concatenate
from tdn_ray.model.notices import InputError, log

_NOTICEABLE_SKIP = 1_000_000  # interactions


class Bookmark:
    """It keeps the rows that have been read and not yet taken, so no input need give them twice."""

    def __init__(self, stored: dict[str, Any] | None, taken: int) -> None:
        stored = stored or {"count": 0, "fingerprint": NOTHING_YET}
        self._count = stored["count"]  # of the latest input, as is the fingerprint
        self._fingerprint = tuple(stored["fingerprint"])
        self._first, self._last, waiting = (
            decode_rows(stored[name]) if name in stored else NO_INTERACTIONS
            for name in ("first", "last", "waiting")
        )
        self._waiting, self._waiting_from = deque([waiting]), taken
        self.interactions_read = taken + len(waiting)  # of every input so far

    @property
    def time_unit(self) -> str | None:
        """That of the last row read, if it is known."""
        units = (unit for unit, tick in SECONDS_IN.items() if tick == self._last.scale.tick)
        return next(units, None)

    def reopen(
        self, batches: Iterator[Interactions], name: str, continues: bool
    ) -> Iterator[Interactions]:
        """The part of a stream, with no self-loops, that has not been read before."""
        if not self._count:
            return batches
        head = next(filter(None, batches), NO_INTERACTIONS)
        batches = chain([head], batches)
        beginnings = extended(NOTHING_YET, head[:1]), extended(NOTHING_YET, self._first)
        if not continues or agree(*beginnings, self._first.scale):
            return self._skip_read(batches, name)
        if head:
            self._check_follows(head, name)
            self._count, self._fingerprint = 0, NOTHING_YET
        return batches

    def waiting(self, taken: int) -> Interactions:
        return concatenate(self._waiting)[taken - self._waiting_from :]

    def note_read(self, rows: Interactions, taken: int) -> None:
        while self._waiting and self._waiting_from + len(self._waiting[0]) <= taken:
            self._waiting_from += len(self._waiting.popleft())
        if rows:
            self._waiting.append(rows)
            if not self._count:
                self._first = rows[np.arange(1)]  # a copy: a slice would keep the whole batch
            self._last = rows[-1:]
            self._count += len(rows)
            self._fingerprint = extended(self._fingerprint, rows)
            self.interactions_read += len(rows)

    def stored(self, taken: int) -> dict[str, Any]:
        rows = {"first": self._first, "last": self._last, "waiting": self.waiting(taken)}
        encoded = {name: encode_rows(each) for name, each in rows.items()}
        return {"count": self._count, "fingerprint": self._fingerprint, **encoded}

    def _skip_read(self, batches: Iterator[Interactions], name: str) -> Iterator[Interactions]:
        if self._count > _NOTICEABLE_SKIP:
            log.info(f"Checking the {self._count:,} interactions that were read before.")
        left, seen, rest = self._count, NOTHING_YET, NO_INTERACTIONS
        while left and (rows := next(batches, None)) is not None:
            seen, rest = extended(seen, rows[:left]), rows[left:]
            left -= len(rows[:left])
        if left or not agree(seen, self._fingerprint, self._last.scale):
            raise InputError(
                f"{name} does not begin with the {self._count:,} interactions that the "
                "checkpoint's run read. Give the same input, read the same way; or --continues, "
                "if it holds only what came after them; or another --checkpoint folder."
            )
        return chain([rest], batches)

    def _check_follows(self, rows: Interactions, name: str) -> None:
        last = self._last
        ticks = {last.scale.tick, rows.scale.tick} - {None}
        if len(ticks) > 1 or (last.scale.is_date, last.undirected) != (
            rows.scale.is_date,
            rows.undirected,
        ):
            raise InputError(
                f"{name} differs from the input before it in its kind of time, or in direction. "
                "Write and read them the same way."
            )
        if rows.scale != NO_TIME_COLUMN and rows.time[0] < last.time[0]:
            raise InputError(f"{name} begins before the checkpoint's input ended. Give later rows.")
