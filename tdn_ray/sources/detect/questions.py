"""Asking which column is meant. Each choice is shown with its name and some of its values."""

from collections.abc import Iterable

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.table import Table
from tdn_ray.system.notices import InputError

_MOST_CHOICES, _VALUES_SHOWN, _VALUE_LENGTH = 20, 3, 24


def shown(table: Table, column: int) -> str:
    values = [*dict.fromkeys(row[column] for row in table.sample if row[column])][:_VALUES_SHOWN]
    texts = (quoted(x[:_VALUE_LENGTH] + "..." * (len(x) > _VALUE_LENGTH))[1:-1] for x in values)
    name = f"{table.names[column]!r}: " if table.names and table.names[column] else ""
    return f"({name}{', '.join(texts) or 'empty'})"


def which_time(table: Table, doubt: str, columns: Iterable[int], more: str = "") -> InputError:
    """The likeliest must come first."""
    choices = [f"--time {each + 1} {shown(table, each)}" for each in columns][:_MOST_CHOICES]
    choices.append("--time none to go by the order of the rows")
    return InputError(f"{doubt} Give {', or '.join(choices)}.{more}")


def which_columns(table: Table, doubt: str, options: str, columns: Iterable[int]) -> InputError:
    choices = [f"{each + 1} {shown(table, each)}" for each in columns][:_MOST_CHOICES]
    return InputError(f"{doubt} Give {options}, by name or number, from {', '.join(choices)}.")
