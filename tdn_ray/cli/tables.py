"""Printing an experiment's table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tdn_ray.sinks.text_safety import printable


class Column(NamedTuple):
    heading: str
    key: object
    format: str = ""

    def cell(self, row: Mapping[Any, Any]) -> str:
        return "" if row[self.key] is None else printable(format(row[self.key], self.format))


def print_table(columns: Sequence[Column], rows: Iterable[Mapping[Any, Any]]) -> None:
    """The first column goes to the left, and the rest, which hold figures, to the right."""
    cells = [[column.heading for column in columns]]
    cells += [[column.cell(row) for column in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
