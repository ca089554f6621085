"""Reads dates in the usual spellings, as microseconds since 1970.

A *spelling* is a regular expression for one way to write a date. Its named groups are the date's
*fields*, such as `year` and `hour`. A date such as 1/2/2024 has the fields `first` and `then`,
since either may be its day. The field `half` is the a or the p of am or pm. An *offset* is such as
+02:00, and a *zone* is a name such as CET.

A field that a spelling lacks is read as an array of one value, which numpy broadcasts to all the
dates.

A date with no offset is taken as UTC. Month names are English. The machine's time zone and locale
play no part.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.times import EPOCH

_Fields: TypeAlias = dict[str, pa.Array]  # the text of each field, for the dates of one spelling

NOT_A_DATE = np.iinfo(np.int64).min

# The names of zones that have several meanings, with the place that uses each offset.
ZONE_MEANINGS = {
    "CST": {"-06:00": "North America", "+08:00": "China"},
    "IST": {"+05:30": "India", "+01:00": "Ireland", "+02:00": "Israel"},
    "BST": {"+01:00": "Britain", "+06:00": "Bangladesh"},
    "AST": {"-04:00": "the Atlantic", "+03:00": "Arabia"},
    "MSK": {"+03:00": "Moscow", "+04:00": "Moscow from 2011 to 2014"},
}
_NAMED_ZONES = {  # the names with one meaning, by their hours ahead of UTC
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    -3: "BRT ADT",
    0: "UTC GMT WET",
    1: "CET MEZ WEST WAT",
    2: "CEST MESZ EET SAST CAT",
    3: "EEST EAT",
    7: "WIB ICT",
    8: "HKT SGT AWST",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
# The minutes by which each of those zones is ahead of UTC.
ZONES = {name: int(60 * hours) for hours, names in _NAMED_ZONES.items() for name in names.split()}

# The parts from which the spellings are made.
_SPACE = "[ \xa0\u202f]"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    f"(?:{_SPACE}?(?P<half>[ap])[.]?{_SPACE}?m[.]?)?"
)
_ZONE = (
    r"(?: ?(?:z|utc|gmt))?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
    r"(?: (?P<zone>[a-z]{3,5}))?"
)
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>\d\d):(?P<zone_minute>\d\d)"
_REMARK = r"(?: \([a-z ]+\))?"  # mail names the zone after its offset
_TIME = rf"(?:(?:t|:|,? +){_CLOCK}{_ZONE}{_REMARK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_MONTH_NAME = r"(?P<month_name>[a-z]{3})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FULL_YEAR = r"(?P<year>\d{4})"
_COMPACT_CLOCK = r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?"

_DAY_OR_MONTH_FIRST = rf"(?i)^(?P<first>\d\d?)[-/.](?P<then>\d\d?)[-/.]{_YEAR}{_TIME}$"
_SPELLINGS = [
    # 31/01/2024 and 1/31/24
    _DAY_OR_MONTH_FIRST,
    # 2024-01-31
    rf"(?i)^{_FULL_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}$",
    # Wed, 31 Jan 2024, as in mail and the logs of web servers
    rf"(?i)^{_WEEKDAY}{_DAY}[-/ ]{_MONTH_NAME}[-/ ]{_YEAR}{_TIME}$",
    # January 31, 2024
    rf"(?i)^{_WEEKDAY}{_MONTH_NAME} +{_DAY},? {_YEAR}{_TIME}$",
    # Wed Jan 31 09:30:00 +0000 2024, as Twitter writes it
    rf"(?i)^{_WEEKDAY}{_MONTH_NAME} +{_DAY} {_CLOCK}{_ZONE} {_FULL_YEAR}$",
    # 20240131T093000Z
    rf"(?i)^{_FULL_YEAR}(?P<month>\d\d)(?P<day>\d\d)t{_COMPACT_CLOCK}{_ZONE}$",
    # 2024-01-31+02:00, as in XML
    rf"(?i)^{_FULL_YEAR}-(?P<month>\d\d)-(?P<day>\d\d)(?:z|{_OFFSET})$",
    # 2024-01
    r"(?i)^(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])$",
]
_YEAR_ONLY = r"^(?P<year>(?:19|20)\d\d)$"  # a year alone is a date only among dates
# A pattern may have each group's name only once, and its flags only at its start.
_FLAG_OR_GROUP_NAME = re.compile(r"\(\?i\)|\?P<\w+>")
_ANY_SPELLING = re.compile(_FLAG_OR_GROUP_NAME.sub("", "|".join(_SPELLINGS)), re.IGNORECASE)

# A time of day with no date.
CLOCK_ONLY = f"(?i){_CLOCK}{_ZONE}"
# This is found in a text whose time of day is followed by an offset or a zone.
WITH_ZONE = r"(?i)(?::\d\d|t\d{4})[\d.,:]*(?: ?[ap]m)? ?(?:z|[-+]\d\d|[a-z]{3,5}\b)"

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_DIGITS_IN = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%H": 2, "%I": 2, "%M": 2, "%S": 2}
_SPREADSHEET_DAYS_TO_1970 = 25_569
_MOST_SPREADSHEET_DAYS = 3e6  # a little beyond the year 9999
_MILLISECONDS_A_DAY = 86_400_000


class UndecidedDatesError(Exception):
    """A date could have its day or its month first, and none so far has shown which."""


def looks_like_date(text: str) -> bool:
    return bool(_ANY_SPELLING.match(text))


def has_zone(text: str) -> bool:
    return bool(re.search(WITH_ZONE, text))


def has_numbered_month(text: str) -> bool:
    """Return whether a text is a date such as 1/2/2024, whose day or month may be first."""
    return bool(re.match(_DAY_OR_MONTH_FIRST, text))


def shows_day_first(texts: pa.Array) -> bool | None:
    """Return whether the day comes first, by the first date that can be read only one way.

    Return None if there is no such date.
    """
    for _, fields in _matches(texts, [_DAY_OR_MONTH_FIRST]):
        first_is_day = _numbers(fields, "first") > 12
        then_is_day = _numbers(fields, "then") > 12
        telling = np.flatnonzero(first_is_day != then_is_day)
        if len(telling):
            return bool(first_is_day[telling[0]])
    return None


def first_ambiguous(texts: pa.Array) -> int | None:
    """Return the position of the first date that could have its day or its month first."""
    for positions, fields in _matches(texts, [_DAY_OR_MONTH_FIRST]):
        ambiguous = positions[_are_ambiguous(fields)]
        if len(ambiguous):
            return int(ambiguous[0])
    return None


def are_iso(texts: pa.Array) -> bool:
    """Return whether each text has its first hyphen where 2024-01-31 does. No more is checked."""
    first_hyphens = pc.find_substring(texts, "-")
    return bool(pc.all(pc.equal(first_hyphens, 4)).as_py())


def parse_dates(texts: pa.Array, day_first: bool | None, zones: Mapping[str, int] = ZONES) -> Array:
    """Return each date in microseconds since 1970, or NOT_A_DATE where a text is no date.

    `day_first` says how to read a date such as 1/2/2024. It may be None only if `shows_day_first`
    has found no evidence in these texts. `zones` has the minutes by which each zone is ahead of
    UTC.

    Raises:
        UndecidedDatesError: if `day_first` is None, and some date depends on it.
    """
    # Arrow's own cast reads ISO dates, if they all lack an offset or all have one.
    for iso in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(iso)  # a failed cast is slow, so try one text first
            return texts.cast(iso).cast(pa.int64()).to_numpy()
    times = np.full(len(texts), NOT_A_DATE)
    for positions, fields in _matches(texts, [*_SPELLINGS, _YEAR_ONLY]):
        month, day = _month_and_day(fields, day_first)
        times[positions] = _to_microseconds(fields, month, day, zones)
    return times


def unknown_zone(text: str, zones: Mapping[str, int]) -> str | None:
    """Return the name of a date's zone, if it has one that is not among the `zones`."""
    for _, fields in _matches(pa.array([text]), _SPELLINGS):
        if "zone" in fields:
            name = fields["zone"][0].as_py().upper()
            if name and name not in zones:
                return name
    return None


def with_year_first(texts: pa.Array) -> pa.Array:
    """Return dates such as 23/05/30 as 2023/05/30, so that their first number is the year.

    The years 69 to 99 are in the 1900s, as POSIX has it, and the others in the 2000s.
    """
    for years, century in ((r"69|[7-9]\d", "19"), (r"\d\d", "20")):
        pattern = rf"^({years})([-/.]\d\d?[-/.]\d\d?(?:\D|$))"
        texts = pc.replace_substring_regex(texts, pattern, rf"{century}\1\2")
    return texts


def parse_with_format(texts: pa.Array, time_format: str) -> Array:
    """Read dates as `strptime` does. NOT_A_DATE stands where a text does not fit."""
    pad = _padder_for(time_format)

    def parse(text: str) -> int:
        text = re.sub(rf"(?i){_SPACE}?\b([ap])\.{_SPACE}?m\.?", r" \1m", text)  # p.m. becomes pm
        try:
            moment = datetime.strptime(pad(text), time_format)
        except (ValueError, re.error):
            return NOT_A_DATE
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        return (moment - EPOCH) // timedelta(microseconds=1)

    distinct = texts.dictionary_encode()
    times = np.array([parse(text) for text in distinct.dictionary.tolist()], np.int64)
    return times[distinct.indices.to_numpy()]


def fits_format(text: str, time_format: str) -> bool:
    [time] = parse_with_format(pa.array([text]), time_format)
    return bool(time != NOT_A_DATE)


def is_written_as(text: str, time_format: str) -> bool:
    """Return whether a text is exactly what the format writes for a date from 1951 to 2099."""
    with suppress(ValueError):
        moment = datetime.strptime(text, time_format)
        return moment.strftime(time_format) == text and 1950 < moment.year < 2100
    return False


def from_spreadsheet_days(days: Array) -> Array:
    """Return a spreadsheet's days since the end of 1899 as microseconds since 1970, or NOT_A_DATE.

    They are rounded to milliseconds, since a day's fraction is no more exact than that.
    """
    is_date = (days >= 1) & (days < _MOST_SPREADSHEET_DAYS)
    days_since_1970 = np.where(is_date, days, 0) - _SPREADSHEET_DAYS_TO_1970
    milliseconds = np.round(days_since_1970 * _MILLISECONDS_A_DAY).astype(np.int64)
    return np.where(is_date, milliseconds * 1000, NOT_A_DATE)


def _padder_for(time_format: str) -> Callable[[str], str]:
    """Return a function that puts back the zeros that a number has lost: 45 as %H%M is 00:45."""
    # A run is two or more numeric codes with nothing between them, such as %H%M.
    numeric_code = "|".join(_DIGITS_IN)
    pieces = re.split(f"((?:{numeric_code}){{2,}})", time_format)
    around_runs = pieces[::2]  # the split gives other text and runs by turns
    runs = pieces[1::2]
    widths = [sum(_DIGITS_IN[code] for code in re.findall("%.", run)) for run in runs]
    # The pattern has a group for each run's digits, and any other code matches anything.
    wildcards = [re.sub("%.", ".+?", re.escape(piece)) for piece in around_runs]
    pattern = re.compile(r"(\d+)".join(wildcards))

    def pad(text: str) -> str:
        found = pattern.fullmatch(text) if runs else None
        if not found:
            return text
        for group in range(len(runs), 0, -1):  # from the right, so that the others do not move
            digits = found[group].zfill(widths[group - 1])
            text = text[: found.start(group)] + digits + text[found.end(group) :]
        return text

    return pad


def _matches(texts: pa.Array, spellings: list[str]) -> Iterator[tuple[Array, _Fields]]:
    """Yield, for each spelling that fits some texts, their positions and their fields.

    A text goes with the first spelling that fits it.
    """
    unmatched = np.arange(len(texts))
    for spelling in spellings:
        found = pc.extract_regex(texts.take(unmatched), spelling)
        fits = found.is_valid().to_numpy(zero_copy_only=False)
        if fits.any():
            names = [field.name for field in found.type]
            columns = found.filter(fits).flatten()
            yield unmatched[fits], dict(zip(names, columns, strict=True))
        unmatched = unmatched[~fits]


def _numbers(fields: _Fields, name: str, default: int = 0) -> Array:
    """Return a field as numbers: 0 where it is empty, or `default` if the spelling lacks it."""
    if name not in fields:
        return np.full(1, default)  # one value stands for all the dates
    # The padding turns an empty text into 0.
    return pc.ascii_lpad(fields[name], 1, "0").cast(pa.int64()).to_numpy()


def _equals(fields: _Fields, name: str, text: str) -> Array:
    """Return a mask of the dates whose field has this text, in either case."""
    if name not in fields:
        return np.zeros(1, bool)  # one value stands for all the dates
    return pc.equal(pc.ascii_lower(fields[name]), text).to_numpy(zero_copy_only=False)


def _are_ambiguous(fields: _Fields) -> Array:
    """Return a mask of the dates that would be different dates with day and month swapped."""
    first = _numbers(fields, "first")
    then = _numbers(fields, "then")
    return (first != then) & (first <= 12) & (then <= 12)


def _month_and_day(fields: _Fields, day_first: bool | None) -> tuple[Array, Array]:
    """Return the months and the days, both from 1. A name that is no month's gives 0.

    `day_first` is None if no date shows its order, as 31/1/2024 would. Then either some date is
    ambiguous, which raises `UndecidedDatesError`, or the order makes no difference.
    """
    if "first" in fields:
        if day_first is None and _are_ambiguous(fields).any():
            raise UndecidedDatesError
        first = _numbers(fields, "first")
        then = _numbers(fields, "then")
        return (then, first) if day_first else (first, then)
    day = _numbers(fields, "day", default=1)
    if "month_name" in fields:
        names = pc.ascii_lower(fields["month_name"])
        index = pc.index_in(names, pa.array(_MONTHS.split())).fill_null(-1)
        return index.to_numpy() + 1, day
    return _numbers(fields, "month", default=1), day


def _to_microseconds(fields: _Fields, month: Array, day: Array, zones: Mapping[str, int]) -> Array:
    """Put dates together from their fields. NOT_A_DATE stands where one is out of range."""
    days, is_real_day = _days_since_1970(_full_year(fields), month, day)
    hour, is_real_hour = _hour_of_day(fields)
    minute = _numbers(fields, "minute")
    second = _numbers(fields, "second")  # 60 is a leap second
    minutes_ahead, is_real_zone = _minutes_ahead_of_utc(fields, zones)
    is_valid = is_real_day & is_real_hour & (minute < 60) & (second <= 60) & is_real_zone

    minutes = (days * 24 + hour) * 60 + minute - minutes_ahead
    micros = (minutes * 60 + second) * 10**6 + _fraction_in_microseconds(fields)
    return np.where(is_valid, micros, NOT_A_DATE)


def _full_year(fields: _Fields) -> Array:
    """Return the years. A two-digit year lies between 1969 and 2068, as POSIX has it."""
    year = _numbers(fields, "year")
    is_short = pc.binary_length(fields["year"]).to_numpy() == 2
    century = np.where(year < 69, 2000, 1900)
    return np.where(is_short, century + year, year)


def _days_since_1970(year: Array, month: Array, day: Array) -> tuple[Array, Array]:
    """Return the days since 1970, and a mask of the dates that the calendar has."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_in_its_month = days.astype("datetime64[M]") == months
    is_real = (year > 0) & (month >= 1) & (month <= 12) & is_in_its_month
    return days.astype(np.int64), is_real


def _hour_of_day(fields: _Fields) -> tuple[Array, Array]:
    """Return the hours from 0 to 23, and a mask of those that were written within range."""
    hour = _numbers(fields, "hour")
    is_pm = _equals(fields, "half", "p")
    has_half = is_pm | _equals(fields, "half", "a")
    is_real = hour <= np.where(has_half, 12, 23)
    start_of_half = np.where(is_pm, 12, 0)
    return np.where(has_half, start_of_half + hour % 12, hour), is_real


def _minutes_ahead_of_utc(fields: _Fields, zones: Mapping[str, int]) -> tuple[Array, Array]:
    """Return each date's minutes ahead of UTC, and a mask of those with no bad offset or zone."""
    offset = _numbers(fields, "zone_hour") * 60 + _numbers(fields, "zone_minute")
    by_offset = np.where(_equals(fields, "sign", "-"), -offset, offset)

    # Each zone's name becomes an index: 0 for no name, from 1 for the `zones`, and -1 if unknown.
    names = pc.ascii_upper(fields.get("zone", pa.array([""])))
    zone_index = pc.index_in(names, pa.array(["", *zones])).fill_null(-1).to_numpy()
    has_no_offset = _equals(fields, "sign", "")
    zone_index = np.where(has_no_offset, zone_index, 0)  # a name after an offset is ignored
    # An index of -1 picks the last zone's minutes, but the mask marks that date as bad.
    by_name = np.array([0, *zones.values()])[zone_index]
    is_real = (offset < 24 * 60) & (zone_index >= 0)
    return by_offset + by_name, is_real


def _fraction_in_microseconds(fields: _Fields) -> Array:
    if "fraction" not in fields:
        return np.zeros(1, np.int64)  # one value stands for all the dates
    six_digits = pc.ascii_rpad(pc.utf8_slice_codeunits(fields["fraction"], 0, 6), 6, "0")
    return six_digits.cast(pa.int64()).to_numpy()
