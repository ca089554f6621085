"""Many strings of bytes in two arrays, laid out as Arrow does. Kernels can read them."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array


class ByteStrings(NamedTuple):
    """A column of strings of bytes, in which string i is `data[offsets[i] : offsets[i + 1]]`.

    Make one with `byte_strings`. A slice shares the data of the whole, so its offsets need not
    begin at 0.
    """

    offsets: Array
    data: Array

    @property
    def size(self) -> int:
        """The number of bytes in all the strings."""
        return int(self.offsets[-1] - self.offsets[0])

    def used_bytes(self) -> Array:
        """Return the part of `data` that holds this column's strings."""
        return self.data[self.offsets[0] : self.offsets[-1]]

    def to_list(self) -> list[bytes]:
        data = self.used_bytes().tobytes()
        offsets = self.offsets - self.offsets[0]
        return [data[start:end] for start, end in pairwise(offsets.tolist())]

    def to_arrow(self) -> pa.Array:
        validity = None  # there are no nulls
        buffers = [validity, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.offsets) - 1, buffers)


def byte_strings(offsets: Array, data: Array) -> ByteStrings:
    """Make a column from its two arrays, and mark the data as read-only."""
    # Arrow's data may be read-only, and numba would compile a kernel once for read-only data and
    # again for writeable data.
    data.flags.writeable = False
    return ByteStrings(offsets, data)


def from_list(strings: Sequence[bytes]) -> ByteStrings:
    running_lengths = accumulate(map(len, strings), initial=0)
    offsets = np.fromiter(running_lengths, np.int64, count=len(strings) + 1)
    return byte_strings(offsets, np.frombuffer(b"".join(strings), np.uint8))


def from_arrow(strings: pa.Array) -> ByteStrings:
    """Make a column from an Arrow array of text or bytes, which must have no nulls."""
    if not len(strings):  # an empty array may lack its buffer of offsets
        return from_list([])
    strings = strings.cast(pa.large_binary())
    _validity, offset_buffer, data_buffer = strings.buffers()
    all_offsets = np.frombuffer(offset_buffer, np.int64, count=strings.offset + len(strings) + 1)
    offsets = all_offsets[strings.offset :].copy()  # the array may be a slice of a longer one
    return byte_strings(offsets, np.frombuffer(data_buffer or b"", np.uint8))


def concatenated(parts: Sequence[ByteStrings]) -> ByteStrings:
    """Return one column with the strings of all the parts, of which there must be at least one."""
    offsets = [np.zeros(1, np.int64)]
    bytes_before = 0
    for part in parts:
        shift = bytes_before - part.offsets[0]  # a slice's offsets need not begin at 0
        offsets.append(part.offsets[1:] + shift)
        bytes_before += part.size
    data = np.concatenate([part.used_bytes() for part in parts])
    return byte_strings(np.concatenate(offsets), data)
