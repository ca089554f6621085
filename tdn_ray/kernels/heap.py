"""A binary min-heap in a caller's array. The caller keeps its size.

Entries are ordered by `key`, and then by `tie`. No entry precedes its parent, so the least is
`heap[0]`. The children of position p are at 2p + 1 and 2p + 2. For a max-heap, negate the keys.

Any record with the fields of `ENTRY` will do, whatever their types.
"""

import numpy as np

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.model.arrays import Array, Record, fields

ENTRY = fields(key=np.int64, tie=np.int64, item=np.int64)


@inline
def put(entry: Record, key: int, tie: int, item: int) -> None:
    """Fill in an entry. It is for the caller to restore the heap's order."""
    entry.key = key
    entry.tie = tie
    entry.item = item


@inline
def _precedes(entry: Record, key: int, tie: int) -> bool:
    """Return whether `entry` comes before an entry with this key and tie."""
    # Unlike `or` and `and`, `|` and `&` do not branch. They are here for speed.
    return (entry.key < key) | ((entry.key == key) & (entry.tie < tie))


@kernel
def push(heap: Array, size: int, key: int, tie: int, item: int) -> int:
    """Add an entry and return the new size. The array must have room for it."""
    position = size
    while position > 0:
        parent = (position - 1) >> 1
        if _precedes(heap[parent], key, tie):
            break
        heap[position] = heap[parent]
        position = parent
    put(heap[position], key, tie, item)
    return size + 1


@kernel
def sift_down(heap: Array, size: int, position: int) -> None:
    """Move down an entry whose key may be too large for its position."""
    key = heap[position].key
    tie = heap[position].tie
    item = heap[position].item
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size:
            is_right_less = _precedes(heap[child + 1], heap[child].key, heap[child].tie)
            child += is_right_less  # no branch, for speed
        if not _precedes(heap[child], key, tie):
            break
        heap[position] = heap[child]
        position = child
    put(heap[position], key, tie, item)


@inline
def pop(heap: Array, size: int) -> int:
    """Remove the least entry and return the new size."""
    heap[0] = heap[size - 1]
    sift_down(heap, size - 1, 0)
    return size - 1


@inline
def heapify(heap: Array, size: int) -> None:
    """Make a heap of the first `size` entries, which may be in any order."""
    last_parent = size // 2 - 1
    for position in range(last_parent, -1, -1):
        sift_down(heap, size, position)
