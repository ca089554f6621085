"""Finds the columns that have the time.

A *moment* is a date, or a number large enough to count from 1970. A *clock* is a time of day.

While the *ends*, the source and the target, are unknown, they are expected in the first columns
that are free. Those are the `leading` columns, one for each unknown end. The `later` ones come
after them, and could be the time. The `numeric` ones are those later columns that have numbers.

Columns are counted from 0. One is *free* until it has a role, and to *take* it is to give it one. A
column *rises* if its numbers never fall, and are not one number repeated. The *added* columns are
not the file's own, but come from such things as its folders' names. An *unclaimed*
column is a free one whose name is not blank, and suggests no other use, as `rating` does.

To *ask* is to raise an error that says which option to give. A *preset* is a value of `--preset`,
which names a well-known layout of columns. A *timeset* is a cell with several times, from Gephi.
"""

import re
from collections.abc import Callable

from tdn_ray.sources.detect.choices import (
    FreeColumns,
    WhichTimeError,
    advice_on_spaces,
    find_column,
    which_columns,
)
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import column_names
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
# A column with at least so many numbers, none larger than this and in no order, is likelier to have
# weights or ratings than times.
_ROWS_TO_SHOW_WEIGHTS = 30
_LARGEST_RATING = 10
_ROWS_TO_SHOW_RISE = 3  # fewer rows would often rise by chance
_KONECT_TIME = 3  # the column after the source, the target and the weight


class TimeColumnFinder:
    """Takes the columns of the time from those that are free, or asks which they are."""

    def __init__(self, free: FreeColumns, options: ReadOptions, conventions: Conventions) -> None:
        self._free = free
        self._sample = free.sample
        self._options = options
        self._conventions = conventions
        self._asks = not options.literal  # --literal passes over the weaker doubts

    def take_given(self) -> tuple[int, ...] | None:
        """Take the columns that `--time` names. Return None if it was not given."""
        wanted = self._options.time
        if wanted is None:
            return None
        if wanted == "none":
            return ()
        # `date+time` names two columns, unless one column has that very name.
        parts = [wanted] if wanted in self._sample.names else re.split("[+,]", str(wanted))
        columns = tuple(self._free.take(find_column(self._sample, part, "time")) for part in parts)
        if len(columns) == 1:
            return self._with_clock(columns[0])
        return columns

    def find(self, unknown_ends: int) -> tuple[int, ...]:
        """Return the columns of the time, and take any of them that are free.

        If there are none, the rows' order stands for the time. `unknown_ends` is how many of the
        two ends have no column yet.
        """
        folder_dates = self._those_mostly(looks_like_date, self._free.added)
        own = self._take_by_name()  # the file's own column, as against an added one
        if own is None:
            own = self._take_by_convention_or_values(unknown_ends, may_guess=not folder_dates)
        if folder_dates:
            return self._with_folder_date(own, folder_dates)
        if own is None:
            self._check_folders_have_no_time()
            return ()
        return self._with_clock(own)

    def _take_by_name(self) -> int | None:
        """Take the column that is named as a time. Ask if it seems to have only part of a time."""
        sample = self._sample
        named = self._free.take_named("time")
        if named is None:
            return None
        other_parts = sorted(column for column in sample.named("calendar") if column in self._free)
        if other_parts and not sample.mostly(named, is_moment):
            raise WhichTimeError(
                sample,
                "the time seems to be spread over several columns.",
                [named, *other_parts],
                advice=" Or join them, as in --time date+time --time-format '%Y%m%d %H%M'.",
            )
        return named

    def _take_by_convention_or_values(self, unknown_ends: int, may_guess: bool) -> int | None:
        """Take the column in which the table's format has the time, or else the likeliest one."""
        conventions = self._conventions
        if conventions.has_no_times:
            return None
        if conventions.timeset_column is not None and conventions.timeset_column in self._free:
            return self._free.take(conventions.timeset_column)
        if conventions.preset == "konect":
            has_time = self._sample.width > _KONECT_TIME
            return self._free.take(_KONECT_TIME) if has_time else None
        column = self._find_by_values(unknown_ends, may_guess)
        return None if column is None else self._free.take(column)

    def _find_by_values(self, unknown_ends: int, may_guess: bool) -> int | None:
        """Return the column whose values look most like times: dates, or else large numbers.

        Small numbers are weak evidence, so they count only if `may_guess` is True. It is False
        where the folders' names have a date that can serve as the time.
        """
        unclaimed = self._free.unclaimed()
        leading = unclaimed[:unknown_ends]
        later = [column for column in unclaimed[unknown_ends:] if self._may_be_time(column)]
        if not later:
            return None
        # Dates count in any column, since they are unlikely to name nodes. Large numbers count only
        # in the later columns, since in a leading column they may well be the nodes' ids.
        if date_columns := self._those_mostly(looks_like_date, unclaimed):
            return self._one_of_moments(date_columns)
        if moment_columns := self._those_mostly(is_moment, later):
            return self._one_of_moments(moment_columns)
        if not may_guess:
            return None
        year_or_onset = self._year_or_onset()
        if year_or_onset in later:
            return year_or_onset
        return self._among_small_numbers(leading, later)

    def _may_be_time(self, column: int) -> bool:
        """Return whether a column may be the time, which a name for an id or an amount rules out.

        There are two exceptions: any column of dates, and a column of moments whose name speaks of
        a time as well as an amount, as `date_of_rating` does.
        """
        sample = self._sample
        if sample.mostly(column, looks_like_date):
            return True
        if column in sample.named("id") or sample.name_says("id", column):
            return False
        if sample.name_says("amount", column):
            return sample.mentions_time(column) and sample.mostly(column, is_moment)
        return True

    def _one_of_moments(self, moments: list[int]) -> int:
        """Return the only one of these columns, or the only one named as a time. If not, ask."""
        sample = self._sample
        named_as_times = [column for column in moments if sample.name_says("time", column)]
        likely = named_as_times or moments
        if len(likely) > 1:
            raise WhichTimeError(sample, _UNCLEAR, self._likeliest_first(moments))
        [column] = likely
        if self._asks and self._may_be_ids(column):
            doubt = f"{sample.name_of(column)} has large numbers, which may be times or ids."
            raise WhichTimeError(sample, doubt, [column])
        return column

    def _may_be_ids(self, column: int) -> bool:
        """Return whether a column has unordered numbers, under a name that suggests no time."""
        sample = self._sample
        if not sample.names or sample.mentions_time(column):
            return False
        return not sample.mostly(column, looks_like_date) and not sample.is_in_order(column)

    def _among_small_numbers(self, leading: list[int], later: list[int]) -> int | None:
        """Choose the time's column in a table where no later column has moments.

        Return None if the table seems to have no time. Raise a question if that is unclear.
        """
        sample = self._sample
        numeric = self._those_mostly(is_number, later)
        leading_time = self._time_before_the_ends(leading, later, numeric)
        if leading_time is not None:
            if self._is_surely_first(leading_time, leading, later):
                return leading_time
            raise WhichTimeError(sample, _UNCLEAR, [leading_time, *self._likeliest_first(numeric)])

        usual = later[0]  # the time usually comes just after the ends
        if self._options.time_format or self._conventions.preset:  # each says that there is a time
            return usual
        has_no_rival = len(later) == 1 or not numeric
        if not sample.names and has_no_rival:
            self._check_could_be_time(usual, leading)
            return usual
        if not numeric:  # the table has a header, and neither a name nor a value suggests a time
            return None
        if numeric == [usual] and sample.rises(usual):
            return usual
        raise WhichTimeError(sample, _UNCLEAR, self._choices_of_time(leading, numeric))

    def _check_could_be_time(self, column: int, leading: list[int]) -> None:
        """Ask about an unnamed column in the time's usual place that has weights or words."""
        sample = self._sample
        if self._asks and self._looks_like_weights(column):
            raise WhichTimeError(sample, _UNCLEAR, [column])
        # If the ends too are known only by their places, the words may be one of the ends.
        if leading and sample.always(column, _is_a_word):
            doubt = f"column {column + 1} {sample.shown(column)} has words, where a time is usual."
            question = which_columns(sample, doubt, "--source and --target", self._free.all())
            question += " Give --time none too, and --header if the first row names the columns."
            raise InputError(question + advice_on_spaces(sample))

    def _choices_of_time(self, leading: list[int], numeric: list[int]) -> list[int]:
        """Return the columns to offer as the time, the likeliest first.

        They are the `numeric` columns. The first leading column is put before them if the table
        has no header, and that column rises while no numeric column does.
        """
        sample = self._sample
        choices = self._likeliest_first(numeric)
        if sample.names or not leading or any(map(sample.rises, numeric)):
            return choices
        if self._has_rising_numbers(leading[0]):
            return [leading[0], *choices]
        return choices

    def _time_before_the_ends(
        self, leading: list[int], later: list[int], numeric: list[int]
    ) -> int | None:
        """Find a leading column that may be the time, as in the layout `time source target`."""
        sample = self._sample
        if len(sample.rows) < _ROWS_TO_SHOW_RISE:
            return None
        if any(map(sample.rises, numeric)):  # a later column that rises is a likelier time
            return None
        moments = self._those_mostly(is_moment, leading)
        rising_moments = [column for column in moments if sample.rises(column)]
        if rising_moments:
            return rising_moments[0] if len(rising_moments) == 1 else None

        # Small numbers are weak evidence. They count only if nothing else shows the layout.
        is_one_end_known = len(leading) < 2
        if sample.names or self._conventions.preset or is_one_end_known:
            return None
        first, second = leading
        if self._has_rising_numbers(first) and self._are_ends_after(first, second, later[0]):
            return first
        return None

    def _are_ends_after(self, first: int, second: int, third: int) -> bool:
        """Return whether the ends seem to be `second` and `third`, and not `first` and `second`.

        A first column that rises may be the time, or the sources of edges that are sorted by their
        source. The second column is an end either way, and the other end should share its nodes.
        """
        overlap_if_time_is_first = self._sample.share_also_in(third, second)
        overlap_if_time_is_last = self._sample.share_also_in(first, second)
        if self._asks:
            return overlap_if_time_is_first > overlap_if_time_is_last
        # Under --literal, only strong evidence counts.
        return overlap_if_time_is_first > 0.5 and overlap_if_time_is_last < 0.5

    def _is_surely_first(self, column: int, leading: list[int], later: list[int]) -> bool:
        """Return whether the layout is surely `time source target`, with `column` as the time."""
        is_first_of_two = column == leading[0] and len(leading) >= 2
        if not is_first_of_two or not self._sample.mostly(column, is_moment):
            return False
        # The next two columns would be the ends, so some node should be in both.
        return self._sample.share_also_in(leading[1], later[0]) > 0

    def _looks_like_weights(self, column: int) -> bool:
        sample = self._sample
        numbers = sample.numbers(column)
        are_small = all(abs(number) <= _LARGEST_RATING for number in numbers)
        are_many = len(numbers) >= _ROWS_TO_SHOW_WEIGHTS
        return are_many and are_small and not sample.is_in_order(column)

    def _year_or_onset(self) -> int | None:
        """Find the column `year`, if no other is named for a part of a date, or else `onset`.

        R's statnet writes the start and the end of an edge's activity as `onset` and `terminus`.
        """
        names = [name.lower() for name in self._sample.names]
        calendar_names = [names[column] for column in self._sample.named("calendar")]
        if calendar_names == ["year"]:
            return names.index("year")
        if "onset" in names and "terminus" in names:
            return names.index("onset")
        return None

    def _with_clock(self, date: int) -> tuple[int, ...]:
        """Return the column `date`, followed by any column of clocks that goes with it.

        A clock is looked for only if the dates have no time of day. Its column is taken.
        """
        if not self._sample.mostly(date, _is_date_with_no_clock):
            return (date,)
        clocks = self._those_mostly(is_clock, self._free.all())
        clocks = [clock for clock in clocks if self._are_of_one_event(date, clock)]
        if not clocks:
            return (date,)
        just_after = date + 0.5  # so that of two neighbours, the one on the right wins
        nearest = min(clocks, key=lambda clock: abs(clock - just_after))
        return date, self._free.take(nearest)

    def _are_of_one_event(self, date: int, clock: int) -> bool:
        """Return whether a column of dates and a column of clocks may be about the same event.

        They may, unless their names say otherwise, as `date_infection` and `time_admission` do.
        """
        names = self._sample.names
        if not names or not self._options.infers:  # there are no names, or they are not to be used
            return True
        date_words = column_names.event_words(names[date])
        clock_words = column_names.event_words(names[clock])
        if not date_words or not clock_words:  # a name such as `time` suits any event
            return True
        return bool(date_words & clock_words)

    def _with_folder_date(self, own: int | None, folder_dates: list[int]) -> tuple[int, ...]:
        """Return the time's columns, where the folders' names have a date.

        The table's `own` time wins over that date, unless it is a clock. Then the two are joined.
        """
        date = self._likeliest_first(folder_dates)[0]
        if own is None:
            return self._with_clock(date)
        if self._sample.mostly(own, is_clock):
            return date, own
        return self._with_clock(own)

    def _check_folders_have_no_time(self) -> None:
        """Ask if the folders' names have parts of a date, or a date such as 20240131."""
        sample = self._sample
        named = {*sample.named("calendar"), *sample.named("time")}
        parts = [
            column
            for column in self._free.added
            if column in named or sample.mostly(column, is_compact_date)
        ]
        if not parts:
            return
        advice = ""
        if len(parts) > 1:
            advice = " Or join them, as in --time year+month --time-format '%Y %m'."
        raise WhichTimeError(sample, "only the folders' names seem to have a time.", parts, advice)

    def _those_mostly(self, test: Callable[[str], bool], columns: list[int]) -> list[int]:
        """Return those of the columns whose values mostly pass a test."""
        return [column for column in columns if self._sample.mostly(column, test)]

    def _has_rising_numbers(self, column: int) -> bool:
        return self._sample.mostly(column, is_number) and self._sample.rises(column)

    def _likeliest_first(self, columns: list[int]) -> list[int]:
        """Sort columns by how much they look like a time: named so, rising, and not negative."""
        sample = self._sample

        def drawbacks(column: int) -> tuple[bool, bool, bool]:
            is_negative = sample.mostly(column, lambda text: text.startswith("-"))
            return not sample.name_says("time", column), not sample.rises(column), is_negative

        return sorted(columns, key=drawbacks)


def _is_a_word(text: str) -> bool:
    return not is_missing(text) and not re.search(r"\d", text)


def _is_date_with_no_clock(text: str) -> bool:
    return looks_like_date(text) and ":" not in text
