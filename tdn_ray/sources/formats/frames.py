"""Tables that come in typed columns: Parquet, Arrow, data frames and numpy arrays.

A *batch* is some consecutive rows, as a list of columns. pandas and polars may not be installed, so
their frames are recognised by their attributes, and are typed as `Any` here.

*Cells* are one column's values, in an Arrow array or in a numpy array of Python objects. A row's
*place* is its number from 1. The *sample* is the first rows as text.
"""

import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import rows_within
from tdn_ray.sources.table import CHUNK_ROWS, SAMPLE_ROWS, Cells, Chunk, Table
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.sources.values.cells import is_absent, object_column, without_dictionary
from tdn_ray.system.notices import InputError

# pandas stores a period as a count since 1970. These are numpy's units for its frequencies.
_PERIOD_UNITS = {"Y-DEC": "Y", "A-DEC": "Y", "M": "M", "D": "D", "h": "h", "min": "m", "s": "s"}


class TypedColumns(Table):
    """A table that is read from batches of typed columns."""

    has_types = True

    def __init__(
        self, names: list[str] | None, batches: Iterator[Sequence[Cells]], description: str
    ) -> None:
        """Read the first batch now, for the sample. `names` is None if the columns have none."""
        first = next(batches, [])
        self._batches = itertools.chain([first], batches) if first else batches
        self._description = description
        self._first_cells = [column[:SAMPLE_ROWS] for column in first]
        self.names = names
        self.width = len(names) if names else len(first)
        texts = map(_sample_text, self._first_cells)
        self.sample = [list(row) for row in zip(*texts, strict=True)]

    def first_cells(self, column: int) -> Cells:
        return self._first_cells[column] if self._first_cells else object_column([])

    def describe(self) -> str:
        return self._description

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk]:
        next_place = 1
        for batch in self._batches:
            places = next_place + np.arange(len(batch[0]))
            yield Chunk({column: batch[column] for column in columns}, places)
            next_place += len(places)


def arrow_file_table(source: ByteSource, description: str | None = None) -> Table:
    """Open Parquet, or one of Arrow's own files, of which Feather is one."""
    with source.reading(pa.ArrowException):
        if source.format == "Parquet":
            schema, batches = _open_parquet(source)
        elif source.format == "Arrow file":
            file = pa.ipc.open_file(source.file)
            schema = file.schema
            batches = map(file.get_batch, range(file.num_record_batches))
        else:
            stream = pa.ipc.open_stream(source.file)
            schema = stream.schema
            batches = stream

    def checked_batches() -> Iterator[pa.RecordBatch]:
        with source.reading(pa.ArrowException):
            for batch in batches:
                batch.validate(full=True)
                yield batch

    return _table_of_batches(schema, checked_batches(), description or str(source.format))


def arrow_table(frame: Any) -> Table:
    """Open anything that speaks Arrow's stream protocol."""
    reader = pa.RecordBatchReader.from_stream(frame)
    return _table_of_batches(reader.schema, reader, "a frame")


def polars_table(frame: Any) -> Table:
    return _table_of_columns(frame.columns, frame.get_columns(), "a frame")


def mapping_table(columns: Mapping[Any, Any]) -> Table:
    """Open a dict of lists, or of arrays of any library."""
    values = list(columns.values())
    are_lists = all(
        hasattr(value, "__len__") and not isinstance(value, str | Mapping) for value in values
    )
    if not are_lists or len(set(map(len, values))) > 1:
        raise InputError("A dict is read as named columns. Give lists that are all of one length.")
    names = [str(name) for name in columns]
    return _table_of_columns(names, values, "a dict of lists")


def pandas_table(frame: Any) -> Table:
    """Open a pandas frame. Its index becomes a column, if the index has a name or holds times."""
    index = frame.index
    has_times = index.dtype.kind in "Mm" or _are_periods(index)  # M is for dates, m for durations
    if any(index.names) or has_times:
        levels = [name or "timestamp" for name in index.names]
        is_a_column_already = not set(levels).isdisjoint(frame.columns)
        frame = frame.reset_index(names=levels, drop=is_a_column_already)
    # pandas numbers the columns from 0 if they were given no names.
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = None if is_unnamed else [str(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    return _table_of_columns(names, columns, "a frame")


def numpy_table(array: Array) -> Table:
    """Open an array of records, or one of two dimensions with a row for each interaction."""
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
    return _table_of_columns(names, columns, "an array")


def _open_parquet(source: ByteSource) -> tuple[pa.Schema, Iterable[pa.RecordBatch]]:
    """Return a file's schema and its batches, which are smaller if its rows are large."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(
        source.file,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",  # nanoseconds go back only to 1677
    )
    sample = next(file.iter_batches(SAMPLE_ROWS), None)
    batch_size = CHUNK_ROWS
    if sample:
        batch_size = rows_within(CHUNK_ROWS, len(sample), sample.nbytes)
    return file.schema_arrow, file.iter_batches(batch_size)


def _table_of_columns(names: list[str] | None, columns: Iterable[Any], description: str) -> Table:
    """Make a table of whole columns, from any library."""
    cells = [_as_cells(column) for column in columns]
    return TypedColumns(names, _in_batches(cells), description)


def _table_of_batches(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], description: str
) -> Table:
    """Make a table of Arrow's batches, with a column for any range that pandas used as an index."""
    ranges = _range_indexes(schema)

    def converted_batches() -> Iterator[Sequence[Cells]]:
        rows_done = 0
        for batch in batches:
            columns = list(map(_with_periods_as_times, batch.columns, batch.schema))
            row_numbers = np.arange(rows_done, rows_done + len(batch))
            for index in ranges:
                columns.append(pa.array(index["start"] + index["step"] * row_numbers))
            yield from _in_batches(columns)
            rows_done += len(batch)

    names = schema.names + [str(index["name"]) for index in ranges]
    return TypedColumns(names, converted_batches(), description)


def _range_indexes(schema: pa.Schema) -> list[dict[str, Any]]:
    """Describe each named `RangeIndex` of the pandas frame that was stored, if there was one.

    pandas stores such an index as a name, a start and a step in the metadata, and not as a column.
    """
    metadata = schema.pandas_metadata or {}
    ranges = []
    for index in metadata.get("index_columns", []):
        is_range = isinstance(index, dict) and index.get("kind") == "range"
        if is_range and index["name"] and index["name"] not in schema.names:
            ranges.append(index)
    return ranges


def _sample_text(cells: Cells) -> list[str]:
    """Return cells as text, for the sample.

    Python's `str` is tried first. It fails for Arrow values that Python cannot hold, such as a date
    in the year 3,000,000, so Arrow's own cast is tried next. If both fail, every text is empty.
    """
    with suppress(pa.ArrowException):
        cells = without_dictionary(cells)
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
    """Return pandas's periods as the times at which they start. Other cells stay as they are."""
    # Periods are an extension type, which a dictionary encoding would hide from the tests below.
    if pa.types.is_dictionary(cells.type) and hasattr(cells.dictionary.type, "extension_name"):
        cells = without_dictionary(cells)
    # Arrow knows the period type only once pandas has registered it. Until then, only the field's
    # metadata names the type.
    metadata = field.metadata or {}
    if getattr(cells.type, "extension_name", None) == "pandas.period":
        return _starts_of_periods(cells.storage, cells.type.freq)
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
        return _starts_of_periods(cells, frequency)
    return cells


def _starts_of_periods(counts: pa.Array, frequency: str) -> pa.Array:
    """Return timestamps for periods that are stored as counts since 1970."""
    if frequency not in _PERIOD_UNITS:  # give words, which will be refused as times
        return pa.array([f"period {count} of {frequency}" for count in counts.tolist()])
    not_a_time = np.iinfo(np.int64).min  # as numpy has it
    numbers = pa.array(without_dictionary(counts)).fill_null(not_a_time).to_numpy()
    starts = numbers.view(f"datetime64[{_PERIOD_UNITS[frequency]}]")
    return pa.array(starts.astype("datetime64[us]"))


def _are_periods(column: Any) -> bool:
    return str(column.dtype).startswith("period[")


def _as_cells(column: Any) -> Cells:
    """Return a column of any library as an Arrow array, or else as Python's objects."""
    if type(column).__module__.startswith("polars."):
        column = _from_polars(column)
    elif hasattr(column, "iloc"):  # a pandas Series
        column = _from_pandas(column)
    if isinstance(column, pa.ChunkedArray):
        return column.combine_chunks()
    if isinstance(column, pa.Array):
        return column
    if not hasattr(column, "dtype"):  # a plain sequence, such as a list
        return object_column(column)
    if column.dtype == object:
        return np.asarray(column)  # Arrow would refuse a mix of text and numbers
    try:
        return _as_cells(pa.array(column))  # which may be chunked, and is then combined above
    except pa.ArrowException:
        return np.asarray(column, object)


def _from_polars(column: Any) -> Any:
    """Return a polars column as Arrow's, or as a list if Arrow cannot have it.

    Arrow has no type for integers of 128 bits, and would get only the address of a Python object.
    """
    kind = str(column.dtype)
    if kind.endswith("Int128"):
        column = column.cast(str)
    elif "Int128" in kind or "Object" in kind:  # objects, or such integers in a nested type
        return column.to_list()
    return pa.chunked_array(column)


def _from_pandas(column: Any) -> Any:
    """Return a pandas column, with any periods as the times at which they start."""
    if column.dtype == "category" and _are_periods(column.cat.categories):
        column = column.astype(column.cat.categories.dtype)
    return column.dt.start_time if _are_periods(column) else column


def _in_batches(columns: Sequence[Cells]) -> Iterator[Sequence[Cells]]:
    if not columns:
        return
    for first in range(0, len(columns[0]), CHUNK_ROWS):
        yield [column[first : first + CHUNK_ROWS] for column in columns]
