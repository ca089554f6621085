"""What a cell's text looks like: a number, a time or a missing value."""

import re
from collections.abc import Iterable

from tdn_ray.model.times import LEAST_EPOCH_SECONDS
from tdn_ray.sources.values.dates import CLOCK_ONLY, looks_like_date

NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
MAY_BE_THOUSANDS = r"[1-9]\d{0,2}([.,])\d{3}"  # 1,000 is a thousand or one, by the country
_MISSING = {"", "nan", "na", "n/a", "nat", "null", "none", "inf", "-inf", "#n/a", "-", "?"}


def is_number(text: str) -> bool:
    return bool(re.fullmatch(NUMBER, text, re.ASCII))


def is_whole_number(text: str) -> bool:
    return is_number(text) and as_number(text).is_integer()


def is_clock(text: str) -> bool:
    """Return whether a text is a time of day, such as 9:30 PM."""
    return bool(re.fullmatch(CLOCK_ONLY, text))


def is_compact_date(text: str) -> bool:
    """Return whether a text is a date in digits alone, such as 20240131, perhaps with its hour."""
    return bool(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d\d)?", text))


def is_time(text: str) -> bool:
    """Return whether a text could be a row's time: any number, or a date."""
    return is_number(text) or looks_like_date(text)


def is_moment(text: str) -> bool:
    """Return whether a text is a date, or a number large enough to be seconds since 1970."""
    return looks_like_date(text) or (is_number(text) and as_number(text) >= LEAST_EPOCH_SECONDS)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def as_number(text: str) -> float:
    """Read a text that `is_number` accepts. A comma is a decimal point."""
    return float(text.replace(",", "."))


def mostly(verdicts: Iterable[bool]) -> bool:
    """Return whether half or more are true, and at least one.

    A column is judged by most of its cells, so that a few bad rows cannot change the verdict.
    """
    verdicts = list(verdicts)
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)
