"""Tables that come in typed columns: Parquet, data frames and numpy arrays."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.inputs.bytes.archives import ByteSource
from tdn_ray.inputs.table import PIECE_ROWS, SAMPLE_ROWS, Cells, Table, TablePiece
from tdn_ray.model.notices import InputError


class Columns(Table):
    def __init__(
        self, names: list[str] | None, batches: Iterator[Sequence[Cells]], description: str
    ) -> None:
        first = next(batches, [])
        self._batches, self._description = (
            itertools.chain([first] if first else [], batches),
            description,
        )
        self.names, self.width = names, len(names or first)
        texts = [_as_text(column[:SAMPLE_ROWS]) for column in first]
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def describe(self) -> str:
        return self._description

    def pieces(self, columns: list[int]) -> Iterator[TablePiece]:
        done = 0
        for batch in self._batches:
            places = done + 1 + np.arange(len(batch[0]))
            yield TablePiece({column: batch[column] for column in columns}, places)
            done += len(places)


def _as_text(cells: Cells) -> list[str]:
    if isinstance(cells, pa.Array) and pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("us"), safe=False)  # Python has no finer times
    return ["" if value is None else str(value) for value in cells.tolist()]


def parquet_table(source: ByteSource, name: str) -> Table:
    import pyarrow.parquet

    def batches() -> Iterator[Sequence[Cells]]:
        with source.reading():
            yield from (batch.columns for batch in file.iter_batches(PIECE_ROWS))

    try:
        file = pyarrow.parquet.ParquetFile(source.file, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is cut off or damaged ({error}). Export it again.") from None
    return Columns(file.schema_arrow.names, batches(), "Parquet")


def arrow_table(frame: Any) -> Table:
    """For anything that speaks Arrow's stream protocol, as polars and Arrow frames do."""
    reader = pa.RecordBatchReader.from_stream(frame)
    batches = (part for batch in reader for part in _sliced(batch.columns))
    return Columns(reader.schema.names, batches, "a frame")


def pandas_table(frame: Any) -> Table:
    if any(frame.index.names) or frame.index.dtype.kind == "M":
        levels = [name or "timestamp" for name in frame.index.names]
        frame = frame.reset_index(names=levels, drop=not set(levels).isdisjoint(frame.columns))
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = None if unnamed else [str(name) for name in frame.columns]
    return Columns(names, _sliced([_cells(column) for _, column in frame.items()]), "a frame")


def numpy_table(array: Any) -> Table:
    if array.dtype.names:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    elif array.ndim == 2:
        names, columns = None, list(array.T)
    else:
        raise InputError(f"An array of shape {array.shape} is no table. Give a row an interaction.")
    return Columns(names, _sliced([_cells(column) for column in columns]), "an array")


def _cells(column: Any) -> Cells:
    if column.dtype == object:
        return np.asarray(column)  # Arrow would refuse labels that are now text and now numbers
    try:
        cells = pa.array(column)
    except pa.ArrowException:
        return np.asarray(column, object)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _sliced(columns: Sequence[Cells]) -> Iterator[Sequence[Cells]]:
    for first in range(0, len(columns[0]) if columns else 0, PIECE_ROWS):
        yield [column[first : first + PIECE_ROWS] for column in columns]
