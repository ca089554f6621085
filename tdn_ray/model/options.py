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
    """A group's options, less any that it has `omitted`, and with its own `defaults_in_words`."""
    omitted, reworded = getattr(group, "omitted", ()), dict(getattr(group, "defaults_in_words", ()))
    options = (each for each in fields(group) if each.metadata and each.name not in omitted)
    return [_with_default(x, reworded[x.name]) if x.name in reworded else x for x in options]


def _with_default(declared: Field[Any], words: str) -> Field[Any]:
    changed, described = copy(declared), declared.metadata["help"]
    changed.metadata = MappingProxyType({"help": described._replace(default_in_words=words)})
    return changed


def group_from(group: type[Group], options: Mapping[str, Any]) -> Group:
    """Make a group from those of these options that belong to it."""
    names = (each.name for each in options_in(group))
    return group(**{name: options[name] for name in names if name in options})


def as_path(path: AnyPath | None) -> Path | None:
    return None if path is None else with_home(path)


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


def as_arguments(options: Mapping[str, Any]) -> list[str]:
    """As a command line would give them."""
    arguments = []
    for name, value in options.items():
        if isinstance(value, bool):
            arguments.append(flag_of(name, value))
        else:
            flag = f"-{name}" if len(name) == 1 else flag_of(name)
            for each in value if isinstance(value, list) else [value]:
                arguments += [flag, str(each)]
    return arguments


def flag_of(name: str, is_on: bool = True) -> str:
    return f"--{'' if is_on else 'no-'}{name.replace('_', '-')}"


def changed_options(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Each named as its flag is, with both its values as they were given."""
    changed = (name for name in then if then[name] != now[name])
    return [f"{name.replace('_', '-')} {then[name]} (now {now[name]})" for name in changed]
