"""Algorithms side by side on one stream."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.registry import ALGORITHMS, Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.graph_host import compile_kernels
from tdn_ray.experiments.options import YARDSTICK, Contenders, ExperimentOptions
from tdn_ray.experiments.trials import Trial, store_stream, trial_in_new_process
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.options import as_path, check_choice, group_from
from tdn_ray.session.listed_nodes import with_lists_checked
from tdn_ray.sinks.advice import advise_on_settings
from tdn_ray.sinks.files import write_json
from tdn_ray.sinks.paths import paths_reading
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import InputError, counted, log

_UNREFINED = "-unrefined"
_CERTIFIED = "certified"  # a further run of the yardstick, so that its own speed stays as it is


def contenders_for(
    chosen: Contenders, options: Mapping[str, Any], lists: NodeLists
) -> dict[str, Settings]:
    """Each one's settings. One seed and one rule give them all the same lifetimes."""
    names = chosen.names()
    yardstick = {**options, "algorithm": YARDSTICK, "refine": True}
    if "algorithms" not in options and group_from(Settings, yardstick).measure.needs_details:
        names = [name for name in names if ALGORITHMS[name].with_details]
    if "algorithms" not in options and lists.include:
        names = [name for name in names if ALGORITHMS[name].with_included]
    refining = [name for name, row in ALGORITHMS.items() if row.instances is Instances.HISTOGRAM]
    for name in names:
        check_choice("algorithm", name, [*ALGORITHMS, *(each + _UNREFINED for each in refining)])
    algorithms = {name: name.removesuffix(_UNREFINED) for name in names}
    shared = dict(options)
    if not all(ALGORITHMS[each].expires_edges for each in algorithms.values()):
        shared["lifetime"] = options.get("lifetime") or "infinite"
    contenders = {}
    for name, algorithm in algorithms.items():
        refine = name == algorithm and (options.get("refine", True) or name not in refining)
        settings = group_from(Settings, shared | {"algorithm": algorithm, "refine": refine})
        contenders[name] = replace(settings, node_lists=lists)
    return contenders


def run_comparison(
    stream: InputStream,
    contenders: Mapping[str, Settings],
    options: ExperimentOptions,
    limit: int | None,
) -> list[dict[str, Any]]:
    folder, every = as_path(options.output), contenders[YARDSTICK].steps_in(options.every)
    lists = contenders[YARDSTICK].node_lists.summary()
    runs = {name: replace(settings, certify=False) for name, settings in contenders.items()}
    if contenders[YARDSTICK].certify:
        runs[_CERTIFIED] = contenders[YARDSTICK]
    paths = paths_reading(stream.files, contenders[YARDSTICK].node_lists)
    with paths.results_in(folder, ["compare.json", "compare.png"]):
        trials, memory = _run_each(RowSource(stream.batches(), limit), runs, every)
        certified = trials.pop(_CERTIFIED, None)
        rows = [
            _row(name, trial, trials[YARDSTICK])
            | (_against_optimum(trial, certified) if certified else {})
            | {"peak_megabytes": memory[name], "settings": contenders[name].as_options() | lists}
            for name, trial in trials.items()
        ]
        if folder:
            from tdn_ray.experiments.plots import plot_comparison

            write_json(folder / "compare.json", {"every": every, "results": rows})
            name, k = Path(stream.name).name, contenders[YARDSTICK].k
            title = f"{name}, k = {k}, an answer every {counted(every, 'step')}"
            plot_comparison(title, rows, trials, folder / "compare.png")
            log.info(f"Wrote compare.json and compare.png in {folder}.")
    return rows


def _run_each(
    batches: Iterable[Interactions], contenders: Mapping[str, Settings], every: int
) -> tuple[dict[str, Trial], dict[str, float]]:
    trials, memory = {}, {}
    with closing(TemporaryFolder("tdn-ray-")) as folder:
        if not store_stream(
            with_lists_checked(batches, contenders[YARDSTICK].node_lists), folder.path
        ):
            raise InputError("There are no interactions to compare on. Check the input.")
        for name, settings in contenders.items():
            log.info(f"Running {settings.describe()}.")
            advise_on_settings(settings)
            compile_kernels(settings.kernel_set)  # here, where it counts towards no one's memory
            trials[name], memory[name] = trial_in_new_process(folder.path, settings, every)
            if not trials[YARDSTICK].spreads.any():
                raise InputError("No answer has any spread. Check the weights and the candidates.")
    return trials, memory


def _against_optimum(trial: Trial, certified: Trial) -> dict[str, float]:
    shares = trial.quality_against(certified, by_bounds=True)
    return {"mean_of_optimum": float(shares.mean()), "least_of_optimum": float(shares.min())}


def _row(name: str, trial: Trial, yardstick: Trial) -> dict[str, Any]:
    quality = trial.quality_against(yardstick)
    return {
        "algorithm": name,
        "mean_quality": float(quality.mean()),
        "least_quality": float(quality.min()),
        "oracle_calls": int(trial.oracle_calls[-1]),
        "traversals": trial.traversals,
        "interactions_a_second": trial.interactions / trial.seconds,
    }
