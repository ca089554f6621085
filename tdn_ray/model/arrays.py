"""Arrays and records: the forms in which state is shared with the compiled kernels."""

import math
import mmap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; writes go through to the array
_MOVED_AT_ONCE = 1 << 23  # the bytes that `moved` copies before it gives their old pages back


def fields(**types: type) -> np.dtype[Any]:
    """Return the type of a record with these named fields."""
    return np.dtype(list(types.items()), align=True)


def new_record(layout: np.dtype[Any]) -> Record:
    """Return one record, full of zeros."""
    return np.zeros(1, layout)[0]


def new_named_record(layout: np.dtype[Any]) -> Record:
    """Return one record full of zeros, whose fields are attributes in Python as in kernels.

    No field may have the name of one of numpy's own attributes, such as `size` or `item`.
    """
    return np.zeros(1, layout).view(np.recarray)[0]


def writeable(array: Array) -> Array:
    """Return the array, or a copy if numba would compile again for it, as for a read-only one."""
    # `carray` is numpy's flag for contiguous, aligned and writeable.
    return array if array.flags.carray else array.copy()


def zeros_on_own_pages(
    shape: tuple[int, ...], layout: np.dtype[Any], advice: str = "MADV_HUGEPAGE"
) -> Array:
    """Return zeros in a memory map of their own, whose pages can be given back one by one.

    `advice` names the constant in `mmap` that tells the system which size of page to use. It is
    given by name because some systems lack the constant.
    """
    size = math.prod(shape) * layout.itemsize
    try:
        pages = mmap.mmap(-1, size, mmap.MAP_PRIVATE)  # -1 is for memory with no file behind it
    except OSError as error:
        raise MemoryError from error  # as numpy would
    with suppress(AttributeError, OSError):  # the system has no huge pages
        pages.madvise(getattr(mmap, advice))
    return np.ndarray(shape, layout, pages)


def zeros_on_small_pages(shape: tuple[int, ...], layout: np.dtype[Any]) -> Array:
    """Return zeros for an array of which little will be written.

    A page takes memory only once it is written to, so small pages waste less than huge ones.
    """
    return zeros_on_own_pages(shape, layout, "MADV_NOHUGEPAGE")


def moved(array: Array, length: int) -> Array:
    """Move an array that `zeros_on_own_pages` made into a longer one, padded with zeros.

    The old pages are given back as they are copied, so the old array must not be used again.
    """
    longer = zeros_on_own_pages((length,), array.dtype)
    old_pages = cast(mmap.mmap, array.base)
    old_bytes = array.view(np.uint8)
    new_bytes = longer.view(np.uint8)
    for start in range(0, array.nbytes, _MOVED_AT_ONCE):
        end = min(start + _MOVED_AT_ONCE, array.nbytes)
        new_bytes[start:end] = old_bytes[start:end]
        old_pages.madvise(mmap.MADV_DONTNEED, start, end - start)
    return longer


def rows_of(records: Array, rows: slice | Array) -> Array:
    """Return `records[rows]` for a slice or for row numbers, but not for a mask."""
    if isinstance(rows, slice):
        return records[rows]
    return records.take(rows, axis=0)  # which copies records far faster than indexing does


def joined_records(arrays: Sequence[Array]) -> Array:
    """Return contiguous arrays of one type of record as one array."""
    # As bytes, they are copied many times as fast as numpy would copy them field by field.
    return np.concatenate([array.view(np.uint8) for array in arrays]).view(arrays[0].dtype)


def ranges(firsts: Array, counts: Array) -> Array:
    """Return `counts[i]` consecutive numbers from each `firsts[i]`, all in one array.

    >>> ranges(np.array([10, 5]), np.array([3, 2])).tolist()
    [10, 11, 12, 5, 6]
    """
    starts_in_result = counts.cumsum() - counts
    shifts = firsts - starts_in_result
    return shifts.repeat(counts) + np.arange(counts.sum())


def starts_of(counts: Array) -> Array:
    """Return where runs of these lengths begin if they follow each other, and where the last ends.

    >>> starts_of(np.array([3, 2])).tolist()
    [0, 3, 5]
    """
    return np.concatenate(([0], counts.cumsum()))


def grown(array: Array, length: int, fill: Any = 0) -> Array:
    """Return a copy of `array`, padded to `length` with `fill`."""
    # `np.zeros` need not write to its pages, so it is cheaper than `np.full`.
    longer = np.full(length, fill, array.dtype) if fill else np.zeros(length, array.dtype)
    longer[: len(array)] = array
    return longer
