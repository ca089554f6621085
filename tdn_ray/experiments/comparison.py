"""`compare`: algorithms side by side on one stream.

The *contenders* are the algorithms that are compared. Greedy is always among them, as the
*yardstick*: an algorithm's *quality* is its spread over greedy's. A *trial* is the figures of one
contender's run. The *lists* are the user's lists of nodes, such as candidates and weights.
"""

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
from tdn_ray.model.own_functions import names_a_function
from tdn_ray.session.listed_nodes import with_lists_checked
from tdn_ray.sinks.files.paths import paths_reading
from tdn_ray.sinks.files.writing import write_json
from tdn_ray.sinks.watchers.advice import advise_on_settings
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import InputError, counted, log

_UNREFINED = "-unrefined"  # after an algorithm's name, it asks for a run with --no-refine
# The name of a further run of the yardstick, with --certify. Certifying takes time, which must not
# count against the yardstick's own speed.
_CERTIFIED = "certified"


def contenders_for(
    chosen: Contenders, options: Mapping[str, Any], lists: NodeLists
) -> dict[str, Settings]:
    """Return each contender's settings, by its name. `options` are those that the user gave.

    All share one random seed and one rule for lifetimes, so they draw the same lifetimes.
    """
    given = chosen.by_name()
    if "algorithms" not in options:  # so these are the default names
        given = {name: name for name in _suitable(list(given), options, lists)}
    # Only the algorithms that keep a histogram of instances can be run with or without refining.
    refining = [
        name for name, traits in ALGORITHMS.items() if traits.instances is Instances.HISTOGRAM
    ]
    unrefined = [name + _UNREFINED for name in refining]
    algorithms = dict(given)
    built_in = []
    for name, algorithm in given.items():
        if not names_a_function(algorithm):
            check_choice("algorithm", name, [*ALGORITHMS, *unrefined])
            algorithms[name] = name.removesuffix(_UNREFINED)
            built_in.append(algorithms[name])

    shared = dict(options)
    # If one algorithm cannot let edges expire, then by default no edge expires for any of them.
    if not all(ALGORITHMS[algorithm].expires_edges for algorithm in built_in):
        shared["lifetime"] = options.get("lifetime") or "infinite"
    contenders = {}
    for name, algorithm in algorithms.items():
        if name in unrefined:
            refine = False
        elif name in refining:
            refine = bool(options.get("refine", True))
        else:
            refine = True  # the default, since --no-refine is not for this algorithm
        settings = group_from(Settings, shared | {"algorithm": algorithm, "refine": refine})
        contenders[name] = replace(settings, node_lists=lists)
    return contenders


def _suitable(names: list[str], options: Mapping[str, Any], lists: NodeLists) -> list[str]:
    """Return those of the default algorithms that can run under this measure and these lists."""
    yardstick = group_from(Settings, {**options, "algorithm": YARDSTICK, "refine": True})
    if yardstick.measure.needs_details:  # it has a chance, or paths in time order
        names = [name for name in names if ALGORITHMS[name].class_with_details]
    if yardstick.measure.own_function:
        names = [name for name in names if ALGORITHMS[name].class_with_objective]
    if lists.include:
        names = [name for name in names if ALGORITHMS[name].class_with_included]
    return names


def run_comparison(
    stream: InputStream,
    contenders: Mapping[str, Settings],
    options: ExperimentOptions,
    limit: int | None,
) -> list[dict[str, Any]]:
    """Run each contender, and return a row of results for each. Write them to any output folder."""
    yardstick = contenders[YARDSTICK]
    folder = as_path(options.output)
    every = yardstick.steps_in(options.every)
    runs = {name: replace(settings, certify=False) for name, settings in contenders.items()}
    if yardstick.certify:
        runs[_CERTIFIED] = yardstick

    paths = paths_reading(stream.files, yardstick.node_lists)
    with paths.results_in(folder, ["compare.json", "compare.png"]):
        trials, megabytes = _run_each(RowSource(stream.batches(), limit), runs, every)
        certified = trials.pop(_CERTIFIED, None)
        rows = []
        for name, trial in trials.items():
            row = _row(name, trial, trials[YARDSTICK])
            if names_a_function(contenders[name].algorithm):  # whose work we cannot count
                row |= {"oracle_calls": None, "traversals": None}
            if certified:
                row |= _against_optimum(trial, certified)
            row["peak_megabytes"] = megabytes[name]
            row["settings"] = contenders[name].as_options() | yardstick.node_lists.summary()
            rows.append(row)
        if folder:
            from tdn_ray.experiments.plots import plot_comparison

            write_json(folder / "compare.json", {"every": every, "results": rows})
            input_name = Path(stream.name).name
            title = f"{input_name}, k = {yardstick.k}, an answer every {counted(every, 'step')}"
            plot_comparison(title, rows, trials, folder / "compare.png")
            log.info(f"Wrote compare.json and compare.png in {folder}.")
    return rows


def _run_each(
    batches: Iterable[Interactions], contenders: Mapping[str, Settings], every: int
) -> tuple[dict[str, Trial], dict[str, float]]:
    """Run each contender in a process of its own. Return their trials and their peak megabytes.

    The yardstick must be the first of the `contenders`. They answer at every `every`th step.
    """
    trials = {}
    megabytes = {}
    with closing(TemporaryFolder("tdn-ray-")) as folder:
        checked = with_lists_checked(batches, contenders[YARDSTICK].node_lists)
        interaction_count = store_stream(checked, folder.path)
        if not interaction_count:
            raise InputError("There are no interactions to compare on. Check the input.")
        for name, settings in contenders.items():
            log.info(f"Running {settings.describe()}.")
            advise_on_settings(settings)
            compile_kernels(settings.kernel_set)  # here, so that it adds to no trial's memory
            trials[name], megabytes[name] = trial_in_new_process(folder.path, settings, every)
            if not trials[YARDSTICK].spreads.any():
                raise InputError("No answer has any spread. Check the weights and the candidates.")
    return trials, megabytes


def _against_optimum(trial: Trial, certified: Trial) -> dict[str, float]:
    """Return the shares of the optimum that a trial is proven to reach.

    The proof is the `certified` run's upper bound on the optimum at each step.
    """
    shares = trial.quality_against(certified, by_bounds=True)
    return {"mean_of_optimum": float(shares.mean()), "least_of_optimum": float(shares.min())}


def _row(name: str, trial: Trial, yardstick: Trial) -> dict[str, Any]:
    """Return a contender's quality, work and speed."""
    quality = trial.quality_against(yardstick)
    return {
        "algorithm": name,
        "mean_quality": float(quality.mean()),
        "least_quality": float(quality.min()),
        "oracle_calls": int(trial.oracle_calls[-1]),
        "traversals": trial.traversals,
        "interactions_a_second": trial.interactions / trial.seconds,
    }
