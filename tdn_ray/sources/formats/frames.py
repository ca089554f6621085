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
from tdn_ray.sources.values.cells import is_absent, objects, plain
from tdn_ray.system.notices import InputError

# pandas stores a period as a count since 1970. These are numpy's units for its frequencies.
_PERIOD_UNITS = {"Y-DEC": "Y", "A-DEC": "Y", "M": "M", "D": "D", "h": "h", "min": "m", "s": "s"}


class TypedColumns(Table):
    """A table whose batches are lists of columns."""

    has_types = True

    def __init__(
        self, names: list[str] | None, batches: Iterator[Sequence[Cells]], description: str
    ) -> None:
        first = next(batches, [])
        self._batches = itertools.chain([first] if first else [], batches)
        self._description = description
        self._first_cells = [column[:SAMPLE_ROWS] for column in first]
        self.names = names
        self.width = len(names or first)
        texts = map(_sample_text, self._first_cells)
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def first_cells(self, column: int) -> Cells:
        return self._first_cells[column] if self._first_cells else objects([])

    def describe(self) -> str:
        return self._description

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk]:
        done = 0
        for batch in self._batches:
            places = done + 1 + np.arange(len(batch[0]))
            yield Chunk({column: batch[column] for column in columns}, places)
            done += len(places)


def arrow_file_table(source: ByteSource, description: str | None = None) -> Table:
    """Open Parquet, or one of Arrow's own files, of which Feather is one."""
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
            schema = file.schema_arrow
            batches = file.iter_batches(rows)
        elif source.format == "Arrow file":
            file = pa.ipc.open_file(source.file)
            schema = file.schema
            batches = map(file.get_batch, range(file.num_record_batches))
        else:
            batches = pa.ipc.open_stream(source.file)
            schema = batches.schema

    def checked() -> Iterator[pa.RecordBatch]:
        with source.reading(pa.ArrowException):
            for batch in batches:
                batch.validate(full=True)
                yield batch

    return _table_of_batches(schema, checked(), description or str(source.format))


def arrow_table(frame: Any) -> Table:
    """Open anything that speaks Arrow's stream protocol."""
    reader = pa.RecordBatchReader.from_stream(frame)
    return _table_of_batches(reader.schema, reader, "a frame")


def polars_table(frame: Any) -> Table:
    return TypedColumns(frame.columns, _sliced([*map(_cells, frame.get_columns())]), "a frame")


def mapping_table(columns: Mapping[Any, Any]) -> Table:
    """Open a dict of lists, or of arrays of any library."""
    values = list(columns.values())
    are_lists = all(
        hasattr(each, "__len__") and not isinstance(each, str | Mapping) for each in values
    )
    if not are_lists or len(set(map(len, values))) > 1:
        raise InputError("A dict is read as named columns. Give lists that are all of one length.")
    names = [str(name) for name in columns]
    return TypedColumns(names, _sliced([*map(_cells, values)]), "a dict of lists")


def pandas_table(frame: Any) -> Table:
    """Open a frame. Its index is a column if it has a name, or holds times."""
    index = frame.index
    if any(index.names) or index.dtype.kind in "Mm" or _are_periods(index):
        levels = [name or "timestamp" for name in index.names]
        frame = frame.reset_index(names=levels, drop=not set(levels).isdisjoint(frame.columns))
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = None if is_unnamed else [str(name) for name in frame.columns]
    return TypedColumns(names, _sliced([_cells(column) for _, column in frame.items()]), "a frame")


def numpy_table(array: Any) -> Table:
    if isinstance(array, np.matrix):  # its columns would keep two dimensions
        array = np.asarray(array)
    if array.dtype.names:
        names = list(array.dtype.names)
        columns = [array[name] for name in names]
    elif array.ndim == 2:
        names = None
        columns = list(array.T)
    else:
        raise InputError(f"An array of shape {array.shape} is no table. Give a row an interaction.")
    return TypedColumns(names, _sliced([*map(_cells, columns)]), "an array")


def _table_of_batches(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], description: str
) -> Table:
    ranges = _named_ranges(schema)

    def columns() -> Iterator[Sequence[Cells]]:
        done = 0
        for batch in batches:
            rows = np.arange(done, done + len(batch))
            stored = map(_with_periods_as_times, batch.columns, batch.schema)
            counted = (pa.array(each["start"] + each["step"] * rows) for each in ranges)
            yield from _sliced([*stored, *counted])
            done += len(batch)

    names = [*schema.names, *(str(each["name"]) for each in ranges)]
    return TypedColumns(names, columns(), description)


def _named_ranges(schema: pa.Schema) -> list[dict[str, Any]]:
    """pandas stores an evenly spaced index in the metadata alone, with no column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = (each for each in indexes if isinstance(each, dict) and each.get("kind") == "range")
    return [each for each in ranges if each["name"] and each["name"] not in schema.names]


def _sample_text(cells: Cells) -> list[str]:
    """Spell cells for the sample, even those for which Python has no values."""
    with suppress(pa.ArrowException):
        cells = plain(cells)
    if isinstance(cells, pa.Array):
        if pa.types.is_timestamp(cells.type):
            cells = cells.cast(pa.timestamp("us"), safe=False)  # Python has no finer times
        elif pa.types.is_duration(cells.type) or pa.types.is_time(cells.type):
            cells = cells.cast(pa.string())
    with suppress(pa.ArrowException, ValueError, OverflowError):
        return ["" if is_absent(value) else str(value) for value in cells.tolist()]
    with suppress(pa.ArrowException):
        return pa.array(cells).cast(pa.string()).fill_null("").to_pylist()
    return [""] * len(cells)


def _with_periods_as_times(cells: pa.Array, field: pa.Field) -> pa.Array:
    """Arrow knows the type only once pandas has used it. Until then it is in the metadata."""
    marks = field.metadata or {}
    if pa.types.is_dictionary(cells.type) and hasattr(cells.dictionary.type, "extension_name"):
        cells = plain(cells)
    if getattr(cells.type, "extension_name", None) == "pandas.period":
        frequency = cells.type.freq
        cells = cells.storage
    elif marks.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    else:
        return cells
    if frequency not in _PERIOD_UNITS:  # as words, so that it is refused as a time
        return pa.array([f"period {count} of {frequency}" for count in cells.tolist()])
    not_a_time = np.iinfo(np.int64).min  # as numpy has it
    counts = pa.array(plain(cells)).fill_null(not_a_time).to_numpy()
    return pa.array(counts.view(f"M8[{_PERIOD_UNITS[frequency]}]").astype("M8[us]"))


def _are_periods(column: Any) -> bool:
    return str(column.dtype).startswith("period[")


def _cells(column: Any) -> Cells:
    """Return a column of any library as an Arrow array, or else as Python's objects."""
    if type(column).__module__.startswith("polars."):
        column = _from_polars(column)
    elif hasattr(column, "iloc"):
        column = _from_pandas(column)
    if isinstance(column, pa.ChunkedArray):
        return column.combine_chunks()
    if isinstance(column, pa.Array):
        return column
    if not hasattr(column, "dtype"):
        return objects(column)
    if column.dtype == object:
        return np.asarray(column)  # Arrow would refuse labels that are now text and now numbers
    try:
        return _cells(pa.array(column))
    except pa.ArrowException:
        return np.asarray(column, object)


def _from_polars(column: Any) -> Any:
    """Arrow has no type for integers of 128 bits, and would get an object's address."""
    kind = str(column.dtype)
    if kind.endswith("Int128"):
        column = column.cast(str)
    elif "Int128" in kind or "Object" in kind:
        return column.to_list()
    return pa.chunked_array(column)


def _from_pandas(column: Any) -> Any:
    if column.dtype == "category" and _are_periods(column.cat.categories):
        column = column.astype(column.cat.categories.dtype)
    return column.dt.start_time if _are_periods(column) else column


def _sliced(columns: Sequence[Cells]) -> Iterator[Sequence[Cells]]:
    for first in range(0, len(columns[0]) if columns else 0, CHUNK_ROWS):
        yield [column[first : first + CHUNK_ROWS] for column in columns]
