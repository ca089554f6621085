"""What every input format comes down to: a table, read a piece at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import pyarrow as pa

from tdn_ray.model.arrays import Array

SAMPLE_ROWS = 200
PIECE_ROWS = 1 << 15

Cells: TypeAlias = pa.Array | Array  # numpy only for Python objects


class TablePiece(NamedTuple):
    cells: dict[int, Cells]  # by column
    places: Array  # each row's line or row number


class Table(ABC):
    names: list[str] | None = None  # of the columns
    sample: list[list[str]]  # the first rows as text, all of one width
    width: int
    preamble: tuple[str, ...] = ()  # the lines above the table

    @abstractmethod
    def describe(self) -> str:
        """The format that was detected, in a few words."""

    @abstractmethod
    def pieces(self, columns: list[int]) -> Iterator[TablePiece | None]:
        """These columns, once through. None means that the input is idle."""
