"""Bytes that wait on disk, in a file with no name. It is gone once nothing refers to it."""

import os
import tempfile
import weakref
from typing import NamedTuple

from tdn_ray.system.notices import RunError


class Spool:
    def __init__(self) -> None:
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise _no_room(error) from None
        self._size = 0
        weakref.finalize(self, self._file.close)

    def add(self, data: bytes | memoryview) -> "Spooled":
        """If it raises, the spool is as it was."""
        done = 0
        try:
            while done < len(data):
                done += os.pwrite(self._file.fileno(), memoryview(data)[done:], self._size + done)
        except OSError as error:
            raise _no_room(error) from None
        self._size += done
        return Spooled(self, self._size - done, done)

    def read(self, offset: int, size: int) -> bytes:
        data = b""
        while len(data) < size:  # one read gives 2 GB at most
            data += os.pread(self._file.fileno(), size - len(data), offset + len(data))
        return data


class Spooled(NamedTuple):
    spool: Spool
    offset: int
    size: int

    def __bytes__(self) -> bytes:
        return self.spool.read(self.offset, self.size)


def _no_room(error: OSError) -> RunError:
    return RunError(
        f"Cannot write a temporary file: {error.strerror}. Set TMPDIR to a folder with more room."
    )
