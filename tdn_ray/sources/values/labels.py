"""The rules for labels, which files, frames and a program's events share.

A *label* is a node's name: a text or an integer. An *end* is a row's source or its target. To
*tidy* a text is to drop the spaces round it, and to compose its accents as Unicode's NFC does.
"""

import re
import shlex
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Integral
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from tdn_ray.model.labels import Label
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.options import EventOptions
from tdn_ray.sources.values.addresses import addresses_in
from tdn_ray.system.notices import InputError

LONGEST_LABEL = 10_000  # bytes
# No real node has one of these names, so they are taken for empty cells.
PLACEHOLDERS = frozenset(("[deleted]", "[removed]", "\\N", "#N/A", "<NA>", "(null)", "<null>"))
# These usually stand for nobody, but may be somebody's name.
DOUBTFUL_NAMES = frozenset(
    (
        *("NA", "N/A", "n/a", "NULL", "null", "NaN", "nan", "None", "none", "undefined"),
        *("unknown", "Unknown", "UNKNOWN", "anonymous", "Anonymous", "deleted", "-", "?", "-1"),
    )
)
# ASCII's spaces, and an address's bracket. A label that begins or ends with one may need tidying.
_UNTIDY_EDGES = "> \t\n\r\v\f\x1c\x1d\x1e\x1f"
# A spreadsheet's number, with its capital E, that shows no sign of rounding. One from 1E+11 on may
# be rounded, and so may one from 1E+03 on that has exactly two decimals.
_UNROUNDED = r"(?!\d\.\d\dE\+(?:0[3-9]|10))\d(?:\.\d+)?E\+(?:0\d|10)"
# A whole number that was written as a float: 2.0, 1e+05 or 1.5E+03.
_FLOAT_SPELLING = re.compile(rf"-?(?:\d+\.0+|\d(?:\.\d+)?e\+\d\d|{_UNROUNDED})")
_EXACT_IN_TEXT = 10**15  # programs write a float with 15 digits, and round the rest


class LabelRule(NamedTuple):
    """How a cell becomes a label.

    Attributes:
        tidies: whether spaces round a text are dropped, and its accents composed.
        missing: the texts that are empty cells.
        doubted: the texts that may stand for nobody, so that we ask about them.
        reads_addresses: whether `Bex <bex@x.org>` is the address alone.
        ignores_case: whether case and a leading @ are dropped.
        has_numbers: whether the ids are whole numbers, so that `2.0` is `2`.
        is_all_text: whether 7 becomes "7", since other ids in the table are texts of digits.
    """

    tidies: bool = True
    missing: frozenset[str] = frozenset()
    doubted: frozenset[str] = frozenset()
    reads_addresses: bool = False
    ignores_case: bool = False
    has_numbers: bool = False
    is_all_text: bool = False

    @classmethod
    def from_options(cls, options: EventOptions) -> "LabelRule":
        """Return the rule that the options give, before any sample has been seen."""
        missing = frozenset(options.missing_labels)
        if options.infers:
            missing |= PLACEHOLDERS
        return cls(
            tidies=options.infers,
            missing=missing,
            doubted=frozenset() if options.literal else DOUBTFUL_NAMES - missing,
            reads_addresses=options.infers,
            ignores_case=options.ignore_case,
        )

    def spelled(self, value: object) -> Label:
        """Return the label that one value from a program names, or raise an `InputError`."""
        label = label_in(value)
        if isinstance(label, str):
            label = self._spelled_text(label)
        if label is None or label == "":
            raise InputError(f"{quoted(value)} is not a label. Use non-empty strings, or integers.")
        if isinstance(label, str) and is_too_long(label):
            raise InputError(f"{quoted(value)} is over {LONGEST_LABEL:,} bytes long. Shorten it.")
        return label

    def label_of_end(self, value: object) -> Label | None:
        """Return the label of an event's source or target, or None if it stands for nobody.

        Raise an `InputError` if the value is no label, or is one of the `doubted` texts.
        """
        if isinstance(value, str | int):
            text = str(value).strip() if self.tidies else str(value)
            if text in self.missing:
                return None
            if text in self.doubted and isinstance(value, str):  # "-1" is doubted, but not -1
                raise InputError(doubt_about_name(text))
        return self.spelled(value)

    @property
    def has_missing_numbers(self) -> bool:
        """Whether some integer, such as -1, stands for nobody."""
        return any(text.lstrip("-").isdigit() for text in self.missing)

    def _spelled_text(self, text: str) -> str:
        if self.tidies:
            text = tidy_text(text)
        if self.reads_addresses and text.endswith(">"):
            addresses = addresses_in(text) or []
            if len(addresses) == 1:
                text = addresses[0]
        return folded(text) if self.ignores_case else text


def quick_labeller(rule: LabelRule) -> Callable[[Any], Label | None]:
    """Return `rule.label_of_end`, with a short cut for the labels that it would leave alone."""
    # The short cut returns plain texts and integers as they are, which these two rules forbid.
    if rule.ignores_case or rule.has_missing_numbers:
        return rule.label_of_end
    unusual = rule.missing | rule.doubted | {""}

    def label_of(value: Any) -> Label | None:
        # This runs twice for every event, so it calls as little as it can.
        if value.__class__ is str:
            # `strip` gives back the same object if it has nothing to remove.
            is_plain = value.isascii() and value.strip(_UNTIDY_EDGES) is value
            if is_plain and value not in unusual and len(value) <= LONGEST_LABEL:
                return value
        elif value.__class__ is int:
            return value
        return rule.label_of_end(value)

    return label_of


def doubt_about_name(text: str) -> str:
    """Word the question whether a label such as NA is a node or an empty cell."""
    # After a space, a value such as -1 would be taken for an option.
    option = "--missing=" if text.startswith("-") else "--missing "
    return (
        f"{quoted(text)} may be a node, or may stand for nobody. If it marks an empty cell, give "
        f"{option}{shlex.quote(text)}. If it is a name, give --literal."
    )


def label_in(value: object) -> Label | None:
    """Return a Python value as text or an integer, or None if it is neither."""
    if isinstance(value, str | UUID):
        return str(value)
    if isinstance(value, bytes):
        return _text_of(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    # A numpy array of both ids and times holds the ids as floats. Such a float is an id only if it
    # is small enough for its type to hold the neighbouring whole numbers too.
    if isinstance(value, float | np.floating) and float(value).is_integer():
        is_exact = abs(np.spacing(value)) <= 1
        return int(value) if is_exact else None
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return int(value)
    return None


def is_too_long(text: str) -> bool:
    return len(text.encode(errors="surrogatepass")) > LONGEST_LABEL


def tidy_text(text: str) -> str:
    """Drop the spaces round a text, and compose its accents."""
    return unicodedata.normalize("NFC", text.strip())


def tidy_label(value: object) -> object:
    """Return text or bytes as tidy text. Other values stay as they are."""
    if isinstance(value, bytes):
        value = _text_of(value)
    return tidy_text(value) if isinstance(value, str) else value


def folded(text: str) -> str:
    """Return a label as `--ignore-case` has it: in lower case, with no leading @."""
    bare = text.lower().removeprefix("@")
    return unicodedata.normalize("NFC", bare or text)  # a lone @ stays


def plain_number(text: str) -> str:
    """Return `2.0` as `2`, and `1e+05` as `100000`. Any that may be rounded is left alone."""
    if _FLOAT_SPELLING.fullmatch(text):
        number = Decimal(text)
        if abs(number) < _EXACT_IN_TEXT and number == number.to_integral_value():
            return str(int(number))
    return text


def _text_of(data: bytes) -> str:
    """Return bytes as text. Those that are no text, such as a hash, are given in hexadecimal."""
    text = data.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{data.hex()}"
