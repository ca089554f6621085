"""A column of sources or of targets, as labels."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import LabelColumn
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.table import Cells
from tdn_ray.sources.values.cells import (
    as_mask,
    as_text,
    bytes_of,
    is_absent,
    is_text,
    objects,
    plain,
    rounded_floats,
)
from tdn_ray.sources.values.labels import (
    LONGEST_LABEL,
    LabelRule,
    folded,
    label_in,
    plain_number,
    tidy_text,
)

_NARROW_FLOAT = (
    "the {role} is too large for a float32 to hold exactly, so two ids may have become one. Load "
    "the ids again as integers or text. To take them as they are, give --literal."
)


class Labels(NamedTuple):
    """A column of Arrow's strings, of its integers, or of Python's if it has both kinds."""

    cells: Cells
    are_empty: Array


class LabelParser:
    """Turns cells into labels by one rule, and notes the cells that can be no label."""

    def __init__(self, rule: LabelRule, role: str, is_tidy: bool, bad_rows: BadRows) -> None:
        """`is_tidy` says that the format has trimmed the cells and composed their accents."""
        self._rule = rule
        self._role = role
        self._tidies = rule.tidies and not is_tidy
        self._bad_rows = bad_rows
        self._missing = pa.array(sorted(rule.missing), pa.string())
        self._may_miss_numbers = any(text.lstrip("-").isdigit() for text in rule.missing)

    def parse(self, cells: Cells, places: Array) -> Labels:
        cells = plain(cells)
        if isinstance(cells, pa.Array) and pa.types.is_integer(cells.type):
            return self._integers(cells)
        if is_text(cells):
            return self._texts(cells, places)
        cause = _NARROW_FLOAT.format(role=self._role)
        self._bad_rows.doubt("float32 ids", places, rounded_floats(cells), lambda _: cause)
        return self._values(cells.tolist(), places)

    def _integers(self, cells: pa.Array) -> Labels:
        are_empty = as_mask(cells.is_null())
        if self._may_miss_numbers:
            are_empty = are_empty | as_mask(pc.is_in(as_text(cells), self._missing))
        return Labels(as_text(cells) if self._rule.is_all_text else cells, are_empty)

    def _texts(self, texts: pa.Array, places: Array) -> Labels:
        data = bytes_of(texts)
        are_empty = np.zeros(len(texts), bool)
        if not data.isdigit() or self._may_miss_numbers:  # plain numbers need no rule
            if self._tidies:
                texts = _tidied(texts, data.isascii())
            if self._rule.has_numbers and (b"." in data or b"+" in data):
                texts = _with_each(plain_number, texts)
            are_empty = as_mask(pc.is_in(texts, self._missing))
            if self._rule.ignores_case:
                texts = _with_each(folded, texts)
        lengths = pc.binary_length(texts).fill_null(0).to_numpy()
        cause = f"the {self._role} is over {LONGEST_LABEL:,} bytes long. Check the row's quotes."
        self._bad_rows.add(places, lengths > LONGEST_LABEL, lambda _: cause)
        return Labels(texts, are_empty | (lengths == 0))

    def _values(self, values: list[object], places: Array) -> Labels:
        """Parse Python's own values. The usual ones go the quick way, as an Arrow column."""
        kinds = set(map(type, values)) - {type(None)}
        with suppress(UnicodeError, OverflowError, pa.ArrowException):
            if kinds <= {str}:
                return self._texts(pa.array(values, pa.string()), places)
            if kinds == {int}:
                return self._integers(pa.array(values, pa.int64()))

        labels = objects(map(_writable_label_in, values))
        are_empty = np.fromiter(map(is_absent, values), bool, len(values))
        self._bad_rows.add(
            places,
            np.equal(labels, np.array(None)) & ~are_empty,
            lambda row: (
                f"the {self._role} {quoted(values[row])} is not a label. Use text or integers."
            ),
        )
        are_labels = np.not_equal(labels, np.array(None))
        texts = self._texts(as_text(labels), places)
        are_empty |= texts.are_empty & are_labels
        are_integers = np.fromiter((isinstance(label, int) for label in labels), bool, len(labels))
        if self._rule.is_all_text or not are_integers.any():
            return Labels(texts.cells, are_empty)
        return Labels(np.where(are_integers, labels, objects(texts.cells.tolist())), are_empty)


def label_column(cells: Cells, prefix: str) -> LabelColumn:
    """Return parsed labels, none of which is bad or empty, as a session takes them."""
    if isinstance(cells, pa.Array):
        return LabelColumn.from_arrow(cells, prefix)
    return LabelColumn.of([f"{prefix}{label}" for label in cells] if prefix else cells)


def _writable_label_in(value: object) -> object:
    """Half a character, or an integer of thousands of digits, cannot be written out."""
    label = label_in(value)
    try:
        str(label).encode()
    except ValueError:
        return None
    return label


def _tidied(texts: pa.Array, is_ascii: bool) -> pa.Array:
    return pc.utf8_trim_whitespace(texts) if is_ascii else _with_each(tidy_text, texts)


def _with_each(change: Callable[[str], str], texts: pa.Array) -> pa.Array:
    """Change each distinct text once."""
    coded = texts.dictionary_encode()
    changed = pa.array(map(change, coded.dictionary.tolist()), pa.string())
    return changed.take(coded.indices)
