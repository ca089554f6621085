"""Tables that come in typed columns: Parquet, Arrow, data frames and numpy arrays."""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.model.interactions import rows_within
from tdn_ray.sources.table import CHUNK_ROWS, SAMPLE_ROWS, Cells, Chunk, Table
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.system.notices import InputError

# pandas stores a period as a count since 1970. These are numpy's units for its frequencies.
_PERIOD_UNITS = {"Y-DEC": "Y", "A-DEC": "Y", "M": "M", "D": "D", "h": "h", "min": "m", "s": "s"}


class TypedColumns(Table):
    has_types = True

    def __init__(
        self, names: list[str] | None, batches: Iterator[Sequence[Cells]], description: str
    ) -> None:
        first = next(batches, [])
        self._batches = itertools.chain([first] if first else [], batches)
        self._description = description
        self.names, self.width = names, len(names or first)
        texts = [_as_text(column[:SAMPLE_ROWS]) for column in first]
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def describe(self) -> str:
        return self._description

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        done = 0
        for batch in self._batches:
            places = done + 1 + np.arange(len(batch[0]))
            yield Chunk({column: batch[column] for column in columns}, places)
            done += len(places)


def _as_text(cells: Cells) -> list[str]:
    """For telling what a column is. One that Python has no values for must not stop that."""
    if isinstance(cells, pa.Array):
        if pa.types.is_timestamp(cells.type):
            cells = cells.cast(pa.timestamp("us"), safe=False)  # Python has no finer times
        elif pa.types.is_duration(cells.type) or pa.types.is_time(cells.type):
            cells = cells.cast(pa.string())
    with suppress(pa.ArrowException, ValueError, OverflowError):
        return ["" if value is None else str(value) for value in cells.tolist()]
    with suppress(pa.ArrowException):
        return pa.array(cells).cast(pa.string()).fill_null("").to_pylist()
    return [""] * len(cells)


def arrow_file_table(source: ByteSource) -> Table:
    """For Parquet, and for Arrow's own files, of which Feather is one."""
    import pyarrow.parquet

    with source.reading(pa.ArrowException):
        if source.format == "Parquet":
            file = pyarrow.parquet.ParquetFile(
                source.file,
                pre_buffer=False,
                page_checksum_verification=True,
                coerce_int96_timestamp_unit="us",  # nanoseconds go back only to 1677
            )
            sample = next(file.iter_batches(SAMPLE_ROWS), None)
            rows = rows_within(CHUNK_ROWS, len(sample), sample.nbytes) if sample else CHUNK_ROWS
            schema, batches = file.schema_arrow, file.iter_batches(rows)
        elif source.format == "Arrow file":
            file = pa.ipc.open_file(source.file)
            schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            batches = pa.ipc.open_stream(source.file)
            schema = batches.schema

    def checked() -> Iterator[pa.RecordBatch]:
        with source.reading(pa.ArrowException):
            for batch in batches:
                batch.validate(full=True)
                yield batch

    return TypedColumns(schema.names, _columns_of(checked()), str(source.format))


def arrow_table(frame: Any) -> Table:
    """For anything that speaks Arrow's stream protocol, as polars and Arrow frames do."""
    if type(frame).__module__.startswith("polars."):  # Arrow has no type for these
        wide = [name for name, kind in frame.schema.items() if str(kind).endswith("Int128")]
        frame = frame.cast(dict.fromkeys(wide, str))
    reader = pa.RecordBatchReader.from_stream(frame)
    return TypedColumns(reader.schema.names, _columns_of(reader), "a frame")


def _columns_of(batches: Iterable[pa.RecordBatch]) -> Iterator[Sequence[Cells]]:
    for batch in batches:
        yield from _sliced([*map(_with_periods_as_times, batch.columns, batch.schema)])


def _with_periods_as_times(cells: pa.Array, field: pa.Field) -> pa.Array:
    """Arrow knows the type only once pandas has used it. Until then it is in the metadata."""
    marks = field.metadata or {}
    if getattr(cells.type, "extension_name", None) == "pandas.period":
        frequency, cells = cells.type.freq, cells.storage
    elif marks.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    else:
        return cells
    if frequency not in _PERIOD_UNITS:  # as words, so that it is refused as a time
        return pa.array([f"period {count} of {frequency}" for count in cells.tolist()])
    counts = cells.fill_null(np.iinfo(np.int64).min).to_numpy()  # numpy's "not a time"
    return pa.array(counts.view(f"M8[{_PERIOD_UNITS[frequency]}]").astype("M8[us]"))


def mapping_table(columns: Mapping[Any, Any]) -> Table:
    """For a dict of lists."""
    values = list(columns.values())
    are_lists = all(
        hasattr(each, "__len__") and not isinstance(each, str | Mapping) for each in values
    )
    if not are_lists or len(set(map(len, values))) > 1:
        raise InputError("A dict is read as named columns. Give lists that are all of one length.")
    cells = [
        _cells(each)
        if isinstance(getattr(each, "dtype", None), np.dtype)
        else np.fromiter(each, object)
        for each in values
    ]
    return TypedColumns([str(name) for name in columns], _sliced(cells), "a dict of lists")


def pandas_table(frame: Any) -> Table:
    if any(frame.index.names) or frame.index.dtype.kind == "M" or _are_periods(frame.index):
        levels = [name or "timestamp" for name in frame.index.names]
        frame = frame.reset_index(names=levels, drop=not set(levels).isdisjoint(frame.columns))
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = None if unnamed else [str(name) for name in frame.columns]
    return TypedColumns(names, _sliced([_cells(column) for _, column in frame.items()]), "a frame")


def numpy_table(array: Any) -> Table:
    if array.dtype.names:
        names, columns = list(array.dtype.names), [array[name] for name in array.dtype.names]
    elif array.ndim == 2:
        names, columns = None, list(array.T)
    else:
        raise InputError(f"An array of shape {array.shape} is no table. Give a row an interaction.")
    return TypedColumns(names, _sliced([_cells(column) for column in columns]), "an array")


def _are_periods(column: Any) -> bool:
    return str(column.dtype).startswith("period[")


def _cells(column: Any) -> Cells:
    if _are_periods(column):
        column = column.dt.start_time
    if column.dtype == object:
        return np.asarray(column)  # Arrow would refuse labels that are now text and now numbers
    try:
        cells = pa.array(column)
    except pa.ArrowException:
        return np.asarray(column, object)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _sliced(columns: Sequence[Cells]) -> Iterator[Sequence[Cells]]:
    for first in range(0, len(columns[0]) if columns else 0, CHUNK_ROWS):
        yield [column[first : first + CHUNK_ROWS] for column in columns]
