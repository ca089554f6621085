"""The table between users' labels and the dense ids that kernels use."""

import secrets
from collections.abc import Iterable

import numpy as np

from tdn_ray.kernels.compiler.jit import bound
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

_LEAST_IDS, _LEAST_BYTES, _BYTES_A_PAIR = 1024, 1 << 14, 128


class LabelTable:
    """A label keeps its id until its last edge has expired and the table needs the room."""

    def __init__(self, labels: Iterable[Label], arrivals: Array) -> None:
        """Begin with these labels as ids 0, 1, 2 and so on, and the edges that keep them."""
        counts = new_record(INDEX_COUNTS)
        counts["salt"] = secrets.randbits(63)  # so that no input can aim at collisions
        keys, data, cells, free_ids = (
            np.empty(0, each) for each in (KEY, np.uint8, CELL, np.int32)
        )
        self._index = LabelIndex(keys, data, cells, free_ids, counts)
        self._make_room(0, 0, now=0)
        column = labels if isinstance(labels, LabelColumn) else LabelColumn.of(labels)
        self.encode(column, np.zeros(len(column), np.int64), now=0)
        for end in ("source", "target"):
            np.maximum.at(self._index.keys["last_expiry"], arrivals[end], arrivals["expiry"])

    def __len__(self) -> int:
        return self.capacity - int(self._index.counts["free"])

    @property
    def capacity(self) -> int:
        """Every id is below this."""
        return len(self._index.keys)

    def encode(self, labels: LabelColumn, expiries: Array, now: int) -> Array:
        """The ids of labels that are needed until their `expiries`.

        Labels that were needed only before `now` may lose theirs.
        """
        counts, size = self._index.counts, labels.keys.size
        if len(labels) > counts["free"] or counts["data_used"] + size > len(self._index.data):
            self._make_room(len(labels), size, now)
        insert(self._index, labels.keys, expiries, ids := np.empty(len(labels), np.int32))
        return ids

    def pair_encoder(self, pairs: int, least_bytes: int, now: int) -> "PairEncoder":
        """For so many pairs. It is good until labels are next encoded in any other way."""
        counts, size = self._index.counts, max(least_bytes, pairs * _BYTES_A_PAIR)
        if 2 * pairs > counts["free"] or counts["data_used"] + size > len(self._index.data):
            self._make_room(2 * pairs, size, now)
        return PairEncoder(self._index, size)

    def count_needed(self, now: int) -> int:
        return int(np.count_nonzero(self._index.keys["last_expiry"] >= now))

    def release(self, ids: Array) -> None:
        """They are no longer needed, though their edges have not expired."""
        self._index.keys["last_expiry"][ids] = NONE

    def find(self, labels: list[Label]) -> Array:
        """The ids of those labels that have one."""
        ids = self.look_up(LabelColumn.of(labels))
        return ids[ids != NONE]

    def look_up(self, labels: LabelColumn) -> Array:
        """Each one's id, or NONE."""
        look_up(self._index, labels.keys, ids := np.empty(len(labels), np.int32))
        return ids

    def decode(self, ids: Array) -> LabelColumn:
        offsets = np.zeros(len(ids) + 1, np.int64)
        self._index.keys["length"][ids].cumsum(out=offsets[1:])
        gather(self._index, ids.astype(np.int32), data := np.empty(offsets[-1], np.uint8))
        return LabelColumn(byte_strings(offsets, data))

    def _make_room(self, count: int, size: int, now: int) -> None:
        """Free the expired labels, and grow enough that this need not be done again soon."""
        keys, counts = self._index.keys, self._index.counts
        kept = np.flatnonzero(keys["last_expiry"] >= now).astype(np.int32)
        offsets, data = self.decode(kept).keys
        keys = grown(keys, max(len(keys), 5 * len(kept) // 4 + 2 * count, _LEAST_IDS))
        is_free = np.ones(len(keys), bool)
        is_free[kept] = False
        keys["start"][kept], keys["last_expiry"][is_free] = offsets[:-1], NONE
        free_ids = np.flatnonzero(is_free)[::-1].astype(np.int32)
        counts["free"], counts["data_used"] = len(free_ids), len(data)
        cells = np.full(1 << (3 * len(keys) // 2).bit_length(), NONE, np.int64).view(CELL)
        data = grown(data, max(2 * (len(data) + size), _LEAST_BYTES))
        self._index = LabelIndex(keys, data, cells, free_ids, counts)
        fill_cells(self._index, kept)


class PairEncoder:
    """`encode` for one edge's two ends, with no array made for them."""

    def __init__(self, index: LabelIndex, size: int) -> None:
        self.bytes_left = size  # for keys
        offsets, data = np.zeros(3, np.int64), np.empty(size, np.uint8)
        expiries, ids = np.empty(2, np.int64), np.empty(2, np.int32)
        self._insert = bound(insert, index, byte_strings(offsets, data[:]), expiries, ids)
        self._offsets, self._data, self._expiries, self._ids = (
            x.data for x in (offsets, data, expiries, ids)
        )

    def __call__(self, source: bytes, target: bytes, expiry: int) -> list[int]:
        self._offsets[1] = len(source)
        self._offsets[2] = size = len(source) + len(target)
        self._data[:size] = source + target
        self._expiries[0] = self._expiries[1] = expiry
        self.bytes_left -= size
        self._insert()
        return self._ids.tolist()
