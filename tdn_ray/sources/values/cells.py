"""Columns of cells, which are Arrow arrays or Python objects, as text and as numbers."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.shapes import MAY_BE_THOUSANDS, NUMBER

_WHOLE_BITS = {"halffloat": 11, "float": 24}  # that the narrow floats keep


def objects(values: Iterable[object]) -> Array:
    """Return the values as a column, even if they are lists."""
    return np.fromiter(values, object)


def is_absent(value: object) -> bool:
    """Whether it is None, or what numpy or pandas has for no value."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    is_numeric = isinstance(value, float | np.floating | np.datetime64 | np.timedelta64)
    return is_numeric and bool(value != value)


def is_text(cells: Cells) -> bool:
    return isinstance(cells, pa.Array) and pa.types.is_string(cells.type)


def plain(cells: Cells) -> Cells:
    """Return Arrow cells with no dictionary, and with any text as Arrow's usual strings."""
    if not isinstance(cells, pa.Array):
        return cells
    if pa.types.is_dictionary(cells.type):
        return plain(cells.dictionary).take(cells.indices)
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    return cells


def as_text(cells: Cells) -> pa.Array:
    """Return any cells as strings, which are empty where there is no value."""
    if isinstance(cells, pa.Array):
        with suppress(pa.ArrowException):
            return cells.cast(pa.string()).fill_null("")
    texts = ["" if is_absent(cell) else str(cell) for cell in cells.tolist()]
    return pa.array(texts, pa.string())


def bytes_of(texts: pa.Array) -> bytes:
    """Return all the texts run together. A search there is far quicker than one in each."""
    return byte_strings.from_arrow(texts).used_bytes().tobytes()


def as_mask(verdicts: pa.Array) -> Array:
    return verdicts.fill_null(False).to_numpy(zero_copy_only=False)


def matching(texts: pa.Array, pattern: str) -> Array:
    return as_mask(pc.match_substring_regex(texts, pattern))


def parse_numbers(cells: Cells) -> Array:
    """Return int64 if all are whole, or else float64 with NaN where a cell is no number."""
    if isinstance(cells, pa.Array) and pa.types.is_floating(cells.type):
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if isinstance(cells, pa.Array) and cells.type == pa.int64() and not cells.null_count:
        return cells.to_numpy()
    texts = as_text(cells)
    for kind in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            texts[:8].cast(kind)  # failing is slow, so try it small first
            return texts.cast(kind).to_numpy()
    are_numbers = pc.match_substring_regex(texts, f"(?i)^(?:{NUMBER}|inf|infinity)$")
    with_points = pc.if_else(are_numbers, pc.replace_substring(texts, ",", "."), "nan")
    return with_points.cast(pa.float64()).to_numpy()


def may_be_thousands(cells: Cells) -> Array:
    """Find cells such as 1,000 and 1.000, whose value depends on where they were written."""
    return matching(as_text(cells), f"^{MAY_BE_THOUSANDS}$")


def rounded_floats(cells: Cells) -> Array:
    """Find the cells of a float32 column that are too large for it to tell whole numbers apart."""
    if not isinstance(cells, pa.Array) or str(cells.type) not in _WHOLE_BITS:
        return np.zeros(len(cells), bool)
    return np.abs(parse_numbers(cells)) >= 2 ** _WHOLE_BITS[str(cells.type)]


def taken(cells: Cells, rows: Array) -> Cells:
    if isinstance(cells, pa.Array) and pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())  # Arrow cannot take from a view
    try:
        return cells.take(rows)
    except pa.ArrowNotImplementedError:  # nor from a list of views
        return objects(cells.tolist())[rows]


def rows_where(chunk: Chunk, keep: Array) -> Chunk:
    if keep.all():
        return chunk
    rows = np.flatnonzero(keep)
    cells = {column: taken(each, rows) for column, each in chunk.cells.items()}
    return Chunk(cells, chunk.places[rows])


def joined_chunks(chunks: Sequence[Chunk]) -> Chunk:
    if len(chunks) == 1:
        return chunks[0]
    cells = {}
    for column in chunks[0].cells:
        cells[column] = objects(cell for each in chunks for cell in each.cells[column].tolist())
    return Chunk(cells, np.concatenate([each.places for each in chunks]))
