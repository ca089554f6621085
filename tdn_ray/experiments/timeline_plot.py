"""The panels of `scale.png` that show the actors at work. Import this only to plot."""

import math
from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tdn_ray.experiments.bottleneck import Bottleneck
from tdn_ray.experiments.timeline import SLICES, Timeline
from tdn_ray.model.spans import BARRIER, COORDINATOR, DRIVER, TASK, Span

_CLOSE_UP_BARRIERS = 14  # how many the close-up shows
_CLOSE_UP_TASKS = 40  # how many tasks for each actor it shows, if there are no barriers
_MOST_NAMED_ACTORS = 12
_LEAST_NAMED_SHARE = 0.01  # of the close-up's work. Tasks that take less are not in the legend.
_TASK_COLOURS = {
    "feed": "#1f77b4",
    "survey": "#17becf",
    "fork": "#ff7f0e",
    "replay": "#8c564b",
    "answer": "#e377c2",
    "process": "#393b79",
    "keep_up": "#bcbd22",
    "skip_to": "#bcbd22",  # these three all keep an actor's own graph up to date
    "play_until": "#bcbd22",
}
_SPARE_COLOURS = ("#ff9896", "#c5b0d5", "#9edae5", "#c49c94", "#e7ba52", "#dbdb8d")
_OTHER_COLOUR = "0.4"
_BAR_HEIGHT = 0.8


class _NamedSpan(NamedTuple):
    """A `Span` whose fields have names."""

    process: str
    kind: str
    name: str
    start: float
    end: float
    subject: object


def plot_whole_run(panel: Axes, timeline: Timeline, title: str, bottleneck: Bottleneck) -> None:
    """Draw a row for each actor, whose height is the share of the time for which it was busy."""
    actors = _actors_in(timeline)
    seconds = timeline.ended - timeline.started
    edges = timeline.slice_seconds * np.arange(SLICES + 1)
    totals = {actor: timeline.busy_seconds[actor].sum() for actor in actors}
    for row, actor in enumerate(actors):
        floor = row + _BAR_HEIGHT / 2  # the axis points down
        heights = _BAR_HEIGHT * timeline.busy_seconds[actor] / timeline.slice_seconds
        colour = "0.15" if actor == bottleneck.actor else "0.6"
        panel.stairs(floor - heights, edges, baseline=floor, fill=True, color=colour)
    names = {actor: f"{actor}\n{totals[actor] / seconds:.0%} busy" for actor in actors}
    _name_rows(panel, list(names.values()))
    panel.set(xlabel="seconds", xlim=(0, seconds))
    panel.set_title(f"{title}.\n{bottleneck.words}", fontsize="medium")


def plot_close_up(panel: Axes, timeline: Timeline) -> None:
    """Draw each task of a short stretch of the run, and the barriers at which the actors waited."""
    actors = _actors_in(timeline)
    spans = _named([*timeline.first, *timeline.last])
    start, end = _stretch_to_show(timeline, len(actors))
    shown = [span for span in spans if span.start < end and span.end > start]
    tasks = [span for span in shown if span.kind == TASK and span.process != DRIVER]
    for name, colour in _colours_of(tasks).items():
        chosen = [span for span in tasks if span.name == name]
        panel.barh(
            [actors.index(span.process) for span in chosen],
            [span.end - span.start for span in chosen],
            left=[span.start - timeline.started for span in chosen],
            height=_BAR_HEIGHT,
            color=colour,
            edgecolor="white",
            linewidth=0.3,
            label=None if colour == _OTHER_COLOUR else f"task: {name}",
        )
    barrier_ends = [span.end - timeline.started for span in shown if span.kind == BARRIER]
    if barrier_ends:
        label = f"the {COORDINATOR}'s barrier"
        panel.vlines(barrier_ends, -0.5, len(actors) - 0.5, "black", linewidth=0.7, label=label)
    _name_rows(panel, actors)
    panel.set(xlabel="seconds", xlim=(start - timeline.started, end - timeline.started))
    panel.xaxis.set_major_locator(MaxNLocator(4))
    panel.set_title("Its single tasks", fontsize="medium")


def _named(spans: Iterable[Span]) -> list[_NamedSpan]:
    return [_NamedSpan(*span) for span in spans]


def _actors_in(timeline: Timeline) -> list[str]:
    return sorted(timeline.busy_seconds, key=lambda actor: (len(actor), actor))


def _stretch_to_show(timeline: Timeline, actor_count: int) -> tuple[float, float]:
    """Return the start and end of a stretch from the middle of the last spans that were kept."""
    spans = _named(timeline.last if timeline.left_out else [*timeline.first, *timeline.last])
    spans = [span for span in spans if span.end > timeline.started]  # the others are of start-up
    chosen = [span for span in spans if span.kind == BARRIER]
    count = _CLOSE_UP_BARRIERS
    if not chosen:
        chosen = [span for span in spans if span.kind == TASK and span.process != DRIVER]
        count = _CLOSE_UP_TASKS * actor_count
    first = max(0, (len(chosen) - count) // 2)
    chosen = chosen[first : first + count]
    start = max(timeline.started, min(span.start for span in chosen))
    return start, max(span.end for span in chosen)


def _colours_of(tasks: list[_NamedSpan]) -> dict[str, str]:
    """Return a colour for each name among the tasks. Those that take little time share one."""
    seconds: dict[str, float] = {}
    for task in tasks:
        seconds[task.name] = seconds.get(task.name, 0) + task.end - task.start
    least = _LEAST_NAMED_SHARE * sum(seconds.values())
    spare_colours = cycle(_SPARE_COLOURS)
    colours = dict.fromkeys(seconds, _OTHER_COLOUR)
    for name in seconds:
        if seconds[name] >= least:
            colours[name] = _TASK_COLOURS.get(name) or next(spare_colours)
    return colours


def _name_rows(panel: Axes, names: list[str]) -> None:
    """Label the rows from the top down. Of many, only some get a label."""
    stride = math.ceil(len(names) / _MOST_NAMED_ACTORS)
    panel.set_yticks(range(0, len(names), stride), names[::stride], fontsize="small")
    panel.set_ylim(len(names) - 0.5, -0.5)
    panel.grid(visible=False)
