"""Turns the library's options into flags.

An option is a field of a dataclass, and a "group" is such a dataclass. Typer finds a command's
flags in its signature, so each option becomes a parameter there.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field
from typing import Annotated, Any, TypeAlias, get_args

import typer

from tdn_ray.model.options import Help, flag_of, options_in

Command: TypeAlias = Callable[..., None]
Input = Annotated[
    list[str],
    typer.Argument(
        help="Files of interactions, a folder, a quoted glob, - for standard input, or "
        "kafka://HOST:PORT/TOPIC.",
        metavar="INPUT...",
    ),
]
RESULTS = "tdn-ray-results"  # the default folder for an experiment's files
# The sections of the help, in their order.
_SECTIONS = (
    "Tracking",
    "What counts as influence",
    "Time",
    "Input",
    "Output",
    "Parallel runs",
    "Groups",
    "Long streams",
)


def with_flags(*groups: type, **defaults: Any) -> Callable[[Command], Command]:
    """Return a decorator that puts the groups' options in place of a command's `**options`.

    `defaults` gives, by option, any default of a flag that differs from the library's default. The
    command gets only the options whose values differ from the library's defaults.
    """
    options = [option for group in groups for option in options_in(group)]
    options.sort(key=lambda option: _SECTIONS.index(option.metadata["help"].section))
    by_name = {option.name: option for option in options}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            for name, option in by_name.items():
                # An option that is on by default has only a flag that turns it off. Typer says
                # whether that flag was given, which is the opposite of the option's value.
                if option.default is True:
                    values[name] = not values[name]
                if values[name] == _default_as_parsed(option):
                    del values[name]
            command(**values)

        # The command's last parameter is its `**options`.
        *own_parameters, _keywords = inspect.signature(command).parameters.values()
        flags = [_as_flag(option, defaults) for option in by_name.values()]
        parameters = [*own_parameters, *flags]
        # Typer reads these two attributes to find the command's flags.
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        return call

    return decorate


def as_data(inputs: list[str]) -> str | list[str]:
    """Return the inputs as the library takes them: a list only if there are several."""
    return inputs if len(inputs) > 1 else inputs[0]


def _default_as_parsed(option: Field[Any]) -> object:
    """Return an option's default as a command gets it: as text, if the option takes text."""
    if option.default is not None and str in get_args(option.type):
        return str(option.default)
    return option.default


def _flag_type(option: Field[Any]) -> Any:
    """Return the one type that typer is to parse, among those that the option takes."""
    types = get_args(option.type) or (option.type,)  # the members of a union, or the one type
    if list[str] in types:
        return list[str]  # the flag may be repeated
    if str in types:
        return str  # the library parses the text itself
    return types[0]


def _as_flag(option: Field[Any], defaults: Mapping[str, Any]) -> inspect.Parameter:
    """Return the parameter from which typer makes an option's flag."""
    described: Help = option.metadata["help"]
    flag_type = _flag_type(option)
    default = defaults.get(option.name, option.default)
    flag = flag_of(option.name)
    if default is True:  # it needs only a flag that turns it off
        flag = flag_of(option.name, False)
        default = False
    elif flag_type is bool and default is None:  # it needs a flag for on, and one for off
        flag += f"/{flag_of(option.name, False)}"

    spellings = [described.short_flag, flag] if described.short_flag else [flag]
    declared = typer.Option(
        *spellings,
        help=described.text,
        rich_help_panel=described.section,
        metavar=described.value_name,
        show_default=described.default_in_words or True,
    )
    annotation = Annotated[flag_type | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
