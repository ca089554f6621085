"""`compare` and `scale`: all that the commands of those names do."""

from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.api.options import CompareOptions, ScaleOptions, takes_options
from tdn_ray.api.reading import reader_for_run
from tdn_ray.experiments.comparison import contenders_for, run_comparison
from tdn_ray.experiments.options import Contenders, ExperimentOptions, Sweep
from tdn_ray.experiments.sweep import run_sweep
from tdn_ray.model.options import group_from
from tdn_ray.runs.options import Limit


@takes_options(CompareOptions)
def compare(data: Any, /, **options: Any) -> list[dict[str, Any]]:
    """Run several algorithms on one stream with the same lifetimes, as `tdn-ray compare` does.

    Returns a row for each: its `algorithm`, its `mean_quality` and `least_quality` (its spread
    over greedy's), `oracle_calls`, `traversals`, `interactions_a_second`, `peak_megabytes` and
    `settings`. With `output`, it also writes compare.json and compare.png.
    """
    reader, options = reader_for_run(data, options)
    contenders = contenders_for(group_from(Contenders, options).names(), options)
    experiment, limit = group_from(ExperimentOptions, options), group_from(Limit, options).limit
    return run_comparison(reader, contenders, experiment, limit)


@takes_options(ScaleOptions)
def scale(data: Any, /, **options: Any) -> list[dict[str, Any]]:
    """Measure the speed-up on Ray over workers, shards and placements, as `tdn-ray scale` does.

    Returns a row for each run, with the one in process first: its `placement`, `workers`,
    `shards`, `seconds`, `speed_up`, `serial_share`, `repeated_work` and more.
    `projected_speed_up` maps numbers of cores to what a model expects. It is empty if the
    `projection_error` is large. With `output`, it also writes scale.json and scale.png.
    """
    reader, options = reader_for_run(data, options)
    settings, sweep = group_from(Settings, options), group_from(Sweep, options)
    experiment, limit = group_from(ExperimentOptions, options), group_from(Limit, options).limit
    return run_sweep(reader, settings, sweep, experiment, limit)
