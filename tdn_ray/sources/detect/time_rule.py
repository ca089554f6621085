"""How a table's times are written."""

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
from tdn_ray.sources.values import dates
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.cells import plain
from tdn_ray.sources.values.shapes import as_number, is_clock, is_number, mostly
from tdn_ray.sources.values.timesets import times_in_set
from tdn_ray.sources.values.zones import zone_named

SPREADSHEET_RANGE = (30_000, 60_000)  # the days of 1982 to 2064
_DIGIT_FORMATS = ("%Y%m%d", "%Y%m%d%H%M%S")  # no time since 1970 has so many digits
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M%p", "%I:%M:%S%p")
_AFTER_A_DAY = ("", *map("".join, product((" ", ", ", "T"), _CLOCKS, ("", " %z", "%z"))))


def time_texts(sample: Sample, columns: tuple[int, ...], is_set: bool) -> list[str]:
    """Return the times of the sample, less any that are empty."""
    texts = [" ".join(row[each] for each in columns) for row in sample.rows]
    if is_set:
        texts = [times_in_set(text, has_intervals=True)[0] for text in texts]
    return [text for text in texts if text.strip()]


def find_time_rule(
    sample: Sample, columns: tuple[int, ...], options: ReadOptions, conventions: Conventions
) -> TimeRule:
    if not columns:
        return TimeRule(TimeKind.ROW_ORDER)
    is_set = columns == (conventions.timeset,)
    rule = TimeRule(TimeKind.NUMBERS, is_set=is_set, has_intervals=conventions.has_intervals)
    texts = time_texts(sample, columns, is_set)
    if kind := _kind_by_type(sample, columns):
        return rule._replace(kind=kind)
    if options.time_format == SPREADSHEET_DAYS:
        return rule._replace(kind=TimeKind.SPREADSHEET_DAYS)
    if options.time_format:
        return rule._replace(kind=TimeKind.DATES, format=options.time_format)
    if not texts:
        return rule._replace(kind=TimeKind.OPEN)
    may_infer = options.infers and not options.time_unit
    if may_infer and _are_spreadsheet_days(sample, columns[0], texts):
        return rule._replace(kind=TimeKind.SPREADSHEET_DAYS)
    if mostly(map(dates.looks_like_date, texts)):
        return rule._replace(kind=TimeKind.DATES)
    if mostly(map(is_clock, texts)):
        return rule._replace(kind=TimeKind.CLOCKS)
    if may_infer and _is_named_date(sample, columns[0]):
        for digits in _DIGIT_FORMATS:
            if all(dates.is_written_as(text, digits) for text in texts):
                return rule._replace(kind=TimeKind.DATES, format=digits)
    return rule


def find_zone_column(
    sample: Sample, time: tuple[int, ...], spare: list[int], options: ReadOptions
) -> tuple[int | None, str | None]:
    """Return the column that has the zones of local dates, or else any question about one."""
    texts = time_texts(sample, time, is_set=False)
    are_local = mostly(":" in text for text in texts) and not any(map(dates.has_zone, texts))
    cells = plain(sample.table.first_cells(time[0]))
    is_aware = isinstance(cells, pa.Array) and getattr(cells.type, "tz", None)
    if is_aware or not are_local:
        return None, None
    zones = dates.ZONES | options.zones
    for column in (each for each in sample.named("zone") if each in spare):
        if sample.mostly(column, lambda text: zone_named(text, zones) is not None):
            return column, None
        if "time" in sample.names[column].lower() and sample.distinct(column) > 1:
            return None, (
                f"column {column + 1} {sample.shown(column)} seems to have the times' zones, and "
                "they are not known. Write them as +02:00 or Europe/Oslo. If the times are all in "
                "one zone, give --literal."
            )
    return None, None


def which_date_order(example: str, orders: tuple[str, ...], doubt: str) -> str:
    """Word a question about a date such as 1/2/03. Each format that it offers reads the example.

    An order is such as "dmy".
    """
    mark = next(each for each in example if not each.isdigit())
    offers = []
    for order in orders:
        days = (mark.join(f"%{x}" for x in order.replace("y", year)) for year in "Yy")
        formats = map("".join, product(days, _AFTER_A_DAY))
        offers += [each for each in formats if dates.fits_format(example, each)][:1]
    shown = " or ".join(f"--time-format {each!r}" for each in offers)
    return f"{quoted(example)} {doubt} Say which with {shown or '--time-format'}."


def _kind_by_type(sample: Sample, columns: tuple[int, ...]) -> TimeKind | None:
    if len(columns) > 1:
        return None
    cells = plain(sample.table.first_cells(columns[0]))
    if holds_timestamps(cells):
        return TimeKind.DATES
    if isinstance(cells, pa.Array):
        return TimeKind.DURATIONS if pa.types.is_duration(cells.type) else None
    are_durations = mostly(isinstance(cell, timedelta | np.timedelta64) for cell in cells)
    return TimeKind.DURATIONS if are_durations else None


def _is_named_date(sample: Sample, column: int) -> bool:
    return sample.mentions_time(column) or column in sample.named("time")


def _are_spreadsheet_days(sample: Sample, column: int, texts: list[str]) -> bool:
    """Whether the numbers are of the right size, in a column that is named as a date.

    In a workbook, real dates among the numbers serve as well as such a name.
    """
    least, most = SPREADSHEET_RANGE
    numbers = [as_number(text) for text in texts if is_number(text)]
    if not numbers or not all(least <= number <= most for number in numbers):
        return False
    if sample.table.is_sheet:
        return _is_named_date(sample, column) or any(map(dates.looks_like_date, texts))
    is_named_date = bool(sample.names) and "date" in words.words_in(sample.names[column])
    return is_named_date and mostly(map(is_number, texts))
