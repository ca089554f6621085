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
    column: str  # a name or a number
    value: str
    operator: str = "="

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"

    @property
    def compares_numbers(self) -> bool:
        return self.operator not in ("=", "!=")

    @property
    def number(self) -> float:
        """The value, as an integer if it is one: a float would lose a long id's last digits."""
        return int(self.value) if self.value.lstrip("+-").isdecimal() else float(self.value)


def conditions_in(where: Any) -> list[Condition]:
    """From a text, several, or a mapping from columns to a value or to several."""
    if isinstance(where, Mapping):
        if empty := [column for column, values in where.items() if not _listed(values)]:
            raise SettingsError(f"--where has no value for {empty[0]!r}. Give one or more.")
        given = ((column, each) for column, values in where.items() for each in _listed(values))
        return [Condition(str(column), _value_text(value)) for column, value in given]
    return [] if where is None else [*map(_parsed, _listed(where))]


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]


def _parsed(given: object) -> Condition:
    found = _CONDITION.fullmatch(given) if isinstance(given, str) else None
    if not (found and found["column"].strip()):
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
    return "" if value is None else unicodedata.normalize("NFC", kind_text(value))
