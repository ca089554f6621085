"""Many strings of bytes in two arrays, laid out as Arrow does. Kernels can read them."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.arrays import Array


class ByteStrings(NamedTuple):
    """String i is `data[offsets[i] : offsets[i + 1]]`. Make one with `byte_strings`."""

    offsets: Array
    data: Array

    @property
    def size(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])

    def used_bytes(self) -> Array:
        return self.data[self.offsets[0] : self.offsets[-1]]

    def to_list(self) -> list[bytes]:
        data, offsets = self.used_bytes().tobytes(), self.offsets - self.offsets[0]
        return [data[first:beyond] for first, beyond in pairwise(offsets.tolist())]

    def to_arrow(self) -> pa.Array:
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(pa.large_binary(), len(self.offsets) - 1, buffers)


def byte_strings(offsets: Array, data: Array) -> ByteStrings:
    data.flags.writeable = False  # Arrow's may not be, and numba would compile for each kind
    return ByteStrings(offsets, data)


def from_list(strings: Sequence[bytes]) -> ByteStrings:
    offsets = np.fromiter(accumulate(map(len, strings), initial=0), np.int64, len(strings) + 1)
    return byte_strings(offsets, np.frombuffer(b"".join(strings), np.uint8))


def from_arrow(strings: pa.Array) -> ByteStrings:
    """From an array of text or bytes with no nulls."""
    if not len(strings):
        return from_list([])
    strings = strings.cast(pa.large_binary())
    _, offsets, data = strings.buffers()
    offsets = np.frombuffer(offsets, np.int64, len(strings) + 1, 8 * strings.offset).copy()
    return byte_strings(offsets, np.frombuffer(data or b"", np.uint8))


def concatenated(parts: Sequence[ByteStrings]) -> ByteStrings:
    starts = accumulate((part.size for part in parts), initial=0)
    ends = [
        part.offsets[1:] + (start - part.offsets[0])
        for part, start in zip(parts, starts, strict=False)
    ]
    data = np.concatenate([part.used_bytes() for part in parts])
    return byte_strings(np.concatenate([[0], *ends]), data)
