"""Reading a time zone that is given by itself, and not as part of a time."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from tdn_ray.sources.values.dates import ZONES

_OFFSET = re.compile(r"(?:UTC|GMT)? ?(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?")


def zone_named(text: str, zones: Mapping[str, int] = ZONES) -> tzinfo | None:
    """Read a zone such as +05:30, CET or Europe/Oslo. Return None for any other text.

    `zones` has the minutes by which each name such as CET is ahead of UTC.
    """
    if text == "Z":
        return UTC
    if text.upper() in zones:
        return timezone(timedelta(minutes=zones[text.upper()]))
    if offset := _OFFSET.fullmatch(text):
        size = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(size if offset["sign"] == "+" else -size)
    if "/" in text:  # it may be a name in the system's database of zones
        with suppress(KeyError, ValueError, OSError):  # the database has no such zone
            return ZoneInfo(text)
    return None
