"""The start of a file, known well enough to find it again without reading it all."""

import os
import zlib
from typing import Any, NamedTuple, Self

HEAD_BYTES = 1 << 14
TAIL_BYTES = 256
_PAGE_BYTES = 4096
_MOST_PAGES = 256


class Prefix(NamedTuple):
    """Up to a megabyte is checked whole, and more by evenly spaced samples."""

    length: int = 0
    head: bytes = b""
    tail: bytes = b""
    stride: int = _PAGE_BYTES  # between the starts of the sampled pages
    checksums: tuple[int, ...] = ()  # of those pages. The last may be of a part of one.

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        return cls(**stored)._replace(checksums=tuple(stored["checksums"]))

    def after(self, buffer: bytes | memoryview) -> "Prefix":
        """The result does not depend on how the bytes come in buffers."""
        length, stride, checksums = self.length + len(buffer), self.stride, list(self.checksums)
        while length > stride * _MOST_PAGES:
            stride, checksums = 2 * stride, checksums[::2]
        for start in range(self.length // stride * stride, length, stride):
            page = buffer[max(0, start - self.length) : max(0, start + _PAGE_BYTES - self.length)]
            so_far = checksums.pop() if start < self.length else 0
            checksums.append(zlib.crc32(page, so_far))
        head = self.head + buffer[: HEAD_BYTES - len(self.head)]
        tail = (self.tail + buffer[-TAIL_BYTES:])[-TAIL_BYTES:]
        return Prefix(length, head, tail, stride, tuple(checksums))

    def ends_alike(self, descriptor: int, base: int = 0) -> bool:
        """At both ends, since a long run of one byte could end another file too.

        `base` is where the content starts in the file.
        """
        ends = (self.head, base), (self.tail, base + self.length - len(self.tail))
        return all(os.pread(descriptor, len(end), offset) == end for end, offset in ends)

    def begins(self, descriptor: int, base: int = 0) -> bool:
        starts = range(0, self.length, self.stride)
        pages = (os.pread(descriptor, min(_PAGE_BYTES, self.length - x), base + x) for x in starts)
        return self.ends_alike(descriptor, base) and tuple(map(zlib.crc32, pages)) == self.checksums
