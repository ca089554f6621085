"""Algorithms side by side on one stream, each in a new process so that its memory is its own."""

import multiprocessing
import pickle
import signal
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.local import compile_kernels
from tdn_ray.engines.memory import peak_megabytes
from tdn_ray.experiments.figures import new_figure, save_figure, thinned
from tdn_ray.experiments.trials import Trial, in_process, run_trial
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.notices import InputError, log


class Result(NamedTuple):
    algorithm: str
    mean_quality: float  # its spread over greedy's
    least_quality: float
    oracle_calls: int
    traversals: int
    interactions_a_second: float
    peak_megabytes: float


def compare_on(
    batches: Iterable[Interactions], contenders: Mapping[str, Settings], every: int
) -> tuple[list[Result], dict[str, Trial]]:
    """`contenders` must include greedy. One seed gives them all the same lifetimes."""
    trials, memory = {}, {}
    with tempfile.TemporaryDirectory(prefix="tdn-ray-") as folder:
        stream = Path(folder, "stream")
        with stream.open("wb") as file:
            for batch in batches:
                pickle.dump(batch, file)
        for name, settings in contenders.items():
            log.info(f"Running {settings.describe()}.")
            compile_kernels(settings.algorithm)  # here, where it counts towards no one's memory
            with multiprocessing.get_context("spawn").Pool(1, _ignore_ctrl_c) as pool:
                trials[name], memory[name] = pool.apply(_run_alone, (stream, settings, every))
    if not trials["greedy"].interactions:
        raise InputError("There are no interactions to compare on. Check the input.")
    results = []
    for name, trial in trials.items():
        quality, rate = trial.quality_against(trials["greedy"]), trial.interactions / trial.seconds
        counts = (int(trial.oracle_calls[-1]), trial.traversals)
        results.append(
            Result(name, float(quality.mean()), float(quality.min()), *counts, rate, memory[name])
        )
    return results, trials


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its pool


def _run_alone(stream: Path, settings: Settings, every: int) -> tuple[Trial, float]:
    def batches() -> Iterator[Interactions]:
        with stream.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)

    return run_trial(in_process(settings), batches(), every), peak_megabytes()


def plot_comparison(
    title: str, results: list[Result], trials: Mapping[str, Trial], path: Path
) -> None:
    figure, (over_time, *panels) = new_figure(title, 2, 3)
    for name, trial in trials.items():
        over_time.plot(thinned(trial.steps), thinned(trial.spreads), label=name, linewidth=1)
    over_time.set(xlabel="step", ylabel="spread")
    over_time.locator_params(axis="x", nbins=4)
    names, colours = list(trials), [f"C{number}" for number in range(len(trials))]
    measures = {
        "mean_quality": "mean spread over greedy's",
        "least_quality": "least spread over greedy's",
        "oracle_calls": "oracle calls",
        "interactions_a_second": "interactions a second",
        "peak_megabytes": "peak memory, MB",
    }
    for panel, (field, label) in zip(panels, measures.items(), strict=True):
        values = np.array([getattr(result, field) for result in results])
        panel.barh(
            names, values, color=colours, log=field in ("oracle_calls", "interactions_a_second")
        )
        panel.set_xlabel(label)
        panel.invert_yaxis()
    save_figure(figure, path)
