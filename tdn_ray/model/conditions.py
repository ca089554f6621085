"""The conditions of `--where`, as they are given."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from tdn_ray.model.chances import kind_text
from tdn_ray.system.notices import SettingsError


class Condition(NamedTuple):
    column: str  # a name or a number
    value: str
    is_wanted: bool = True  # if not, rows with the value are left out

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.is_wanted else '!='}{self.value}"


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
    left, sign, value = str(given).partition("=")
    column = left.removesuffix("!").strip()
    if not (isinstance(given, str) and sign and column) or column.endswith(("<", ">")):
        raise SettingsError(
            f"--where takes COLUMN=VALUE or COLUMN!=VALUE, such as kind=RT, not {given!r}. For "
            "times there are --since and --until."
        )
    return Condition(column, _value_text(value), is_wanted=not left.endswith("!"))


def _value_text(value: object) -> str:
    return "" if value is None else unicodedata.normalize("NFC", kind_text(value))
