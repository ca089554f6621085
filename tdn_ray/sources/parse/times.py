"""The time column: numbers or dates, and in what unit."""

import re
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.durations import SECONDS_IN
from tdn_ray.model.interactions import DATES, TimeScale
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import SAMPLE_ROWS, Cells
from tdn_ray.sources.values import dates
from tdn_ray.sources.values.names import NUMBER, is_clock, mostly

# A count since 1970 is taken to be in the unit that puts it between 1973 and 2191.
_LEAST_COUNT = {"s": 1e8, "ms": 1e11, "us": 1e14, "ns": 1e17}
_UNIT_NAMES = {
    "d": "days",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_LOOKALIKES = {
    "spreadsheet day numbers (--time-unit d)": (30_000, 60_000),
    "dates written as digits (--time-format %Y%m%d)": (19_000_101, 21_000_101),
    "dates written as digits (--time-format %Y%m%d%H%M)": (190_001_010_000, 210_001_010_000),
}
# Times since 1970 are as large as these, so their digits must make dates too.
_DIGIT_FORMATS = {10: "%Y%m%d%H", 12: "%y%m%d%H%M%S"}


def _spells(time: float, length: int, digits: str) -> bool:
    text = f"{time:.0f}"
    with suppress(ValueError):
        moment = datetime.strptime(text, digits)
        return len(text) == length and moment.strftime(digits) == text and 1950 < moment.year < 2100
    return False


def epoch_tick(time: float) -> Fraction | None:
    """The seconds in a unit, if in some unit this is a likely time since 1970."""
    units = (unit for unit, least in _LEAST_COUNT.items() if least <= time < 70 * least)
    return SECONDS_IN.get(next(units, ""))


def as_text(cells: Cells) -> pa.Array:
    """Any cells as strings, which are empty where there is no value."""
    if isinstance(cells, pa.Array):
        with suppress(pa.ArrowException):
            return cells.cast(pa.string()).fill_null("")
    return pa.array(["" if cell is None else str(cell) for cell in cells.tolist()], pa.string())


def parse_numbers(cells: Cells) -> Array:
    """As int64 if all are whole, else as float64 with NaN where a cell is no number."""
    if isinstance(cells, pa.Array) and pa.types.is_floating(cells.type):
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    texts = as_text(cells)
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            texts[:8].cast(kind)  # failing is slow, so try it small first
            return texts.cast(kind).to_numpy()
    plain = pc.if_else(
        pc.match_substring_regex(texts, f"(?i)^(?:{NUMBER}|inf|infinity)$"),
        pc.replace_substring(texts, ",", "."),
        "nan",
    )
    return plain.cast(pa.float64()).to_numpy()


def _checked_numbers(cells: Cells, places: Array, bad_rows: BadRows) -> tuple[Array, Array]:
    """The times, and which of them are no usable number."""
    times = parse_numbers(cells)
    is_bad = ~(np.abs(times) < FOREVER)
    if times.dtype.kind == "f":
        texts, cause = as_text(cells), "the time seems to have a thousands separator. Remove it."
        bad_rows.add(places, _grouped_in_thousands(texts), lambda _: cause)
        if is_bad.any():  # it must not make floats of the others: they would lose their nanoseconds
            with suppress(pa.ArrowInvalid):
                times = pc.if_else(is_bad, str(FOREVER), texts).cast(pa.int64()).to_numpy()
    return times, is_bad


def _grouped_in_thousands(texts: pa.Array) -> Array:
    """Which are like the second of 999 and 1,000. Decimals of three places all have commas."""
    has_comma = pc.match_substring(texts, ",").to_numpy(zero_copy_only=False)
    is_grouped = has_comma.any() and not has_comma.all()
    if is_grouped and pc.all(pc.match_substring_regex(texts, r"^\d{1,3}(?:,\d{3})?$")).as_py():
        return has_comma
    return np.zeros_like(has_comma)


class TimeFindings(NamedTuple):
    """What has been learnt about a column."""

    day_first: bool | None = None
    least: float = np.inf
    most: float = -np.inf
    first_in_unit: tuple[tuple[str, str], ...] = ()
    year_first: bool = False  # where it has two digits

    def for_next_input(self) -> "TimeFindings":
        """Its unit is told anew, so that a change is noticed. But it is no spreadsheet's days."""
        return TimeFindings(self.day_first, self.least, year_first=self.year_first)


class TimeParser:
    """Parses one chunk after another, and keeps what it learns about the column."""

    def __init__(self, options: ReadOptions, sample: list[str], found: TimeFindings) -> None:
        self._options, self.day_first = options, found.day_first
        self._has_dates = bool(options.time_format) or mostly(
            dates.looks_like_date(text) for text in sample if text
        )
        self._has_kind = self._has_dates or any(sample)  # a field inside a cell has no sample
        self._has_clocks = not self._has_dates and mostly(is_clock(text) for text in sample if text)
        self._year_first, self._zones = found.year_first, dates.ZONES | options.zones
        example = next(filter(re.compile(r"\d\d[-/.]\d\d?[-/.]\d\d?\b").match, sample), None)
        is_open = example and self._has_dates and not (found.year_first or options.time_format)
        self.years = dates.YearFirstEvidence(str(example)) if is_open else None
        self._stated_unit = options.time_unit
        self._first_in_unit = dict(found.first_in_unit)
        self._least, self._most = found.least, found.most

    @property
    def findings(self) -> TimeFindings:
        span = float(self._least), float(self._most)
        return TimeFindings(
            self.day_first, *span, tuple(self._first_in_unit.items()), self._year_first
        )

    def parse(self, cells: Cells, places: Array, bad_rows: BadRows) -> tuple[Array, Array]:
        """The times, and which of them are good."""
        if (seconds := self._parse_seconds(cells)) is not None:
            times, is_bad, self._stated_unit = seconds, np.isnan(seconds), "s"
        elif (moments := self._parse_dates(cells)) is not None:
            times, is_bad = moments, moments == dates.NOT_A_DATE
        else:
            times, is_bad = _checked_numbers(cells, places, bad_rows)
        bad_rows.add(
            places, is_bad, lambda row: self._cause(as_text(cells[row : row + 1])[0].as_py())
        )
        return times, ~is_bad

    def infer_unit(self, times: Array, places: Array, place_name: str) -> None:
        """Learn the unit of the numbers from the size of these good times."""
        if self._has_dates or not len(times):
            return
        self._least, self._most = min(self._least, times.min()), max(self._most, times.max())
        for unit, least in _LEAST_COUNT.items():
            if unit not in self._first_in_unit and self._most >= least:
                for row in np.flatnonzero((times >= least) & (times < 70 * least))[:1]:
                    self._first_in_unit[unit] = f"{place_name} {places[row]} ({times[row]})"

    @property
    def scale(self) -> TimeScale:
        if self._has_dates:
            return DATES
        if doubt := self.doubt:
            return TimeScale(doubt=doubt)
        return TimeScale(tick=SECONDS_IN[self._unit])

    def scale_near(self, time: float) -> TimeScale:
        """Going by this time alone, where only its size can tell the unit."""
        if self._has_dates or self._stated_unit:
            return self.scale
        return TimeScale(tick=epoch_tick(time) or SECONDS_IN["s"])

    @property
    def notice(self) -> str | None:
        """For a doubt that matters even where no duration is used."""
        doubt = self.doubt or ""
        if self.has_mixed_units:
            return f"Note that {doubt}."
        return f"The times are taken for plain numbers, but {doubt}." if "digits" in doubt else None

    @property
    def has_mixed_units(self) -> bool:
        return len(self._first_in_unit) > 1 and not self._stated_unit

    @property
    def doubt(self) -> str | None:
        """Why the unit of these numbers cannot be inferred, if it cannot."""
        if self._stated_unit:
            return None
        if self.has_mixed_units:
            cases = (
                f"{where} is in {_UNIT_NAMES[unit]}" for unit, where in self._first_in_unit.items()
            )
            return f"the input seems to have mixed time units: {' and '.join(cases)}"
        if self._most >= 70 * _LEAST_COUNT[self._unit]:
            return f"{self._most:.0f} is not a likely time in any unit"
        for what, (least, most) in _LOOKALIKES.items():
            if least <= self._least <= self._most <= most:
                return f"they may be {what}"
        for length, digits in _DIGIT_FORMATS.items():
            if all(_spells(time, length, digits) for time in (self._least, self._most)):
                return f"they may be dates written as digits (--time-format {digits})"
        return None

    def describe(self) -> str:
        if self._has_dates:
            order = {None: "", True: ", day first", False: ", month first"}[self.day_first]
            order = ", year first" if self._year_first else order
            return f"dates{order}, UTC unless they say otherwise"
        if self.doubt:
            return "numbers in an unknown unit"
        if self._stated_unit:
            return _UNIT_NAMES[self._unit]
        if self._first_in_unit:
            return f"epoch {_UNIT_NAMES[self._unit]} (inferred)"
        return "plain numbers, taken as seconds for durations"

    @property
    def _unit(self) -> str:
        return self._stated_unit or next(iter(self._first_in_unit), "s")

    def _parse_seconds(self, cells: Cells) -> Array | None:
        """For durations and times of day, with NaN where there is none. Otherwise None."""
        if isinstance(cells, pa.Array) and pa.types.is_duration(cells.type):
            counts = cells.cast(pa.int64()).to_numpy(zero_copy_only=False)
            seconds = counts / SECONDS_IN[cells.type.unit].denominator
        elif self._has_clocks:
            texts = pc.binary_join_element_wise("1970-01-01", as_text(cells), " ")
            micros = dates.parse_dates(texts, None)
            seconds = np.where(micros == dates.NOT_A_DATE, np.nan, micros / 10**6)
        else:
            return None
        return seconds.astype(np.int64) if (seconds == np.floor(seconds)).all() else seconds

    def _parse_dates(self, cells: Cells) -> Array | None:
        """None if the column holds numbers."""
        if isinstance(cells, pa.Array) and (
            pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type)
        ):
            self._has_dates = True
            zone = getattr(cells.type, "tz", None)
            micros = cells.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())
            return micros.fill_null(dates.NOT_A_DATE).to_numpy()
        if self._options.time_format:
            return dates.parse_with_format(as_text(cells), self._options.time_format)
        if not self._has_kind and (first := as_text(cells[:SAMPLE_ROWS]).to_pylist()):
            self._has_kind, self._has_dates = (
                True,
                mostly(map(dates.looks_like_date, filter(None, first))),
            )
        if not self._has_dates:
            return None
        texts = dates.with_year_first(as_text(cells)) if self._year_first else as_text(cells)
        if self.day_first is None:
            self.day_first = dates.shows_day_first(texts)
        times = dates.parse_dates(texts, self.day_first, self._zones)
        if self.years:
            self.years.add(texts, times)
        return times

    def _cause(self, text: str) -> str:
        if not text:
            return "the time is empty. Fill it in."
        if self._options.time_format:
            return f"the time {quoted(text)} does not fit --time-format. Mend one or the other."
        if self._has_dates and (zone := dates.unknown_zone(text, self._zones)):
            meanings = dates.ZONE_MEANINGS.get(zone, {"+HH:MM": "its offset from UTC"})
            choices = (f"--zone {zone}={offset} for {place}" for offset, place in meanings.items())
            fault = "has several meanings" if zone in dates.ZONE_MEANINGS else "is not known"
            return f"the zone {zone} {fault}. Give {', or '.join(choices)}."
        wanted = "a time of day" if self._has_clocks else "a number"
        if self._has_dates:
            wanted = f"one of this column's {self.describe().split(', UTC')[0]}"
        return f"the time {quoted(text)} is not {wanted}. Mend it, or see --time and --time-format."
