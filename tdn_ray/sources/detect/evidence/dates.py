"""Looking beyond the sample for the order of a date's parts."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.values import dates

_MAY_HAVE_YEAR_FIRST = re.compile(r"\d\d[-/.]\d\d?[-/.]\d\d?\b")


def find_day_first(columns: Iterable[pa.Array]) -> bool | None:
    """Whether the day comes first, by the first date that can be read only one way."""
    verdicts = map(dates.shows_day_first, columns)
    return next((verdict for verdict in verdicts if verdict is not None), None)


def short_year_example(texts: list[str]) -> str | None:
    """Return a date such as 23/05/30, whose year could be first or last."""
    return next(filter(_MAY_HAVE_YEAR_FIRST.match, texts), None)


class YearOrder:
    """Weighs dates such as 23/05/30 with the year last against the same with the year first."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first
        self._all_fit = True
        self._if_last = _Course()
        self._if_first = _Course()

    def add(self, texts: pa.Array) -> None:
        times = dates.parse_dates(texts, bool(self._day_first))
        are_dates = times != dates.NOT_A_DATE
        if not (self._all_fit and are_dates.any()):
            return
        texts = texts.filter(are_dates)
        turned = dates.with_year_first(texts)
        others = dates.parse_dates(turned, day_first=True)
        has_unturned = pc.any(pc.equal(turned, texts)).as_py()
        self._all_fit = not has_unturned and dates.NOT_A_DATE not in others
        if self._all_fit:
            self._if_last.add(times[are_dates].tolist())
            self._if_first.add(others.tolist())

    @property
    def is_ruled_out(self) -> bool:
        """Whether some date cannot have its year first."""
        return not self._all_fit

    @property
    def may_be_first(self) -> bool:
        """The year first must fit every date, and must not spread them further."""
        return self._all_fit and 0 <= self._if_first.span <= self._if_last.span

    @property
    def is_first(self) -> bool:
        """Only with the year first are the dates in order."""
        return self.may_be_first and self._if_last.is_mixed and not self._if_first.is_mixed

    @property
    def changes_gaps(self) -> bool:
        return self._if_first.span != self._if_last.span


class _Course:
    """How one reading of the dates runs."""

    def __init__(self) -> None:
        self._marks: list[int] = []  # the earliest, the latest and the last so far
        self._turns: set[int] = set()  # the signs of the steps between them

    def add(self, times: list[int]) -> None:
        self._turns |= set(np.sign(np.diff([*self._marks[-1:], *times])).tolist())
        known = [*self._marks, *times]
        self._marks = [min(known), max(known), known[-1]]

    @property
    def span(self) -> int:
        return self._marks[1] - self._marks[0] if self._marks else -1

    @property
    def is_mixed(self) -> bool:
        return {-1, 1} <= self._turns
