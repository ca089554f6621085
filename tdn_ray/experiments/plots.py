"""The experiments' plots. Importing matplotlib takes a while, so import this only to plot.

A *trial* is one algorithm's run in a comparison, and its *spread* is what its seeds reach. For a
run on Ray, the *shards* are the parts into which an instance's thresholds are split, and the
*placement* is how the work is given to the workers. A *projection* is a model's forecast of the
speed-ups on more cores.
"""

from collections.abc import Mapping
from itertools import cycle, groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.experiments.bottleneck import Bottleneck
from tdn_ray.experiments.scaling import Projection, Series, Timing
from tdn_ray.experiments.timeline import Timeline
from tdn_ray.experiments.timeline_plot import plot_close_up, plot_whole_run
from tdn_ray.experiments.trials import Trial
from tdn_ray.sinks.figures import new_figure, save_figure

_POINTS_IN_A_LINE = 2000  # roughly. A line with many more is slow to draw.
_SUFFIXES = ((10**9, "G"), (10**6, "M"), (10**3, "k"))

# The fields of a comparison's rows that get a panel of bars, with their labels.
_COMPARED = {
    "mean_quality": "mean spread over greedy's",
    "least_quality": "least spread over greedy's",
    "oracle_calls": "oracle calls",
    "interactions_a_second": "interactions a second",
    "peak_megabytes": "peak memory, MB",
}

_PLACEMENT_MARKERS = {
    "auto": "o",
    "packed": "^",
    "replicated": "v",
    "dedicated": "s",
    "partitioned": "P",
}
# One legend serves all the panels, so these differ from each other and from the tasks' colours.
_PART_COLOURS = {"compute": "C2", "waiting": "C3", "transfer": "C4"}
_SHARD_COLOURS = ("navy", "darkgoldenrod", "teal", "maroon", "darkolivegreen", "mediumvioletred")


def plot_comparison(
    title: str, rows: list[dict[str, Any]], trials: Mapping[str, Trial], path: Path
) -> None:
    """Plot each algorithm's spread over time, and bars for its quality, work, speed and memory.

    `rows` has the results of each of the `trials`, in the same order.
    """
    figure, panels = new_figure(title, rows=2, columns=3)
    _plot_spreads(panels[0], trials)
    for panel, (field, label) in zip(panels[1:], _COMPARED.items(), strict=True):
        _plot_bars(panel, label, names=list(trials), values=[row[field] for row in rows])
    save_figure(figure, path)


def _plot_spreads(panel: Axes, trials: Mapping[str, Trial]) -> None:
    """Draw a line for each trial. Those of random algorithms are faint, and behind the others."""
    for name, trial in trials.items():
        is_noisy = name in ALGORITHMS and ALGORITHMS[name].is_random
        style: dict[str, Any] = {"zorder": 1.5, "alpha": 0.45} if is_noisy else {}
        stride = max(1, len(trial.steps) // _POINTS_IN_A_LINE)
        panel.plot(trial.steps[::stride], trial.spreads[::stride], label=name, linewidth=1, **style)
    panel.set(xlabel="step", ylabel="spread")
    _use_short_ticks(panel)


def _plot_bars(panel: Axes, label: str, names: list[str], values: list[float | None]) -> None:
    """Draw a bar for each algorithm, from the top down, in the colour of its line."""
    # "C0", "C1" and so on are the colours that matplotlib gives to lines, in turn.
    colours = [f"C{number}" for number in range(len(names))]
    lengths = [value or 0 for value in values]
    texts = ["not counted" if value is None else _short_number(value) for value in values]
    bars = panel.barh(names, lengths, color=colours)
    panel.bar_label(bars, texts, padding=3, fontsize=9)
    right_edge = 1.22 * max(lengths)  # which leaves room for the longest bar's label
    panel.set(xlabel=label, xlim=(0, right_edge or 1))  # if all are 0, the axis still needs a width
    _use_short_ticks(panel)
    panel.invert_yaxis()


def _use_short_ticks(panel: Axes) -> None:
    """Give the x axis only a few ticks, with labels such as 1.25M."""
    panel.locator_params(axis="x", nbins=4)
    panel.xaxis.set_major_formatter(lambda value, _position: _short_number(value))


def _short_number(value: float) -> str:
    """Write a number to three digits, such as 1.25M."""
    for size, suffix in _SUFFIXES:
        if value >= 0.9995 * size:  # from there on, three digits round up to `size`
            return f"{value / size:.3g}{suffix}"
    return f"{value:.3g}"


def plot_scaling(
    title: str,
    timings: list[Timing],
    projections: dict[Series, Projection],
    drawn_run: tuple[str, Timeline, Bottleneck],
    path: Path,
) -> None:
    """Plot speed-up and efficiency against workers, each run's time, and one run's actors.

    The first timing is of the run without Ray, and the others are of runs on Ray. `projections` has
    one for each number of shards. Efficiency is the speed-up for each core in use. `drawn_run` says
    where that one run was made, and has its timeline and its bottleneck.
    """
    figure, panels = new_figure(title, rows=2, columns=3)
    speed_up_panel, efficiency_panel, time_parts_panel, *lower_panels = panels
    on_ray = sorted(timings[1:], key=lambda run: (str(run.series), run.placement, run.workers))
    all_series = dict.fromkeys(run.series for run in on_ray)
    colours = dict(zip(all_series, cycle(_SHARD_COLOURS)))

    for (shards, _), runs in groupby(on_ray, lambda run: (run.series, run.placement)):
        _plot_measured(speed_up_panel, efficiency_panel, list(runs), colours[shards])
    for shards, projection in projections.items():
        if projection.speed_ups:  # it has none unless it passed a check against real runs
            _plot_projected(speed_up_panel, efficiency_panel, shards, projection, colours[shards])
    speed_up_panel.axhline(1, color="black", linewidth=0.8)
    _label_against_workers(speed_up_panel, "speed-up over one process")
    _label_against_workers(efficiency_panel, "speed-up for each core")
    _plot_time_parts(time_parts_panel, timings)
    _plot_actors(figure, lower_panels, *drawn_run)
    save_figure(figure, path)


def _plot_actors(
    figure: Figure, row: list[Axes], place: str, timeline: Timeline, bottleneck: Bottleneck
) -> None:
    """Replace a row of panels with two that show a run's actors: throughout, and close up."""
    first_cell = row[0].get_subplotspec()
    assert first_cell is not None
    halves = first_cell.get_gridspec()[1, :].subgridspec(1, 2)
    for panel in row:
        panel.remove()
    plot_whole_run(figure.add_subplot(halves[0]), timeline, f"The run {place}", bottleneck)
    plot_close_up(figure.add_subplot(halves[1]), timeline)


def _plot_measured(
    speed_up_panel: Axes, efficiency_panel: Axes, runs: list[Timing], colour: str
) -> None:
    """Draw a line in each panel, through runs that differ only in their workers."""
    shards = runs[0].series
    placement = runs[0].placement
    style: dict[str, Any] = {
        "color": colour,
        "marker": _PLACEMENT_MARKERS.get(placement, "D"),
        "label": f"shards {shards}, {placement}",
    }
    workers = [run.workers for run in runs]
    speed_up_panel.plot(workers, [run.speed_up for run in runs], **style)
    efficiency_panel.plot(workers, [run.efficiency for run in runs], **style)


def _plot_projected(
    speed_up_panel: Axes,
    efficiency_panel: Axes,
    shards: Series,
    projection: Projection,
    colour: str,
) -> None:
    """Draw a dotted line in each panel, in a band that is as wide as the projection's error."""
    error = projection.error
    assert error is not None  # only a projection that was checked has speed-ups
    cores = np.array(list(projection.speed_ups))
    speed_ups = np.array(list(projection.speed_ups.values()))
    efficiencies = speed_ups / cores
    label = f"shards {shards}, projected (error {error:.0%})"
    speed_up_panel.plot(cores, speed_ups, ":", color=colour, label=label)
    efficiency_panel.plot(cores, efficiencies, ":", color=colour)
    for panel, values in ((speed_up_panel, speed_ups), (efficiency_panel, efficiencies)):
        low = values * (1 - error)
        high = values * (1 + error)
        panel.fill_between(cores, low, high, color=colour, alpha=0.15, linewidth=0)


def _label_against_workers(panel: Axes, quantity: str) -> None:
    """Label and scale the axes of a panel that has its lines, with workers on a log scale."""
    panel.set_xscale("log", base=2)
    highest = panel.dataLim.y1
    panel.set(xlabel="workers", ylabel=quantity, ylim=(0, 1.08 * highest))
    panel.xaxis.set_major_formatter("{x:g}")


def _plot_time_parts(panel: Axes, timings: list[Timing]) -> None:
    """Draw a bar for each run, in which the parts of its time are stacked."""
    # The run without Ray has 0 workers, and "in process" for its placement.
    names = [
        f"{run.workers} x {run.shards} {run.placement}" if run.workers else run.placement
        for run in timings
    ]
    bar_positions = range(len(timings))
    left = np.zeros(len(timings))  # where each bar's next part begins
    for part, colour in _PART_COLOURS.items():
        seconds = [getattr(run, part) for run in timings]
        panel.barh(bar_positions, seconds, left=left, color=colour, label=part)
        left += seconds
    panel.set_yticks(bar_positions, names)
    panel.set(xlabel="seconds after start-up", ylabel="workers x shards")
    panel.invert_yaxis()
