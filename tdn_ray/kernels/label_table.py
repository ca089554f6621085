"""The table between users' labels and the dense ids that kernels use."""

import secrets
from collections.abc import Iterable

import numpy as np

from tdn_ray.kernels.compiler.jit import bind
from tdn_ray.kernels.label_index import (
    CELL,
    INDEX_COUNTS,
    KEY,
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

_LEAST_IDS = 1024
_LEAST_BYTES = 1 << 14
_BYTES_A_PAIR = 128  # that a `PairEncoder` allows for an edge's two labels


class LabelTable:
    """Gives each label a small id, and turns ids back into labels.

    A label keeps its id until its last edge has expired and the table needs the room.
    """

    def __init__(self, labels: Iterable[Label], arrivals: Array) -> None:
        """Begin with these labels as ids 0, 1, 2 and so on, and the edges that keep them."""
        counts = new_record(INDEX_COUNTS)
        counts["salt"] = secrets.randbits(63)  # so that no input can aim at collisions
        self._index = LabelIndex(
            keys=np.empty(0, KEY),
            data=np.empty(0, np.uint8),
            cells=np.empty(0, CELL),
            free_ids=np.empty(0, np.int32),
            counts=counts,
        )
        self._rebuild(new_labels=0, new_bytes=0, now=0)
        column = labels if isinstance(labels, LabelColumn) else LabelColumn.of(labels)
        self.encode(column, np.zeros(len(column), np.int64), now=0)
        for end in ("source", "target"):
            np.maximum.at(self._index.keys["last_expiry"], arrivals[end], arrivals["expiry"])

    def __len__(self) -> int:
        return self.capacity - int(self._index.counts["free"])

    @property
    def capacity(self) -> int:
        """The number of ids, used or free. Every id is below it."""
        return len(self._index.keys)

    def encode(self, labels: LabelColumn, expiries: Array, now: int) -> Array:
        """Return the ids of these labels, which are needed until their `expiries`.

        Labels that were needed only before `now` may lose their ids.
        """
        self._reserve(len(labels), labels.keys.size, now)
        ids = np.empty(len(labels), np.int32)
        insert(self._index, labels.keys, expiries, ids)
        return ids

    def pair_encoder(self, pairs: int, least_bytes: int, now: int) -> "PairEncoder":
        """Return an encoder with room for this many edges, and for at least `least_bytes`.

        It is good until labels are next encoded in any other way.
        """
        new_bytes = max(least_bytes, pairs * _BYTES_A_PAIR)
        self._reserve(2 * pairs, new_bytes, now)
        return PairEncoder(self._index, new_bytes)

    def count_needed(self, now: int) -> int:
        """Return how many labels have an edge that lives until `now`."""
        return int(np.count_nonzero(self._index.keys["last_expiry"] >= now))

    def release(self, ids: Array) -> None:
        """Let these ids pass to other labels, though their edges have not expired."""
        self._index.keys["last_expiry"][ids] = NONE

    def find(self, labels: list[Label]) -> Array:
        """Return the ids of those labels that have one."""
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
        self._index.keys["length"][ids].cumsum(out=offsets[1:])
        data = np.empty(offsets[-1], np.uint8)
        gather(self._index, ids.astype(np.int32), data)
        return LabelColumn(byte_strings(offsets, data))

    def _reserve(self, new_labels: int, new_bytes: int, now: int) -> None:
        """Make sure that there is room for this many more labels, and for their bytes."""
        counts = self._index.counts
        free_bytes = len(self._index.data) - counts["data_used"]
        if new_labels > counts["free"] or new_bytes > free_bytes:
            self._rebuild(new_labels, new_bytes, now)

    def _rebuild(self, new_labels: int, new_bytes: int, now: int) -> None:
        """Free the ids of expired labels, and grow enough that this need not be done again soon."""
        kept_ids = np.flatnonzero(self._index.keys["last_expiry"] >= now).astype(np.int32)
        kept_offsets, kept_data = self.decode(kept_ids).keys
        wanted_ids = 5 * len(kept_ids) // 4 + 2 * new_labels
        capacity = max(self.capacity, wanted_ids, _LEAST_IDS)

        is_free = np.ones(capacity, bool)
        is_free[kept_ids] = False
        free_ids = np.flatnonzero(is_free)[::-1].astype(np.int32)  # the lowest is taken first

        keys = grown(self._index.keys, capacity)
        keys["start"][kept_ids] = kept_offsets[:-1]
        keys["last_expiry"][is_free] = NONE

        counts = self._index.counts
        counts["free"] = len(free_ids)
        counts["data_used"] = len(kept_data)
        data = grown(kept_data, max(2 * (len(kept_data) + new_bytes), _LEAST_BYTES))
        self._index = LabelIndex(keys, data, _empty_cells(capacity), free_ids, counts)
        fill_cells(self._index, kept_ids)


def _empty_cells(ids: int) -> Array:
    """Return enough cells that this many ids fill at most two thirds of them."""
    length = 1 << (3 * ids // 2).bit_length()
    # NONE has all its bits set, so one int64 of it is a NONE in both fields.
    return np.full(length, NONE, np.int64).view(CELL)


class PairEncoder:
    """Encodes the two ends of one edge at a time, with no array made for them."""

    def __init__(self, index: LabelIndex, size: int) -> None:
        self.bytes_left = size  # the caller must not give it labels with more
        offsets = np.zeros(3, np.int64)
        data = np.empty(size, np.uint8)
        expiries = np.empty(2, np.int64)
        ids = np.empty(2, np.int32)
        strings = byte_strings(offsets, data[:])  # a view, because it is made read-only
        self._insert = bind(insert, index, strings, expiries, ids)
        # Memoryviews, through which Python reaches single items more quickly.
        self._offsets = offsets.data
        self._data = data.data
        self._expiries = expiries.data
        self._ids = ids.data

    def __call__(self, source: bytes, target: bytes, expiry: int) -> list[int]:
        """Return the ids of the source and the target, which are needed until `expiry`."""
        size = len(source) + len(target)
        self._data[:size] = source + target
        self._offsets[1] = len(source)  # where the source ends
        self._offsets[2] = size  # where the target ends
        self._expiries[0] = self._expiries[1] = expiry
        self.bytes_left -= size
        self._insert()
        return self._ids.tolist()
