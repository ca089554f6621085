"""Compressed bytes, which may be several streams one after another."""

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

DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)
_READ_BYTES = 1 << 20
_LONG_WINDOW: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}  # zstd --long=31


class Compression(NamedTuple):
    name: str
    magic: bytes  # a pattern
    open: Callable[[Any], Any]


class _Streams(io.RawIOBase):
    """Python's own xz and bz2 files end in silence at padding, or at a later stream's damage."""

    def __init__(self, file: Any, new_decompressor: Callable[[], Any]) -> None:
        self._file, self._new_decompressor = file, new_decompressor
        self._decompressor = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while (packed := self._next_input()) is not None:
            if data := self._decompressor.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)
        return 0

    def _next_input(self) -> bytes | None:
        """None once the last stream has ended."""
        if not self._decompressor.eof:
            if not self._decompressor.needs_input:
                return b""
            if packed := self._file.read1(_READ_BYTES):
                return packed
            raise EOFError("it ends in mid-stream")
        packed = self._decompressor.unused_data
        while not (packed := packed.lstrip(b"\0")):
            if not (packed := self._file.read1(_READ_BYTES)):
                return None
        self._decompressor = self._new_decompressor()
        return packed


def _streams_of(new_decompressor: Callable[[], Any]) -> Callable[[Any], Any]:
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
    return next((each for each in _COMPRESSIONS if re.match(each.magic, head)), None)
