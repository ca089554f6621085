"""The conditions of `--where`, as they are given."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from tdn_ray.model.chances import kind_text
from tdn_ray.system.notices import SettingsError

_CONDITION = re.compile(r"(?P<column>.*?)(?P<operator>[!<>]=|[=<>])(?P<value>.*)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)


class Condition(NamedTuple):
    """A test of one cell of a row, such as kind=RT or score>3."""

    column: str  # a name or a number
    value: str
    operator: str = "="  # or one of != < <= > >=

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"

    @property
    def compares_numbers(self) -> bool:
        return self.operator not in ("=", "!=")

    @property
    def number(self) -> float:
        """The value, as an integer if it is one: a float would lose a long id's last digits."""
        is_integer = self.value.lstrip("+-").isdecimal()
        return int(self.value) if is_integer else float(self.value)


def conditions_in(where: Any) -> list[Condition]:
    """Return the conditions in the option `where`, or raise a `SettingsError`.

    The option is a text such as "kind=RT", a collection of such texts, or a mapping such as
    {"kind": ["RT", "MT"]}. A mapping gives a condition with = for each of its values.
    """
    if where is None:
        return []
    if not isinstance(where, Mapping):
        return [_parse_condition(text) for text in _as_list(where)]
    conditions = []
    for column, given in where.items():
        values = _as_list(given)
        if not values:
            raise SettingsError(f"--where has no value for {column!r}. Give one or more.")
        conditions += [Condition(str(column), _value_text(value)) for value in values]
    return conditions


def _as_list(given: Any) -> list[Any]:
    """Return the items of a collection, or a list of just this value."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(given)


def _parse_condition(given: object) -> Condition:
    """Read a text such as "score>3". Raise a `SettingsError` if it is no condition."""
    found = _CONDITION.fullmatch(given) if isinstance(given, str) else None
    if not found or not found["column"].strip():
        raise SettingsError(
            "--where takes COLUMN=VALUE, COLUMN!=VALUE or COLUMN>NUMBER, such as kind=RT, not "
            f"{given!r}. In a shell, put quotes round one that has > or <."
        )
    condition = Condition(found["column"].strip(), _value_text(found["value"]), found["operator"])
    if condition.compares_numbers and not _NUMBER.fullmatch(condition.value):
        raise SettingsError(
            f"--where {condition} compares numbers, so it needs one such as 3 or 0.5. For times "
            "there are --since and --until."
        )
    return condition


def _value_text(value: object) -> str:
    """Return the text that a cell must have to match a value. None matches an empty cell.

    True is written "true", 2.0 is written "2", and accents are composed with their letters.
    """
    return "" if value is None else unicodedata.normalize("NFC", kind_text(value))
