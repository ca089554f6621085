"""`tdn-ray scale`."""

from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tdn_ray.cli.options import (
    Address,
    Algorithm,
    InputOptions,
    TrackingOptions,
    option,
    with_groups,
)
from tdn_ray.cli.results import (
    RESULTS,
    Every,
    ResultsFolder,
    listed,
    listed_counts,
    print_table,
    results_in,
    write_json,
)
from tdn_ray.model.notices import RunError, log

if TYPE_CHECKING:
    from tdn_ray.engines.execution import Execution
    from tdn_ray.experiments.scaling import Timing

_SWEEP = "Parallel runs"


@with_groups
def scale(
    *,
    source: InputOptions,
    algorithm: Algorithm = "hist",
    tracking: TrackingOptions,
    workers: Annotated[str, option(_SWEEP, "Worker counts to try.", metavar="N,N")] = "1,2",
    shards: Annotated[str, option(_SWEEP, "Shard counts to try.", metavar="S,S")] = "1",
    placement: Annotated[
        str, option(_SWEEP, "packed, dedicated or both.", metavar="A,B")
    ] = "packed",
    address: Address = None,
    every: Every = 1,
    output: ResultsFolder = RESULTS,
) -> None:
    """Measure the speed-up on Ray over workers, shards and placements, and project it."""
    from tdn_ray.engines.capacity import check_machine
    from tdn_ray.engines.execution import Execution
    from tdn_ray.experiments.scaling import ScalingModel, project, time_run, usable_cores
    from tdn_ray.experiments.scaling_plot import plot_scaling

    reader = source.reader_for(tracking)
    settings, cores = tracking.settings(algorithm), None if address else usable_cores()
    sweep = _sweep(workers, shards, placement, address)
    for execution in sweep:
        check_machine(settings, execution)
    if cores and max(execution.workers for execution in sweep) > cores:
        log.warning(
            f"There are more workers than this machine's {cores} cores, so they take turns."
        )
    with results_in(output):
        stream, timings = reader.repeatable(), []
        models: dict[int, ScalingModel] = {}
        for execution in [Execution(), *sweep]:
            log.info(f"Running {execution.describe(settings)}.")
            timing, model = time_run(stream, settings, execution, every, tracking.limit)
            timings.append(timing)
            if model and execution.placement == "packed":
                models.setdefault(timing.shards, model)
            if timing.answers_digest != timings[0].answers_digest:
                raise RunError("These answers differ from those in process. Please report it.")
        projections = project(timings, models, cores)
        _show(timings, projections)
        results = {
            "settings": asdict(settings),
            "cores": cores,
            "answers_agree": True,
            "measured": list(map(asdict, timings)),
            "projected_speed_up": projections,
        }
        write_json(output / "scale.json", results)
        plot_scaling(
            f"{algorithm} on {Path(reader.input.name).name}",
            timings,
            projections,
            output / "scale.png",
        )
        log.info(f"Wrote scale.json and scale.png in {output}.")


def _sweep(workers: str, shards: str, placements: str, address: str | None) -> list["Execution"]:
    """One packed worker is always among them: the projection is made from its run."""
    from tdn_ray.engines.execution import Execution

    counts, chosen = listed_counts(workers, "--workers"), listed(placements)
    sweep = []
    for count, placement in product(
        listed_counts(shards, "--shards"), dict.fromkeys(["packed", *chosen])
    ):
        sizes = sorted({1, *counts}) if placement == "packed" and placement in chosen else [1]
        sweep += [Execution(size, count, placement, address) for size in sizes]
    return sweep


def _show(timings: list["Timing"], projections: dict[int, dict[int, float]]) -> None:
    times = ("start_up", "seconds", "compute", "waiting", "transfer")
    print("Measured. All answers agree. Start-up is not part of the seconds or the speed-up.")
    print_table(
        (
            "placement",
            "workers",
            "shards",
            "start-up",
            *times[1:],
            "speed-up",
            "efficiency",
            "model error",
        ),
        (
            (
                run.placement,
                run.workers,
                run.shards,
                *(f"{getattr(run, name):.2f}" for name in (*times, "speed_up", "efficiency")),
                "" if run.model_error is None else f"{run.model_error:+.0%}",
            )
            for run in timings
        ),
    )
    print("\nProjected speed-up, not measured: packed, with a worker on each core.")
    print_table(
        ("cores", *map(str, next(iter(projections.values())))),
        (
            (f"shards {shards}", *(f"{x:.2f}" for x in row.values()))
            for shards, row in projections.items()
        ),
    )
