"""A table's first rows, as evidence of what its columns are."""

from collections.abc import Callable

import numpy as np

from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.where import RowFilter
from tdn_ray.sources.table import SAMPLE_ROWS, Chunk, Table
from tdn_ray.sources.values import column_names
from tdn_ray.sources.values.cells import object_column
from tdn_ray.sources.values.lists import Lists, with_lists_read
from tdn_ray.sources.values.shapes import as_number, is_number, mostly

_ROWS_TO_JUDGE_BY = 20  # the fewest that `--where` must keep, if the table has more rows
_VALUES_SHOWN = 3
_LONGEST_VALUE_SHOWN = 24


class Sample:
    """A table's first rows as text, with tests of their values and of the columns' names.

    Columns are counted from 0. `names` is empty if the table has no header.
    """

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = table.names or []
        self.width = table.width
        self.rows = table.sample

    def keep_chosen_rows(self, options: ReadOptions, tested: tuple[int, ...]) -> None:
        """Narrow `self.rows` to the rows that `--where` keeps, unless too few would be left.

        `tested` has the column of each condition of `--where`.
        """
        if not (tested and self.rows):
            return
        # The filter reads a chunk of cells, in which a text such as `[1, 2]` has become a list.
        cells = {}
        for column in tested:
            texts = object_column(row[column] for row in self.rows)
            cells[column] = with_lists_read(texts, Lists.in_sample(self.values(column)))
        chunk = Chunk(cells, places=np.arange(len(self.rows)))  # a place is an index in `self.rows`
        # Bad rows are only noted here. They are reported when the table is parsed.
        row_filter = RowFilter(options, BadRows("", skip=True))
        kept_indices = row_filter.kept(chunk, tested, is_tidy=False, group=None).places
        is_whole_table = len(self.rows) < SAMPLE_ROWS
        least_rows = 1 if is_whole_table else _ROWS_TO_JUDGE_BY
        if len(kept_indices) >= least_rows:
            self.rows = [self.rows[index] for index in kept_indices]

    def values(self, column: int) -> list[str]:
        """Return a column's cells, less the empty ones."""
        return [row[column] for row in self.rows if row[column]]

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        """Return whether half or more of a column's values pass a test."""
        return mostly(map(test, self.values(column)))

    def always(self, column: int, test: Callable[[str], bool]) -> bool:
        """Return whether a column has values, and all of them pass a test."""
        values = self.values(column)
        return bool(values) and all(map(test, values))

    def numbers(self, column: int) -> list[float]:
        """Return those of a column's values that are numbers."""
        return [as_number(text) for text in self.values(column) if is_number(text)]

    def rises(self, column: int) -> bool:
        """Return whether a column's numbers never fall, and are not one number repeated.

        That holds too for a column with one number, or with none.
        """
        numbers = self.numbers(column)
        is_constant = len(numbers) > 1 and len(set(numbers)) == 1
        return numbers == sorted(numbers) and not is_constant

    def is_in_order(self, column: int) -> bool:
        """Return whether a column's numbers never fall, or never rise."""
        numbers = self.numbers(column)
        return sorted(numbers) in (numbers, numbers[::-1])

    def count_distinct(self, column: int) -> int:
        return len(set(self.values(column)))

    def share_also_in(self, column: int, other: int) -> float:
        """Return the share of a column's distinct values that another column has too."""
        own = set(self.values(column))
        return len(own & set(self.values(other))) / max(1, len(own))

    def named(self, role: str) -> list[int]:
        """Return the columns whose names are usual for a role, such as "time", the best first."""
        return column_names.columns_named(role, self.names)

    def name_says(self, kind: str, column: int) -> bool:
        """Return whether a column is named as a "time", an "id", a "serial" or an "amount"."""
        return bool(self.names) and column_names.kind_named(self.names[column]) == kind

    def mentions_time(self, column: int) -> bool:
        """Return whether any word of a column's name speaks of a time."""
        return bool(self.names) and "time" in column_names.kinds_in(self.names[column])

    def name_of(self, column: int) -> str:
        """Return what a message calls a column."""
        return repr(self.names[column]) if self.names else f"column {column + 1}"

    def argument_for(self, column: int) -> str:
        """Return what an option would call a column: its name if that is safe, or its number."""
        name = self.names[column] if self.names else ""
        has_operator = any(mark in name for mark in "=!<>")  # `--where` would cut the name there
        if name[:1].isalpha() and not has_operator and self.names.count(name) == 1:
            return name
        return str(column + 1)

    def shown(self, column: int) -> str:
        """Return a column's name and a few of its values, in brackets, for a message."""
        distinct = list(dict.fromkeys(self.values(column)))
        examples = ", ".join(map(_shortened, distinct[:_VALUES_SHOWN])) or "empty"
        if self.names and self.names[column]:
            return f"({self.names[column]!r}: {examples})"
        return f"({examples})"


def _shortened(value: str) -> str:
    """Return a value that is short and safe to print, with no quotes round it."""
    if len(value) > _LONGEST_VALUE_SHOWN:
        value = f"{value[:_LONGEST_VALUE_SHOWN]}..."
    return quoted(value)[1:-1]
