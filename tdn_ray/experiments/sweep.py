"""`scale`: one stream, run in process and then in each of several ways on Ray."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import actors_at_start, check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.experiments.options import ExperimentOptions, Sweep
from tdn_ray.experiments.scaling import (
    CHECK_WORKERS,
    MODEL_WORKERS,
    Measurement,
    Projection,
    measure_run,
    project,
)
from tdn_ray.model.options import as_path
from tdn_ray.sinks.files import write_json
from tdn_ray.sinks.paths import paths_reading
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.machine import usable_cores
from tdn_ray.system.notices import RunError, SettingsError, log


def run_sweep(
    stream: InputStream,
    settings: Settings,
    sweep: Sweep,
    options: ExperimentOptions,
    limit: int | None,
) -> list[dict[str, Any]]:
    executions, cores = sweep.executions(), None if sweep.address else usable_cores()
    for execution in executions:
        check_machine(settings, execution)
    if cores and max(execution.worker_count for execution in executions) > cores:
        log.warning(
            f"There are more workers than this machine's {cores} cores, so they take turns."
        )
    folder = as_path(options.output)
    paths = paths_reading(stream.files, settings.node_lists)
    with paths.results_in(folder, ["scale.json", "scale.png"]):
        runs = _Runs(stream, settings, settings.steps_in(options.every), limit, cores)
        timings = [runs.alone.timing, *(runs.on(execution).timing for execution in executions)]
        projections = {}
        for execution in executions:  # of the first placement, for each number of shards
            if (shards := execution.shard_count(settings)) not in projections:
                projections[shards] = runs.projection(execution)
        rows = list(map(asdict, timings))
        if folder:
            from tdn_ray.experiments.plots import plot_scaling

            results = {
                "settings": settings.as_options() | settings.node_lists.summary(),
                "cores": cores,
                "answers_agree": True,
                "measured": rows,
                "projected_speed_up": {n: each.speed_ups for n, each in projections.items()},
                "projection_error": {n: each.error for n, each in projections.items()},
                "projection_checks": [asdict(run.timing) for run in runs.checks],
            }
            write_json(folder / "scale.json", results)
            title = f"{settings.algorithm} on {Path(stream.name).name}"
            plot_scaling(title, timings, projections, folder / "scale.png")
            log.info(f"Wrote scale.json and scale.png in {folder}.")
    for row in rows:
        speed_ups, error = projections[row["shards"]] if row["workers"] else (None, None)
        row |= {"projected_speed_up": speed_ups, "projection_error": error}
    return rows


class _Runs:
    """Each run is made once, and its answers are checked against those in process."""

    def __init__(
        self,
        stream: InputStream,
        settings: Settings,
        every: int,
        limit: int | None,
        cores: int | None,
    ) -> None:
        self._batches, self._settings, self._cores = stream.repeatable(), settings, cores
        self._every, self._limit = every, limit
        self._made: dict[tuple[int, int, str], Measurement] = {}
        self.checks: list[Measurement] = []
        self.alone = self._measure(Execution())

    def on(self, execution: Execution) -> Measurement:
        actors = actors_at_start(self._settings, execution)
        if (key := (actors, execution.shards, execution.placement)) not in self._made:
            check_machine(self._settings, execution)
            run = self._made[key] = self._measure(execution)
            if run.timing.answers_digest != self.alone.timing.answers_digest:
                raise RunError("These answers differ from those in process. Please report it.")
            run.compare_with(self.alone.timing, self._cores)
        return self._made[key]

    def projection(self, execution: Execution) -> Projection:
        runs = {}
        for workers in (MODEL_WORKERS, *CHECK_WORKERS):
            try:
                runs[workers] = self.on(replace(execution, workers=workers))
            except SettingsError as error:
                log.warning(f"The projection cannot be checked on {workers} workers. {error}")
                break
        if (base := runs.pop(MODEL_WORKERS, None)) is None:
            return Projection({}, None)
        checks = {count: run for count, run in runs.items() if run is not base}
        self.checks += checks.values()
        return project(self.alone, base, checks)

    def _measure(self, execution: Execution) -> Measurement:
        log.info(f"Running {execution.describe_place(self._settings)}.")
        return measure_run(self._batches, self._settings, execution, self._every, self._limit)
