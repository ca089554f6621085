"""The figure of `--instances`. Importing matplotlib takes a while, so import this only to plot.

An instance's *index* is the steps that it has left. A *moment* is an answer's step, with an array
of the instances that there were then.
"""

from itertools import pairwise
from pathlib import Path
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.sinks.figures import new_figure, save_figure

Moment: TypeAlias = tuple[int, Array]

_LOG_SCALE_FROM = 300  # the index above which a linear scale would crowd the lowest together
_ENDLESS_PLACE = 1.15  # an instance that never expires is drawn this far beyond the others
_MOST_MARKED = 80  # instances in the histogram that each get a dot


def plot_instances(
    settings: Settings, recent: list[Moment], counts: list[tuple[int, int]], path: Path
) -> None:
    """Draw the last histogram, the instances' lives at the `recent` answers, and their number.

    `counts` has steps from the whole run, each with its number of instances.
    """
    figure, panels = new_figure(f"The instances of {settings.describe()}", rows=1, columns=3)
    histogram_panel, lives_panel, count_panel = panels
    if recent:
        endless_index = _index_for_endless(recent)
        _plot_histogram(histogram_panel, recent[-1], endless_index, settings.measure.decimals)
        _plot_lives(lives_panel, recent, endless_index)
    else:
        histogram_panel.set_title("No instance ever had a value")
    _plot_counts(count_panel, counts)
    save_figure(figure, path)


def _index_for_endless(moments: list[Moment]) -> float:
    """Return where to draw an instance that never expires, which is beyond all the others."""
    largest = 0
    for step, records in moments:
        expiries = records["expiry"]
        largest = max(largest, int(expiries[expiries < FOREVER].max(initial=0)) - step + 1)
    return max(1, _ENDLESS_PLACE * largest)


def _indices(moment: Moment, endless_index: float) -> Array:
    step, records = moment
    return np.where(records["expiry"] == FOREVER, endless_index, records["expiry"] - step + 1)


def _plot_histogram(panel: Axes, moment: Moment, endless_index: float, decimals: int) -> None:
    """Draw value against index. An instance stands for all the indices down to the one before."""
    step, records = moment
    indices = _indices(moment, endless_index)
    values = records["value"] / 10**decimals
    panel.stairs(values, [0, *indices], fill=True, alpha=0.25, color="C0")
    if len(records) <= _MOST_MARKED:
        panel.vlines(indices, 0, values, color="C0", linewidth=0.8)
        panel.plot(indices, values, "o", color="C0", markersize=3.5)
    if records["expiry"][-1] == FOREVER:
        panel.annotate("never expires ", (indices[-1], values[-1]), ha="right", va="bottom")
    panel.set(title=f"The histogram at step {step:,}", xlabel="index: steps left", ylabel="value")
    panel.set_ylim(0, 1.12 * values.max())


def _plot_lives(panel: Axes, moments: list[Moment], endless_index: float) -> None:
    """Draw a line for each instance, which falls as its index shifts, and mark its two ends."""
    lives = _lives_in(moments, endless_index)
    steps = [step for step, _ in moments]
    next_step = dict(pairwise(steps))
    ends: dict[str, list[tuple[int, float]]] = {"born": [], "dropped": [], "expired": []}
    for expiry, points in lives:
        panel.plot(*zip(*points, strict=True), color="0.45", linewidth=0.7)
        first_step, _ = points[0]
        last_step, _ = points[-1]
        if first_step > steps[0]:
            ends["born"].append(points[0])
        if last_step in next_step:
            ends["expired" if expiry < next_step[last_step] else "dropped"].append(points[-1])

    styles = {"born": ("o", "C2"), "dropped": ("x", "C3"), "expired": ("s", "C1")}
    for name, points in ends.items():
        marker, colour = styles[name]
        if points:
            at_steps, at_indices = zip(*points, strict=True)
            panel.plot(at_steps, at_indices, marker, color=colour, markersize=3.5, label=name)
    if endless_index > _LOG_SCALE_FROM:
        panel.set_yscale("log")
    else:
        panel.yaxis.set_major_locator(MaxNLocator(nbins=6, integer=True))
    panel.set(title="Each instance, as its index shifts", xlabel="step", ylabel="index")
    _use_whole_steps(panel)


def _lives_in(
    moments: list[Moment], endless_index: float
) -> list[tuple[int, list[tuple[int, float]]]]:
    """Return each instance's expiry, with its step and index at each answer of its life."""
    lives = []
    living: dict[int, list[tuple[int, float]]] = {}  # by expiry
    for moment in moments:
        step, records = moment
        earlier = living
        living = {}
        indices = _indices(moment, endless_index).tolist()
        for expiry, index in zip(records["expiry"].tolist(), indices, strict=True):
            if expiry not in earlier:
                earlier[expiry] = []
                lives.append((expiry, earlier[expiry]))
            living[expiry] = earlier[expiry]
            living[expiry].append((step, index))
    return lives


def _plot_counts(panel: Axes, counts: list[tuple[int, int]]) -> None:
    steps = [step for step, _ in counts]
    numbers = [number for _, number in counts]
    panel.plot(steps, numbers, color="C0", linewidth=1, marker="." if len(counts) == 1 else "")
    panel.set(title="How many there are", xlabel="step", ylabel="instances")
    panel.set_ylim(0, 1.12 * max([1, *numbers]))
    panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    _use_whole_steps(panel)


def _use_whole_steps(panel: Axes) -> None:
    panel.xaxis.set_major_locator(MaxNLocator(nbins=4, integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")
