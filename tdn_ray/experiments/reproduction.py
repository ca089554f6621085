"""Running the paper's experiments into a folder: a CSV file and a figure for each."""

import codecs
import csv
import html
import json
import math
from pathlib import Path

from tdn_ray.experiments.datasets import Dataset, find_datasets
from tdn_ray.experiments.paper import EXPERIMENTS, FULL, LOGARITHMIC, QUICK, Point, Size
from tdn_ray.experiments.plots import new_figure, save_figure
from tdn_ray.sinks.files import writing_whole
from tdn_ray.sinks.paths import RunPaths
from tdn_ray.sinks.progress import progress_bar
from tdn_ray.system.notices import InputError, log
from tdn_ray.system.version import VERSION

_MOST_MARKED_POINTS = 12
_KINDS = ("csv", "png", "done")  # of file, for each experiment
_INDEX_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The paper's experiments</title>
<style>
  body { font: 15px/1.5 system-ui, sans-serif; max-width: 1180px; margin: auto; padding: 1rem; }
  img { max-width: 100%; }
</style>
<h1>The paper's experiments</h1>
<p>They are those of Zhao, Shang, Wang, Lui and Zhang, "Tracking Influential Nodes in Time-Decaying
Dynamic Interaction Networks". A dataset marked as a stand-in is not the paper's own.</p>
"""
_COLOURS = {
    "Greedy": "black",
    "Random": "0.6",
    "BasicReduction": "C5",
    "HistApprox": "C0",
    "HistApprox, eps 0.2": "C0",
    "HistApprox, eps 0.15": "C9",
    "HistApprox, eps 0.1": "C4",
    "HistApprox refined": "C1",
    "anchored": "C2",
    "DIM": "C3",
    "IMM": "C6",
    "TIM+": "C8",
}


def reproduce_paper(data: Path, folder: Path, is_quick: bool) -> None:
    datasets = list(find_datasets(data))
    if not datasets:
        raise InputError(f"{data} has none of the paper's datasets. Download at least one.")
    paths = RunPaths()
    for dataset in datasets:
        paths.add_input(str(dataset.path), dataset.path)
    names = ["index.html", *(f"{name}.{kind}" for name in EXPERIMENTS for kind in _KINDS)]
    with paths.results_in(folder, names), progress_bar(len(EXPERIMENTS), "experiments") as show:
        for done, name in enumerate(EXPERIMENTS, 1):
            reproduce_part(name, datasets, QUICK if is_quick else FULL, folder)
            show(done)
        write_index(QUICK if is_quick else FULL, folder)
    log.info(f"The results are in {folder}. Open index.html there to see them all.")


def write_index(size: Size, folder: Path) -> None:
    sections = []
    for name, experiment in EXPERIMENTS.items():
        title = html.escape(experiment.title.format(**size._asdict()))
        content = f'<img src="{name}.png" alt="{title}"><p><a href="{name}.csv">As CSV</a>'
        if not (folder / f"{name}.done").exists():
            content = "<p>This was skipped, for want of its datasets."
        sections.append(f"<h2>{title}</h2>\n{content}</p>\n")
    with writing_whole(folder / "index.html") as file:
        file.write((_INDEX_HEAD + "".join(sections)).encode())


def reproduce_part(name: str, datasets: list[Dataset], size: Size, folder: Path) -> None:
    """Run one experiment, unless the folder has its results for these datasets at this size."""
    experiment = EXPERIMENTS[name]
    datasets = [each for each in datasets if each.role in (experiment.roles or [each.role])]
    table, figure, receipt = (folder / f"{name}.{kind}" for kind in _KINDS)
    inputs = json.dumps([VERSION, size, [(d.path.name, d.path.stat().st_size) for d in datasets]])
    if not datasets:
        log.warning(f"{name}: skipped, for want of its datasets.")
    elif all(map(Path.exists, (table, figure, receipt))) and receipt.read_text() == inputs:
        log.info(f"{name}: already done.")
    else:
        receipt.unlink(missing_ok=True)
        results = {}
        for dataset in datasets:
            log.info(f"{name}: {dataset.label}")
            results[dataset.label] = list(experiment.points(dataset, size))
        with writing_whole(table) as file:
            writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
            writer.writerow(["dataset", "measure", "series", experiment.x_name, "value"])
            writer.writerows(
                (label, *point) for label, points in results.items() for point in points
            )
        _draw(experiment.title.format(**size._asdict()), experiment.x_name, results, figure)
        receipt.write_text(inputs)


def _draw(title: str, x_name: str, results: dict[str, list[Point]], path: Path) -> None:
    """A panel for each dataset and measure."""
    panels: dict[tuple[str, str], dict[str, list[Point]]] = {}
    for label, points in results.items():
        for point in points:
            panels.setdefault((label, point.measure), {}).setdefault(point.series, []).append(point)
    columns = 3 if len(panels) > 4 else min(2, len(panels))
    figure, axes = new_figure(title, math.ceil(len(panels) / columns), columns)
    for panel, ((label, measure), lines) in zip(axes, panels.items(), strict=False):
        for series, points in lines.items():
            panel.plot(
                [point.x for point in points],
                [point.value for point in points],
                "o-" if len(points) <= _MOST_MARKED_POINTS else "-",
                color=_COLOURS.get(series) or _COLOURS.get(series.partition(",")[0]),
                label=series,
                linewidth=1.2,
                markersize=4,
                zorder=1.5 if series == "Random" else 2,
            )
        panel.set(title=label, xlabel=x_name, ylabel=measure)
        panel.locator_params(axis="x", nbins=6)
        panel.set_yscale("log" if measure in LOGARITHMIC else "linear")
    for unused in axes[len(panels) :]:
        unused.remove()
    save_figure(figure, path)
