"""`reproduce`: running the paper's experiments into a folder.

Each experiment leaves a CSV file, a figure, and a *receipt* that says what they were made from. An
experiment is not run again while its receipt matches the version, the size and the datasets. A
*series* is one line in a figure.
"""

import codecs
import csv
import html
import json
import math
from pathlib import Path

from matplotlib.axes import Axes

from tdn_ray.experiments.datasets import Dataset, find_datasets
from tdn_ray.experiments.options import listed
from tdn_ray.experiments.paper import EXPERIMENTS, FULL, LOGARITHMIC, QUICK, Point, Size
from tdn_ray.model.options import check_choice
from tdn_ray.sinks.figures import new_figure, save_figure
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.files.writing import writing_whole
from tdn_ray.sinks.watchers.progress import progress_bar
from tdn_ray.system.notices import InputError, log
from tdn_ray.system.version import VERSION

_MOST_MARKED_POINTS = 12  # a line with more is drawn without dots
_SUFFIXES = ("csv", "png", "done")  # of an experiment's table, figure and receipt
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


def reproduce_paper(data: Path, folder: Path, is_quick: bool, only: str | None = None) -> None:
    """Run the experiments on the datasets in `data`, and write the results in `folder`.

    `only` names the experiments to run, with commas between. Without it, all are run.
    """
    names = _chosen_experiments(only)
    datasets = list(find_datasets(data))
    if not datasets:
        raise InputError(f"{data} has none of the paper's datasets. Download at least one.")
    size = QUICK if is_quick else FULL
    paths = RunPaths()
    for dataset in datasets:
        paths.add_input(str(dataset.path), dataset.path)
    files = ["index.html"]
    for name in names:
        files += [f"{name}.{suffix}" for suffix in _SUFFIXES]
    with paths.results_in(folder, files), progress_bar(len(names), "experiments") as show:
        for number, name in enumerate(names, 1):
            reproduce_part(name, datasets, size, folder)
            show(number)
        write_index(size, folder)
    log.info(f"The results are in {folder}. Open index.html there to see them all.")


def _chosen_experiments(only: str | None) -> list[str]:
    if only is None:
        return list(EXPERIMENTS)
    names = listed(only) or [only]  # so that an empty list is refused as an unknown name
    for name in names:
        check_choice("experiment", name, EXPERIMENTS)
    return names


def write_index(size: Size, folder: Path) -> None:
    """Write a page that shows the figure of each experiment that has been run at this size."""
    sections = []
    for name, experiment in EXPERIMENTS.items():
        title = html.escape(experiment.title_at(size))
        if _was_run_at(size, folder / f"{name}.done"):
            content = f'<img src="{name}.png" alt="{title}"><p><a href="{name}.csv">As CSV</a></p>'
        else:
            content = "<p>This was not run at this size, or its datasets were missing.</p>"
        sections.append(f"<h2>{title}</h2>\n{content}\n")
    with writing_whole(folder / "index.html") as file:
        file.write((_INDEX_HEAD + "".join(sections)).encode())


def reproduce_part(name: str, datasets: list[Dataset], size: Size, folder: Path) -> None:
    """Run one experiment, unless the folder has its results for these datasets at this size."""
    experiment = EXPERIMENTS[name]
    if experiment.roles:
        datasets = [dataset for dataset in datasets if dataset.role in experiment.roles]
    if not datasets:
        log.warning(f"{name}: skipped, for want of its datasets.")
        return
    table, figure, receipt = [folder / f"{name}.{suffix}" for suffix in _SUFFIXES]
    made_from = _receipt_text(datasets, size)
    has_files = table.exists() and figure.exists() and receipt.exists()
    if has_files and receipt.read_text() == made_from:
        log.info(f"{name}: already done.")
        return

    receipt.unlink(missing_ok=True)  # so that a run that is broken off does not look done
    results = {}
    for dataset in datasets:
        log.info(f"{name}: {dataset.label}")
        results[dataset.label] = list(experiment.points(dataset, size))
    _write_table(experiment.x_name, results, table)
    _draw(experiment.title_at(size), experiment.x_name, results, figure)
    receipt.write_text(made_from)


def _receipt_text(datasets: list[Dataset], size: Size) -> str:
    files = [(dataset.path.name, dataset.path.stat().st_size) for dataset in datasets]
    return json.dumps([VERSION, size, files])


def _was_run_at(size: Size, receipt: Path) -> bool:
    """Return whether a receipt is from a run of this size. The titles on the page give the size."""
    return receipt.exists() and json.dumps(size) in receipt.read_text()


def _write_table(x_name: str, results: dict[str, list[Point]], path: Path) -> None:
    """Write a CSV row for each point. `results` are by the dataset's label."""
    with writing_whole(path) as file:
        text_file = codecs.getwriter("utf-8")(file)
        writer = csv.writer(text_file, lineterminator="\n")
        writer.writerow(["dataset", "measure", "series", x_name, "value"])
        for label, points in results.items():
            writer.writerows(
                (label, point.quantity, point.series, point.x, point.value) for point in points
            )


def _draw(title: str, x_name: str, results: dict[str, list[Point]], path: Path) -> None:
    """Draw a figure with a panel for each dataset and quantity, and a line for each series."""
    lines_by_panel: dict[tuple[str, str], dict[str, list[Point]]] = {}
    for label, points in results.items():
        for point in points:
            lines = lines_by_panel.setdefault((label, point.quantity), {})
            lines.setdefault(point.series, []).append(point)
    panel_count = len(lines_by_panel)
    columns = 3 if panel_count > 4 else min(2, panel_count)
    figure, panels = new_figure(title, rows=math.ceil(panel_count / columns), columns=columns)
    for panel, (label, quantity) in zip(panels[:panel_count], lines_by_panel, strict=True):
        for series, points in lines_by_panel[label, quantity].items():
            _draw_line(panel, series, points)
        panel.set(title=label, xlabel=x_name, ylabel=quantity)
        panel.locator_params(axis="x", nbins=6)
        panel.set_yscale("log" if quantity in LOGARITHMIC else "linear")
    for unused in panels[panel_count:]:
        unused.remove()
    save_figure(figure, path)


def _draw_line(panel: Axes, series: str, points: list[Point]) -> None:
    algorithm, _, _epsilon = series.partition(",")
    panel.plot(
        [point.x for point in points],
        [point.value for point in points],
        "o-" if len(points) <= _MOST_MARKED_POINTS else "-",
        color=_COLOURS.get(series) or _COLOURS.get(algorithm),
        label=series,
        linewidth=1.2,
        markersize=4,
        zorder=1.5 if series == "Random" else 2,  # its noise stays behind the other lines
    )
