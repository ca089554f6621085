"""The table between users' labels and the dense ids that kernels use.

A label's *key* is the label as bytes. The table keeps the keys in a `LabelIndex`, which has a
*record* for each id, and a hash table whose places are called *cells*. An *expiry* is the last step
at which an edge is live, and `now` is the present step.
"""

import secrets
from collections.abc import Callable, Iterable

import numpy as np

from tdn_ray.kernels.compiler.jit import bind
from tdn_ray.kernels.label_index import (
    CELL,
    ID_RECORD,
    INDEX_COUNTS,
    LabelIndex,
    fill_cells,
    gather,
    insert,
    look_up,
)
from tdn_ray.model.arrays import Array, grown, new_record
from tdn_ray.model.byte_strings import byte_strings
from tdn_ray.model.constants import NONE
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.pieces import ARRIVAL, with_labels
from tdn_ray.system.machine import return_free_memory

_LEAST_IDS = 1024
_MANY_IDS = 1 << 18  # only a larger table frees enough memory to be worth returning
_LEAST_BYTES = 1 << 14
_BYTES_PER_PAIR = 128  # the room that a `PairEncoder` allows for an edge's two labels
# A rebuild leaves spare room, so that the next rebuild does not come soon.
_KEPT_IDS_PER_SPARE_ID = 4
# The ids for the coming labels, and the bytes for all labels, get this many times the room needed.
_ROOM_FACTOR = 2


class LabelTable:
    """Gives each label a small id, and turns ids back into labels.

    A label keeps its id until its last edge has expired and the table needs the room.

    Attributes:
        on_new_ids: if it is set, `encode` calls it with the ids that it has given to new labels.
    """

    on_new_ids: Callable[[Array], None] | None = None

    def __init__(self, labels: Iterable[Label], arrivals: Array) -> None:
        """Begin with these labels as ids 0, 1, 2 and so on.

        `arrivals` are the live edges between those ids. Each id is kept until its edges expire.
        """
        counts = new_record(INDEX_COUNTS)
        counts["salt"] = secrets.randbits(63)  # so that no input can aim at collisions
        self._index = LabelIndex(
            records=np.empty(0, ID_RECORD),
            data=np.empty(0, np.uint8),
            cells=np.empty(0, CELL),
            free_ids=np.empty(0, np.int32),
            counts=counts,
        )
        self._rebuild(label_count=0, byte_count=0, now=0)  # which gives the index its least room
        column = labels if isinstance(labels, LabelColumn) else LabelColumn.of(labels)
        # Give out the ids with an expiry of 0, and then raise each to that of its last edge.
        self.encode(column, np.zeros(len(column), np.int64), now=0)
        for end in ("source", "target"):
            np.maximum.at(self._index.records["last_expiry"], arrivals[end], arrivals["expiry"])

    @classmethod
    def with_ids(cls, labels: LabelColumn, ids: Array, last_expiries: Array) -> "LabelTable":
        """Return a table in which distinct labels have these ids, until their `last_expiries`."""
        table = cls([], np.empty(0, ARRIVAL))
        id_count = int(ids.max(initial=0)) + 1
        table._index = table._index._replace(records=np.zeros(id_count, ID_RECORD))
        table._rebuild(label_count=0, byte_count=labels.keys.size, now=1)
        # Ids are taken from the end of the stack, so put these there, with the first one last.
        free_ids = table._index.free_ids
        are_others = np.ones(table.capacity, bool)
        are_others[ids] = False
        free_ids[:] = np.concatenate((np.flatnonzero(are_others)[::-1], ids[::-1]))
        insert(table._index, labels.keys, last_expiries, np.empty(len(ids), np.int32))
        return table

    def __len__(self) -> int:
        return self.capacity - int(self._index.counts["free"])

    @property
    def capacity(self) -> int:
        """The number of ids, used or free. Every id is below it."""
        return len(self._index.records)

    def encode(self, labels: LabelColumn, expiries: Array, now: int) -> Array:
        """Return the ids of these labels, and give an id to each label that is new.

        Each label keeps its id at least until its step in `expiries`. To make room, labels that
        were needed only before `now` may lose their ids.
        """
        self._reserve(len(labels), labels.keys.size, now)
        ids = np.empty(len(labels), np.int32)
        counts = self._index.counts
        free_before = counts["free"]
        insert(self._index, labels.keys, expiries, ids)
        if self.on_new_ids:
            self.on_new_ids(self._index.free_ids[counts["free"] : free_before])
        return ids

    def pair_encoder(self, pairs: int, least_bytes: int, now: int) -> "PairEncoder":
        """Make room for the labels of `pairs` edges, and return an encoder that fills that room.

        The room is at least `least_bytes`. The encoder must not be used after the next call of
        `encode` or `pair_encoder`, which may replace the arrays that it writes to.
        """
        byte_count = max(least_bytes, pairs * _BYTES_PER_PAIR)
        self._reserve(2 * pairs, byte_count, now)
        return PairEncoder(self._index, byte_count)

    def count_needed(self, now: int) -> int:
        """Return how many labels have an edge that is still live at `now`."""
        return int(np.count_nonzero(self._index.records["last_expiry"] >= now))

    def needed_ids(self, now: int) -> Array:
        """Return, in order, the ids of the labels that have an edge that lives until `now`."""
        return np.flatnonzero(self._index.records["last_expiry"] >= now).astype(np.int32)

    def release(self, ids: Array) -> None:
        """Let these ids pass to other labels, though their edges have not expired."""
        self._index.records["last_expiry"][ids] = NONE

    def find(self, labels: list[Label]) -> Array:
        """Return the ids of these labels, and leave out any label that has no id."""
        ids = self.look_up(LabelColumn.of(labels))
        return ids[ids != NONE]

    def look_up(self, labels: LabelColumn) -> Array:
        """Return each label's id, or NONE if it has none."""
        ids = np.empty(len(labels), np.int32)
        look_up(self._index, labels.keys, ids)
        return ids

    def decode(self, ids: Array) -> LabelColumn:
        """Return the labels that have these ids."""
        offsets = np.zeros(len(ids) + 1, np.int64)
        self._index.records["length"][ids].cumsum(out=offsets[1:])
        data = np.empty(offsets[-1], np.uint8)
        gather(self._index, ids.astype(np.int32), data)
        return LabelColumn(byte_strings(offsets, data))

    def attributes_with_labels(self, attributes: Array, ids: Array) -> Array:
        """Add these ids' labels to their attributes, of which there may be none."""
        return with_labels(attributes, ids, self.decode(ids).tolist())

    def _reserve(self, label_count: int, byte_count: int, now: int) -> None:
        """Make sure that there is room for this many more labels, and for their bytes."""
        counts = self._index.counts
        free_bytes = len(self._index.data) - counts["data_used"]
        if label_count > counts["free"] or byte_count > free_bytes:
            self._rebuild(label_count, byte_count, now)

    def _rebuild(self, label_count: int, byte_count: int, now: int) -> None:
        """Free the ids of expired labels, and make room for this many more labels and bytes.

        Labels that are kept have the same ids as before.
        """
        kept_ids = self.needed_ids(now)
        kept_keys = self.decode(kept_ids).keys  # packed together, with no gaps
        spare_id_count = len(kept_ids) // _KEPT_IDS_PER_SPARE_ID + _ROOM_FACTOR * label_count
        capacity = max(self.capacity, len(kept_ids) + spare_id_count, _LEAST_IDS)

        is_free = np.ones(capacity, bool)
        is_free[kept_ids] = False
        free_ids = np.flatnonzero(is_free)[::-1].astype(np.int32)  # the lowest is taken first

        records = grown(self._index.records, capacity)
        records["start"][kept_ids] = kept_keys.offsets[:-1]
        records["last_expiry"][is_free] = NONE  # which is before every step, so marks a free id

        counts = self._index.counts
        counts["free"] = len(free_ids)
        counts["data_used"] = len(kept_keys.data)
        byte_room = _ROOM_FACTOR * (len(kept_keys.data) + byte_count)
        data = grown(kept_keys.data, max(byte_room, _LEAST_BYTES))
        self._index = LabelIndex(records, data, _empty_cells(capacity), free_ids, counts)
        fill_cells(self._index, kept_ids)
        if capacity > _MANY_IDS:
            return_free_memory()


def _empty_cells(id_count: int) -> Array:
    """Return enough cells that this many ids fill at most two thirds of them."""
    length = 1 << (3 * id_count // 2).bit_length()  # a power of two, as the index needs
    # A cell is two int32 fields. NONE has all its bits set, so an int64 NONE puts NONE in both.
    return np.full(length, NONE, np.int64).view(CELL)


class PairEncoder:
    """Encodes the two ends of one edge at a time, with no array made for them."""

    def __init__(self, index: LabelIndex, byte_room: int) -> None:
        self.bytes_left = byte_room  # the caller must not give labels with more bytes than this
        # The arguments of `insert`, for two labels. Each call fills them in again.
        offsets = np.zeros(3, np.int64)
        data = np.empty(byte_room, np.uint8)
        expiries = np.empty(2, np.int64)
        ids = np.empty(2, np.int32)
        # `byte_strings` makes its data read-only, so it gets a view, and `data` stays writeable.
        strings = byte_strings(offsets, data[:])
        self._insert = bind(insert, index, strings, expiries, ids)
        # Memoryviews, through which Python reaches single items more quickly.
        self._offsets = offsets.data
        self._data = data.data
        self._expiries = expiries.data
        self._ids = ids.data

    def __call__(self, source: bytes, target: bytes, expiry: int) -> list[int]:
        """Return the ids of two keys, and keep them until `expiry`. A new key gets an id."""
        size = len(source) + len(target)
        self._data[:size] = source + target
        self._offsets[1] = len(source)  # where the source ends
        self._offsets[2] = size  # where the target ends
        self._expiries[0] = self._expiries[1] = expiry
        self.bytes_left -= size
        self._insert()
        return self._ids.tolist()
