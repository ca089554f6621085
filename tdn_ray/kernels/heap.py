"""A binary min-heap in a caller's array, ordered by (key, tie). The caller keeps its size."""

import numpy as np

from tdn_ray.kernels.compiler.jit import inline, kernel
from tdn_ray.model.arrays import Array, Record, fields

ENTRY = fields(key=np.int64, tie=np.int64, item=np.int64)


@inline
def put(entry: Record, key: int, tie: int, item: int) -> None:
    entry.key, entry.tie, entry.item = key, tie, item


@inline
def _precedes(entry: Record, key: int, tie: int) -> bool:
    return (entry.key < key) | ((entry.key == key) & (entry.tie < tie))


@kernel
def push(heap: Array, size: int, key: int, tie: int, item: int) -> int:
    """Add an entry and return the new size."""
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
def sink(heap: Array, size: int, position: int) -> None:
    """Move down an entry whose key may be too large for its position."""
    key, tie, item = heap[position].key, heap[position].tie, heap[position].item
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size:
            child += _precedes(heap[child + 1], heap[child].key, heap[child].tie)
        if not _precedes(heap[child], key, tie):
            break
        heap[position] = heap[child]
        position = child
    put(heap[position], key, tie, item)


@inline
def pop(heap: Array, size: int) -> int:
    """Remove the first entry and return the new size."""
    heap[0] = heap[size - 1]
    sink(heap, size - 1, 0)
    return size - 1


@inline
def heapify(heap: Array, size: int) -> None:
    for position in range(size // 2 - 1, -1, -1):
        sink(heap, size, position)
