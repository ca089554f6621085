"""Options that several commands share, in groups that each arrive as one object."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from tdn_ray.io.reader import InteractionStream
    from tdn_ray.model.settings import Execution, Settings


def option(panel: str, text: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar, **more)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of a command's dataclass parameters in their place."""
    parameters = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in parameters if dataclasses.is_dataclass(p.annotation)}
    flat: list[inspect.Parameter] = []
    for each in parameters:
        flat += (
            inspect.signature(each.annotation).parameters.values()
            if each.name in groups
            else [each]
        )

    @functools.wraps(command)
    def regroup(**values: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(group)}
            values[name] = group(**fields)  # type: ignore[operator]
        command(**values)

    keywords = [each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in flat]
    regroup.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    regroup.__annotations__ = {each.name: each.annotation for each in flat}
    return regroup


_tracking = functools.partial(option, "Tracking")
_time = functools.partial(option, "Time")
_input = functools.partial(option, "Input")
_output = functools.partial(option, "Output")
_parallel = functools.partial(option, "Parallel runs")

Algorithm = Annotated[str, _tracking("hist, basic, sieve, greedy or random.", metavar="NAME")]
Seed = Annotated[int, _tracking("The random seed.", metavar="N")]


@dataclass
class TrackingOptions:
    k: Annotated[int, _tracking("The most seeds in an answer.", "-k", "--k", metavar="N")] = 10
    epsilon: Annotated[
        float, _tracking("Between 0 and 1. Smaller is more accurate and slower.", metavar="X")
    ] = 0.2
    seed: Seed = 0
    no_refine: Annotated[
        bool,
        _tracking(
            "hist answers from its first instance as it stands: no guarantee.", "--no-refine"
        ),
    ] = False
    lifetime: Annotated[
        str | None,
        _time(
            "geometric:P, window:W, halflife:H, power:ALPHA, infinite or column. W and H are "
            "steps, or durations (7d) with --step.",
            metavar="RULE",
            show_default="geometric:0.001; infinite for sieve",
        ),
    ] = None
    max_lifetime: Annotated[
        float | None,
        _time("The longest drawn lifetime, or inf.", metavar="L", show_default="10 times the mean"),
    ] = None
    batch: Annotated[
        int | None, _time("N interactions make a step.", metavar="N", show_default="1")
    ] = None
    step: Annotated[
        str | None,
        _time("Instead, steps are slices of time: a number or a duration (15m).", metavar="WIDTH"),
    ] = None
    limit: Annotated[int | None, _time("Stop after N interactions.", metavar="N", min=0)] = None

    def settings(self, algorithm: str) -> "Settings":
        from tdn_ray.model.settings import Settings

        return Settings(
            k=self.k,
            epsilon=self.epsilon,
            algorithm=algorithm,
            lifetime=self.lifetime,
            max_lifetime=self.max_lifetime,
            refine=not self.no_refine,
            batch=self.batch,
            step=self.step,
            seed=self.seed,
        )


@dataclass
class InputOptions:
    input: Annotated[
        str,
        typer.Argument(help="A file of interactions, or - for standard input.", metavar="INPUT"),
    ]
    preset: Annotated[str | None, _input("higgs.", metavar="NAME")] = None

    def open(self, lifetime: str | None) -> "InteractionStream":
        from tdn_ray.io.reader import read_interactions

        return read_interactions(
            self.input, preset=self.preset, lifetime_column=lifetime == "column"
        )


@dataclass
class OutputOptions:
    every: Annotated[
        int | None,
        _output(
            "Report at every Nth step and at the last.",
            metavar="N",
            min=1,
            show_default="the last step for a table, else 1",
        ),
    ] = None
    format: Annotated[
        str | None,
        _output("table, jsonl or csv.", metavar="NAME", show_default="by extension, else table"),
    ] = None
    output: Annotated[
        Path | None, _output("Write answers here.", "--output", "-o", metavar="FILE")
    ] = None
    stats: Annotated[
        Path | None, _output("Write the run's counts and timings here, as JSON.", metavar="FILE")
    ] = None


@dataclass
class ParallelOptions:
    workers: Annotated[int, _parallel("Shard actors on Ray; 0 runs here.", metavar="N")] = 0
    shards: Annotated[int, _parallel("Threshold shards for each instance.", metavar="S")] = 1
    placement: Annotated[
        str, _parallel("packed, or dedicated: an actor for each shard.", metavar="NAME")
    ] = "packed"

    def execution(self) -> "Execution":
        from tdn_ray.model.settings import Execution

        return Execution(self.workers, self.shards, self.placement)
