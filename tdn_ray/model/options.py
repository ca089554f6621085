"""Declaring options. A field made by `option` is both a command-line flag and a Python keyword.

Options come in groups, each a dataclass beside the code that uses it. Those modules import nothing
heavy, so that `--help` is quick.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import Field, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from tdn_ray.model.constants import FOREVER
from tdn_ray.system.notices import SettingsError

AnyPath: TypeAlias = str | os.PathLike[str]
Group = TypeVar("Group")


class Help(NamedTuple):
    section: str
    text: str  # for an option that is true by default, what turning it off does
    value_name: str | None
    short_flag: str | None
    default_in_words: str | None


def option(
    section: str,
    default: Any,
    text: str,
    value_name: str | None = None,
    *,
    short_flag: str | None = None,
    default_in_words: str | None = None,
    is_positional: bool = False,
) -> Any:
    described = Help(section, text, value_name, short_flag, default_in_words)
    return field(default=default, kw_only=not is_positional, metadata={"help": described})


def options_in(group: Any) -> list[Field[Any]]:
    """A group's options, less those that it inherits and lists as `omitted`."""
    omitted = getattr(group, "omitted", ())
    return [each for each in fields(group) if each.metadata and each.name not in omitted]


def group_from(group: type[Group], options: Mapping[str, Any]) -> Group:
    """Make a group from those of these options that belong to it."""
    names = (each.name for each in options_in(group))
    return group(**{name: options[name] for name in names if name in options})


def as_path(path: AnyPath | None) -> Path | None:
    return None if path is None else Path(path).expanduser()


def check_whole(name: str, value: object, least: int, most: int = FOREVER) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise SettingsError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise SettingsError(f"{name} must be at least {least}, not {value}.")
    if int(value) > most:
        raise SettingsError(f"{name} must be at most {most:,}, not {value}.")
    return int(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")


def changed_options(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Each named as its flag is, with both its values as they were given."""
    changed = (name for name in then if then[name] != now[name])
    return [f"{name.replace('_', '-')} {then[name]} (now {now[name]})" for name in changed]
