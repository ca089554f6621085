"""Parses the time column, into numbers or into microseconds since 1970.

`Cells` are one column's values: an Arrow array, or a numpy array of Python objects. `places` has
each row's line or row number, for messages. A *clock* is a time of day with no date.
"""

from contextlib import suppress
from datetime import timedelta, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.spec import TimeFindings, TimeKind, TimeRule
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.cells import (
    as_mask,
    as_text,
    matching,
    parse_numbers,
    rounded_floats,
    text_at,
    without_dictionary,
)
from tdn_ray.sources.values.zones import zone_named

_NARROW_FLOAT = (
    "the time is too large for a float32 to hold exactly, so several times may have become one. "
    "Load the times again as integers or float64. To take them as they are, give --literal."
)


def time_cells(chunk: Chunk, columns: tuple[int, ...]) -> Cells:
    """Return each row's time as one cell, even if several columns have parts of it."""
    parts = [without_dictionary(chunk.cells[column]) for column in columns]
    if len(parts) == 1:
        return parts[0]
    return pc.binary_join_element_wise(*map(as_text, parts), " ")


def holds_timestamps(cells: Cells) -> bool:
    """Return whether the cells have one of Arrow's own types for dates."""
    if not isinstance(cells, pa.Array):
        return False
    return pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)


class TimeParser:
    """Parses times by a rule. What the rule leaves open is settled by the first row to show it.

    Attributes:
        kind: what the cells are, such as numbers or dates. It is OPEN until a row has a time.
        day_first: whether a date such as 1/2/2024 has its day first. None until a date shows it.
    """

    def __init__(self, rule: TimeRule, options: ReadOptions, found: TimeFindings) -> None:
        """`found` is what other rows of the input have shown about its dates already."""
        self.kind = rule.kind
        self.day_first = found.day_first
        self._format = rule.format
        self._year_first = found.year_first
        self._zones = dates.ZONES | options.zones

    def undecided_date(self, cells: Cells) -> int | None:
        """Return the position of a date that cannot be read yet: its day or its month may be first.

        Return None if there is no such date. This first sets `kind` and `day_first`, if they are
        still unknown and these cells show them.
        """
        self._settle_kind(cells)
        is_order_unknown = (
            self.kind is TimeKind.DATES and self.day_first is None and not self._format
        )
        if not is_order_unknown or holds_timestamps(cells):
            return None
        texts = self._date_texts(cells)
        if dates.are_iso(texts):  # such as 2024-02-01, which can be read in only one way
            return None
        self.day_first = dates.shows_day_first(texts)
        if self.day_first is not None:
            return None
        return dates.first_ambiguous(texts)

    def parse(self, cells: Cells, places: Array, bad_rows: BadRows) -> Array:
        """Return the times, and note the bad ones. `undecided_date` must have returned None."""
        bad_rows.doubt("float32 times", places, rounded_floats(cells), lambda _: _NARROW_FLOAT)
        if self.kind.gives_dates:
            times = self._parse_dates(cells)
            is_bad = times == dates.NOT_A_DATE
        elif self.kind in (TimeKind.CLOCKS, TimeKind.DURATIONS):
            times = self._parse_seconds(cells)
            is_bad = np.isnan(times)
        else:
            times, is_bad = _parse_plain_numbers(cells, places, bad_rows)
        bad_rows.add(places, is_bad, lambda row: self._why_bad(text_at(cells, row)))
        return times

    def in_utc(
        self, times: Array, cells: Cells, zones: Cells, places: Array, bad_rows: BadRows
    ) -> Array:
        """Return local `times` in UTC, by the column of `zones`.

        A time stays as it is if the cell that it was parsed from has an offset of its own.
        """
        times = times.copy()
        are_local = (times != dates.NOT_A_DATE) & ~matching(as_text(cells), dates.WITH_ZONE)
        names = pc.utf8_trim_whitespace(as_text(zones))
        are_unknown = np.zeros(len(times), bool)
        for name in names.unique().tolist():
            rows = are_local & as_mask(pc.equal(names, name))
            zone = zone_named(name, self._zones)
            if zone:
                times[rows] = _from_local(times[rows], zone)
            else:
                are_unknown |= rows
        bad_rows.add(
            places,
            are_unknown,
            lambda row: (
                f"the zone {quoted(names[row].as_py())} is not known. Write it as +02:00 or "
                "Europe/Oslo."
            ),
        )
        return times

    def describe_dates(self) -> str:
        if self._year_first:
            return "dates, year first"
        if self.day_first is None:
            return "dates"
        return "dates, day first" if self.day_first else "dates, month first"

    def _settle_kind(self, cells: Cells) -> None:
        """Take the kind of time from the first cell that is not empty, if it is still open."""
        if self.kind is TimeKind.OPEN:
            first = next(filter(None, as_text(cells).tolist()), None)
            if first:
                self.kind = TimeKind.DATES if dates.looks_like_date(first) else TimeKind.NUMBERS

    def _date_texts(self, cells: Cells) -> pa.Array:
        texts = as_text(cells)
        return dates.with_year_first(texts) if self._year_first else texts

    def _parse_dates(self, cells: Cells) -> Array:
        if isinstance(cells, pa.Array) and holds_timestamps(cells):
            zone = getattr(cells.type, "tz", None)
            micros = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())
            return micros.fill_null(dates.NOT_A_DATE).to_numpy()
        if self.kind is TimeKind.SPREADSHEET_DAYS:
            return self._parse_spreadsheet_days(cells)
        if self._format:
            return dates.parse_with_format(as_text(cells), self._format)
        return dates.parse_dates(self._date_texts(cells), self.day_first, self._zones)

    def _parse_spreadsheet_days(self, cells: Cells) -> Array:
        """Read a spreadsheet's day numbers, and any cells among them that it shows as dates."""
        days = parse_numbers(cells).astype(np.float64)
        times = dates.from_spreadsheet_days(days)
        are_no_numbers = np.isnan(days)
        texts = as_text(cells).filter(are_no_numbers)
        # If the day or the month may be first, these cells stay unread, and so are bad rows.
        with suppress(dates.UndecidedDatesError):
            times[are_no_numbers] = dates.parse_dates(texts, day_first=None, zones=self._zones)
        return times

    def _parse_seconds(self, cells: Cells) -> Array:
        """Read durations or times of day, with NaN where there is none."""
        if isinstance(cells, pa.Array) and pa.types.is_duration(cells.type):
            units = cells.cast(pa.int64()).to_numpy(zero_copy_only=False)
            seconds_a_unit = SECONDS_IN[cells.type.unit]  # a fraction, such as 1/1000 for "ms"
            units_a_second = seconds_a_unit.denominator
            seconds = units / units_a_second
        elif self.kind is TimeKind.DURATIONS:
            seconds = np.array([_seconds_in(cell) for cell in cells.tolist()], np.float64)
        else:
            # Read each time of day as one on 1 January 1970, so that it counts from midnight.
            texts = pc.binary_join_element_wise("1970-01-01", as_text(cells), " ")
            micros = dates.parse_dates(texts, day_first=None)
            seconds = np.where(micros == dates.NOT_A_DATE, np.nan, micros / 10**6)
        are_all_whole = (seconds == np.floor(seconds)).all()
        return seconds.astype(np.int64) if are_all_whole else seconds

    def _why_bad(self, text: str) -> str:
        """Word the message about a time that could not be read."""
        if not text:
            return "the time is empty. Fill it in."
        if self._format:
            return (
                f"the time {quoted(text)} does not fit --time-format {self._format!r}. Mend one or "
                "the other."
            )
        wanted = "a number"
        if self.kind is TimeKind.CLOCKS:
            wanted = "a time of day"
        elif self.kind is TimeKind.DURATIONS:
            wanted = "a duration"
        elif self.kind.gives_dates:
            if zone := dates.unknown_zone(text, self._zones):
                return _advice_on_zone(zone)
            wanted = f"one of this column's {self.describe_dates()}"
        return f"the time {quoted(text)} is not {wanted}. Mend it, or see --time and --time-format."


def _parse_plain_numbers(cells: Cells, places: Array, bad_rows: BadRows) -> tuple[Array, Array]:
    """Return the times, and a mask of those that are no usable number.

    The caller reports those. A time with a thousands separator is noted in `bad_rows` here.
    """
    times = parse_numbers(cells)
    is_bad = ~(np.abs(times) < FOREVER)  # so that NaN is bad too
    if times.dtype.kind != "f":  # all are integers, so the checks below do not apply
        return times, is_bad
    were_floats = isinstance(cells, pa.Array) and pa.types.is_floating(cells.type)
    if not were_floats:  # they were parsed from text, where 1,000 has been read as 1.0
        cause = "the time seems to have a thousands separator. Remove it."
        bad_rows.add(places, _grouped_in_thousands(as_text(cells)), lambda _: cause)
    if is_bad.any():
        # A bad cell must not make floats of good integers, which would lose their nanoseconds.
        # So parse again as integers, with a stand-in for each bad cell. If some good time is not an
        # integer, the cast fails and the floats stay.
        with suppress(pa.ArrowInvalid):
            texts = pc.if_else(is_bad, str(FOREVER), as_text(cells))
            times = texts.cast(pa.int64()).to_numpy()
    return times, is_bad


def _grouped_in_thousands(texts: pa.Array) -> Array:
    """Return a mask of the numbers whose comma parts thousands, as in a column of 999 and 1,000.

    If every number has a comma, they are taken for decimals of three places.
    """
    has_comma = as_mask(pc.match_substring(texts, ","))
    is_mixed = has_comma.any() and not has_comma.all()
    if is_mixed and matching(texts, r"^\d{1,3}(?:,\d{3})?$").all():
        return has_comma
    return np.zeros_like(has_comma)


def _seconds_in(cell: object) -> float:
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    return cell.total_seconds() if isinstance(cell, timedelta) else np.nan


def _from_local(times: Array, zone: tzinfo) -> Array:
    """Return local times in UTC. A time in an hour that came twice is put in the first."""
    offset = zone.utcoffset(None)
    if offset is not None:  # the zone has one offset all the year round
        return times - offset // timedelta(microseconds=1)
    local = pa.array(times, pa.timestamp("us"))
    moments = pc.assume_timezone(local, str(zone), ambiguous="earliest", nonexistent="latest")
    return moments.cast(pa.int64()).to_numpy()


def _advice_on_zone(zone: str) -> str:
    """Word the message about the name of a zone that is unknown, or has several meanings."""
    meanings = dates.ZONE_MEANINGS.get(zone, {"+HH:MM": "its offset from UTC"})
    choices = (f"--zone {zone}={offset} for {place}" for offset, place in meanings.items())
    fault = "has several meanings" if zone in dates.ZONE_MEANINGS else "is not known"
    return f"the zone {zone} {fault}. Give {', or '.join(choices)}."
