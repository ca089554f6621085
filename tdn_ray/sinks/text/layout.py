"""Lays out a table whose rows are all known, as lines of plain text.

Cells are only ever padded, so a label is never wrapped, cropped or taken for markup.
"""

from collections.abc import Sequence
from typing import NamedTuple

# rich.table renders each cell on its own, which takes over ten seconds for 40,000 seeds. So rich
# only measures the text here, in which a wide character takes two places.
from rich.cells import cell_len

GAP = "  "  # between two columns
_WIDEST_COLUMN = 40  # a longer label sticks out, so that it does not push every row apart


class Column(NamedTuple):
    """A column of labels, which go to the left, or of figures, which go to the right."""

    heading: str
    has_labels: bool = False
    least_width: int = 0


def table_lines(columns: Sequence[Column], rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line of headings, and a line for each row. No line ends in padding."""
    headings = [column.heading for column in columns]
    cells_by_column = zip(headings, *rows, strict=True)
    padded: list[Sequence[str]] = []
    for column, cells in zip(columns, cells_by_column, strict=True):
        if not column.has_labels:
            padded.append(_to_the_right(cells, column.least_width))
        elif column is columns[-1]:  # nothing follows these labels, so they need no padding
            padded.append(cells)
        else:
            padded.append(_to_the_left(cells, column.least_width))

    lines = [GAP.join(cells) for cells in zip(*padded, strict=True)]
    if columns[-1].has_labels:  # any space at the end of a line is part of a label, and stays
        return lines
    return [line.rstrip() for line in lines]


def padded_to(width: int, label: str) -> str:
    """Return the label with enough spaces after it to take up this many places."""
    return label + " " * (width - width_of(label))


def width_of(text: str) -> int:
    """Return how many places a printable text takes up in a terminal."""
    return len(text) if text.isascii() else cell_len(text)


def _to_the_left(labels: Sequence[str], least_width: int) -> list[str]:
    own_widths = [width_of(label) for label in labels]
    width = max(least_width, min(max(own_widths), _WIDEST_COLUMN))
    return [label + " " * (width - own) for label, own in zip(labels, own_widths, strict=True)]


def _to_the_right(figures: Sequence[str], least_width: int) -> list[str]:
    width = max(least_width, *map(len, figures))
    return [figure.rjust(width) for figure in figures]
