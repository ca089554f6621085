"""`tdn-ray track` and `top`, and those around them: `inspect`, `report`, `demo` and `generate`."""

import gc
import logging
import shlex
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import tdn_ray
from tdn_ray.algorithms.settings import Settings
from tdn_ray.api.options import InspectOptions, TopOptions, TrackOptions
from tdn_ray.cli.options import Input, as_data, with_flags
from tdn_ray.engines.execution import Execution
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.options import as_arguments, group_from
from tdn_ray.run.options import Limit
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.text.safety import printable
from tdn_ray.sources.options import ListOptions, ReadOptions
from tdn_ray.system.files import check_not_in_use, writing_to
from tdn_ray.system.notices import log

_TOPIC_WIDTH = 14  # in what `inspect` prints
# The shape of a generated stream.
_NODES = 5_000  # that are active at a time
_TENURE = 20_000  # interactions before a new label takes a node's place

_DEMO_INTERACTIONS = 20_000
_DEMO_ROWS = 5  # in its table
_DEMO_BATCH_ON_RAY = 200


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector for imports, and spare it what they made from then on.

    Importing numba makes many objects that last, and the collector would go through them all twice.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@with_flags(TopOptions)
def top(input: Input, **options: Any) -> None:
    """Say who matters in a file of interactions. It needs no options.

    \b
    Who matters at the end of the data, and who did on each day:
      tdn-ray top edges.csv
      tdn-ray top edges.csv -k 3 --every 1d --output seeds.csv

    \b
    Among retweets only, as of a date:
      tdn-ray top tweets.csv --where kind=RT --until 2024-03-01
    """
    with _collector_paused():
        from tdn_ray.api.top import print_top

    print_top(input, options)


@with_flags(TrackOptions)
def track(input: Input, **options: Any) -> None:
    """Track the most influential nodes of a stream of interactions.

    \b
    The five accounts that mattered most on each day, and a page about them:
      tdn-ray track edges.csv -k 5 --chance 0.1 --step 1d \\
        --lifetime window:1d --every 1d --report report.html

    \b
    A growing log, with an answer each minute, safe to stop and start again:
      tdn-ray track edges.log --follow --chance 0.1 --step 1m \\
        --lifetime fade:1d --output answers.jsonl --checkpoint saved --serve 8080

    \b
    The paper's algorithm and measure, which are the defaults, on two cores:
      tdn-ray track edges.csv --workers 2 --output answers.jsonl
    """
    with _collector_paused():
        from tdn_ray.api.commands import track

    track(as_data(input), **options)


@with_flags(InspectOptions)
def inspect(input: Input, **options: Any) -> None:
    """Show how a file would be read, and suggest how to track it."""
    from tdn_ray.sinks.files.paths import paths_reading
    from tdn_ray.sources.profile.defaults import advice_on_chance
    from tdn_ray.sources.profile.summary import summarise
    from tdn_ray.sources.stream import InputStream, Needs

    log.setLevel(logging.WARNING)  # the notices on how the file is read are printed below
    stream = InputStream(as_data(input), ReadOptions(**options), Needs(counts_kinds=True))
    # This raises if standard output, which None stands for, leads to one of the input's files.
    paths_reading(stream.files).add_output("the summary", None)
    summary = summarise(stream)

    facts = {"file": stream.name} | stream.findings.description | summary.facts
    order = facts.pop("order", "in time order")
    facts["order"] = order  # put back at the end, so that it is printed last
    for topic, fact in facts.items():
        print(f"{topic}:".ljust(_TOPIC_WIDTH) + printable(fact))
    if summary.first_rows:
        print("\nFirst rows:")
        for row in summary.first_rows:
            print(f"  {printable(row)}")
        if not stream.findings.knows_direction:
            print("If that is the wrong way round, use --reverse. Contacts need --undirected.")
    for column, counts in summary.kinds.items():
        _print_kinds(column, counts)

    _print_command("To see who matters", ["top", *input], options)
    fitted = summary.fitted_options  # the options of `track` that suit this input
    _print_command("To follow that step by step", ["track", *input], options | fitted)
    if advice := advice_on_chance(fitted):
        print(f"\n{advice}")


def _print_command(heading: str, words: list[str], options: dict[str, Any]) -> None:
    command = shlex.join(["tdn-ray", *words, *as_arguments(options)])
    print(f"\n{heading}:\n  {printable(command)}")


def _print_kinds(column: str, counts: Counter[str]) -> None:
    """Print the values of a column that has few, and the options that would make use of them."""
    kinds = [kind for kind, _ in counts.most_common()]
    tally = ", ".join(f"{kind or 'empty'} {counts[kind]:,}" for kind in kinds)
    lines = [
        f"Column {column} has few values, which may be kinds of interaction:",
        f"  {tally}",
        f"  To take just one kind, add {_as_flags(where=f'{column}={kinds[0]}')}",
    ]
    if "" not in kinds:  # an empty cell is no group, and cannot be given a chance
        chances = [f"{kind}={USUAL_CHANCE}" for kind in kinds]
        chance_flags = _as_flags(chance_column=column, chance=chances)
        lines.append(f"  To see who matters in each, add {_as_flags(by=column)}")
        lines.append(f"  To give each a chance of its own, add {chance_flags}")
    print()
    for line in lines:
        print(printable(line))


def _as_flags(**options: Any) -> str:
    return shlex.join(as_arguments(options))


def report(
    run: Annotated[
        Path, typer.Argument(help="Answers that track wrote as records.", metavar="RUN")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The page.", metavar="FILE", show_default="RUN as .html"
        ),
    ] = None,
) -> None:
    """Turn a run into one HTML page about who mattered, and when."""
    from tdn_ray.sinks.report.page import default_page

    page = tdn_ray.report(run)
    page.save(output or default_page(run))


@with_flags(Settings, ListOptions, Limit, OutputOptions, Execution)
def demo(**options: Any) -> None:
    """Run `track` on a generated stream."""
    from tdn_ray.sources.synthetic import SyntheticFrame

    # `options` has only those that the user has changed. Making a `Limit` checks the number.
    checked = Limit(limit=options.pop("limit", _DEMO_INTERACTIONS))
    count = checked.limit or 0
    settings = group_from(Settings, options)
    is_on_ray = bool(group_from(Execution, options).workers)
    has_chosen_steps = "batch" in options or "step" in options
    if is_on_ray and not has_chosen_steps:
        # By default each interaction is a step, and calls to the workers for each would be slow.
        options["batch"] = _DEMO_BATCH_ON_RAY
        if settings.traits.expires_edges:
            # Lifetimes count steps. With 200 interactions in a step, this lasts for as many
            # interactions on average as the default, geometric:0.001, does with one.
            options.setdefault("lifetime", "geometric:0.2")
    has_chosen_output = options.keys() & {"every", "report", "changes_only", "format", "output"}
    if not has_chosen_output:  # then print a short table, with its rows spread over the run
        steps = count // options.get("batch", 1)
        options["every"] = max(1, steps // _DEMO_ROWS)
    log.info(f"A generated stream of {count:,} interactions, in which fame comes and goes.")
    tdn_ray.track(SyntheticFrame(count, _NODES, _TENURE, settings.random_seed), **options)


def generate(
    count: Annotated[
        int, typer.Option("--interactions", "--limit", "-n", min=0, help="How many to write.")
    ] = 100_000,
    nodes: Annotated[
        int, typer.Option(min=2, max=2**31, help="How many nodes are active at a time.")
    ] = _NODES,
    tenure: Annotated[
        int,
        typer.Option(
            min=0,
            max=2**60,
            help="Interactions before a new label takes a node's place; 0 for never.",
        ),
    ] = _TENURE,
    seed: Annotated[int, typer.Option(help="The random seed.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write here, not to standard output.")
    ] = None,
) -> None:
    """Write a made-up stream of any length, as source,target,time."""
    from tdn_ray.sinks.files.names import check_extension
    from tdn_ray.sinks.files.writing import open_for_writing
    from tdn_ray.sources.synthetic import write_synthetic

    if output:
        check_not_in_use(output)
        check_extension(output, "csv")
    with writing_to(output or "the stream", reader_may_stop=True), open_for_writing(output) as file:
        write_synthetic(file, count, nodes, tenure, seed)
