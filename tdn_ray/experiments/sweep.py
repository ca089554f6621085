"""`scale`: one stream, run in process and then in each of several ways on Ray."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.experiments.options import ExperimentOptions, Sweep
from tdn_ray.experiments.results import results_in, write_json
from tdn_ray.experiments.scaling import ScalingModel, Timing, project, time_run, usable_cores
from tdn_ray.inputs.reader import Reader
from tdn_ray.model.notices import RunError, log
from tdn_ray.model.options import as_path


def run_sweep(
    reader: Reader, settings: Settings, sweep: Sweep, options: ExperimentOptions, limit: int | None
) -> list[dict[str, Any]]:
    executions, cores = sweep.executions(), None if sweep.address else usable_cores()
    for execution in executions:
        check_machine(settings, execution)
    if cores and max(execution.workers for execution in executions) > cores:
        log.warning(
            f"There are more workers than this machine's {cores} cores, so they take turns."
        )
    with results_in(folder := as_path(options.output)):
        timings, models = _time_each(reader, settings, executions, options.every, limit)
        projections, rows = project(timings, models, cores), list(map(asdict, timings))
        if folder:
            from tdn_ray.experiments.scaling_plot import plot_scaling

            results = {
                "settings": asdict(settings),
                "cores": cores,
                "answers_agree": True,
                "measured": rows,
                "projected_speed_up": projections,
            }
            write_json(folder / "scale.json", results)
            title = f"{settings.algorithm} on {Path(reader.input.name).name}"
            plot_scaling(title, timings, projections, folder / "scale.png")
            log.info(f"Wrote scale.json and scale.png in {folder}.")
    return [
        row | {"projected_speed_up": projections[row["shards"]] if row["workers"] else None}
        for row in rows
    ]


def _time_each(
    reader: Reader, settings: Settings, executions: list[Execution], every: int, limit: int | None
) -> tuple[list[Timing], dict[int, ScalingModel]]:
    """The timings, with that in process first, and a model for each number of shards."""
    stream, timings = reader.repeatable(), []
    models: dict[int, ScalingModel] = {}
    for execution in [Execution(), *executions]:
        log.info(f"Running {execution.describe_place(settings)}.")
        timing, model = time_run(stream, settings, execution, every, limit)
        timings.append(timing)
        if model and execution.placement == "packed":
            models.setdefault(timing.shards, model)
        if timing.answers_digest != timings[0].answers_digest:
            raise RunError("These answers differ from those in process. Please report it.")
    return timings, models
