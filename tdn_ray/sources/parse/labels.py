"""Parses a column of sources or of targets into labels.

A *label* is a node's name: a text or an integer. `Cells` are one column's values: an Arrow array,
or a numpy array of Python objects. `places` has each row's line or row number, for messages.
To *tidy* a text is to trim its spaces and compose its accents. A cell is *empty* if it stands for
nobody: it is null, has no text, or is one of the rule's `missing` texts.
"""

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
    object_column,
    rounded_floats,
    without_dictionary,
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
    """A column of parsed labels."""

    cells: Cells  # Arrow's strings or integers, or Python objects if the column mixes the two
    are_empty: Array  # a mask of the cells that stand for nobody


class LabelParser:
    """Turns cells into labels by one rule, and notes the cells that can be no label."""

    def __init__(self, rule: LabelRule, role: str, is_tidy: bool, bad_rows: BadRows) -> None:
        """`role` is "source" or "target", for messages.

        `is_tidy` says that the format has trimmed the cells and composed their accents.
        """
        self._rule = rule
        self._role = role
        self._tidies = rule.tidies and not is_tidy
        self._bad_rows = bad_rows
        self._missing = pa.array(sorted(rule.missing), pa.string())  # texts that stand for nobody
        self._has_missing_numbers = rule.has_missing_numbers

    def parse(self, cells: Cells, places: Array) -> Labels:
        """Return the cells' labels, and note the bad or doubtful cells in `bad_rows`."""
        cells = without_dictionary(cells)
        if isinstance(cells, pa.Array) and pa.types.is_integer(cells.type):
            return self._parse_integers(cells)
        if is_text(cells):
            return self._parse_texts(cells, places)
        # What is left is floats, Python objects and the rarer types.
        cause = _NARROW_FLOAT.format(role=self._role)
        self._bad_rows.doubt("float32 ids", places, rounded_floats(cells), lambda _: cause)
        return self._parse_objects(cells.tolist(), places)

    def _parse_integers(self, cells: pa.Array) -> Labels:
        are_empty = as_mask(cells.is_null())
        if self._has_missing_numbers:
            are_empty = are_empty | as_mask(pc.is_in(as_text(cells), self._missing))
        if self._rule.is_all_text:
            cells = as_text(cells)
        return Labels(cells, are_empty)

    def _parse_texts(self, texts: pa.Array, places: Array) -> Labels:
        """Spell texts as the rule says, and note any that is too long as a bad row."""
        data = bytes_of(texts)  # one look at all the bytes shows which steps can be left out
        are_empty = np.zeros(len(texts), bool)
        # The rule leaves texts of digits alone, unless some number stands for nobody.
        if not data.isdigit() or self._has_missing_numbers:
            if self._tidies:
                texts = _tidied(texts, data.isascii())
            # Only a text such as 2.0 or 1e+05 can be a whole number written as a float.
            if self._rule.has_numbers and (b"." in data or b"+" in data):
                texts = _map_distinct(plain_number, texts)
            are_empty = as_mask(pc.is_in(texts, self._missing))
            if self._rule.ignores_case:
                texts = _map_distinct(folded, texts)
        lengths = pc.binary_length(texts).fill_null(0).to_numpy()
        cause = f"the {self._role} is over {LONGEST_LABEL:,} bytes long. Check the row's quotes."
        self._bad_rows.add(places, lengths > LONGEST_LABEL, lambda _: cause)
        return Labels(texts, are_empty | (lengths == 0))

    def _parse_objects(self, values: list[object], places: Array) -> Labels:
        """Parse Python's own values. The usual ones go the quick way, as an Arrow column."""
        types = set(map(type, values)) - {type(None)}
        # Arrow refuses some values, such as a huge integer. They are then parsed one by one.
        with suppress(UnicodeError, OverflowError, pa.ArrowException):
            if types <= {str}:
                return self._parse_texts(pa.array(values, pa.string()), places)
            if types == {int}:
                return self._parse_integers(pa.array(values, pa.int64()))
        return self._parse_one_by_one(values, places)

    def _parse_one_by_one(self, values: list[object], places: Array) -> Labels:
        """Parse values of mixed or unusual types. Integers stay integers, if the rule allows."""
        labels = object_column(map(_writable_label_in, values))
        are_labels = np.not_equal(labels, np.array(None))  # None marks a value that is no label
        are_absent = np.fromiter(map(is_absent, values), bool, len(values))
        self._bad_rows.add(
            places,
            ~are_labels & ~are_absent,
            lambda row: (
                f"the {self._role} {quoted(values[row])} is not a label. Use text or integers."
            ),
        )
        # Parse all the labels as text, and then put the integers back.
        as_texts = self._parse_texts(as_text(labels), places)
        are_empty = are_absent | (as_texts.are_empty & are_labels)
        are_integers = np.fromiter((isinstance(label, int) for label in labels), bool, len(labels))
        if self._rule.is_all_text or not are_integers.any():
            return Labels(as_texts.cells, are_empty)
        mixed = np.where(are_integers, labels, object_column(as_texts.cells.tolist()))
        return Labels(mixed, are_empty)


def label_column(cells: Cells, prefix: str) -> LabelColumn:
    """Return parsed labels, none of which is bad or empty, as a `LabelColumn`.

    Any `prefix` is put before each label.
    """
    if isinstance(cells, pa.Array):
        return LabelColumn.from_arrow(cells, prefix)
    if prefix:
        return LabelColumn.of([f"{prefix}{label}" for label in cells])
    return LabelColumn.of(cells)


def _writable_label_in(value: object) -> object:
    """Return the label that a value names, or None if it names none that can be written out.

    A text with a lone surrogate cannot be written, nor can an integer of thousands of digits.
    """
    label = label_in(value)
    try:
        str(label).encode()
    except ValueError:
        return None
    return label


def _tidied(texts: pa.Array, is_ascii: bool) -> pa.Array:
    return pc.utf8_trim_whitespace(texts) if is_ascii else _map_distinct(tidy_text, texts)


def _map_distinct(change: Callable[[str], str], texts: pa.Array) -> pa.Array:
    """Return the texts after a change, which is called only once for each distinct text."""
    coded = texts.dictionary_encode()
    changed = pa.array(map(change, coded.dictionary.tolist()), pa.string())
    return changed.take(coded.indices)
