"""`--continues`: putting an input's first rows in order with the last of the input before it.

A *leap* is a time far ahead of the rows around it. A *tick* is the unit in which times are counted.
A *provisional* row ends its input, and may read differently once the input has grown.
"""

import numpy as np

from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, in_time_order
from tdn_ray.model.times import NO_TIME_COLUMN
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.stages.disorder import leap_cause, running_peaks
from tdn_ray.system.notices import InputError


class Continuation:
    """Joins an input to the one before it.

    Attributes:
        carried: the rows that were still held for --lateness when their input ended. They wait to
            be put in order with the next input's.
    """

    def __init__(self, reader: Reader, has_time_slices: bool) -> None:
        """Serve this reader's input. The run `has_time_slices` if --step defines its steps."""
        self._reader = reader
        self._name = reader.input.name
        self._has_time_slices = has_time_slices
        self.carried = NO_INTERACTIONS

    def check_follows(self, opening: Interactions, last: Interactions) -> None:
        """Raise unless an input whose first rows are `opening` can follow the row `last`.

        This run must be able to put those rows in steps, and a later run to recognise them.
        """
        name = self._name
        known_units = {last.scale.tick, opening.scale.tick} - {None}
        has_other_times = len(known_units) > 1 or last.scale.is_date != opening.scale.is_date
        if has_other_times or last.undirected != opening.undirected:
            raise InputError(
                f"{name} differs from the input before it in its kind of time, or in direction. "
                "Write and read them the same way."
            )
        if opening.is_provisional and self._reader.input.can_reread:
            raise InputError(
                f"{name} has only one row, which may be half written. Run again once that has its "
                "line end."
            )
        if opening.scale == NO_TIME_COLUMN and self._has_time_slices:
            raise InputError(
                f"{name} has no times, so --step cannot place its rows after the checkpoint's. "
                "Give it a time column, or give the whole input again."
            )

    def without_leaps(self, held: Interactions, following: Interactions) -> Interactions:
        """Return the rows that the last input held, less those far ahead of this input's start.

        `following` are the first rows of this input. The rows that are left out are reported as bad
        rows: the last input ended before any row could confirm their leap in time.
        """
        if not held or following.scale == NO_TIME_COLUMN or following.scale.tick is None:
            return held
        start = following.time[0].item()
        limit = self._reader.leap_rule.limit(following.scale, start)
        kept_count = int(np.searchsorted(held.time, start + limit.gap, "right"))
        for row in range(kept_count, len(held)):
            cause = leap_cause(held.time[row:], held.scale)
            self._reader.reject(f"one of the last rows of the previous input: {cause}")
        return held[:kept_count]

    def on_time(self, rows: Interactions, last: Interactions) -> Interactions:
        """Apply the --late policy to any of these rows that is before the `last` one accepted.

        Each input is in order, so only the first rows of a continuation can be late.
        """
        if not last or not rows or rows.scale == NO_TIME_COLUMN:
            return rows
        if rows.time[0] >= last.time[0]:
            return rows
        cause = f"{self._name} begins before the checkpoint's input ended."
        latest_so_far = running_peaks(rows.time, last.time[0])
        [rows] = self._reader.late_handler.on_time(
            rows, latest_so_far, lambda _: cause, "give later rows"
        )
        return rows

    def with_carried(self, rows: Interactions) -> Interactions:
        """Move the carried rows that are not after the last of these in among them, in order."""
        if not (rows and self.carried):
            return rows
        return in_time_order([self.pop_carried(until=rows.time[-1]), rows])

    def pop_carried(self, until: float) -> Interactions:
        """Remove and return the carried rows up to this time."""
        due_count = int(np.searchsorted(self.carried.time, until, "right"))
        rows = self.carried[:due_count]
        self.carried = self.carried[due_count:]
        return rows
