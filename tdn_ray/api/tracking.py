"""`track`: all that the command of that name does."""

from typing import Any

from tdn_ray.api.options import TrackOptions, takes_options
from tdn_ray.api.reading import reader_for_run, settings_from
from tdn_ray.engines.execution import Execution
from tdn_ray.model.options import group_from
from tdn_ray.run.options import CheckpointOptions, HealthOptions, Limit
from tdn_ray.run.run import Run
from tdn_ray.run.summary import RunSummary
from tdn_ray.sinks.options import OutputOptions


@takes_options(TrackOptions)
def track(data: Any, /, **options: Any) -> RunSummary:
    """Track a whole input and write its answers, as `tdn-ray track` does.

    `data` is from `read_interactions`, or is anything that it takes.

    With `checkpoint` and `output`, a program that is killed at any moment and run again writes the
    same bytes as one that was left alone. On Ctrl-C, SIGTERM or SIGHUP it saves and cleans up. The
    signal then has its usual effect, so Ctrl-C raises KeyboardInterrupt. If the program's own
    handler returns instead, the summary says that the run was `stopped`.

    >>> run = track([("alice", "bob", 1), ("bob", "carol", 2)], k=1)  # doctest: +ELLIPSIS
    At step 2 (time 2) the seeds reach 3 of 3 live nodes.
    ...
    >>> run.interactions, run.answer.seeds
    (2, ['alice'])

    Raises:
        SettingsError: for an option that is out of range or does not go with another.
        InputError: naming the line, the cause and the remedy.
        RunError: if a disk or a cluster fails. It is worth running again.
    """
    reader, options = reader_for_run(data, options)
    return Run(
        reader,
        settings_from(options, reader),
        group_from(Execution, options),
        group_from(OutputOptions, options),
        group_from(CheckpointOptions, options),
        group_from(HealthOptions, options),
        group_from(Limit, options).limit,
    ).execute()
