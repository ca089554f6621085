"""What every input format comes down to: a table, read a chunk at a time.

A *cell* is one value of one row. A column's *role* is what it is read as, such as the source.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array

SAMPLE_ROWS = 200
CHUNK_ROWS = 1 << 15
MOST_INTERACTIONS_A_ROW = 1_000_000  # two lists in a row give one for each pair

Cells: TypeAlias = pa.Array | Array  # numpy only for Python objects


class Chunk(NamedTuple):
    """Some rows of a table, as cells."""

    cells: dict[int, Cells]  # by column
    places: Array  # each row's line or row number


class Table(ABC):
    """An open input's cells, with a sample by which to tell what they are."""

    names: list[str] | None = None  # of the columns
    sample: list[list[str]]  # the first rows as text, all of one width
    width: int
    preamble: tuple[str, ...] = ()  # the lines above the table
    notices: tuple[str, ...] = ()  # warnings for the user, about what cannot change the answer
    # How many of the last columns were added to the input's own. They get a role only where the
    # others leave it open.
    added_columns = 0
    rounded_numbers: Collection[str] = ()  # cells that have lost their last digits
    is_undirected = False
    is_sheet = False  # of a workbook
    has_quoted_lines = False  # whole lines are in quotes, so each is one field
    has_types = False  # if not, 7 and "7" are one label
    has_tidy_labels = False  # labels come with spaces trimmed and accents composed

    @property
    def is_between_rows(self) -> bool:
        """Whether the chunks so far hold every line that the table has taken from its text."""
        return True

    def is_whole_row(self, line: str) -> bool:
        """Return whether a line of text would be one full row of this table."""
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
        """Yield these columns, once through. None means that the input is idle.

        The `ends` are the columns among them that have labels, and so no free text.
        """
