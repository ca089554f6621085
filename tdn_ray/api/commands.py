"""`track`, `report`, `compare` and `scale`: all that the commands of those names do."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from tdn_ray.api.options import CompareOptions, ScaleOptions, TrackOptions, takes_options
from tdn_ray.api.reading import node_lists_from, settings_from, stream_for_run
from tdn_ray.engines.execution import Execution
from tdn_ray.experiments.comparison import contenders_for, run_comparison
from tdn_ray.experiments.options import Contenders, ExperimentOptions, Sweep
from tdn_ray.experiments.prediction import run_prediction
from tdn_ray.experiments.sweep import run_sweep
from tdn_ray.model.answers import Answer
from tdn_ray.model.lifetimes import parse_lifetime
from tdn_ray.model.options import as_path, flag_of, group_from
from tdn_ray.run.options import CheckpointOptions, HealthOptions, Limit
from tdn_ray.run.outputs import RecordSinkMaker
from tdn_ray.run.run import Run
from tdn_ray.run.summary import RunSummary
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.report.groups import series_of
from tdn_ray.sinks.report.page import Report, report_on_file
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import SettingsError

# The options that say how interactions age. --predict uses them only with a fading lifetime.
_ABOUT_AGE = ("lifetime", "max_lifetime", "batch", "step")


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
    stream, options = stream_for_run(data, options)
    return run_for(stream, options).execute()


def run_for(
    stream: InputStream, options: Mapping[str, Any], record_sink: RecordSinkMaker = RecordSink
) -> Run:
    """Return the run that these options ask for, checked and ready to execute.

    `record_sink` makes the sink that writes the run's main output.
    """
    return Run(
        stream,
        settings_from(options, stream),
        group_from(Execution, options),
        group_from(OutputOptions, options),
        group_from(CheckpointOptions, options),
        group_from(HealthOptions, options),
        group_from(Limit, options).limit,
        record_sink,
    )


def report(answers: Iterable[Answer] | str | os.PathLike[str], title: str | None = None) -> Report:
    """Return a page about these answers, or about a file of them. A notebook shows it.

    Answers do not hold the graph, so only `track(..., report=FILE)` draws the seeds' audiences.

    >>> from tdn_ray import Tracker
    >>> report(Tracker(k=1).run([("alice", "bob"), ("bob", "carol")]))
    <Report on 2 answers; .save(path) writes it>

    Raises:
        InputError: if there are no answers, or they are not those of one run.
    """
    if isinstance(answers, str | os.PathLike):
        return report_on_file(Path(answers), title)
    return Report(series_of(answers), title or "this run")


@takes_options(CompareOptions)
def compare(data: Any, /, **options: Any) -> list[dict[str, Any]]:
    """Run several algorithms on one stream with the same lifetimes, as `tdn-ray compare` does.

    Returns a row for each: its `algorithm`, its `mean_quality` and `least_quality` (its spread
    over greedy's), `oracle_calls`, `traversals`, `interactions_a_second`, `peak_megabytes` and
    `settings`. The calls and traversals of your own algorithm are None, since they cannot be
    counted. With `certify`, `mean_of_optimum` and `least_of_optimum` are its spread over a tight
    bound on the best possible. With `output`, it also writes compare.json and compare.png.

    With `predict=N`, it compares measures instead. At each of ten moments it chooses k `seeds` on
    N interactions, by each measure and by audience. It then counts the nodes that those seeds
    influence directly in the next N/2 interactions. A row has the `mean`, `least` and `most` of
    those counts. The measures are reach and any that the options describe. A `chance` is tried
    with a fade too.
    """
    stream, options = stream_for_run(data, options)
    if stream.options.by is not None:
        raise SettingsError("compare takes one group at a time. Give where, in place of by.")
    experiment = group_from(ExperimentOptions, options)
    limit = group_from(Limit, options).limit
    to_compare = group_from(Contenders, options)
    if to_compare.predict:
        _refuse_options_unused_by_predict(options)
        settings = settings_from(options, stream)
        return run_prediction(
            stream, settings, to_compare.predict, as_path(experiment.output), limit
        )
    contenders = contenders_for(to_compare, options, node_lists_from(options, stream))
    return run_comparison(stream, contenders, experiment, limit)


def _refuse_options_unused_by_predict(options: Mapping[str, Any]) -> None:
    lifetime = options["lifetime"]
    fades = lifetime is not None and parse_lifetime(str(lifetime)).fades
    about_age = () if fades else _ABOUT_AGE
    not_for_predict = ("algorithms", "objective", *about_age, "every", "certify")
    # None and False both leave an option unset, but 0 does not.
    given = {name for name, value in options.items() if value is not None and value is not False}
    unused = [name for name in not_for_predict if name in given]
    if unused:
        flags = ", ".join(map(flag_of, unused))
        raise SettingsError(f"--predict runs greedy on whole windows. Leave out {flags}.")


@takes_options(ScaleOptions)
def scale(data: Any, /, **options: Any) -> list[dict[str, Any]]:
    """Measure the speed-up on Ray over workers, shards and placements, as `tdn-ray scale` does.

    Returns a row for each run, with the one in process first: its `placement`, `workers`,
    `shards`, `seconds`, `speed_up`, `serial_share`, `repeated_work`, `actor_shares`, its
    `bottleneck` in words, some `advice`, and more.
    With `forecast`, `projected_speed_up` maps numbers of cores to what a model expects. It is empty
    if the `projection_error` is large. With `output`, it also writes scale.json and scale.png.
    """
    stream, options = stream_for_run(data, options)
    settings = settings_from(options, stream)
    sweep = group_from(Sweep, options)
    experiment = group_from(ExperimentOptions, options)
    limit = group_from(Limit, options).limit
    return run_sweep(stream, settings, sweep, experiment, limit)
