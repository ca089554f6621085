"""A table's first rows, as evidence of what its columns are."""

from collections.abc import Callable

import numpy as np

from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.where import RowFilter
from tdn_ray.sources.table import SAMPLE_ROWS, Chunk, Table
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.cells import objects
from tdn_ray.sources.values.lists import Lists, with_lists_read
from tdn_ray.sources.values.shapes import as_number, is_number, mostly

_ROWS_TO_JUDGE_BY = 20
_VALUES_SHOWN = 3
_VALUE_LENGTH = 24


class Sample:
    """The first rows as text, with the table that they are from."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = table.names or []
        self.width = table.width
        self.rows = table.sample

    def keep_chosen_rows(self, options: ReadOptions, tested: tuple[int, ...]) -> None:
        """Judge by the rows that `--where` keeps, if there are enough of them."""
        if not (tested and self.rows):
            return
        cells = {each: objects(row[each] for row in self.rows) for each in tested}
        cells = {each: with_lists_read(cells[each], self.lists_in(each)) for each in tested}
        chunk = Chunk(cells, np.arange(len(self.rows)))
        chooser = RowFilter(options, BadRows("", skip=True))
        kept = chooser.kept(chunk, tested, is_tidy=False, group=None).places
        if len(kept) >= (_ROWS_TO_JUDGE_BY if len(self.rows) >= SAMPLE_ROWS else 1):
            self.rows = [self.rows[row] for row in kept]

    def values(self, column: int) -> list[str]:
        """Return a column's cells, less the empty ones."""
        return [row[column] for row in self.rows if row[column]]

    def lists_in(self, column: int) -> Lists:
        return Lists.in_sample(self.values(column))

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        return mostly(map(test, self.values(column)))

    def always(self, column: int, test: Callable[[str], bool]) -> bool:
        """Whether a column has values, and all of them pass."""
        values = self.values(column)
        return bool(values) and all(map(test, values))

    def numbers(self, column: int) -> list[float]:
        return [as_number(text) for text in self.values(column) if is_number(text)]

    def rises(self, column: int) -> bool:
        numbers = self.numbers(column)
        return numbers == sorted(numbers) and len(set(numbers)) >= min(2, len(numbers))

    def is_in_order(self, column: int) -> bool:
        """Whether a column's numbers never fall, or never rise."""
        numbers = self.numbers(column)
        return sorted(numbers) in (numbers, numbers[::-1])

    def distinct(self, column: int) -> int:
        return len(set(self.values(column)))

    def share_also_in(self, column: int, other: int) -> float:
        """Return the share of a column's distinct values that another column has too."""
        own = set(self.values(column))
        return len(own & set(self.values(other))) / max(1, len(own))

    def named(self, role: str) -> list[int]:
        """Return the columns whose names are usual for a role, the most usual first."""
        return words.columns_named(role, self.names)

    def says(self, kind: str, column: int) -> bool:
        return bool(self.names) and words.says(kind, self.names[column])

    def mentions_time(self, column: int) -> bool:
        return bool(self.names) and "time" in words.kinds_in(self.names[column])

    def name_of(self, column: int) -> str:
        return repr(self.names[column]) if self.names else f"column {column + 1}"

    def argument_for(self, column: int) -> str:
        """Return what an option would call a column: its name if that is safe, or its number."""
        name = self.names[column] if self.names else ""
        is_safe = name[:1].isalpha() and not set("=!<>") & set(name)
        return name if is_safe and self.names.count(name) == 1 else str(column + 1)

    def shown(self, column: int) -> str:
        """Return a column's name and a few of its values, in brackets."""
        texts = []
        for value in [*dict.fromkeys(self.values(column))][:_VALUES_SHOWN]:
            short = value if len(value) <= _VALUE_LENGTH else f"{value[:_VALUE_LENGTH]}..."
            texts.append(quoted(short)[1:-1])
        name = f"{self.names[column]!r}: " if self.names and self.names[column] else ""
        return f"({name}{', '.join(texts) or 'empty'})"
