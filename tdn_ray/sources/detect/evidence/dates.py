"""Looks through an input's dates for the order of their day, month and year."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.values import dates

_MAY_HAVE_YEAR_FIRST = re.compile(r"\d\d[-/.]\d\d?[-/.]\d\d?\b")


def find_day_first(columns: Iterable[pa.Array]) -> bool | None:
    """Return whether the day comes first, by the first date that can be read only one way.

    `columns` gives the column of dates, a chunk of rows at a time. Return None if no date shows it.
    """
    for texts in columns:
        day_first = dates.shows_day_first(texts)
        if day_first is not None:
            return day_first
    return None


def short_year_example(texts: list[str]) -> str | None:
    """Return a date such as 23/05/30, whose year could be first or last."""
    return next(filter(_MAY_HAVE_YEAR_FIRST.match, texts), None)


class YearOrder:
    """Weighs two readings of dates such as 23/05/30: with the year last, and with it first."""

    def __init__(self, day_first: bool | None) -> None:
        """`day_first` is for the reading with the year last. None is taken as the month first."""
        self._day_first = day_first
        self._all_fit_year_first = True  # of the dates so far
        self._if_year_last = _Reading()
        self._if_year_first = _Reading()

    def add(self, texts: pa.Array) -> None:
        """Read the next dates both ways.

        One date that cannot have its year first rules that reading out, and no more are weighed.
        """
        times_if_last = dates.parse_dates(texts, bool(self._day_first))
        are_dates = times_if_last != dates.NOT_A_DATE
        if not (self._all_fit_year_first and are_dates.any()):
            return
        written = texts.filter(are_dates)
        # This turns 23/05/30 into 2023/05/30, and leaves alone a date that has no such form.
        with_century = dates.with_year_first(written)
        # `day_first` matters only to a date that was left alone, which rules the reading out.
        times_if_first = dates.parse_dates(with_century, day_first=True)
        some_got_no_century = pc.any(pc.equal(with_century, written)).as_py()
        if some_got_no_century or dates.NOT_A_DATE in times_if_first:
            self._all_fit_year_first = False
            return
        self._if_year_last.add(times_if_last[are_dates].tolist())
        self._if_year_first.add(times_if_first.tolist())

    @property
    def is_ruled_out(self) -> bool:
        """Whether some date cannot have its year first."""
        return not self._all_fit_year_first

    @property
    def may_be_first(self) -> bool:
        """Whether all dates can have the year first, and span no more time than with it last."""
        if not self._all_fit_year_first or self._if_year_first.is_empty:
            return False
        return self._if_year_first.span <= self._if_year_last.span

    @property
    def is_first(self) -> bool:
        """Whether the dates are in order with the year first, and out of order with it last."""
        return (
            self.may_be_first
            and self._if_year_first.is_in_order
            and not self._if_year_last.is_in_order
        )

    @property
    def changes_gaps(self) -> bool:
        """Whether the two readings give the dates different spans."""
        return self._if_year_first.span != self._if_year_last.span


class _Reading:
    """The span and the order of the dates, when they are read in one way."""

    def __init__(self) -> None:
        self._earliest = 0
        self._latest = 0
        self._previous: int | None = None
        self._has_risen = False
        self._has_fallen = False

    def add(self, times: list[int]) -> None:
        if self._previous is None:
            self._previous = times[0]
            self._earliest = times[0]
            self._latest = times[0]
        gaps = np.diff(times, prepend=self._previous)
        self._has_risen |= bool((gaps > 0).any())
        self._has_fallen |= bool((gaps < 0).any())
        self._earliest = min(self._earliest, min(times))
        self._latest = max(self._latest, max(times))
        self._previous = times[-1]

    @property
    def is_empty(self) -> bool:
        return self._previous is None

    @property
    def span(self) -> int:
        return self._latest - self._earliest

    @property
    def is_in_order(self) -> bool:
        """Whether the dates never fall, or never rise."""
        return not (self._has_risen and self._has_fallen)
