"""Decides how a table's times are written, and finds any column that has their zones.

A *clock* is a time of day. A *timeset* is a cell in which Gephi writes several times or intervals.
A spreadsheet's *day number* counts the days since the end of 1899.
"""

from datetime import timedelta
from itertools import product

import numpy as np
import pyarrow as pa

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import SPREADSHEET_DAYS, ReadOptions
from tdn_ray.sources.parse.times import holds_timestamps
from tdn_ray.sources.spec import TimeKind, TimeRule
from tdn_ray.sources.values import column_names, dates
from tdn_ray.sources.values.cells import without_dictionary
from tdn_ray.sources.values.shapes import as_number, is_clock, is_number, mostly
from tdn_ray.sources.values.timesets import times_in_set
from tdn_ray.sources.values.zones import zone_named

SPREADSHEET_RANGE = (30_000, 60_000)  # the day numbers of 1982 to 2064
# These write 8 and 14 digits. A likely count since 1970 has neither length, in any unit.
_DIGIT_FORMATS = ("%Y%m%d", "%Y%m%d%H%M%S")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p", "%I:%M:%S%p")
_BEFORE_A_CLOCK = (" ", ", ", "T")
_AFTER_A_CLOCK = ("", " %z", "%z")
# What may follow the day, month and year in a format that we offer.
_AFTER_A_DAY = ("", *map("".join, product(_BEFORE_A_CLOCK, _CLOCKS, _AFTER_A_CLOCK)))


def time_texts(sample: Sample, columns: tuple[int, ...], is_set: bool) -> list[str]:
    """Return the times of the sample, less any that are empty.

    If `is_set`, the cells are timesets, and the first time of each is returned.
    """
    texts = [" ".join(row[column] for column in columns) for row in sample.rows]
    if is_set:
        texts = [times_in_set(text, has_intervals=True)[0] for text in texts]
    return [text for text in texts if text.strip()]


def find_time_rule(
    sample: Sample, columns: tuple[int, ...], options: ReadOptions, conventions: Conventions
) -> TimeRule:
    """Decide how these columns' times are written: by their type, the options or their text."""
    if not columns:
        return TimeRule(TimeKind.ROW_ORDER)
    is_set = columns == (conventions.timeset_column,)

    def rule(kind: TimeKind, time_format: str | None = None) -> TimeRule:
        return TimeRule(kind, time_format, is_set=is_set, has_intervals=conventions.has_intervals)

    if kind := _kind_by_type(sample, columns):
        return rule(kind)
    if options.time_format == SPREADSHEET_DAYS:
        return rule(TimeKind.SPREADSHEET_DAYS)
    if options.time_format:
        return rule(TimeKind.DATES, options.time_format)
    texts = time_texts(sample, columns, is_set)
    if not texts:  # the kind stays open until a row has a time
        return rule(TimeKind.OPEN)
    may_infer = options.infers and not options.time_unit
    if may_infer and _are_spreadsheet_days(sample, columns[0], texts):
        return rule(TimeKind.SPREADSHEET_DAYS)
    if mostly(map(dates.looks_like_date, texts)):
        return rule(TimeKind.DATES)
    if mostly(map(is_clock, texts)):
        return rule(TimeKind.CLOCKS)
    # Digits such as 20240131 may be a plain number, so they are a date only under a time's name.
    if may_infer and _is_named_as_time(sample, columns[0]):
        for digit_format in _DIGIT_FORMATS:
            if all(dates.is_written_as(text, digit_format) for text in texts):
                return rule(TimeKind.DATES, digit_format)
    return rule(TimeKind.NUMBERS)


def find_zone_column(
    sample: Sample, time: tuple[int, ...], spare: list[int], options: ReadOptions
) -> tuple[int | None, str | None]:
    """Look for the zones of local dates among the `spare` columns, which have no role.

    Return the zones' column or None, and a question or None. There is a question if a column seems
    to have the zones, but they cannot be read.
    """
    if not _are_local(sample, time):
        return None, None
    zones = dates.ZONES | options.zones
    for column in sample.named("zone"):
        if column not in spare:
            continue
        if sample.mostly(column, lambda text: zone_named(text, zones) is not None):
            return column, None
        # A bare `zone` or `offset` may be about something else, and one zone shifts all rows alike.
        is_named_time_zone = "time" in sample.names[column].lower()
        if is_named_time_zone and sample.count_distinct(column) > 1:
            return None, (
                f"column {column + 1} {sample.shown(column)} seems to have the times' zones, and "
                "they are not known. Write them as +02:00 or Europe/Oslo. If the times are all in "
                "one zone, give --literal."
            )
    return None, None


def which_date_order(example: str, orders: tuple[str, ...], doubt: str) -> str:
    """Word a question about a date such as 1/2/03. Each format that it offers reads the example.

    Each of the `orders` is such as "dmy". `doubt` goes on from the example, to say what is unclear.
    """
    formats = (_format_that_fits(example, order) for order in orders)
    offers = [f"--time-format {time_format!r}" for time_format in formats if time_format]
    shown = " or ".join(offers) or "--time-format"
    return f"{quoted(example)} {doubt} Say which with {shown}."


def _format_that_fits(example: str, order: str) -> str | None:
    """Return a format that reads the example with its day, month and year in this order.

    `order` is such as "dmy". Return None if no format that we offer reads the example.
    """
    separator = next(character for character in example if not character.isdigit())
    for year_code in ("Y", "y"):  # a year of four digits, or of two
        day_format = separator.join(f"%{code}" for code in order.replace("y", year_code))
        for rest in _AFTER_A_DAY:
            if dates.fits_format(example, day_format + rest):
                return day_format + rest
    return None


def _are_local(sample: Sample, time: tuple[int, ...]) -> bool:
    """Return whether the dates have a time of day, and no zone in their text or in their type."""
    cells = without_dictionary(sample.table.first_cells(time[0]))
    if isinstance(cells, pa.Array) and getattr(cells.type, "tz", None):
        return False
    texts = time_texts(sample, time, is_set=False)
    return mostly(":" in text for text in texts) and not any(map(dates.has_zone, texts))


def _kind_by_type(sample: Sample, columns: tuple[int, ...]) -> TimeKind | None:
    """Return the kind of a single column whose cells have a type for dates or for durations."""
    if len(columns) > 1:
        return None
    cells = without_dictionary(sample.table.first_cells(columns[0]))
    if holds_timestamps(cells):
        return TimeKind.DATES
    if isinstance(cells, pa.Array):
        return TimeKind.DURATIONS if pa.types.is_duration(cells.type) else None
    are_durations = mostly(isinstance(cell, timedelta | np.timedelta64) for cell in cells)
    return TimeKind.DURATIONS if are_durations else None


def _is_named_as_time(sample: Sample, column: int) -> bool:
    return sample.mentions_time(column) or column in sample.named("time")


def _are_spreadsheet_days(sample: Sample, column: int, texts: list[str]) -> bool:
    """Return whether the numbers are as large as day numbers, in a column named as a date.

    In a workbook, a name for any time will do, and so will real dates among the numbers.
    """
    least, most = SPREADSHEET_RANGE
    numbers = [as_number(text) for text in texts if is_number(text)]
    if not numbers or not all(least <= number <= most for number in numbers):
        return False
    if sample.table.is_sheet:
        return _is_named_as_time(sample, column) or any(map(dates.looks_like_date, texts))
    is_named_date = bool(sample.names) and "date" in column_names.words_in(sample.names[column])
    return is_named_date and mostly(map(is_number, texts))
