"""A hash table from strings of bytes to dense ids. `label_table.py` owns its arrays.

A *cell* is one place in the hash table, and holds an id or is empty. Each id has a *record*, which
says where its string is and how long the id is needed. The strings are the labels of nodes.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array, Record, fields
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.model.constants import NONE

ID_RECORD = fields(
    last_expiry=np.int64,  # the last step at which one of its edges is live; NONE for a free id
    start=np.int64,  # of its string, in `data`
    length=np.int32,
    hash=np.int32,
)
CELL = fields(hash=np.int32, id=np.int32)  # the id is NONE in an empty cell
INDEX_COUNTS = fields(
    free=np.int64,  # how many ids are on the stack `free_ids`
    data_used=np.int64,  # how many bytes at the start of `data` are in use
    salt=np.int64,  # the value from which each hash starts
)

_FNV_PRIME = 0x100000001B3
_MIXER = 0x2545F4914F6CDD1D
_HASH_MASK = 0x7FFFFFFF


@by_reference
class LabelIndex(NamedTuple):
    """The strings that have ids.

    Each id is either in `free_ids` or in one cell. That cell is at its string's hash, or after it
    with no empty cell between. The cells are a power of two in number, and at most two thirds
    full. Nothing is removed from them: to free ids, the owner fills new cells.
    """

    records: Array  # by id: an ID_RECORD
    data: Array  # the strings' bytes
    cells: Array  # the hash table: a CELL for each place
    free_ids: Array  # a stack
    counts: Record


@entry
def insert(index: LabelIndex, strings: ByteStrings, expiries: Array, ids: Array) -> None:
    """Put each string's id in `ids`, and note that the id is needed until the string's expiry.

    A new string gets a free id. There must be enough free ids and bytes for every string to be new.
    """
    counts = index.counts
    for row in range(len(ids)):
        first = strings.offsets[row]
        length = strings.offsets[row + 1] - first
        hashed = _hash(counts.salt, strings.data, first, length)
        cell = _cell_for(index, hashed, strings.data, first, length)
        if cell.id == NONE:  # a new string: take a free id, and store the string's bytes
            counts.free -= 1
            cell.id = index.free_ids[counts.free]
            cell.hash = hashed
            fresh_record = index.records[cell.id]
            fresh_record.start = counts.data_used
            fresh_record.length = length
            fresh_record.hash = hashed
            copy_items(index.data, counts.data_used, strings.data, first, length)
            counts.data_used += length
        record = index.records[cell.id]
        record.last_expiry = max(record.last_expiry, expiries[row])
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
    for label_id in ids:
        record = index.records[label_id]
        copy_items(data, used, index.data, record.start, record.length)
        used += record.length


@entry
def fill_cells(index: LabelIndex, ids: Array) -> None:
    """Give a cell to each of these ids, which have records but no cells yet."""
    mask = len(index.cells) - 1
    for label_id in ids:
        hashed = index.records[label_id].hash
        place = hashed & mask
        while index.cells[place].id != NONE:
            place = (place + 1) & mask
        cell = index.cells[place]
        cell.id = label_id
        cell.hash = hashed


@inline
def _hash(salt: int, data: Array, first: int, length: int) -> int:
    """Return 31 bits of hash for the `length` bytes at `data[first]`."""
    value = salt
    for position in range(first, first + length):  # FNV-1a
        value = (value ^ data[position]) * _FNV_PRIME
    # The low bits choose the cell, so the high bits are mixed down into them.
    mixed = (value ^ (value >> 29)) * _MIXER
    return (mixed >> 33) & _HASH_MASK


@inline
def _cell_for(index: LabelIndex, hashed: int, data: Array, first: int, length: int) -> Record:
    """Return the cell that holds the string at `data[first]`, or else the empty one for it."""
    mask = len(index.cells) - 1
    place = hashed & mask
    while index.cells[place].id != NONE:
        cell = index.cells[place]
        if cell.hash == hashed and index.records[cell.id].length == length:
            start = index.records[cell.id].start
            differences = 0
            # There is no early exit, since strings with the same hash are nearly always equal.
            for offset in range(length):
                differences |= index.data[start + offset] ^ data[first + offset]
            if not differences:
                break
        place = (place + 1) & mask
    return index.cells[place]
