"""The plot of `compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.experiments.figures import new_figure, save_figure, thinned
from tdn_ray.experiments.trials import Trial


def plot_comparison(
    title: str, rows: list[dict[str, Any]], trials: Mapping[str, Trial], path: Path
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
        values = np.array([row[field] for row in rows])
        panel.barh(
            names, values, color=colours, log=field in ("oracle_calls", "interactions_a_second")
        )
        panel.set_xlabel(label)
        panel.invert_yaxis()
    save_figure(figure, path)
