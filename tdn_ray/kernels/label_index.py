"""A hash table from strings of bytes to dense ids."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.model.constants import NONE

KEY = fields(
    last_expiry=np.int64,  # of its edges; NONE for an id that is free
    start=np.int64,  # in `data`
    length=np.int32,
    hash=np.int32,
)
CELL = fields(hash=np.int32, id=np.int32)
INDEX_COUNTS = fields(free=np.int64, data_used=np.int64, salt=np.int64)


@by_reference
class LabelIndex(NamedTuple):
    keys: Array  # by id
    data: Array
    cells: Array  # open addressing, at most two thirds full
    free_ids: Array  # a stack
    counts: Record


@entry
def insert(index: LabelIndex, strings: ByteStrings, expiries: Array, ids: Array) -> None:
    """Put each string's id in `ids`. There must be room for all of them to be new."""
    counts = index.counts
    for row in range(len(ids)):
        first = strings.offsets[row]
        length = strings.offsets[row + 1] - first
        hashed = _hash(counts.salt, strings.data, first, length)
        cell = _cell_for(index, hashed, strings.data, first, length)
        if cell.id == NONE:
            counts.free -= 1
            cell.id, cell.hash = index.free_ids[counts.free], hashed
            new = index.keys[cell.id]
            new.start, new.length, new.hash = counts.data_used, length, hashed
            copy_items(index.data, counts.data_used, strings.data, first, length)
            counts.data_used += length
        key = index.keys[cell.id]
        key.last_expiry = max(key.last_expiry, expiries[row])
        ids[row] = cell.id


@entry
def look_up(index: LabelIndex, strings: ByteStrings, ids: Array) -> None:
    """Put each string's id, or NONE, in `ids`."""
    for row in range(len(ids)):
        first = strings.offsets[row]
        length = strings.offsets[row + 1] - first
        hashed = _hash(index.counts.salt, strings.data, first, length)
        ids[row] = _cell_for(index, hashed, strings.data, first, length).id


@entry
def gather(index: LabelIndex, ids: Array, data: Array) -> None:
    """Put the strings of these ids in `data`, one after another."""
    used = 0
    for each in ids:
        key = index.keys[each]
        copy_items(data, used, index.data, key.start, key.length)
        used += key.length


@entry
def fill_cells(index: LabelIndex, ids: Array) -> None:
    mask = len(index.cells) - 1
    for each in ids:
        place = index.keys[each].hash & mask
        while index.cells[place].id != NONE:
            place = (place + 1) & mask
        index.cells[place].id, index.cells[place].hash = each, index.keys[each].hash


@inline
def _hash(salt: int, data: Array, first: int, length: int) -> int:
    """FNV-1a, with its high bits mixed down. It gives 31 bits."""
    value = salt
    for position in range(first, first + length):
        value = (value ^ data[position]) * 0x100000001B3
    return ((value ^ value >> 29) * 0x2545F4914F6CDD1D >> 33) & 0x7FFFFFFF


@inline
def _cell_for(index: LabelIndex, hashed: int, data: Array, first: int, length: int) -> Record:
    """The cell that holds this string, or else the empty one where it belongs."""
    mask = len(index.cells) - 1
    place = hashed & mask
    while index.cells[place].id != NONE:
        cell = index.cells[place]
        if cell.hash == hashed and index.keys[cell.id].length == length:
            start, differences = index.keys[cell.id].start, 0
            for offset in range(length):
                differences |= index.data[start + offset] ^ data[first + offset]
            if not differences:
                break
        place = (place + 1) & mask
    return index.cells[place]
