"""The plot of `tdn-ray scale`."""

from itertools import groupby
from pathlib import Path

import numpy as np

from tdn_ray.experiments.figures import new_figure, save_figure
from tdn_ray.experiments.projection import Projection
from tdn_ray.experiments.scaling import Timing

_MARKERS = {"auto": "o", "packed": "^", "replicated": "v", "dedicated": "s"}
_PARTS = {"start_up": "0.75", "compute": "C2", "waiting": "C3", "transfer": "C4"}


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
