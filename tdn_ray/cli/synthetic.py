"""`tdn-ray demo` and `tdn-ray generate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import tdn_ray
from tdn_ray.algorithms.settings import Settings
from tdn_ray.cli.options import with_flags
from tdn_ray.engines.execution import Execution
from tdn_ray.model.options import group_from
from tdn_ray.runs.options import Limit
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sources.options import ListOptions
from tdn_ray.system.notices import log

_NODES, _TENURE = 5_000, 20_000
_DEMO_INTERACTIONS, _DEMO_ROWS = 20_000, 5


@with_flags(Settings, ListOptions, Limit, OutputOptions, Execution)
def demo(**options: Any) -> None:
    """Run `track` on a generated stream."""
    from tdn_ray.sources.synthetic import SyntheticFrame

    count = Limit(limit=options.pop("limit", _DEMO_INTERACTIONS)).limit or 0
    settings = group_from(Settings, options)
    if group_from(Execution, options).workers and not options.keys() & {"batch", "step"}:
        # A round of calls for each single interaction would show Ray at its worst.
        options["batch"] = 200
        if settings.traits.expires_edges:
            options.setdefault("lifetime", "geometric:0.2")
    if not options.keys() & {"every", "report", "changes_only", "format", "output"}:
        options["every"] = max(1, count // options.get("batch", 1) // _DEMO_ROWS)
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
    from tdn_ray.sinks.files import open_for_writing
    from tdn_ray.sources.synthetic import write_synthetic

    with open_for_writing(output) as file:
        write_synthetic(file, count, nodes, tenure, seed)
