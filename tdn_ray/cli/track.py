"""`tdn-ray track`."""

from tdn_ray.cli.options import (
    Algorithm,
    InputOptions,
    OutputOptions,
    ParallelOptions,
    TrackingOptions,
    with_groups,
)


@with_groups
def track(
    *,
    source: InputOptions,
    algorithm: Algorithm = "hist",
    tracking: TrackingOptions,
    output: OutputOptions,
    parallel: ParallelOptions,
) -> None:
    """Track the most influential nodes of a stream of interactions."""
    from tdn_ray.cli.job import Job

    reader = source.reader_for(tracking)
    job = Job(tracking.settings(algorithm), parallel.execution(), output, tracking.limit)
    job.run_on(reader)
