"""`--continues`: putting an input's first rows in order with the last of the input before it."""

import numpy as np

from tdn_ray.model.interactions import NO_INTERACTIONS, NO_TIME_COLUMN, Interactions, in_time_order
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.stages.disorder import leap_cause, running_peaks
from tdn_ray.system.notices import InputError


class Continuation:
    def __init__(self, reader: Reader, is_timed: bool) -> None:
        """`is_timed` says that steps are slices of time."""
        self._reader, self._name, self._is_timed = reader, reader.input.name, is_timed
        self.carried = NO_INTERACTIONS  # rows still held for --lateness when their input ended

    def check_follows(self, opening: Interactions, last: Interactions) -> None:
        """A later run must know this input by its first rows, and this one must place them.

        `last` is the last row of the input before it.
        """
        reader, name = self._reader, self._name
        ticks = {last.scale.tick, opening.scale.tick} - {None}
        kinds = {(each.scale.is_date, each.undirected) for each in (last, opening)}
        if len(ticks) > 1 or len(kinds) > 1:
            raise InputError(
                f"{name} differs from the input before it in its kind of time, or in direction. "
                "Write and read them the same way."
            )
        if opening.is_provisional and reader.input.can_reread:
            raise InputError(
                f"{name} has only one row, which may be half written. Run again once that has its "
                "line end."
            )
        if opening.scale == NO_TIME_COLUMN and self._is_timed:
            raise InputError(
                f"{name} has no times, so --step cannot place its rows after the checkpoint's. "
                "Give it a time column, or give the whole input again."
            )

    def without_leaps(self, held: Interactions, following: Interactions) -> Interactions:
        """The last input ended before anything could confirm a leap. This one's start decides."""
        if not held or following.scale == NO_TIME_COLUMN or following.scale.tick is None:
            return held
        start = following.time[0].item()
        limit = start + self._reader.leap_rule.limit(following.scale, start).gap
        kept = int(np.searchsorted(held.time, limit, "right"))
        for row in range(kept, len(held)):
            cause = leap_cause(held.time[row:], held.scale)
            self._reader.reject(f"one of the last rows of the previous input: {cause}")
        return held[:kept]

    def on_time(self, rows: Interactions, last: Interactions) -> Interactions:
        """Each input is in order, so only the first rows of a continuation can be late."""
        if not (last and rows) or rows.scale == NO_TIME_COLUMN or rows.time[0] >= last.time[0]:
            return rows
        cause = f"{self._name} begins before the checkpoint's input ended."
        peaks = running_peaks(rows.time, last.time[0])
        [rows] = self._reader.late_rows.on_time(rows, peaks, lambda _: cause, "give later rows")
        return rows

    def with_carried(self, rows: Interactions) -> Interactions:
        """These rows, and the carried ones that are due with them."""
        if not (rows and self.carried):
            return rows
        return in_time_order([self.carried_until(rows.time[-1]), rows])

    def carried_until(self, time: float) -> Interactions:
        """It carries them no longer."""
        due = int(np.searchsorted(self.carried.time, time, "right"))
        rows, self.carried = self.carried[:due], self.carried[due:]
        return rows
