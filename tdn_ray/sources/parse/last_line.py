"""A last line with no line end, which may be half written if the input may still grow.

If it is a bad row, it is left for the next run. If it is a good one, it is passed on as a
provisional batch of its own, so that a checkpoint can take it back.
"""

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.transport.decoding import Decoder
from tdn_ray.system.notices import InputError


class LastLine:
    def __init__(
        self, decoder: Decoder | None, bad_rows: BadRows, may_grow: bool, must_be_on_time: bool
    ) -> None:
        """`decoder` is None if the input is not text."""
        self._decoder, self._bad_rows = decoder, bad_rows
        self._may_grow, self._must_be_on_time = may_grow, must_be_on_time
        self._latest_time, self._is_in_order = np.empty(0, np.int64), True

    def is_among(self, places: Array) -> bool:
        return places[-1:].tolist() == [self._number]

    def check_time(self, times: Array, places: Array) -> None:
        """Half of a time may still be a time, but it is an early one in an input that had none."""
        if not (self._may_grow and self._must_be_on_time):
            return
        good = ~np.isin(places, self._bad_rows.pending)
        is_last = good & (places == self._number)
        earlier = np.concatenate((self._latest_time, times[good & ~is_last]))
        self._is_in_order &= bool((earlier[:-1] <= earlier[1:]).all())
        self._latest_time = earlier[-1:].copy()
        if self._is_in_order and len(earlier):
            is_cut = is_last & (times < earlier[-1])
            self._bad_rows.add(places, is_cut, lambda _: "the time is cut short.")

    def excuse_if_bad(self) -> None:
        if self._number is not None and self._bad_rows.withdraw(self._number):
            self._leave_for_later(self._number)

    def check_characters(self) -> None:
        """At the end of the input: a line that stops in mid-character has not been given."""
        if self._decoder and (line := self._decoder.undecodable_last_line):
            if not self._may_grow:
                cause = "the text is cut off in mid-character. Export it again."
                raise InputError(self._bad_rows.at(line, cause))
            self._leave_for_later(line)

    @property
    def _number(self) -> int | None:
        return self._decoder.unended_last_line if self._decoder and self._may_grow else None

    def _leave_for_later(self, line: int) -> None:
        self._bad_rows.warn(
            line,
            "this last line seems half written, so it is left for the next run. If it is whole, "
            "give it a line end.",
        )
