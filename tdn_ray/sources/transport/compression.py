"""Recognising and unpacking compressed bytes, which may be several streams one after another."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

# The exceptions by which the decompressors report a damaged file.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_READ_BYTES = 1 << 20
_LONG_WINDOW: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}  # zstd --long=31


class Compression(NamedTuple):
    """A format of compression."""

    name: str
    magic: bytes  # a regular expression for a file's first bytes
    open: Callable[[Any], Any]  # takes a compressed file, and returns one that gives its content


class _Streams(io.RawIOBase):
    """Gives the content of all the compressed streams in a file, and raises if one is damaged.

    Python's own xz and bz2 readers stop with no error at padding, or where a later stream is
    damaged, which would lose rows.
    """

    def __init__(self, file: Any, new_decompressor: Callable[[], Any]) -> None:
        self._file = file
        self._new_decompressor = new_decompressor
        self._decompressor = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        """Unpack some bytes into `buffer`, and return how many. 0 means the end of the file."""
        while True:  # the decompressor may need several inputs before it gives anything
            packed = self._next_input()
            if packed is None:
                return 0
            data = self._decompressor.decompress(packed, len(buffer))
            if data:
                buffer[: len(data)] = data
                return len(data)

    def _next_input(self) -> bytes | None:
        """Return the bytes to give the decompressor next, or None after the last stream."""
        if self._decompressor.eof:
            return self._begin_next_stream()
        if not self._decompressor.needs_input:
            return b""  # it has more to give from its earlier input
        packed = self._file.read1(_READ_BYTES)
        if not packed:
            raise EOFError("it ends in mid-stream")
        return packed

    def _begin_next_stream(self) -> bytes | None:
        """Start a new decompressor for the next stream, and return that stream's first bytes.

        Any padding of zeros before the stream is skipped. Returns None if no stream is left.
        """
        packed = self._decompressor.unused_data.lstrip(b"\0")
        while not packed:
            more = self._file.read1(_READ_BYTES)
            if not more:
                return None
            packed = more.lstrip(b"\0")
        self._decompressor = self._new_decompressor()
        return packed


def _streams_of(new_decompressor: Callable[[], Any]) -> Callable[[Any], Any]:
    """Return a `Compression.open` that uses this kind of decompressor."""
    return lambda file: io.BufferedReader(_Streams(file, new_decompressor), _READ_BYTES)


_COMPRESSIONS = (
    Compression("gzip", rb"\x1f\x8b", lambda file: gzip.GzipFile(fileobj=file, mode="rb")),
    Compression("xz", rb"\xfd7zXZ\x00", _streams_of(lzma.LZMADecompressor)),
    Compression("bz2", rb"BZh[1-9]1AY&SY", _streams_of(bz2.BZ2Decompressor)),
    Compression(
        "zstd",
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a frame to skip
        _streams_of(lambda: zstd.ZstdDecompressor(options=_LONG_WINDOW)),
    ),
)


def compression_of(head: bytes) -> Compression | None:
    """Return the compression of a file that begins with these bytes, if it has any."""
    for compression in _COMPRESSIONS:
        if re.match(compression.magic, head):
            return compression
    return None
