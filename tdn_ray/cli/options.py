"""Turning the library's options into flags."""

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
        help="Files of interactions, a folder, a quoted glob, or - for standard input.",
        metavar="INPUT...",
    ),
]
RESULTS = "tdn-ray-results"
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
    """Put the groups' options in place of a command's `**options`.

    The command gets those that differ from the library's defaults.
    """
    declared = [each for group in groups for each in options_in(group)]
    declared.sort(key=lambda option: _SECTIONS.index(option.metadata["help"].section))
    options = {each.name: each for each in declared}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def call(**values: Any) -> None:
            for name, option in options.items():
                if option.default is True:
                    values[name] = not values[name]
                if values[name] == _as_typed(option):
                    del values[name]
            command(**values)

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *(_as_flag(option, defaults) for option in options.values())]
        call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        return call

    return decorate


def as_data(inputs: list[str]) -> str | list[str]:
    return inputs if inputs[1:] else inputs[0]


def _as_typed(option: Field[Any]) -> object:
    """Its default as a command gets it: as text, if the option takes text."""
    is_text = str in get_args(option.type) and option.default is not None
    return str(option.default) if is_text else option.default


def _as_flag(option: Field[Any], defaults: Mapping[str, Any]) -> inspect.Parameter:
    described: Help = option.metadata["help"]
    kinds = get_args(option.type) or (option.type,)
    kind, default = str if str in kinds else kinds[0], defaults.get(option.name, option.default)
    kind = list[str] if list[str] in kinds else kind  # its flag may be repeated
    flag = flag_of(option.name)
    if default is True:
        flag, default = flag_of(option.name, False), False
    elif kind is bool and default is None:
        flag += f"/{flag_of(option.name, False)}"
    declared = typer.Option(
        *filter(None, (described.short_flag, flag)),
        help=described.text,
        rich_help_panel=described.section,
        metavar=described.value_name,
        show_default=described.default_in_words or True,
    )
    annotation = Annotated[kind | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
