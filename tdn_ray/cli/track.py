"""`tdn-ray track`."""

from tdn_ray.cli.options import (
    Algorithm,
    InputOptions,
    LongRunOptions,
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
    long_run: LongRunOptions,
) -> None:
    """Track the most influential nodes of a stream of interactions."""
    from tdn_ray.cli.job import Job

    reader = source.reader_for(tracking, long_run.follow, may_grow=bool(long_run.checkpoint))
    job = Job(tracking.settings(algorithm), parallel.execution(), output, tracking.limit, long_run)
    job.run_on(reader)
