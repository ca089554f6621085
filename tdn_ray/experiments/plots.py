"""The experiments' plots. Importing it takes a while."""

import textwrap
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.experiments.scaling import Projection, Timing
from tdn_ray.experiments.trials import Trial
from tdn_ray.model.arrays import Array
from tdn_ray.sinks.files import writing_whole

_CHARACTERS_AN_INCH = 10  # of a title


_SUFFIXES = ((10**9, "G"), (10**6, "M"), (10**3, "k"))


_MARKERS = {"auto": "o", "packed": "^", "replicated": "v", "dedicated": "s"}
_PARTS = {"start_up": "0.75", "compute": "C2", "waiting": "C3", "transfer": "C4"}


def new_figure(title: str, rows: int, columns: int) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(max(4.2 * columns, 8), 3.1 * rows + 0.9), layout="constrained")
    line_length = int(_CHARACTERS_AN_INCH * figure.get_figwidth())
    figure.suptitle(textwrap.fill(title, line_length), parse_math=False)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def thinned(values: Array) -> Array:
    """Few enough points for a line to be drawn quickly."""
    return values[:: max(1, len(values) // 2000)]


def save_figure(figure: Figure, path: Path) -> None:
    """Write it with one legend for all its panels."""
    entries: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        handles, labels = list(entries.values()), list(entries)
        figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    with writing_whole(path) as file:
        figure.savefig(file, format="png", dpi=110)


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


def plot_scaling(
    title: str, timings: list[Timing], projections: dict[int, Projection], path: Path
) -> None:
    figure, (speed_up, efficiency, split) = new_figure(title, 1, 3)
    on_ray = sorted(timings[1:], key=lambda run: (run.shards, run.placement, run.workers))
    colours = {
        shards: f"C{(0, 1, 5, 6, 8, 9)[i % 6]}"
        for i, shards in enumerate(sorted({run.shards for run in on_ray}))
    }
    for (shards, placement), group in groupby(on_ray, lambda run: (run.shards, run.placement)):
        runs = list(group)
        workers, marker = [run.workers for run in runs], _MARKERS[placement]
        style = {
            "color": colours[shards],
            "marker": marker,
            "label": f"shards {shards}, {placement}",
        }
        speed_up.plot(workers, [run.speed_up for run in runs], **style)
        efficiency.plot(workers, [run.efficiency for run in runs], **style)
    for shards, (by_cores, error) in projections.items():
        if by_cores and error is not None:
            cores, ratios = np.array(list(by_cores.items())).T
            label, colour = f"shards {shards}, projected (error {error:.0%})", colours[shards]
            speed_up.plot(cores, ratios, ":", color=colour, label=label)
            efficiency.plot(cores, ratios / cores, ":", color=colour)
            for panel, values in ((speed_up, ratios), (efficiency, ratios / cores)):
                low, high = values * (1 - error), values * (1 + error)
                panel.fill_between(cores, low, high, color=colour, alpha=0.15, linewidth=0)
    speed_up.axhline(1, color="black", linewidth=0.8)
    for panel, name in (
        (speed_up, "speed-up over one process"),
        (efficiency, "speed-up for each core"),
    ):
        panel.set_xscale("log", base=2)
        panel.set(xlabel="workers", ylabel=name, ylim=(0, 1.08 * panel.dataLim.y1))
        panel.xaxis.set_major_formatter("{x:g}")
    names = [
        f"{run.workers} x {run.shards} {run.placement}" if run.workers else run.placement
        for run in timings
    ]
    left = np.zeros(len(timings))
    for part, colour in _PARTS.items():
        seconds = [getattr(run, part) for run in timings]
        split.barh(
            range(len(names)), seconds, left=left, color=colour, label=part.replace("_", "-")
        )
        left += seconds
    split.set_yticks(range(len(names)), names)
    split.set(xlabel="seconds", ylabel="workers x shards")
    split.invert_yaxis()
    save_figure(figure, path)
