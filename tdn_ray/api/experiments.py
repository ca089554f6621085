"""`compare` and `scale`: all that the commands of those names do."""

from typing import Any

from tdn_ray.api.options import CompareOptions, ScaleOptions, takes_options
from tdn_ray.api.reading import node_lists_from, reader_for_run, settings_from
from tdn_ray.experiments.comparison import contenders_for, run_comparison
from tdn_ray.experiments.options import Contenders, ExperimentOptions, Sweep
from tdn_ray.experiments.prediction import run_prediction
from tdn_ray.experiments.sweep import run_sweep
from tdn_ray.model.options import as_path, group_from
from tdn_ray.run.options import Limit
from tdn_ray.system.notices import SettingsError

_NOT_FOR_PREDICTION = ("algorithms", "lifetime", "max_lifetime", "batch", "step", "every")


@takes_options(CompareOptions)
def compare(data: Any, /, **options: Any) -> list[dict[str, Any]]:
    """Run several algorithms on one stream with the same lifetimes, as `tdn-ray compare` does.

    Returns a row for each: its `algorithm`, its `mean_quality` and `least_quality` (its spread
    over greedy's), `oracle_calls`, `traversals`, `interactions_a_second`, `peak_megabytes` and
    `settings`. With `output`, it also writes compare.json and compare.png.

    With `predict`, it compares measures instead. At ten moments it chooses k `seeds` on that many
    interactions, by each measure and by audience, and counts whom they influence directly in the
    next half as many. A row has the `mean`, `least` and `most` of those counts.
    """
    reader, options = reader_for_run(data, options)
    experiment, limit = group_from(ExperimentOptions, options), group_from(Limit, options).limit
    if (chosen := group_from(Contenders, options)).predict:
        if unused := [name for name in _NOT_FOR_PREDICTION if options.get(name) is not None]:
            flags = ", ".join(f"--{name.replace('_', '-')}" for name in unused)
            raise SettingsError(f"--predict runs greedy on whole windows. Leave out {flags}.")
        settings, folder = settings_from(options, reader), as_path(experiment.output)
        return run_prediction(reader, settings, chosen.predict, folder, limit)
    contenders = contenders_for(chosen.names(), options, node_lists_from(options, reader))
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
    settings, sweep = settings_from(options, reader), group_from(Sweep, options)
    experiment, limit = group_from(ExperimentOptions, options), group_from(Limit, options).limit
    return run_sweep(reader, settings, sweep, experiment, limit)
