"""Amounts that may be written as a plain number or as a duration such as `15m`."""

import re
from fractions import Fraction
from typing import NamedTuple

from tdn_ray.model.notices import SettingsError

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
_AMOUNT = re.compile(r"\s*((?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*([a-z]*)\s*")


class Amount(NamedTuple):
    size: Fraction  # in seconds, for a duration
    is_duration: bool


def parse_amount(text: object, setting: str) -> Amount:
    match = _AMOUNT.fullmatch(str(text))
    if not match or (match[2] and match[2] not in SECONDS_IN) or not Fraction(match[1]):
        raise SettingsError(
            f"{setting} needs a positive number or a duration such as 30s, 15m, 1h, 7d or 2w, "
            f"not {text!r}."
        )
    return Amount(Fraction(match[1]) * SECONDS_IN.get(match[2], 1), bool(match[2]))
