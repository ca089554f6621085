"""Columns of labels, with no Python object for a row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral
from typing import Any, Self, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.system.notices import InputError

Label: TypeAlias = str | int

INTEGER_MARK = b"\xff"  # it is never part of UTF-8


class LabelColumn:
    """Each label is held as a key: its text in UTF-8, or INTEGER_MARK and an integer's digits."""

    def __init__(self, keys: ByteStrings) -> None:
        self.keys = keys

    @classmethod
    def of(cls, labels: Iterable[Label]) -> Self:
        labels = labels if isinstance(labels, Sequence) else [*labels]
        try:
            keys = [*map(str.encode, labels)]  # type: ignore[arg-type]
        except (TypeError, UnicodeError):  # the usual labels need no call of ours
            keys = [*map(key_of, labels)]
        return cls(byte_strings.from_list(keys))

    @classmethod
    def from_arrow(cls, cells: pa.Array, prefix: str = "") -> Self:
        """From text or integers. With a prefix, all become text."""
        start = prefix.encode() or INTEGER_MARK * pa.types.is_integer(cells.type)
        keys = cells.cast(pa.large_string()).cast(pa.large_binary())
        if start:
            start_key, nothing = (pa.scalar(each, keys.type) for each in (start, b""))
            keys = pc.binary_join_element_wise(start_key, keys, nothing)
        return cls(byte_strings.from_arrow(keys))

    @classmethod
    def concatenated(cls, columns: Sequence["LabelColumn"]) -> Self:
        return cls(byte_strings.concatenated([column.keys for column in columns]))

    def __len__(self) -> int:
        return len(self.keys.offsets) - 1

    def __getitem__(self, rows: slice | Array) -> "LabelColumn":
        if isinstance(rows, slice):
            first, beyond, _ = rows.indices(len(self))
            offsets = self.keys.offsets[first : max(first, beyond) + 1]
            return LabelColumn(ByteStrings(offsets, self.keys.data))
        keys = self.keys.to_arrow()
        chosen = keys.filter(rows) if rows.dtype == bool else keys.take(rows)
        return LabelColumn(byte_strings.from_arrow(chosen))

    def __iter__(self) -> Iterator[Label]:
        return iter(self.tolist())

    def __reduce__(self) -> tuple[Any, ...]:
        """A slice is stored without the rest of its data."""
        return _unpickled, (self.keys.offsets, self.keys.used_bytes())

    def tolist(self) -> list[Label]:
        keys = self.keys.to_list()
        try:
            return [*map(bytes.decode, keys)]
        except UnicodeError:  # the usual labels need no call of ours
            return [*map(_label_of, keys)]

    def as_text(self) -> "LabelColumn":
        """With each integer as its digits."""
        keys = pc.replace_substring(self.keys.to_arrow(), INTEGER_MARK, b"")
        return LabelColumn(byte_strings.from_arrow(keys))

    def followed_by(self, other: "LabelColumn") -> "LabelColumn":
        """Each key with the other's straight after it."""
        keys = self.keys.to_arrow(), other.keys.to_arrow(), pa.scalar(b"", pa.large_binary())
        return LabelColumn(byte_strings.from_arrow(pc.binary_join_element_wise(*keys)))

    def without_first(self, count: int) -> "LabelColumn":
        """Each key, less so many bytes."""
        rest = pc.binary_replace_slice(self.keys.to_arrow(), 0, count, b"")
        return LabelColumn(byte_strings.from_arrow(rest))

    def spells_integers(self) -> bool:
        """Whether each is the text of a 64-bit integer, just as that would be written."""
        keys = self.keys.to_arrow()
        try:
            spelled = keys.cast(pa.large_string()).cast(pa.int64()).cast(pa.large_string())
        except pa.ArrowInvalid:
            return False
        return bool(spelled.cast(keys.type).equals(keys))

    def differs_from(self, other: "LabelColumn") -> Array:
        differs = pc.not_equal(self.keys.to_arrow(), other.keys.to_arrow())
        return differs.to_numpy(zero_copy_only=False)


def other_spelling(label: Label) -> Label | None:
    """An integer as text, or the integer that a text spells."""
    if isinstance(label, int):
        return str(label)
    return int(label) if re.fullmatch("0|-?[1-9][0-9]{0,99}", label) else None


def key_of(label: Label) -> bytes:
    if isinstance(label, str):
        return label.encode(errors="surrogatepass")
    return b"%s%d" % (INTEGER_MARK, label)


def _label_of(key: bytes) -> Label:
    return int(key[1:]) if key.startswith(INTEGER_MARK) else key.decode(errors="surrogatepass")


def _unpickled(offsets: Array, data: Array) -> LabelColumn:
    return LabelColumn(byte_strings.byte_strings(offsets - offsets[0], data))


def as_label(value: object) -> Label:
    if isinstance(value, str) and value:
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise InputError(f"{value!r} is not a label. Use non-empty strings, or integers.")
