"""The plot of `compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.experiments.figures import new_figure, save_figure, thinned
from tdn_ray.experiments.trials import Trial

_SUFFIXES = ((10**9, "G"), (10**6, "M"), (10**3, "k"))


def plot_comparison(
    title: str, rows: list[dict[str, Any]], trials: Mapping[str, Trial], path: Path
) -> None:
    figure, (over_time, *panels) = new_figure(title, 2, 3)
    for name, trial in trials.items():
        is_noisy = name in ALGORITHMS and ALGORITHMS[name].is_random
        style = {"zorder": 1.5, "alpha": 0.45} if is_noisy else {}
        over_time.plot(
            thinned(trial.steps), thinned(trial.spreads), label=name, linewidth=1, **style
        )
    over_time.set(xlabel="step", ylabel="spread")
    over_time.locator_params(axis="x", nbins=4)
    over_time.xaxis.set_major_formatter(lambda value, _: _short(value))
    names, colours = list(trials), [f"C{number}" for number in range(len(trials))]
    measures = {
        "mean_quality": "mean spread over greedy's",
        "least_quality": "least spread over greedy's",
        "oracle_calls": "oracle calls",
        "interactions_a_second": "interactions a second",
        "peak_megabytes": "peak memory, MB",
    }
    for panel, (field, label) in zip(panels, measures.items(), strict=True):
        values = np.array([row[field] for row in rows])
        bars = panel.barh(names, values, color=colours)
        panel.bar_label(bars, list(map(_short, values)), padding=3, fontsize=9)
        panel.set(xlabel=label, xlim=(0, 1.22 * values.max() or 1))
        panel.locator_params(axis="x", nbins=4)
        panel.xaxis.set_major_formatter(lambda value, _: _short(value))
        panel.invert_yaxis()
    save_figure(figure, path)


def _short(value: float) -> str:
    size, suffix = next((each for each in _SUFFIXES if value >= 0.9995 * each[0]), (1, ""))
    return f"{value / size:.3g}{suffix}"
