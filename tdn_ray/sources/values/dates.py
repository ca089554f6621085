"""Dates in the usual spellings, as microseconds since 1970. One with no offset is taken as UTC.

Month names are English. The machine's time zone and locale play no part.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import EPOCH

NOT_A_DATE = np.iinfo(np.int64).min
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    "(?:[ \xa0\u202f]?(?P<half>[ap])[.]?m[.]?)?"
)
_ZONE = r"(?: ?(?:z|utc|gmt))?(?: ?(?P<sign>[-+])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
_ZONE += r"(?: (?P<zone>[a-z]{3,5}))?"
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
    )
]
_ANY_SPELLING = re.compile("|".join(re.sub(r"\(\?i\)|\?P<\w+>", "", s) for s in _SPELLINGS), re.I)
CLOCK_ONLY = f"(?i){_CLOCK}{_ZONE}"


class UndecidedDatesError(Exception):
    """A date could have its day or its month first, and none so far has shown which."""

    def __init__(self, position: int) -> None:
        self.position = position


def looks_like_date(text: str) -> bool:
    return bool(_ANY_SPELLING.match(text))


def shows_day_first(texts: pa.Array) -> bool | None:
    """Whether the day comes first, by the first date that can be read only one way."""
    for _, fields in _matches(texts, _SPELLINGS[:1]):
        first, then = _whole(fields, "first"), _whole(fields, "then")
        for position in np.flatnonzero((first > 12) != (then > 12))[:1]:
            return bool(first[position] > 12)
    return None


def parse_dates(texts: pa.Array, day_first: bool | None, zones: Mapping[str, int] = ZONES) -> Array:
    """NOT_A_DATE stands where a text is none."""
    for iso in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(iso)  # failing is slow, so try it small first
            return texts.cast(iso).cast(pa.int64()).to_numpy()
    times = np.full(len(texts), NOT_A_DATE)
    for positions, fields in _matches(texts, _SPELLINGS):
        if "first" in fields:
            first, then = _whole(fields, "first"), _whole(fields, "then")
            two_ways = (first != then) & (first <= 12) & (then <= 12)
            if day_first is None and two_ways.any():
                raise UndecidedDatesError(positions[two_ways][0])
            day, month = (first, then) if day_first else (then, first)
        elif "name" in fields:
            found = pc.index_in(
                pc.ascii_lower(fields["name"]), pa.array(_MONTHS.split())
            ).fill_null(-1)
            day, month = _whole(fields, "day"), found.to_numpy() + 1
        else:
            day, month = _whole(fields, "day"), _whole(fields, "month")
        times[positions] = _assemble(fields, month, day, zones)
    return times


def unknown_zone(text: str, zones: Mapping[str, int]) -> str | None:
    """The name that keeps this from being a date, if that is its fault."""
    for _, fields in _matches(pa.array([text]), _SPELLINGS):
        if (name := fields["zone"][0].as_py().upper()) and name not in zones:
            return name
    return None


def with_year_first(texts: pa.Array) -> pa.Array:
    """A year of two digits at the start gets its century, and is then read as a year."""
    for years, century in ((r"69|[7-9]\d", "19"), (r"\d\d", "20")):
        pattern = rf"^({years})([-/.]\d\d?[-/.]\d\d?(?:\D|$))"
        texts = pc.replace_substring_regex(texts, pattern, rf"{century}\1\2")
    return texts


class YearFirstEvidence:
    """Whether dates such as 23/05/30, which are being read with the year last, have it first."""

    def __init__(self, example: str) -> None:
        self.example, self._all_fit = example, True
        # With the year last, and then first: the earliest, the latest and the last time read.
        self._marks = [np.empty(0, np.int64), np.empty(0, np.int64)]
        self._turns: list[set[int]] = [set(), set()]  # the signs of the steps between times

    @property
    def is_possible(self) -> bool:
        """The year first must fit every date, and must not spread them further."""
        last, first = (int(np.ptp(each)) if len(each) else -1 for each in self._marks)
        return self._all_fit and 0 <= first <= last

    @property
    def is_shown(self) -> bool:
        """Only with the year first are they in order."""
        is_mixed, is_mixed_if_first = ({-1, 1} <= each for each in self._turns)
        return is_mixed and not is_mixed_if_first

    def add(self, texts: pa.Array, times: Array) -> None:
        if not (self._all_fit and (are_dates := times != NOT_A_DATE).any()):
            return
        texts = texts.filter(are_dates)
        turned = with_year_first(texts)
        others = parse_dates(turned, day_first=True)
        self._all_fit = not (pc.any(pc.equal(turned, texts)).as_py() or NOT_A_DATE in others)
        for place, read in enumerate((times[are_dates], others) if self._all_fit else ()):
            self._turns[place] |= {*np.sign(np.diff(np.append(self._marks[place][-1:], read)))}
            known = np.append(self._marks[place], read)
            self._marks[place] = np.array([known.min(), known.max(), known[-1]])


def parse_with_format(texts: pa.Array, time_format: str) -> Array:
    def parse(text: str) -> int:
        try:
            moment = datetime.strptime(text, time_format)
        except (ValueError, re.error):
            return NOT_A_DATE
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(microseconds=1)

    distinct = texts.dictionary_encode()
    times = np.array([parse(text) for text in distinct.dictionary.tolist()], np.int64)
    return times[distinct.indices.to_numpy()]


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


def _whole(fields: dict[str, pa.Array], name: str) -> Array:
    """A field as numbers, with 0 where it is absent."""
    if name not in fields:
        return np.zeros(1, np.int64)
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
    places = pc.index_in(pc.ascii_upper(fields["zone"]), pa.array(["", *zones])).fill_null(-1)
    places = np.where(_equals(fields, "sign", ""), places.to_numpy(), 0)  # an offset says it all
    minutes -= np.array([0, *zones.values()])[places]
    valid &= places >= 0
    if "fraction" in fields:
        fields["fraction"] = pc.ascii_rpad(
            pc.utf8_slice_codeunits(fields["fraction"], 0, 6), 6, "0"
        )
    micros = (minutes * 60 + second) * 10**6 + _whole(fields, "fraction")
    return np.where(valid, micros, NOT_A_DATE)
