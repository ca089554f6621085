"""`scale`: one stream, run in process and then in each of several ways on Ray.

An *execution* is one of those ways. It has a number of workers, a number of *shards* into which an
instance's thresholds are split, and a *placement* that says how work is given to the workers. A
*projection* is a model's forecast of the speed-ups on more cores.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_at_start, check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.experiments.bottleneck import Bottleneck, bottleneck_of
from tdn_ray.experiments.options import ExperimentOptions, Sweep
from tdn_ray.experiments.scaling import (
    CHECK_WORKERS,
    MODEL_WORKERS,
    Measurement,
    Projection,
    Series,
    Timing,
    measure_run,
    project,
    series_of,
)
from tdn_ray.experiments.timeline import Timeline
from tdn_ray.model.options import as_path
from tdn_ray.sinks.files.paths import paths_reading
from tdn_ray.sinks.files.writing import write_json
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.machine import usable_cores
from tdn_ray.system.notices import RunError, SettingsError, log

_NO_PROJECTION = Projection(speed_ups={}, error=None)


def run_sweep(
    stream: InputStream,
    settings: Settings,
    sweep: Sweep,
    options: ExperimentOptions,
    limit: int | None,
) -> list[dict[str, Any]]:
    """Make all the runs, and return a row for each. Write the results to any output folder."""
    executions = sweep.executions()
    cores = None if sweep.address else usable_cores()  # a cluster has a core for each worker
    _check_executions(executions, settings, cores)
    folder = as_path(options.output)
    paths = paths_reading(stream.files, settings.node_lists)
    with paths.results_in(folder, ["scale.json", "scale.png"]):
        runs = _Runs(stream, settings, settings.steps_in(options.every), limit, cores)
        measured = [runs.run_with(replace(each, is_traced=bool(folder))) for each in executions]
        timings = [run.timing for run in (runs.alone, *measured)]
        projections = runs.projections(executions) if sweep.forecast else {}
        rows = [_row(timing, settings, projections) for timing in timings]
        if folder:
            from tdn_ray.experiments.plots import plot_scaling

            write_json(folder / "scale.json", runs.results(rows, projections))
            title = f"{Path(stream.name).name}: {settings.describe()}"
            drawn_run = _run_to_draw(executions, measured, settings)
            plot_scaling(title, timings, projections, drawn_run, folder / "scale.png")
            log.info(f"Wrote scale.json and scale.png in {folder}.")
    return rows


def _run_to_draw(
    executions: list[Execution], measured: list[Measurement], settings: Settings
) -> tuple[str, Timeline, Bottleneck]:
    """Return the description, the timeline and the bottleneck of the run with the most actors.

    Of several such runs, it is the one in which one actor has the largest share of the work.
    """

    def size_and_imbalance(index: int) -> tuple[int, float]:
        timing = measured[index].timing
        return timing.workers, max(timing.actor_shares, default=0)

    index = max(range(len(measured)), key=size_and_imbalance)
    run = measured[index]
    assert run.timeline is not None
    bottleneck = bottleneck_of(run.timing, settings)
    return executions[index].describe_place(settings), run.timeline, bottleneck


def _check_executions(executions: list[Execution], settings: Settings, cores: int | None) -> None:
    """Refuse any run that the machine cannot hold, and warn if workers must share cores."""
    for execution in executions:
        check_machine(settings, execution)
    most_workers = max(execution.worker_count for execution in executions)
    if cores and most_workers > cores:
        log.warning(
            f"There are more workers than this machine's {cores} cores, so they take turns."
        )


def _row(
    timing: Timing, settings: Settings, projections: dict[Series, Projection]
) -> dict[str, Any]:
    """Return a run's timing, with any projection for its shards if it ran on Ray."""
    row = asdict(timing) | {"projected_speed_up": None, "projection_error": None}
    row |= {"bottleneck": None, "advice": None}
    if timing.workers:
        bottleneck = bottleneck_of(timing, settings)
        row["bottleneck"] = bottleneck.words
        row["advice"] = bottleneck.advice
        projection = projections.get(timing.series, _NO_PROJECTION)
        row["projected_speed_up"] = dict(projection.speed_ups)
        row["projection_error"] = projection.error
    return row


class _Runs:
    """Makes each run once, and checks its answers against those of the run in process, `alone`."""

    def __init__(
        self,
        stream: InputStream,
        settings: Settings,
        every: int,
        limit: int | None,
        cores: int | None,
    ) -> None:
        self._batches = stream.repeatable()
        self._settings = settings
        self._every = every
        self._limit = limit
        self._cores = cores
        self._made: dict[tuple[int, int, str], Measurement] = {}  # by actors, shards and placement
        self._checks: list[Measurement] = []  # the runs against which projections were checked
        self.alone = self._measure(Execution())

    def run_with(self, execution: Execution) -> Measurement:
        """Return the run with this execution, and make it first if need be."""
        actors = actors_at_start(self._settings, execution)
        key = (actors, execution.shard_count(self._settings), execution.placement)
        if key not in self._made:
            check_machine(self._settings, execution)
            run = self._measure(execution)
            if run.timing.answers_digest != self.alone.timing.answers_digest:
                raise RunError("These answers differ from those in process. Please report it.")
            run.compare_with(self.alone.timing, self._cores)
            self._made[key] = run
        return self._made[key]

    def projections(self, executions: list[Execution]) -> dict[Series, Projection]:
        """Return a projection for each series, from the first execution in that series."""
        projections = {}
        for execution in executions:
            series = series_of(self._settings, execution)
            if series not in projections:
                projections[series] = self._projection(execution)
        return projections

    def results(
        self, rows: list[dict[str, Any]], projections: dict[Series, Projection]
    ) -> dict[str, Any]:
        """Return the contents of scale.json."""
        return {
            "settings": self._settings.as_options() | self._settings.node_lists.summary(),
            "cores": self._cores,
            "answers_agree": True,  # `run_with` raises for any run whose answers differ
            "measured": rows,
            "projected_speed_up": {series: each.speed_ups for series, each in projections.items()},
            "projection_error": {series: each.error for series, each in projections.items()},
            "projection_checks": [asdict(run.timing) for run in self._checks],
        }

    def _projection(self, execution: Execution) -> Projection:
        """Return the projection for an execution, and add the runs that check it to `_checks`.

        This makes the runs that the model and its checks need, as far as the machine allows.
        """
        if execution.placement == "dedicated":  # its number of actors cannot be chosen
            execution = replace(execution, placement="packed")
        runs = {}
        for workers in (MODEL_WORKERS, *CHECK_WORKERS):
            try:
                runs[workers] = self.run_with(replace(execution, workers=workers))
            except SettingsError as error:
                log.warning(f"The projection cannot be checked on {workers} workers. {error}")
                break
        base = runs.get(MODEL_WORKERS)
        if base is None:
            return _NO_PROJECTION
        # Asking for more workers may start no more of Ray's actors. `run_with` then returns `base`
        # again, which is no check on itself.
        checks = {workers: run for workers, run in runs.items() if run is not base}
        self._checks += checks.values()
        return project(self.alone, base, checks)

    def _measure(self, execution: Execution) -> Measurement:
        log.info(f"Running {execution.describe_place(self._settings)}.")
        return measure_run(self._batches, self._settings, execution, self._every, self._limit)
