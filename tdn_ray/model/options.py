"""Declaring options. A field made by `option` is both a command-line flag and a Python keyword.

Options come in groups, each a dataclass beside the code that uses it. Those modules import nothing
heavy, so that `--help` is quick.
"""

import os
from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import Field, field, fields
from numbers import Integral
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias, TypeVar

from tdn_ray.model.constants import FOREVER
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import SettingsError

AnyPath: TypeAlias = str | os.PathLike[str]
Group = TypeVar("Group")


class Help(NamedTuple):
    """What `--help` and the reference say of one option."""

    section: str  # the heading under which it is listed
    text: str  # for an option that is true by default, what turning it off does
    value_name: str | None  # such as the N in `--every N`
    short_flag: str | None  # such as -o
    default_in_words: str | None  # shown in place of the default value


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
    """Declare an option, as a field of a dataclass. The field's metadata holds its `Help`.

    `Help` explains the other parameters. With `is_positional`, the dataclass also takes the
    option's value by position, and not only by keyword.
    """
    described = Help(section, text, value_name, short_flag, default_in_words)
    return field(default=default, kw_only=not is_positional, metadata={"help": described})


def options_in(group: Any) -> list[Field[Any]]:
    """Return the fields of a group that are options.

    A group's class may have two attributes that change the options which it inherits:

    - `omitted` names the options to leave out.
    - `defaults_in_words` has (name, words) pairs. The help shows the words as that default.
    """
    omitted = getattr(group, "omitted", ())
    defaults_in_words = dict(getattr(group, "defaults_in_words", ()))
    options = []
    for declared in fields(group):
        # Only a field that `option` made has metadata.
        if not declared.metadata or declared.name in omitted:
            continue
        if declared.name in defaults_in_words:
            options.append(_with_default_in_words(declared, defaults_in_words[declared.name]))
        else:
            options.append(declared)
    return options


def _with_default_in_words(declared: Field[Any], words: str) -> Field[Any]:
    """Return a copy of an option, whose help gives its default in these words."""
    described = declared.metadata["help"]._replace(default_in_words=words)
    changed = copy(declared)
    changed.metadata = MappingProxyType({"help": described})
    return changed


def group_from(group: type[Group], options: Mapping[str, Any]) -> Group:
    """Make an instance of `group` from the `options` that it has. Ignore the rest."""
    names = (each.name for each in options_in(group))
    return group(**{name: options[name] for name in names if name in options})


def as_path(path: AnyPath | None) -> Path | None:
    return None if path is None else with_home(path)


def check_whole(name: str, value: object, least: int, most: int = FOREVER) -> int:
    """Return the value of the option `name` as an int.

    Raise a `SettingsError` unless it is a whole number from `least` to `most`.
    """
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


def as_arguments(options: Mapping[str, Any]) -> list[str]:
    """Return options as a command line would give them. A list repeats its flag for each item."""
    arguments = []
    for name, value in options.items():
        if isinstance(value, bool):
            arguments.append(flag_of(name, is_on=value))
            continue
        flag = f"-{name}" if len(name) == 1 else flag_of(name)  # as for -k
        items = value if isinstance(value, list) else [value]
        for item in items:
            arguments += [flag, str(item)]
    return arguments


def flag_of(name: str, is_on: bool = True) -> str:
    """Return the flag for a keyword, such as --per-seed, or the flag that turns it off."""
    dashed = name.replace("_", "-")
    return f"--{dashed}" if is_on else f"--no-{dashed}"


def changed_options(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Describe each option whose value has changed, as in "max-lifetime 5 (now 9)"."""
    changed = (name for name in then if then[name] != now[name])
    return [f"{name.replace('_', '-')} {then[name]} (now {now[name]})" for name in changed]
