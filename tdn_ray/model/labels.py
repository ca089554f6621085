"""Labels, which are the names of nodes, and columns that hold many labels as packed bytes.

A label is held as a *key*: its text in UTF-8, or INTEGER_MARK and an integer's digits.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.system.notices import InputError

Label: TypeAlias = str | int

INTEGER_MARK = b"\xff"  # it is never part of UTF-8
_INTEGER = re.compile("0|-?[1-9][0-9]{0,99}")  # as Python would write it, in up to 100 digits


class LabelColumn:
    """A column of labels, held as their keys. It can be indexed by a slice, rows or a mask."""

    def __init__(self, keys: ByteStrings) -> None:
        self.keys = keys

    @classmethod
    def of(cls, labels: Iterable[Label]) -> Self:
        """Make a column from Python's strings and integers."""
        if not isinstance(labels, Sequence):
            labels = list(labels)
        try:
            # The usual labels are all text, and need no call of a Python function.
            keys = list(map(str.encode, labels))  # type: ignore[arg-type]
        except (TypeError, UnicodeError):  # there is an integer, or text with a lone surrogate
            keys = list(map(key_of, labels))
        return cls(byte_strings.from_list(keys))

    @classmethod
    def from_arrow(cls, cells: pa.Array, prefix: str = "") -> Self:
        """Make a column from cells of text or integers.

        A `prefix` is put before each cell, and makes even an integer into a label of text.
        """
        keys = cells.cast(pa.large_string()).cast(pa.large_binary())
        if prefix:
            keys = _with_prefix(prefix.encode(), keys)
        elif pa.types.is_integer(cells.type):
            keys = _with_prefix(INTEGER_MARK, keys)
        return cls(byte_strings.from_arrow(keys))

    @classmethod
    def concatenated(cls, columns: Sequence["LabelColumn"]) -> Self:
        return cls(byte_strings.concatenated([column.keys for column in columns]))

    def __len__(self) -> int:
        return len(self.keys.offsets) - 1

    def __getitem__(self, rows: slice | Array) -> "LabelColumn":
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            # There is one more offset than rows, even if the slice is empty.
            offsets = self.keys.offsets[start : max(start, stop) + 1]
            return LabelColumn(ByteStrings(offsets, self.keys.data))
        keys = self.keys.to_arrow()
        chosen = keys.filter(rows) if rows.dtype == bool else keys.take(rows)
        return LabelColumn(byte_strings.from_arrow(chosen))

    def __iter__(self) -> Iterator[Label]:
        return iter(self.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the bytes that are used, since a slice shares the data of the whole."""
        return _unpickled, (self.keys.offsets, self.keys.used_bytes())

    def tolist(self) -> list[Label]:
        keys = self.keys.to_list()
        try:
            # The usual labels are all text, and need no call of a Python function.
            return list(map(bytes.decode, keys))
        except UnicodeError:  # such as from an INTEGER_MARK
            return list(map(_label_of, keys))

    def as_text(self) -> "LabelColumn":
        """Return the column with each integer turned into the text of its digits."""
        keys = pc.replace_substring(self.keys.to_arrow(), INTEGER_MARK, b"")
        return LabelColumn(byte_strings.from_arrow(keys))

    def followed_by(self, other: "LabelColumn") -> "LabelColumn":
        """Return a column in which each key has the other column's key straight after it."""
        keys = _joined(self.keys.to_arrow(), other.keys.to_arrow())
        return LabelColumn(byte_strings.from_arrow(keys))

    def without_first(self, count: int) -> "LabelColumn":
        """Return the column with the first `count` bytes taken off each key."""
        rest = pc.binary_replace_slice(self.keys.to_arrow(), 0, count, b"")
        return LabelColumn(byte_strings.from_arrow(rest))

    def spells_integers(self) -> bool:
        """Return whether every label is a 64-bit integer in its usual text: "7", and not "07"."""
        keys = self.keys.to_arrow()
        try:
            integers = keys.cast(pa.large_string()).cast(pa.int64())
        except pa.ArrowInvalid:
            return False
        written_again = integers.cast(pa.large_string()).cast(keys.type)
        return bool(written_again.equals(keys))

    def differs_from(self, other: "LabelColumn") -> Array:
        """Return a mask of the rows in which the two columns have different labels."""
        differs = pc.not_equal(self.keys.to_arrow(), other.keys.to_arrow())
        return differs.to_numpy(zero_copy_only=False)


def _with_prefix(prefix: bytes, keys: pa.Array) -> pa.Array:
    return pc.binary_replace_slice(keys, 0, 0, prefix)  # which is far faster than a join


def _joined(fronts: pa.Array, backs: pa.Array) -> pa.Array:
    """Join keys row by row, with nothing between them."""
    return pc.binary_join_element_wise(fronts, backs, pa.scalar(b"", pa.large_binary()))


def pack_column(labels: LabelColumn) -> dict[str, Any]:
    """Return a column as a checkpoint stores it: the lengths of its keys, and their bytes."""
    lengths = np.diff(labels.keys.offsets).astype("<i4")
    return {"lengths": lengths.tobytes(), "data": labels.keys.used_bytes().data}


def unpack_column(stored: dict[str, Any]) -> LabelColumn:
    offsets = starts_of(np.frombuffer(stored["lengths"], "<i4"))
    return LabelColumn(byte_strings.byte_strings(offsets, np.frombuffer(stored["data"], np.uint8)))


def other_spelling(label: Label) -> Label | None:
    """Return "7" for 7, and 7 for "7". Return None for other text, such as "07" or a word."""
    if isinstance(label, int):
        return str(label)
    return int(label) if _INTEGER.fullmatch(label) else None


def key_of(label: Label) -> bytes:
    if isinstance(label, str):
        return label.encode(errors="surrogatepass")
    return b"%s%d" % (INTEGER_MARK, label)


def _label_of(key: bytes) -> Label:
    if key.startswith(INTEGER_MARK):
        return int(key[1:])
    return key.decode(errors="surrogatepass")


def _unpickled(offsets: Array, data: Array) -> LabelColumn:
    """Rebuild a pickled column. Its `data` was cut to begin at the first offset."""
    return LabelColumn(byte_strings.byte_strings(offsets - offsets[0], data))


def as_label(value: object) -> Label:
    """Check a label from a program, and return it as a plain `str` or `int`."""
    if isinstance(value, str) and value:
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise InputError(f"{value!r} is not a label. Use non-empty strings, or integers.")
