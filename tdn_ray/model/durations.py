"""Amounts that may be written as a plain number or as a duration such as `15m`."""

import re
from datetime import timedelta
from fractions import Fraction
from typing import NamedTuple

from tdn_ray.system.notices import SettingsError

SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "m": Fraction(60),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
    "w": Fraction(604800),
}
_WORDS = {
    "": "step",
    "s": "second",
    "m": "minute",
    "min": "minute",
    "h": "hour",
    "d": "day",
    "w": "week",
    "ms": "millisecond",
    "us": "microsecond",
    "ns": "nanosecond",
}
_AMOUNT = re.compile(r"\s*((?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*([a-z]*)\s*")


class Amount(NamedTuple):
    size: Fraction  # in seconds, for a duration
    is_duration: bool


class StepWording(NamedTuple):
    """Words lengths for people, by what a run's steps are."""

    batch: int | None  # the interactions in a step, if steps are counted
    step: object  # the option `step`, if steps are slices of time

    def length(self, text: str) -> str:
        """Word a duration, or a number of steps by what those stand for."""
        size, is_duration = parse_amount(text, "")
        if is_duration:
            return duration_in_words(text)
        count = size * (self.batch or 1)
        noun = "interaction" if self.batch else "step"
        number = f"{int(count):,}" if count.denominator == 1 else f"{float(count):,}"
        words = noun if count == 1 else f"{number} {noun}s"
        return words if self.step in (None, "1") else f"{words} of {self.step}"

    def latest_interactions(self, text: str) -> str:
        """Word the interactions that came within this length of the present."""
        if self.batch:
            return f"the last {self.length(text)}"
        return f"the interactions of the last {self.length(text)}"


def amount_as_text(amount: object) -> str:
    if not isinstance(amount, timedelta):
        return str(amount)
    return duration_text(Fraction(amount // timedelta(microseconds=1), 10**6))


def duration_text(seconds: Fraction) -> str:
    """In the largest unit that divides it."""
    units = (x for x in ("d", "h", "m", "s", "ms", "us") if not seconds % SECONDS_IN[x])
    unit = next(units, "ns")
    return f"{round(seconds / SECONDS_IN[unit])}{unit}"


def parse_amount(text: object, setting: str, may_be_zero: bool = False) -> Amount:
    match = _AMOUNT.fullmatch(amount_as_text(text))
    if match and match[2] in ("", *SECONDS_IN) and (may_be_zero or Fraction(match[1])):
        return Amount(Fraction(match[1]) * SECONDS_IN.get(match[2], 1), bool(match[2]))
    raise SettingsError(
        f"{setting} needs a positive number or a duration such as 30s, 15m, 1h, 7d or 2w, "
        f"not {text!r}."
    )


def duration_in_words(text: str) -> str:
    """Such as "day" for 1d, and "90 minutes" for 90m."""
    match = _AMOUNT.fullmatch(text)
    assert match
    return _WORDS[match[2]] if match[1] == "1" else f"{match[1]} {_WORDS[match[2]]}s"
