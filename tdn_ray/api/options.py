"""Which groups of options each public function takes. The commands take the same.

These classes are never instantiated. They give signatures to Python, to type checkers and to the
command line. A dataclass lists the fields of its last base first.

A class's `omitted` names the options of its bases that the function does not take. Its
`defaults_in_words` say what the help is to give as some options' defaults.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import Field, dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.experiments.options import Contenders, ExperimentOptions, Sweep
from tdn_ray.model.options import Help, options_in
from tdn_ray.run.options import CheckpointOptions, HealthOptions, Limit, Reconfiguring
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sources.options import EventOptions, ListOptions, ReadOptions

Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

_ONLY_FOR_TRACK = ("follow", "rotated", "realtime")
_GROUPS = ("by", "split_groups")


@dataclass
class TrackerOptions(Execution, EventOptions, ListOptions, Settings):
    pass


@dataclass
class LoadOptions(Execution, Reconfiguring, ListOptions, Settings):
    pass


@dataclass
class TrackOptions(
    HealthOptions,
    CheckpointOptions,
    Execution,
    OutputOptions,
    Limit,
    ListOptions,
    Settings,
    ReadOptions,
):
    pass


@dataclass
class TopOptions(Execution, OutputOptions, Limit, ListOptions, Settings, ReadOptions):
    omitted = _ONLY_FOR_TRACK
    defaults_in_words = (
        ("algorithm", "greedy"),
        ("hops", "2"),
        ("chance", "0.1, or less if the network is dense"),
        ("lifetime", "fade:H, with H about a tenth of the data's span"),
        ("batch", "none, unless the rows have no times"),
        ("step", "fitted to the data"),
        ("every", "last"),
    )


@dataclass
class InspectOptions(ReadOptions):
    omitted = ("chance_column", *_ONLY_FOR_TRACK, *_GROUPS)


@dataclass
class CompareOptions(ExperimentOptions, Limit, ListOptions, Settings, Contenders, ReadOptions):
    omitted = ("algorithm", *_ONLY_FOR_TRACK, *_GROUPS)


@dataclass
class ScaleOptions(ExperimentOptions, Sweep, Limit, ListOptions, Settings, ReadOptions):
    omitted = _ONLY_FOR_TRACK


def takes_options(
    group: Callable[Keywords, Any],
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Any, Keywords], Result]]:
    """Return the decorator of `with_keywords`, typed so that type checkers see the options.

    The decorated function must have just one argument before its `**options`.
    """
    return cast(Any, with_keywords(group))


def with_keywords(group: Any) -> Callable[[Function], Function]:
    """Return a decorator that puts named options in place of a function's `**options`.

    `group` is a dataclass of options. They are added to the function's signature and docstring, and
    any other keyword is a `TypeError`. The function gets only the options that the caller gave, and
    no defaults.
    """

    def decorate(function: Function) -> Function:
        options = options_in(group)
        declared = inspect.signature(function)
        own = list(declared.parameters.values())[:-1]  # all but `**options`
        # Those that may be positional must come before those that are only keywords.
        added = sorted(map(_as_parameter, options), key=lambda parameter: parameter.kind)
        signature = declared.replace(parameters=[*own, *added])

        @functools.wraps(function)
        def call(*values: Any, **keywords: Any) -> Any:
            try:
                given = signature.bind(*values, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{function.__qualname__}() {error}") from None
            # Take out the function's own arguments, so that only options are left in `given`.
            own_values = [given.pop(parameter.name) for parameter in own]
            return function(*own_values, **given)

        lines = [inspect.getdoc(function) or "", "", "Options:", *map(_describe, options)]
        call.__doc__ = "\n".join(lines)
        call.__signature__ = signature  # type: ignore[attr-defined]
        return cast(Function, call)

    return decorate


def _as_parameter(option: Field[Any]) -> inspect.Parameter:
    parameter = inspect.Parameter
    kind = parameter.KEYWORD_ONLY if option.kw_only else parameter.POSITIONAL_OR_KEYWORD
    return parameter(option.name, kind, default=option.default, annotation=option.type)


def _describe(option: Field[Any]) -> str:
    """Return an option's entry in a docstring."""
    described: Help = option.metadata["help"]
    # The help of an option that is on by default says what turning it off does.
    condition = "If false, " if option.default is True else ""
    text = f"{option.name}: {condition}{described.text}"
    if described.default_in_words:
        text += f" By default: {described.default_in_words}."
    return textwrap.fill(text, 88, initial_indent=" " * 4, subsequent_indent=" " * 8)
