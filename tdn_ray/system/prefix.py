"""The start of a file, known well enough to find it again without reading it all."""

import os
import zlib
from typing import Any, NamedTuple, Self

HEAD_BYTES = 1 << 14
TAIL_BYTES = 256
_PAGE_BYTES = 4096
_MOST_PAGES = 256  # that are sampled


class Prefix(NamedTuple):
    """A fingerprint of the first `length` bytes of a file.

    It has the bytes at both ends, which are its `head` and its `tail`, and the checksums of evenly
    spaced pages. Up to a megabyte, those are all the pages. Checkpoints store these fields by name.
    """

    length: int = 0
    head: bytes = b""
    tail: bytes = b""
    stride: int = _PAGE_BYTES  # between the starts of the sampled pages
    checksums: tuple[int, ...] = ()  # of those pages. The last may be of a part of one.

    @classmethod
    def decoded(cls, stored: dict[str, Any]) -> Self:
        """Make a prefix from the fields that a checkpoint stores."""
        return cls(**stored)._replace(checksums=tuple(stored["checksums"]))

    def after(self, buffer: bytes | memoryview) -> "Prefix":
        """Return the prefix with these bytes added. How they are cut into buffers has no effect."""
        length = self.length + len(buffer)
        stride = self.stride
        checksums = list(self.checksums)
        while length > stride * _MOST_PAGES:  # keep every other sample
            stride *= 2
            checksums = checksums[::2]
        # Begin at the last sampled page that starts at or before the first new byte.
        first_page_start = self.length // stride * stride
        for page_start in range(first_page_start, length, stride):
            offset = page_start - self.length  # in the buffer. Negative if the page began earlier.
            # The part of the page that is in the buffer. It is empty if the page ended earlier too.
            page = buffer[max(0, offset) : max(0, offset + _PAGE_BYTES)]
            # A page that began in earlier bytes has a checksum already, which is carried on.
            checksum_so_far = checksums.pop() if offset < 0 else 0
            checksums.append(zlib.crc32(page, checksum_so_far))
        head = self.head + buffer[: HEAD_BYTES - len(self.head)]
        tail = (self.tail + buffer[-TAIL_BYTES:])[-TAIL_BYTES:]
        return Prefix(length, head, tail, stride, tuple(checksums))

    def has_same_ends(self, descriptor: int, base: int = 0) -> bool:
        """Return whether an open file has this prefix's head and its tail, in their places.

        The tail alone is too little, since a long run of one byte could end another file too.
        `base` is where the content starts in the file.
        """
        if os.pread(descriptor, len(self.head), base) != self.head:
            return False
        tail_start = base + self.length - len(self.tail)
        return os.pread(descriptor, len(self.tail), tail_start) == self.tail

    def is_start_of(self, descriptor: int, base: int = 0) -> bool:
        """Return whether an open file begins with this prefix, by its ends and all its samples."""
        if not self.has_same_ends(descriptor, base):
            return False
        checksums = []
        for page_start in range(0, self.length, self.stride):
            size = min(_PAGE_BYTES, self.length - page_start)
            page = os.pread(descriptor, size, base + page_start)
            checksums.append(zlib.crc32(page))
        return tuple(checksums) == self.checksums
