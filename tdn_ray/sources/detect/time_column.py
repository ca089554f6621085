"""Which columns have the time."""

import re

from tdn_ray.sources.detect.choices import (
    FreeColumns,
    WhichTimeError,
    advice_on_spaces,
    find_column,
    which_columns,
)
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.dates import looks_like_date
from tdn_ray.sources.values.shapes import (
    is_clock,
    is_compact_date,
    is_missing,
    is_moment,
    is_number,
)
from tdn_ray.system.notices import InputError

_UNCLEAR = "it is not clear which column is the time, and which a weight or a label."
# So many rows out of order, with such small numbers, are likelier to be ratings than times.
_ROWS_TO_SHOW_WEIGHTS = 30
_LARGEST_RATING = 10


class TimeColumnFinder:
    """Takes the columns of the time from those that are free, or asks which they are."""

    def __init__(self, free: FreeColumns, options: ReadOptions, conventions: Conventions) -> None:
        self._free = free
        self._sample = free.sample
        self._options = options
        self._conventions = conventions
        self._asks = not options.literal

    def given(self) -> tuple[int, ...] | None:
        """Return the columns that `--time` names, or None if it was not given."""
        wanted = self._options.time
        if wanted is None:
            return None
        if wanted == "none":
            return ()
        parts = [wanted] if wanted in self._sample.names else re.split("[+,]", str(wanted))
        columns = tuple(self._free.take(find_column(self._sample, each, "time")) for each in parts)
        return columns if len(columns) > 1 else self._with_clock(columns[0])

    def find(self, unknown_ends: int) -> tuple[int, ...]:
        """Return the columns of the time. None at all leaves the rows in their order."""
        folders_dates = [x for x in self._free.added if self._sample.mostly(x, looks_like_date)]
        own = self._named()
        if own is None:
            own = self._by_convention_or_values(unknown_ends, may_guess=not folders_dates)
        if folders_dates:
            return self._with_folders_date(own, folders_dates)
        if own is None:
            self._check_folders_have_no_time()
            return ()
        return self._with_clock(own)

    def _named(self) -> int | None:
        named = self._free.take_named("time")
        others = [each for each in sorted(self._sample.named("calendar")) if each in self._free]
        if named is not None and others and not self._sample.mostly(named, is_moment):
            raise WhichTimeError(
                self._sample,
                "the time seems to be spread over several columns.",
                [named, *others],
                " Or join them, as in --time date+time --time-format '%Y%m%d %H%M'.",
            )
        return named

    def _by_convention_or_values(self, unknown_ends: int, may_guess: bool) -> int | None:
        conventions = self._conventions
        if conventions.has_no_times:
            return None
        if conventions.timeset is not None and conventions.timeset in self._free:
            column: int | None = conventions.timeset
        elif conventions.preset == "konect":
            column = 3 if self._sample.width > 3 else None
        else:
            column = self._by_values(unknown_ends, may_guess)
        return None if column is None else self._free.take(column)

    def _by_values(self, unknown_ends: int, may_guess: bool) -> int | None:
        """The `leading` columns would be the ends, and so the time is usually a `later` one."""
        sample = self._sample
        unclaimed = self._free.unclaimed()
        leading = unclaimed[:unknown_ends]
        later = [each for each in unclaimed[unknown_ends:] if self._may_be_time(each)]
        if not later:
            return None
        dates = [each for each in unclaimed if sample.mostly(each, looks_like_date)]
        if moments := dates or [each for each in later if sample.mostly(each, is_moment)]:
            return self._one_of_moments(moments)
        if not may_guess:
            return None
        usual = self._year_or_onset()
        if usual in later:
            return usual
        return self._among_small_numbers(leading, later)

    def _may_be_time(self, column: int) -> bool:
        """An id or an amount is no time, unless its values show that it is: `date_of_rating`."""
        sample = self._sample
        if sample.mostly(column, looks_like_date):
            return True
        if column in sample.named("id") or sample.says("id", column):
            return False
        if sample.says("amount", column):
            return sample.mentions_time(column) and sample.mostly(column, is_moment)
        return True

    def _one_of_moments(self, moments: list[int]) -> int:
        sample = self._sample
        likely = [each for each in moments if sample.says("time", each)] or moments
        if len(likely) > 1:
            raise WhichTimeError(sample, _UNCLEAR, sorted(moments, key=self._sort_key))
        [column] = likely
        is_only_large = sample.names and not sample.mentions_time(column)
        is_only_large = is_only_large and not sample.mostly(column, looks_like_date)
        if self._asks and is_only_large and not sample.is_in_order(column):
            doubt = f"{sample.name_of(column)} has large numbers, which may be times or ids."
            raise WhichTimeError(sample, doubt, likely)
        return column

    def _among_small_numbers(self, leading: list[int], later: list[int]) -> int | None:
        sample = self._sample
        numbers = [each for each in later if sample.mostly(each, is_number)]
        first = self._time_before_the_ends(leading, later, numbers)
        if first is not None:
            if self._is_surely_first(first, leading, later):
                return first
            raise WhichTimeError(sample, _UNCLEAR, [first, *sorted(numbers, key=self._sort_key)])
        if self._options.time_format or self._conventions.preset:
            return later[0]
        if not sample.names and (len(later) == 1 or not numbers):
            if self._asks and self._looks_like_weights(later[0]):
                raise WhichTimeError(sample, _UNCLEAR, later[:1])
            if leading and sample.always(later[0], _has_no_digit):
                raise InputError(self._question_about_words(later[0]))
            return later[0]
        if not numbers:
            return None
        if numbers == later[:1] and sample.rises(later[0]):
            return later[0]
        rising = [x for x in leading[:1] if sample.mostly(x, is_number) and sample.rises(x)]
        if sample.names or any(map(sample.rises, numbers)):
            rising = []
        raise WhichTimeError(sample, _UNCLEAR, [*rising, *sorted(numbers, key=self._sort_key)])

    def _question_about_words(self, column: int) -> str:
        sample = self._sample
        doubt = f"column {column + 1} {sample.shown(column)} has words, where a time is usual."
        question = which_columns(sample, doubt, "--source and --target", self._free.all())
        question += " Give --time none too, and --header if the first row names the columns."
        return question + advice_on_spaces(sample)

    def _time_before_the_ends(
        self, leading: list[int], later: list[int], numbers: list[int]
    ) -> int | None:
        """Find a time that comes first, as in `t i j`. Edges sorted by source look alike."""
        sample = self._sample
        if len(sample.rows) < 3 or any(map(sample.rises, numbers)):
            return None
        early = [each for each in leading if sample.mostly(each, is_moment) and sample.rises(each)]
        if early:
            return early[0] if len(early) == 1 else None
        if sample.names or self._conventions.preset or len(leading) < 2:
            return None
        first, second = leading
        if not (sample.mostly(first, is_number) and sample.rises(first)):
            return None
        if_first = sample.share_also_in(later[0], second)
        if_last = sample.share_also_in(first, second)
        is_likelier = if_first > if_last if self._asks else if_first > 0.5 > if_last
        return first if is_likelier else None

    def _is_surely_first(self, first: int, leading: list[int], later: list[int]) -> bool:
        """Whether it counts from 1970, and the two columns after it have the same nodes."""
        if first != leading[0] or len(leading) < 2 or not self._sample.mostly(first, is_moment):
            return False
        return self._sample.share_also_in(leading[1], later[0]) > 0

    def _looks_like_weights(self, column: int) -> bool:
        sample = self._sample
        numbers = sample.numbers(column)
        are_small = all(abs(number) <= _LARGEST_RATING for number in numbers)
        is_shown = len(numbers) >= _ROWS_TO_SHOW_WEIGHTS
        return is_shown and are_small and not sample.is_in_order(column)

    def _sort_key(self, column: int) -> tuple[bool, bool, bool]:
        """Sort the columns that look most like a time first."""
        sample = self._sample
        is_negative = sample.mostly(column, lambda text: text.startswith("-"))
        return not sample.says("time", column), not sample.rises(column), is_negative

    def _year_or_onset(self) -> int | None:
        """Find a year with no month or day beside it, or the start of statnet's spells."""
        names = [name.lower() for name in self._sample.names]
        if [names[each] for each in self._sample.named("calendar")] == ["year"]:
            return names.index("year")
        return names.index("onset") if {"onset", "terminus"} <= set(names) else None

    def _with_clock(self, column: int) -> tuple[int, ...]:
        """Add the time of day that goes with a column that has only dates."""
        sample = self._sample
        if not sample.mostly(column, lambda text: looks_like_date(text) and ":" not in text):
            return (column,)
        clocks = [each for each in self._free.all() if sample.mostly(each, is_clock)]
        clocks = [each for each in clocks if self._are_of_one_event(column, each)]
        if not clocks:
            return (column,)
        nearest = min(clocks, key=lambda each: abs(each - column - 0.5))
        return column, self._free.take(nearest)

    def _are_of_one_event(self, date: int, clock: int) -> bool:
        """`time_admission` is not the clock of `date_infection`."""
        if not (self._sample.names and self._options.infers):
            return True
        of_date, of_clock = (words.event_words(self._sample.names[each]) for each in (date, clock))
        return not (of_date and of_clock) or bool(of_date & of_clock)

    def _with_folders_date(self, own: int | None, dates: list[int]) -> tuple[int, ...]:
        """A date in the folders' names yields to a table's own time, unless that is a clock's."""
        if own is not None and not self._sample.mostly(own, is_clock):
            return self._with_clock(own)
        date = min(dates, key=self._sort_key)
        return self._with_clock(date) if own is None else (date, own)

    def _check_folders_have_no_time(self) -> None:
        """The folders' names may have parts of a date, or one such as 20240131."""
        sample = self._sample
        named = {*sample.named("calendar"), *sample.named("time")}
        parts = [x for x in self._free.added if x in named or sample.mostly(x, is_compact_date)]
        if not parts:
            return
        more = ""
        if len(parts) > 1:
            more = " Or join them, as in --time year+month --time-format '%Y %m'."
        raise WhichTimeError(sample, "only the folders' names seem to have a time.", parts, more)


def _has_no_digit(text: str) -> bool:
    return not (is_missing(text) or re.search(r"\d", text))
