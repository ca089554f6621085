"""Columns of labels. A label is any text or any integer, and is never reinterpreted."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.inputs.bad_rows import BadRows, quoted
from tdn_ray.inputs.table import Cells
from tdn_ray.model.arrays import Array
from tdn_ray.model.edges import as_label
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.notices import InputError

LONGEST_LABEL = 10_000  # bytes


def check_labels(cells: Cells, role: str, places: Array, bad_rows: BadRows) -> Cells:
    """Note the cells that hold no label, and return the cells as strings or integers."""
    empty = f"the {role} is empty. Fill it in."
    if isinstance(cells, pa.Array):
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary.cast(_plain(cells.dictionary.type)).take(cells.indices)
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


def _plain(kind: pa.DataType) -> pa.DataType:
    is_text = pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    return pa.string() if is_text else kind


def _label_or_none(value: object) -> Label | None:
    # One array of ids and times holds the ids as floats, which are exact only up to 2^53.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    try:
        label = as_label(value)
        return label if len(str(label).encode()) <= LONGEST_LABEL else None
    except (InputError, ValueError):
        return None
