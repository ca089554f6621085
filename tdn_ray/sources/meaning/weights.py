"""Reading a weight exactly."""

import re
from collections.abc import Iterable
from decimal import Context, Decimal

from tdn_ray.model.node_lists import MOST_DECIMALS, MOST_LISTED_WEIGHT
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.meaning.vocabulary import is_missing, is_number

_FLOAT_DIGITS = Context(prec=15)  # beyond these, a fraction is noise: 0.30000000000000004
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers use where they cannot be parting thousands."""
    clear = (text for text in texts if not _MAY_BE_THOUSANDS.fullmatch(text))
    return {mark for text in clear for mark in ".," if mark in text}


def parse_weight(text: str, known_marks: Iterable[str] = ".") -> Decimal:
    """A ValueError's text is the end of a sentence about it."""
    if not is_number(text := text.strip()):
        shown = f" ({text})" if text else ""
        is_absent = is_missing(text) and "inf" not in text.lower()
        cause = f"is missing{shown}" if is_absent else f"is {quoted(text)}, not a plain number"
        raise ValueError(f"{cause}. Give a number, 0 or more.")
    if (doubt := _MAY_BE_THOUSANDS.fullmatch(text)) and doubt[1] not in known_marks:
        raise ValueError(
            f"is {text}, which can be read two ways. Write {text.replace(doubt[1], '')} or {text}0."
        )
    weight = Decimal(text.replace(",", "."))
    if weight < 0:
        raise ValueError(f"is {text}, which is negative. Give 0 or more.")
    if weight > MOST_LISTED_WEIGHT:
        raise ValueError(f"is {quoted(text)}, which is over 10^17. Use a larger unit.")
    if decimals_of(weight) > MOST_DECIMALS:
        weight = _FLOAT_DIGITS.plus(weight)
    if decimals_of(weight) > MOST_DECIMALS:
        raise ValueError(f"is {quoted(text)}. Round it to {MOST_DECIMALS} decimals at most.")
    return weight


def decimals_of(weight: Decimal) -> int:
    return max(0, -int(weight.normalize().as_tuple().exponent))
