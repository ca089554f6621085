"""Options that several commands share, in groups that each arrive as one object."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tdn_ray.model.notices import SettingsError

if TYPE_CHECKING:
    from tdn_ray.algorithms.settings import Settings
    from tdn_ray.engines.execution import Execution
    from tdn_ray.inputs.reader import Reader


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
_column = functools.partial(option, "Input", metavar="COLUMN")
_output = functools.partial(option, "Output")
_long = functools.partial(option, "Long streams")
_parallel = functools.partial(option, "Parallel runs")

Algorithm = Annotated[
    str, _tracking("hist, basic, sieve, anchored, greedy, random, imm, tim or dim.", metavar="NAME")
]
Address = Annotated[
    str | None, _parallel("Join this Ray cluster, not start a local one.", metavar="HOST:PORT")
]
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
        from tdn_ray.algorithms.settings import Settings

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
    preset: Annotated[
        str | None, _input("higgs, stackexchange, checkins or konect.", metavar="NAME")
    ] = None
    source: Annotated[str | None, _column("Who has the influence: a name, or a number from 1.")] = (
        None
    )
    target: Annotated[str | None, _column("Who is influenced.")] = None
    time: Annotated[str | None, _column("When. DATE+CLOCK joins two; none goes by row order.")] = (
        None
    )
    lifetime_column: Annotated[
        str | None, _column("Lifetimes in steps, for --lifetime column.")
    ] = None
    reverse: Annotated[bool, _input("The target influences the source.", "--reverse")] = False
    undirected: Annotated[bool, _input("Each influences the other.", "--undirected")] = False
    bipartite: Annotated[bool, _input("The two columns name different things.", "--bipartite")] = (
        False
    )
    project: Annotated[
        str | None,
        _input(
            "Rows are (user, item, time). Users influence those who adopt an item within WINDOW "
            "after them.",
            metavar="WINDOW",
        ),
    ] = None
    project_cap: Annotated[int, _input("The most earlier adopters for a row.", metavar="N")] = 10
    delimiter: Annotated[str | None, _input("A character, tab or whitespace.", metavar="X")] = None
    encoding: Annotated[str | None, _input("Such as utf-8 or cp1251.", metavar="NAME")] = None
    header: Annotated[bool | None, _input("Whether the first row names the columns.")] = None
    time_format: Annotated[str | None, _input("As for strptime: %d/%m/%Y.", metavar="FORMAT")] = (
        None
    )
    time_unit: Annotated[str | None, _input("Of numbers: d, s, ms, us or ns.", metavar="UNIT")] = (
        None
    )
    late: Annotated[
        str, _input("For a row out of order on a pipe: error, drop or now.", metavar="POLICY")
    ] = "error"
    skip_bad_rows: Annotated[bool, _input("Count bad rows and go on.", "--skip-bad-rows")] = False

    def reader(
        self, needs_lifetimes: bool, follow: bool = False, may_grow: bool = False
    ) -> "Reader":
        from tdn_ray.inputs.options import ReadOptions
        from tdn_ray.inputs.reader import Reader

        options = dataclasses.asdict(self)
        return Reader(
            options.pop("input"),
            ReadOptions(
                **options, needs_lifetimes=needs_lifetimes, follow=follow, may_grow=may_grow
            ),
        )

    def reader_for(
        self, tracking: TrackingOptions, follow: bool = False, may_grow: bool = False
    ) -> "Reader":
        """A column of lifetimes and the rule `column` each imply the other."""
        if self.lifetime_column is not None:
            if tracking.lifetime not in (None, "column"):
                raise SettingsError("--lifetime-column goes with --lifetime column only.")
            tracking.lifetime = "column"
        return self.reader(tracking.lifetime == "column", follow, may_grow)

    def as_arguments(self) -> list[str]:
        """The input, and the options that differ from their defaults."""
        arguments = [self.input]
        for field in dataclasses.fields(self)[1:]:
            name, value = field.name.replace("_", "-"), getattr(self, field.name)
            if value != field.default:
                is_flag = isinstance(value, bool)
                arguments += (
                    [f"--{'' if value else 'no-'}{name}"] if is_flag else [f"--{name}", str(value)]
                )
        return arguments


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
    changes_only: Annotated[
        bool, _output("Report only when the set of seeds changes.", "--changes-only")
    ] = False
    report: Annotated[
        Path | None, _output("Also write an HTML page about the run.", metavar="FILE")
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
    address: Address = None

    def execution(self) -> "Execution":
        from tdn_ray.engines.execution import Execution

        return Execution(self.workers, self.shards, self.placement, self.address)


@dataclass
class LongRunOptions:
    follow: Annotated[bool, _long("Wait for the file to grow, as tail -f does.", "--follow")] = (
        False
    )
    checkpoint: Annotated[
        Path | None, _long("Save here, and resume from here when run again.", metavar="DIR")
    ] = None
    checkpoint_every: Annotated[float, _long("How often to save.", metavar="SECONDS", min=0)] = 30
    continues: Annotated[
        bool, _long("The input has only the rows after those in the checkpoint.", "--continues")
    ] = False

    def __post_init__(self) -> None:
        if self.continues and not self.checkpoint:
            raise SettingsError("--continues needs the --checkpoint to continue from.")
        self.checkpoint = self.checkpoint and self.checkpoint.expanduser()
