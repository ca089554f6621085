"""Amounts, which are lengths that may be written as a plain number or as a duration like `15m`."""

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
_NUMBER = r"(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_AMOUNT = re.compile(rf"\s*(?P<number>{_NUMBER})\s*(?P<unit>[a-z]*)\s*")


class Amount(NamedTuple):
    """A length that is either a plain number or a duration."""

    size: Fraction  # in seconds, for a duration
    is_duration: bool


class StepWording(NamedTuple):
    """Puts lengths into words for people, according to what a run's steps are."""

    batch: int | None  # the interactions in a step, if steps are counted
    step: object  # the option `step`, if steps are slices of time

    def length(self, text: str) -> str:
        """Word a duration or a number of steps, to follow "the last". A count of 1 is left out.

        For example, "15 minutes", "step", "3 steps of 1h", or "500 interactions".
        """
        amount = parse_amount(text, setting="")  # the text is valid, so no message needs the name
        if amount.is_duration:
            return duration_in_words(text)
        count = amount.size * (self.batch or 1)
        noun = "interaction" if self.batch else "step"
        if count == 1:
            words = noun
        elif count.denominator == 1:
            words = f"{int(count):,} {noun}s"
        else:
            words = f"{float(count):,} {noun}s"
        is_step_worth_naming = self.step not in (None, "1")  # "3 steps of 1" would add nothing
        if not is_step_worth_naming:
            return words
        return f"{words} of {self.step}"

    def latest_interactions(self, text: str) -> str:
        """Word the interactions that came within this length of the present."""
        if self.batch:
            return f"the last {self.length(text)}"
        return f"the interactions of the last {self.length(text)}"


def amount_as_text(amount: object) -> str:
    """Write a number, a text or a timedelta as the command line would give it."""
    if not isinstance(amount, timedelta):
        return str(amount)
    microseconds = amount // timedelta(microseconds=1)
    return duration_text(microseconds * SECONDS_IN["us"])


def duration_text(seconds: Fraction) -> str:
    """Write a duration in the largest unit that divides it, or else to the nearest nanosecond."""
    for unit in ("d", "h", "m", "s", "ms", "us"):
        if seconds % SECONDS_IN[unit] == 0:
            return f"{seconds // SECONDS_IN[unit]}{unit}"
    return f"{round(seconds / SECONDS_IN['ns'])}ns"


def parse_amount(text: object, setting: str, may_be_zero: bool = False) -> Amount:
    """Read a number or a duration. `setting` names the option, for the message if it is neither."""
    match = _AMOUNT.fullmatch(amount_as_text(text))
    if match:
        number = Fraction(match["number"])
        unit = match["unit"]
        is_allowed = number > 0 or may_be_zero
        if is_allowed and not unit:
            return Amount(number, is_duration=False)
        if is_allowed and unit in SECONDS_IN:
            return Amount(number * SECONDS_IN[unit], is_duration=True)
    raise SettingsError(
        f"{setting} needs a positive number or a duration such as 30s, 15m, 1h, 7d or 2w, "
        f"not {text!r}."
    )


def duration_in_words(text: str) -> str:
    """Word a duration: "day" for 1d, and "90 minutes" for 90m."""
    match = _AMOUNT.fullmatch(text)
    assert match  # the text has passed `parse_amount`
    noun = _WORDS[match["unit"]]
    return noun if match["number"] == "1" else f"{match['number']} {noun}s"
