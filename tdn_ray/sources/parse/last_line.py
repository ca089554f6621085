"""Handles a last line with no line end, which may be half written if the input may still grow.

If that *unended* line is a bad row, it is left for the next run. If it is a good row, the caller
passes it on in a batch of its own that is marked as provisional, so that a checkpoint can take the
row back. `places` has the line number of each row in a chunk.
"""

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.transport.decoding import Decoder
from tdn_ray.system.notices import InputError


class LastLine:
    """Watches for an input's unended last line, and judges whether it is half written."""

    def __init__(
        self, decoder: Decoder | None, bad_rows: BadRows, may_grow: bool, must_be_on_time: bool
    ) -> None:
        """Prepare to watch one input.

        Args:
            decoder: turns the input's bytes into lines. None if the input is not text.
            may_grow: whether a later run may read on where this one ends.
            must_be_on_time: False for a live input whose options allow for late rows. An early
                time is then no sign that the line is half written.
        """
        self._decoder = decoder
        self._bad_rows = bad_rows
        self._may_grow = may_grow
        self._must_be_on_time = must_be_on_time
        # The last good row's time, as an array of one. It is empty until there is such a row.
        self._latest_time = np.empty(0, np.int64)
        self._is_in_order = True  # whether the good rows so far are in order of time

    def is_among(self, places: Array) -> bool:
        """Return whether a chunk with these line numbers ends with the unended line."""
        return len(places) > 0 and int(places[-1]) == self._line_number

    def check_time(self, times: Array, places: Array) -> None:
        """Note the unended line as bad if it is the first line whose time is out of order.

        A time that is cut short may still be a number, but a smaller one. Call this for every
        chunk, since it keeps track of whether the earlier rows are in order.
        """
        if not (self._may_grow and self._must_be_on_time):
            return
        are_good = ~np.isin(places, self._bad_rows.pending)
        are_unended = are_good & (places == self._line_number)
        # The times of the good, whole lines: the last from earlier chunks, and then this chunk's.
        earlier_times = np.concatenate((self._latest_time, times[are_good & ~are_unended]))
        self._is_in_order &= bool((earlier_times[:-1] <= earlier_times[1:]).all())
        self._latest_time = earlier_times[-1:].copy()
        if self._is_in_order and len(earlier_times):
            are_cut_short = are_unended & (times < earlier_times[-1])
            self._bad_rows.add(places, are_cut_short, lambda _: "the time is cut short.")

    def excuse_if_bad(self) -> None:
        """Leave the unended line for the next run if it is a bad row, so that it stops nothing."""
        if self._line_number is not None and self._bad_rows.withdraw(self._line_number):
            self._leave_for_later(self._line_number)

    def check_characters(self) -> None:
        """Deal with a last line that stops in mid-character. Call this at the end of the input.

        The decoder has not passed such a line on, so nothing else would report it.
        """
        line = self._decoder.undecodable_last_line if self._decoder else None
        if not line:
            return
        if not self._may_grow:
            cause = "the text is cut off in mid-character. Export it again."
            raise InputError(self._bad_rows.at(line, cause))
        self._leave_for_later(line)

    @property
    def _line_number(self) -> int | None:
        """The number of the unended last line, if there is one and the input may grow."""
        if self._decoder and self._may_grow:
            return self._decoder.unended_last_line
        return None

    def _leave_for_later(self, line: int) -> None:
        self._bad_rows.warn(
            line,
            "this last line seems half written, so it is left for the next run. If it is whole, "
            "give it a line end.",
        )
