"""`tdn-ray demo` and `tdn-ray generate`."""

from pathlib import Path
from typing import Annotated

import typer

from tdn_ray.cli.options import (
    Algorithm,
    OutputOptions,
    ParallelOptions,
    TrackingOptions,
    with_groups,
)
from tdn_ray.model.notices import log

_NODES, _TENURE = 5_000, 20_000
_DEMO_INTERACTIONS, _DEMO_ROWS = 20_000, 5


@with_groups
def demo(
    *,
    algorithm: Algorithm = "hist",
    tracking: TrackingOptions,
    output: OutputOptions,
    parallel: ParallelOptions,
) -> None:
    """Run `track` on a generated stream."""
    from tdn_ray.cli.job import Job
    from tdn_ray.inputs.synthetic import synthetic_stream

    count = _DEMO_INTERACTIONS if tracking.limit is None else tracking.limit
    if parallel.execution().workers and tracking.batch is None and tracking.step is None:
        # A meeting of actors for each single interaction would show Ray at its worst.
        tracking.batch = 200
        if tracking.lifetime is None and algorithm != "sieve":
            tracking.lifetime = "geometric:0.2"
    if not (output.every or output.report or output.changes_only or output.format or output.output):
        output.every = max(1, count // (tracking.batch or 1) // _DEMO_ROWS)
    job = Job(tracking.settings(algorithm), parallel.execution(), output, None)
    log.info(f"A generated stream of {count:,} interactions, in which fame comes and goes.")
    job.run_generated(synthetic_stream(count, _NODES, _TENURE, tracking.seed), count)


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
    """Write a seeded synthetic stream of any length, as source,target,time."""
    from tdn_ray.outputs.files import open_for_writing
    from tdn_ray.outputs.synthetic import write_synthetic

    with open_for_writing(output) as file:
        write_synthetic(file, count, nodes, tenure, seed)
