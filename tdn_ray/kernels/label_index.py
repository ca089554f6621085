"""A hash table from strings of bytes to dense ids. `label_table.py` owns its arrays.

A *cell* is one place in the hash table, and holds an id or is empty. Each id has a *record*, which
says where its string is and how long the id is needed. The strings are the labels of nodes.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items, prefetch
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

_ROWS_A_BLOCK = 64
_CELLS_BEYOND_THE_CACHE = 1 << 16  # a smaller table gains nothing from prefetching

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
    for first_row in range(0, len(ids), _ROWS_A_BLOCK):
        end_row = min(first_row + _ROWS_A_BLOCK, len(ids))
        _hash_and_prefetch(index, strings, ids, first_row, end_row)
        for row in range(first_row, end_row):
            label_id = _id_for(index, strings, row, hashed=ids[row])
            record = index.records[label_id]
            record.last_expiry = max(record.last_expiry, expiries[row])
            ids[row] = label_id


@inline
def _hash_and_prefetch(
    index: LabelIndex, strings: ByteStrings, hashes: Array, first_row: int, end_row: int
) -> None:
    """Put some rows' hashes in `hashes`, and have the memory loaded that finding them will read.

    In a large table, a string's cell, its record and its bytes are three waits for memory, one
    after the other. Taking a block of rows through each in turn lets the rows' waits overlap.
    """
    mask = len(index.cells) - 1
    for row in range(first_row, end_row):
        first = strings.offsets[row]
        length = strings.offsets[row + 1] - first
        hashes[row] = _hash(index.counts.salt, strings.data, first, length)
        prefetch(index.cells, hashes[row] & mask)
    if len(index.cells) < _CELLS_BEYOND_THE_CACHE:
        return
    for hashed in hashes[first_row:end_row]:
        prefetch(index.records, _likely_id(index, hashed))
    for hashed in hashes[first_row:end_row]:
        prefetch(index.data, index.records[_likely_id(index, hashed)].start)


@inline
def _likely_id(index: LabelIndex, hashed: int) -> int:
    """Return the id that a string with this hash most likely has, or any id if it has none."""
    mask = len(index.cells) - 1
    first = index.cells[hashed & mask]
    second = index.cells[(hashed + 1) & mask]
    return max(first.id if first.hash == hashed else second.id, 0)


@inline
def _id_for(index: LabelIndex, strings: ByteStrings, row: int, hashed: int) -> int:
    """Return the id of a row's string. If the string is new, take a free id and store its bytes."""
    counts = index.counts
    first = strings.offsets[row]
    length = strings.offsets[row + 1] - first
    cell = _cell_for(index, hashed, strings.data, first, length)
    if cell.id == NONE:
        counts.free -= 1
        cell.id = index.free_ids[counts.free]
        cell.hash = hashed
        record = index.records[cell.id]
        record.start = counts.data_used
        record.length = length
        record.hash = hashed
        copy_items(index.data, counts.data_used, strings.data, first, length)
        counts.data_used += length
    return cell.id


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
