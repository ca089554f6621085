"""Arrays and records: the forms in which state is shared with the compiled kernels."""

import math
import mmap
from contextlib import suppress
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; writes go through to the array
_MOVED_AT_ONCE = 1 << 23  # bytes


def fields(**types: type) -> np.dtype[Any]:
    """The type of a record with these named fields."""
    return np.dtype(list(types.items()), align=True)


def new_record(layout: np.dtype[Any]) -> Record:
    return np.zeros(1, layout)[0]


def zeros_on_own_pages(
    shape: tuple[int, ...], layout: np.dtype[Any], advice: str = "MADV_HUGEPAGE"
) -> Array:
    try:
        pages = mmap.mmap(-1, math.prod(shape) * layout.itemsize, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error  # as numpy would
    with suppress(AttributeError, OSError):  # the system has no huge pages
        pages.madvise(getattr(mmap, advice))
    return np.ndarray(shape, layout, pages)


def zeros_on_small_pages(shape: tuple[int, ...], layout: np.dtype[Any]) -> Array:
    """For room that is reserved and barely touched. On huge pages it would cost all its size."""
    return zeros_on_own_pages(shape, layout, "MADV_NOHUGEPAGE")


def moved(array: Array, length: int) -> Array:
    """`grown`, for an array on its own pages. They are given back as they are copied."""
    longer, pages = zeros_on_own_pages((length,), array.dtype), cast(mmap.mmap, array.base)
    for first in range(0, array.nbytes, _MOVED_AT_ONCE):
        beyond = min(first + _MOVED_AT_ONCE, array.nbytes)
        longer.view(np.uint8)[first:beyond] = array.view(np.uint8)[first:beyond]
        pages.madvise(mmap.MADV_DONTNEED, first, beyond - first)
    return longer


def rows_of(records: Array, rows: slice | Array) -> Array:
    """`records[rows]` for a slice or for row numbers, but not a mask. It copies far faster."""
    return records[rows] if isinstance(rows, slice) else records.take(rows, axis=0)


def ranges(firsts: Array, counts: Array) -> Array:
    """So many consecutive numbers from each of these firsts, all in one array."""
    return (firsts - (counts.cumsum() - counts)).repeat(counts) + np.arange(counts.sum())


def starts_of(counts: Array) -> Array:
    """Where each of these runs begins if they follow each other, and then where the last ends."""
    return np.concatenate(([0], counts.cumsum()))


def grown(array: Array, length: int, fill: Any = 0) -> Array:
    """A copy of `array` padded to `length`."""
    longer = np.full(length, fill, array.dtype) if fill else np.zeros(length, array.dtype)
    longer[: len(array)] = array
    return longer
