"""`--continues`: putting an input's first rows in order with the last of the input before it.

A *leap* is a time far ahead of the rows around it. A *tick* is the unit in which times are counted.
A *provisional* row ends its input, and may read differently once the input has grown.
A *scale* says whether times are dates, and how long a tick is, if that is known.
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
        """Raise an `InputError` unless this input can follow the previous one.

        `opening` has this input's first rows, and `last` has the last row that was accepted.
        """
        name = self._name
        known_units = {last.scale.tick, opening.scale.tick} - {None}
        has_other_times = len(known_units) > 1 or last.scale.is_date != opening.scale.is_date
        if has_other_times or last.undirected != opening.undirected:
            raise InputError(
                f"{name} differs from the input before it in its kind of time, or in direction. "
                "Write and read them the same way."
            )
        # A later run knows an input by its first rows, so those must be sure not to change.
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
        """Reject those of the previous input's last rows that are leaps, and return the others.

        `held` are those last rows, and `following` are the first rows of this input. A held row is
        a leap if it is far ahead of this input's start. It is reported as a bad row, which raises
        unless bad rows are skipped.
        """
        # Without times in a known unit, nothing can be called far ahead.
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
        """Return the rows, after applying the --late policy to those that are before `last`.

        `last` has the last row that was accepted, if any. The policy drops a late row, moves it to
        a later time, or raises. Each input is in order, so only its first rows can be late.
        """
        if not last or not rows or rows.scale == NO_TIME_COLUMN:
            return rows
        if rows.time[0] >= last.time[0]:
            return rows
        cause = f"{self._name} begins before the checkpoint's input ended."
        latest_so_far = running_peaks(rows.time, last.time[0])
        # The handler yields one batch. Unpacking runs it to its end, where it may raise.
        [rows] = self._reader.late_handler.on_time(
            rows, latest_so_far, lambda _: cause, "give later rows"
        )
        return rows

    def with_carried(self, rows: Interactions) -> Interactions:
        """Return `rows` merged in time order with the carried rows that are due.

        A carried row is due if it is not after the last of `rows`. It is taken out of `carried`.
        """
        if not (rows and self.carried):
            return rows
        return in_time_order([self.pop_carried(until=rows.time[-1]), rows])

    def pop_carried(self, until: float) -> Interactions:
        """Remove and return the carried rows up to this time."""
        due_count = int(np.searchsorted(self.carried.time, until, "right"))
        rows = self.carried[:due_count]
        self.carried = self.carried[due_count:]
        return rows
