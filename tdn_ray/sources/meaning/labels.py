"""Columns of labels. A label is any text or any integer, and is never reinterpreted."""

import unicodedata
from decimal import Decimal
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import Label, LabelColumn, as_label
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.meaning.times import as_text
from tdn_ray.sources.table import Cells
from tdn_ray.system.notices import InputError

LONGEST_LABEL = 10_000  # bytes


def tidied(cells: Cells) -> Cells:
    """The rule for every file: spaces round a label are dropped, and accents are composed."""
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        if _plain(cells.type) != pa.string():
            return (
                cells
                if pa.types.is_integer(cells.type)
                else tidied(np.fromiter(cells.tolist(), object))
            )
        cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
            return cells
        return pa.array(map(tidy_label, cells.tolist()), pa.string())
    return np.fromiter(map(tidy_label, cells), object, len(cells))


def without(cells: Cells, missing: str) -> Cells:
    """With that label made an empty cell."""
    is_missing = pc.equal(as_text(cells), missing)
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        cells = cells.cast(_plain(cells.type))
        return pc.if_else(is_missing, pa.scalar(None, cells.type), cells)
    return np.where(is_missing.to_numpy(zero_copy_only=False), np.array(None), cells)


def check_labels(cells: Cells, role: str, places: Array, bad_rows: BadRows) -> Cells:
    """Note the cells that hold no label, and return the cells as strings or integers."""
    empty = f"the {role} is empty. Fill it in."
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        if pa.types.is_integer(cells.type):
            bad_rows.add(places, cells.is_null().to_numpy(zero_copy_only=False), lambda _: empty)
            return cells
        if _plain(cells.type) == pa.string():
            cells = cells.cast(pa.string())
            lengths = pc.binary_length(cells).fill_null(0).to_numpy()
            bad_rows.add(places, lengths == 0, lambda _: empty)
            too_long = f"the {role} is over {LONGEST_LABEL:,} bytes long. Check the row's quotes."
            bad_rows.add(places, lengths > LONGEST_LABEL, lambda _: too_long)
            return cells
    values = cells.tolist()
    labels = np.fromiter(map(_label_or_none, values), object, len(values))
    bad_rows.add(
        places,
        np.equal(labels, np.array(None)),
        lambda row: (
            empty
            if values[row] is None
            else f"the {role} {quoted(values[row])} is not a label. Use text or integers."
        ),
    )
    return labels


def label_column(cells: Cells, prefix: str) -> LabelColumn:
    """From cells that `check_labels` has returned, less the bad ones."""
    if isinstance(cells, pa.Array):
        return LabelColumn.from_arrow(cells, prefix)
    return LabelColumn.of([f"{prefix}{label}" for label in cells] if prefix else cells)


def tidy_label(value: object) -> object:
    value = _text_of(value) if isinstance(value, bytes) else value
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def _text_of(data: bytes) -> str:
    """Bytes that are no text, such as a hash, are given in hexadecimal."""
    text = data.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{data.hex()}"


def _decoded(cells: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(cells.type):
        return cells
    return cells.dictionary.cast(_plain(cells.dictionary.type)).take(cells.indices)


def _plain(kind: pa.DataType) -> pa.DataType:
    is_text = pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    return pa.string() if is_text else kind


def _label_or_none(value: object) -> Label | None:
    # One array of ids and times holds the ids as floats, which are exact only up to 2^53.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        value = int(value)
    elif isinstance(value, bytes | UUID):
        value = _text_of(value) if isinstance(value, bytes) else str(value)
    try:
        label = as_label(value)
        return label if len(str(label).encode()) <= LONGEST_LABEL else None
    except (InputError, ValueError):
        return None
