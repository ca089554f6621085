"""Arrays and records: the forms in which state is shared with the compiled kernels."""

import math
import mmap
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any  # one element of a structured array; writes go through to the array


def fields(**types: type) -> np.dtype[Any]:
    """The type of a record with these named fields."""
    return np.dtype(list(types.items()), align=True)


def new_record(layout: np.dtype[Any]) -> Record:
    return np.zeros(1, layout)[0]


def zeros_on_small_pages(shape: tuple[int, ...], layout: np.dtype[Any]) -> Array:
    """For room that is reserved and barely touched. On numpy's huge pages it costs all its size."""
    pages = mmap.mmap(-1, math.prod(shape) * layout.itemsize, mmap.MAP_PRIVATE)
    with suppress(AttributeError, OSError):  # the system has no huge pages
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.ndarray(shape, layout, pages)


def grown(array: Array, length: int, fill: Any = 0) -> Array:
    """A copy of `array` padded to `length`."""
    longer = np.full(length, fill, array.dtype) if fill else np.zeros(length, array.dtype)
    longer[: len(array)] = array
    return longer
