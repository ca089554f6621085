"""Converts columns of cells to text and to numbers, and picks rows from them.

`Cells` are one column's values: an Arrow array, or a numpy array of Python objects. A `Chunk` is
some rows of a table: the cells of each column, and each row's *place*, its line or row number.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.shapes import MAY_BE_THOUSANDS, NUMBER

# The bits of a whole number that float16 and float32 keep, by Arrow's names for those types.
_WHOLE_BITS = {"halffloat": 11, "float": 24}


def object_column(values: Iterable[object]) -> Array:
    """Return the values as a column of Python objects. A list among them stays one cell."""
    return np.fromiter(values, object)


def is_absent(value: object) -> bool:
    """Return whether a value is None, or what numpy or pandas has for no value."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return True
    is_numeric = isinstance(value, float | np.floating | np.datetime64 | np.timedelta64)
    return is_numeric and bool(value != value)  # only NaN and NaT differ from themselves


def is_text(cells: Cells) -> bool:
    """Return whether the cells are an Arrow array of strings."""
    return isinstance(cells, pa.Array) and pa.types.is_string(cells.type)


def without_dictionary(cells: Cells) -> Cells:
    """Undo Arrow's dictionary encoding, and give any text Arrow's usual type for strings."""
    if not isinstance(cells, pa.Array):
        return cells
    if pa.types.is_dictionary(cells.type):
        return without_dictionary(cells.dictionary).take(cells.indices)
    if pa.types.is_large_string(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.string())
    return cells


def as_text(cells: Cells) -> pa.Array:
    """Return any cells as strings, which are empty where there is no value."""
    if isinstance(cells, pa.Array):
        with suppress(pa.ArrowException):
            return cells.cast(pa.string()).fill_null("")
    # These are Python objects, or of a type that Arrow cannot cast to text.
    texts = ["" if is_absent(cell) else str(cell) for cell in cells.tolist()]
    return pa.array(texts, pa.string())


def text_at(cells: Cells, row: int) -> str:
    """Return one cell as text."""
    return as_text(cells[row : row + 1])[0].as_py()


def bytes_of(texts: pa.Array) -> bytes:
    """Return all the texts run together, which is far quicker to search than each text apart."""
    return byte_strings.from_arrow(texts).used_bytes().tobytes()


def as_mask(verdicts: pa.Array) -> Array:
    """Return Arrow's booleans as numpy's, with False for a null."""
    return verdicts.fill_null(False).to_numpy(zero_copy_only=False)


def matching(texts: pa.Array, pattern: str) -> Array:
    """Return a mask of the texts in which a regular expression is found."""
    return as_mask(pc.match_substring_regex(texts, pattern))


def parse_numbers(cells: Cells) -> Array:
    """Return the cells as int64 if all are integers, or else as float64.

    NaN stands where a cell is no number. A comma is read as a decimal point.
    """
    if isinstance(cells, pa.Array) and pa.types.is_floating(cells.type):
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if isinstance(cells, pa.Array) and cells.type == pa.int64() and not cells.null_count:
        return cells.to_numpy()
    return _parse_texts(as_text(cells))


def _parse_texts(texts: pa.Array) -> Array:
    """Do the work of `parse_numbers` for cells of text."""
    for number_type in (pa.int64(), pa.float64()):
        with suppress(pa.ArrowInvalid):
            texts[:8].cast(number_type)  # a failed cast is slow, so try a few cells first
            return texts.cast(number_type).to_numpy()
    # Arrow could not read them all. Turn commas into points, and all that is no number into NaN.
    are_numbers = pc.match_substring_regex(texts, f"(?i)^(?:{NUMBER}|inf|infinity)$")
    with_points = pc.if_else(are_numbers, pc.replace_substring(texts, ",", "."), "nan")
    return with_points.cast(pa.float64()).to_numpy()


def may_be_thousands(cells: Cells) -> Array:
    """Return a mask of cells such as 1,000 and 1.000, whose value depends on the country."""
    return matching(as_text(cells), f"^{MAY_BE_THOUSANDS}$")


def rounded_floats(cells: Cells) -> Array:
    """Return a mask of the cells that are too large for their type to hold every whole number.

    Only float16 and float32 are checked. For cells of any other type, the mask is all False.
    """
    if not isinstance(cells, pa.Array) or str(cells.type) not in _WHOLE_BITS:
        return np.zeros(len(cells), bool)
    return np.abs(parse_numbers(cells)) >= 2 ** _WHOLE_BITS[str(cells.type)]


def taken(cells: Cells, rows: Array) -> Cells:
    """Return the cells at these positions."""
    if isinstance(cells, pa.Array) and pa.types.is_string_view(cells.type):
        cells = cells.cast(pa.string())  # Arrow's `take` does not support string views
    try:
        return cells.take(rows)
    except pa.ArrowNotImplementedError:  # nor does it support lists of string views
        return object_column(cells.tolist())[rows]


def rows_where(chunk: Chunk, keep: Array) -> Chunk:
    """Return the rows of a chunk for which the mask `keep` is true."""
    if keep.all():
        return chunk
    rows = np.flatnonzero(keep)
    kept = {column: taken(cells, rows) for column, cells in chunk.cells.items()}
    return Chunk(kept, chunk.places[rows])


def joined_chunks(chunks: Sequence[Chunk]) -> Chunk:
    """Return the rows of several chunks as one chunk."""
    if len(chunks) == 1:
        return chunks[0]
    # The cells become Python objects, so that the chunks need not agree in their types.
    cells = {}
    for column in chunks[0].cells:
        cells[column] = object_column(
            cell for chunk in chunks for cell in chunk.cells[column].tolist()
        )
    return Chunk(cells, np.concatenate([chunk.places for chunk in chunks]))
