"""What every input format comes down to: a table, read a chunk at a time."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from tdn_ray.model.arrays import Array

SAMPLE_ROWS = 200
CHUNK_ROWS = 1 << 15

Cells: TypeAlias = pa.Array | Array  # numpy only for Python objects


class Chunk(NamedTuple):
    cells: dict[int, Cells]  # by column
    places: Array  # each row's line or row number


class Table(ABC):
    names: list[str] | None = None  # of the columns
    sample: list[list[str]]  # the first rows as text, all of one width
    width: int
    preamble: tuple[str, ...] = ()  # the lines above the table
    doubts: tuple[str, ...] = ()  # where it could be read another way
    added_columns = 0  # the last ones, which get a role only where the others leave it open
    rounded_numbers: Collection[str] = ()  # cells that have lost their last digits
    is_undirected = False
    has_types = False  # if not, 7 and "7" are one
    has_tidy_labels = False  # their spaces are trimmed and their accents composed

    @property
    def is_between_rows(self) -> bool:
        """Whether the chunks so far hold every line that it has taken."""
        return True

    def is_whole_row(self, line: str) -> bool:
        return False

    def is_other_header(self, line: str) -> bool:
        return False

    @abstractmethod
    def describe(self) -> str:
        """The format that was detected, in a few words."""

    @abstractmethod
    def chunks(self, columns: list[int]) -> Iterator[Chunk | None]:
        """These columns, once through. None means that the input is idle."""
