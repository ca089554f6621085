"""Dates in the usual spellings, as microseconds since 1970. One with no offset is taken as UTC.

Month names are English. The machine's time zone and locale play no part.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import EPOCH

NOT_A_DATE = np.iinfo(np.int64).min
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_SPACE = "[ \xa0\u202f]"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    f"(?:{_SPACE}?(?P<half>[ap])[.]?{_SPACE}?m[.]?)?"
)
_ZONE = r"(?: ?(?:z|utc|gmt))?(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
_ZONE += r"(?: (?P<zone>[a-z]{3,5}))?"
_OFFSET = r"(?P<sign>[-+])(?P<zone_hour>\d\d):(?P<zone_minute>\d\d)"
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
ZONES = {name: int(60 * hours) for hours, names in _NAMED_ZONES.items() for name in names.split()}
_REMARK = r"(?: \([a-z ]+\))?"  # mail names the zone after its offset
_TIME = rf"(?:(?:t|:|,? +){_CLOCK}{_ZONE}{_REMARK})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_NAME, _DAY, _YEAR = r"(?P<name>[a-z]{3})[a-z]*\.?", r"(?P<day>\d\d?)", r"(?P<year>\d{4}|\d\d)"
_SPELLINGS = [
    f"(?i)^{spelling}$"
    for spelling in (
        rf"(?P<first>\d\d?)[-/.](?P<then>\d\d?)[-/.]{_YEAR}{_TIME}",  # day or month first
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.]{_DAY}{_TIME}",
        rf"{_WEEKDAY}{_DAY}[-/ ]{_NAME}[-/ ]{_YEAR}{_TIME}",  # e-mail, web server logs
        rf"{_WEEKDAY}{_NAME} +{_DAY},? {_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",  # Twitter
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?{_ZONE}",
        rf"(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)(?:z|{_OFFSET})",  # XML
        r"(?P<year>(?:19|20)\d\d)-(?P<month>0[1-9]|1[0-2])",
    )
]
_ANY_SPELLING = re.compile("|".join(re.sub(r"\(\?i\)|\?P<\w+>", "", s) for s in _SPELLINGS), re.I)
CLOCK_ONLY = f"(?i){_CLOCK}{_ZONE}"
_YEAR_ONLY = r"^(?P<year>(?:19|20)\d\d)$"  # it is a date only among dates
WITH_ZONE = r"(?i)(?::\d\d|t\d{4})[\d.,:]*(?: ?[ap]m)? ?(?:z|[-+]\d\d|[a-z]{3,5}\b)"
_DIGITS_IN = {"%Y": 4, "%y": 2, "%m": 2, "%d": 2, "%H": 2, "%I": 2, "%M": 2, "%S": 2}
_SPREADSHEET_DAYS_TO_1970 = 25_569


class UndecidedDatesError(Exception):
    """A date could have its day or its month first, and none so far has shown which."""


def looks_like_date(text: str) -> bool:
    return bool(_ANY_SPELLING.match(text))


def has_zone(text: str) -> bool:
    return bool(re.search(WITH_ZONE, text))


def has_numbered_month(text: str) -> bool:
    """Whether it is a date such as 1/2/2024, whose day may come before or after its month."""
    return bool(re.match(_SPELLINGS[0], text))


def shows_day_first(texts: pa.Array) -> bool | None:
    """Whether the day comes first, by the first date that can be read only one way."""
    for _, fields in _matches(texts, _SPELLINGS[:1]):
        first, then = _whole(fields, "first"), _whole(fields, "then")
        for position in np.flatnonzero((first > 12) != (then > 12))[:1]:
            return bool(first[position] > 12)
    return None


def first_ambiguous(texts: pa.Array) -> int | None:
    """Return the position of the first date that could have its day or its month first."""
    for positions, fields in _matches(texts, _SPELLINGS[:1]):
        for position in positions[_read_two_ways(fields)][:1]:
            return int(position)
    return None


def are_iso(texts: pa.Array) -> bool:
    """Whether each begins as 2024-01-31 does. It is a quick look, for the usual case."""
    return bool(pc.all(pc.equal(pc.find_substring(texts, "-"), 4)).as_py())


def parse_dates(texts: pa.Array, day_first: bool | None, zones: Mapping[str, int] = ZONES) -> Array:
    """NOT_A_DATE stands where a text is none."""
    for iso in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(iso)  # failing is slow, so try it small first
            return texts.cast(iso).cast(pa.int64()).to_numpy()
    times = np.full(len(texts), NOT_A_DATE)
    for positions, fields in _matches(texts, [*_SPELLINGS, _YEAR_ONLY]):
        if "first" in fields:
            first, then = _whole(fields, "first"), _whole(fields, "then")
            if day_first is None and _read_two_ways(fields).any():
                raise UndecidedDatesError
            day, month = (first, then) if day_first else (then, first)
        elif "name" in fields:
            found = pc.index_in(
                pc.ascii_lower(fields["name"]), pa.array(_MONTHS.split())
            ).fill_null(-1)
            day, month = _whole(fields, "day"), found.to_numpy() + 1
        else:
            day = _whole(fields, "day", default=1)
            month = _whole(fields, "month", default=1)
        times[positions] = _assemble(fields, month, day, zones)
    return times


def unknown_zone(text: str, zones: Mapping[str, int]) -> str | None:
    """The name that keeps this from being a date, if that is its fault."""
    for _, fields in _matches(pa.array([text]), _SPELLINGS):
        name = fields["zone"][0].as_py().upper() if "zone" in fields else ""
        if name and name not in zones:
            return name
    return None


def with_year_first(texts: pa.Array) -> pa.Array:
    """A year of two digits at the start gets its century, and is then read as a year."""
    for years, century in ((r"69|[7-9]\d", "19"), (r"\d\d", "20")):
        pattern = rf"^({years})([-/.]\d\d?[-/.]\d\d?(?:\D|$))"
        texts = pc.replace_substring_regex(texts, pattern, rf"{century}\1\2")
    return texts


def parse_with_format(texts: pa.Array, time_format: str) -> Array:
    """Read dates as `strptime` does. NOT_A_DATE stands where a text does not fit."""
    pad = _padder_for(time_format)

    def parse(text: str) -> int:
        text = re.sub(rf"(?i){_SPACE}?\b([ap])\.{_SPACE}?m\.?", r" \1m", text)
        try:
            moment = datetime.strptime(pad(text), time_format)
        except (ValueError, re.error):
            return NOT_A_DATE
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)

    distinct = texts.dictionary_encode()
    times = np.array([parse(text) for text in distinct.dictionary.tolist()], np.int64)
    return times[distinct.indices.to_numpy()]


def fits_format(text: str, time_format: str) -> bool:
    return bool(parse_with_format(pa.array([text]), time_format)[0] != NOT_A_DATE)


def is_written_as(text: str, time_format: str) -> bool:
    """Whether this is just how the format writes some date of our own times."""
    with suppress(ValueError):
        moment = datetime.strptime(text, time_format)
        return moment.strftime(time_format) == text and 1950 < moment.year < 2100
    return False


def from_spreadsheet_days(days: Array) -> Array:
    """Read days since the end of 1899. Their fractions are exact to a millisecond at best."""
    is_date = (days >= 1) & (days < 3e6)
    milliseconds = (np.where(is_date, days, 0) - _SPREADSHEET_DAYS_TO_1970) * 86_400_000
    return np.where(is_date, np.round(milliseconds).astype(np.int64) * 1000, NOT_A_DATE)


def _padder_for(time_format: str) -> Callable[[str], str]:
    """Return what puts back the zeros that a number has lost, so that 45 fits %H%M as 00:45."""
    pieces = re.split(f"((?:{'|'.join(_DIGITS_IN)}){{2,}})", time_format)
    widths = [sum(map(_DIGITS_IN.__getitem__, re.findall("%.", run))) for run in pieces[1::2]]
    between = [re.sub("%.", ".+?", re.escape(piece)) for piece in pieces[::2]]
    pattern = re.compile(r"(\d+)".join(between))

    def pad(text: str) -> str:
        found = pattern.fullmatch(text) if widths else None
        if not found:
            return text
        for group in range(len(widths), 0, -1):
            digits = found[group].zfill(widths[group - 1])
            text = text[: found.start(group)] + digits + text[found.end(group) :]
        return text

    return pad


def _matches(texts: pa.Array, spellings: list[str]) -> Iterator[tuple[Array, dict[str, pa.Array]]]:
    """For each spelling, where it fits and no earlier one has, and the fields there."""
    left = np.arange(len(texts))
    for spelling in spellings:
        found = pc.extract_regex(texts.take(left), spelling)
        fits = found.is_valid().to_numpy(zero_copy_only=False)
        if fits.any():
            names = [field.name for field in found.type]
            yield left[fits], dict(zip(names, found.filter(fits).flatten(), strict=True))
        left = left[~fits]


def _read_two_ways(fields: dict[str, pa.Array]) -> Array:
    first = _whole(fields, "first")
    then = _whole(fields, "then")
    return (first != then) & (first <= 12) & (then <= 12)


def _whole(fields: dict[str, pa.Array], name: str, default: int = 0) -> Array:
    """Return a field as numbers, with 0 where it is empty. A spelling may lack it altogether."""
    if name not in fields:
        return np.full(1, default)
    return pc.ascii_lpad(fields[name], 1, "0").cast(pa.int64()).to_numpy()


def _equals(fields: dict[str, pa.Array], name: str, text: str) -> Array:
    if name not in fields:
        return np.zeros(1, bool)
    return pc.equal(pc.ascii_lower(fields[name]), text).to_numpy(zero_copy_only=False)


def _assemble(
    fields: dict[str, pa.Array], month: Array, day: Array, zones: Mapping[str, int]
) -> Array:
    year, hour, minute, second = (_whole(fields, n) for n in ("year", "hour", "minute", "second"))
    is_short = pc.binary_length(fields["year"]).to_numpy() == 2
    year = year + is_short * np.where(year < 69, 2000, 1900)  # as POSIX has it
    is_am, is_pm = _equals(fields, "half", "a"), _equals(fields, "half", "p")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid = (year > 0) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    valid &= (hour <= np.where(is_am | is_pm, 12, 23)) & (minute < 60) & (second <= 60)
    hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    offset = _whole(fields, "zone_hour") * 60 + _whole(fields, "zone_minute")
    valid &= offset < 24 * 60
    minutes = (days.astype(np.int64) * 24 + hour) * 60 + minute
    minutes += np.where(_equals(fields, "sign", "-"), offset, -offset)
    names = pc.ascii_upper(fields.get("zone", pa.array([""])))
    places = pc.index_in(names, pa.array(["", *zones])).fill_null(-1)
    places = np.where(_equals(fields, "sign", ""), places.to_numpy(), 0)  # an offset says it all
    minutes -= np.array([0, *zones.values()])[places]
    valid &= places >= 0
    if "fraction" in fields:
        fields["fraction"] = pc.ascii_rpad(
            pc.utf8_slice_codeunits(fields["fraction"], 0, 6), 6, "0"
        )
    micros = (minutes * 60 + second) * 10**6 + _whole(fields, "fraction")
    return np.where(valid, micros, NOT_A_DATE)
