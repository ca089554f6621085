"""Making and saving figures. Importing matplotlib takes a while, so import this only to plot."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tdn_ray.sinks.files.writing import writing_whole

_CHARACTERS_PER_INCH = 10  # of a title


def new_figure(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of empty panels, and those panels row by row."""
    # The sizes are in inches. The least width and the extra height are for the title and legend.
    width = max(4.2 * columns, 8)
    height = 3.1 * rows + 0.9
    figure = Figure(figsize=(width, height), layout="constrained")
    line_length = int(_CHARACTERS_PER_INCH * width)
    figure.suptitle(textwrap.fill(title, line_length), parse_math=False)
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.grid(alpha=0.3)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that its name ends in, with one legend for all its panels."""
    handle_by_label: dict[str, Any] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        handle_by_label.update(zip(labels, handles, strict=True))
    if handle_by_label:
        figure.legend(
            list(handle_by_label.values()),
            list(handle_by_label),
            loc="outside lower center",
            ncols=4,
            frameon=False,
        )
    with writing_whole(path) as file:
        figure.savefig(file, format=path.suffix.lower().removeprefix("."), dpi=110)
