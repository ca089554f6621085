"""What every input format comes down to: a table, read a chunk at a time.

A *cell* is one value of one row. A column's *role* is what it is read as, such as the source.
A *label* is the name of a node. An input is *idle* when it has not ended but has no new rows yet.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array

SAMPLE_ROWS = 200
CHUNK_ROWS = 1 << 15
# A row with a list of sources and a list of targets gives an interaction for each pair of them.
MOST_INTERACTIONS_A_ROW = 1_000_000

Cells: TypeAlias = pa.Array | Array  # numpy only for Python objects


class Chunk(NamedTuple):
    """Some rows of a table, as cells."""

    cells: dict[int, Cells]  # by column
    places: Array  # each row's line or row number


class Table(ABC):
    """An open input's cells, with a sample by which to tell what they are."""

    names: list[str] | None = None  # of the columns, or None if there is no header
    sample: list[list[str]]  # the first rows as text, all of one width
    width: int  # the number of columns
    preamble: tuple[str, ...] = ()  # the lines above the table
    notices: tuple[str, ...] = ()  # warnings for the user, about what cannot change the answer
    # How many of the last columns are not the input's own, such as those from its folders' names.
    # They get a role only if none of the input's own columns has that role.
    added_columns = 0
    rounded_numbers: Collection[str] = ()  # cells that have lost their last digits
    is_undirected = False
    is_sheet = False  # of a workbook
    has_quoted_lines = False  # whole lines are in quotes, so each is one field
    has_types = False  # if not, 7 and "7" are one label
    has_tidy_labels = False  # labels come with spaces trimmed and accents composed

    @property
    def is_between_rows(self) -> bool:
        """Whether no row is half read, so that a later run could go on from here in the text."""
        return True

    def is_whole_row(self, line: str) -> bool:
        """Return whether a line of text would be one full row of this table.

        Formats that are read line by line override this. For any other, no line is a row.
        """
        return False

    def is_other_header(self, line: str) -> bool:
        """Return whether a line of text is a header that differs from this table's."""
        return False

    def first_cells(self, column: int) -> Cells:
        """Return a column of the sample, in the input's own types."""
        return np.array([row[column] for row in self.sample], object)

    @abstractmethod
    def describe(self) -> str:
        """Return the format that was detected, in a few words."""

    @abstractmethod
    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        """Yield all the rows in chunks, with just these columns. This can be done only once.

        None is yielded when the input is idle. `ends` are the columns of the source and the target.
        A format may rely on their having labels, and so no free text.
        """


class WrappedTable(Table):
    """Passes on all that another table says of itself. A subclass changes some of that."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.names = table.names
        self.sample = table.sample
        self.width = table.width
        self.preamble = table.preamble
        self.notices = table.notices
        self.added_columns = table.added_columns
        self.rounded_numbers = table.rounded_numbers
        self.is_undirected = table.is_undirected
        self.is_sheet = table.is_sheet
        self.has_quoted_lines = table.has_quoted_lines
        self.has_types = table.has_types
        self.has_tidy_labels = table.has_tidy_labels

    @property
    def is_between_rows(self) -> bool:
        return self._table.is_between_rows

    def is_whole_row(self, line: str) -> bool:
        return self._table.is_whole_row(line)

    def is_other_header(self, line: str) -> bool:
        return self._table.is_other_header(line)

    def first_cells(self, column: int) -> Cells:
        return self._table.first_cells(column)

    def describe(self) -> str:
        return self._table.describe()
