"""Dates in the usual spellings, as microseconds since 1970. One with no offset is taken as UTC.

Month names are English. The machine's time zone and locale play no part.
"""

import re
from collections.abc import Iterator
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


def parse_dates(texts: pa.Array, day_first: bool | None) -> Array:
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
        times[positions] = _assemble(fields, month, day)
    return times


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


def _assemble(fields: dict[str, pa.Array], month: Array, day: Array) -> Array:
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
    if "fraction" in fields:
        fields["fraction"] = pc.ascii_rpad(
            pc.utf8_slice_codeunits(fields["fraction"], 0, 6), 6, "0"
        )
    micros = (minutes * 60 + second) * 10**6 + _whole(fields, "fraction")
    return np.where(valid, micros, NOT_A_DATE)
