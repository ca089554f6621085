"""The look that all our figures share. They are drawn without pyplot, so no display is needed."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tdn_ray.model.arrays import Array
from tdn_ray.sinks.files import writing_whole

_CHARACTERS_AN_INCH = 10  # of a title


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
