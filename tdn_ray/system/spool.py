"""Keeping bytes or objects on disk until they are needed, so that they take no memory."""

import os
import pickle
import tempfile
import weakref
from typing import Any, NamedTuple

from tdn_ray.system.notices import RunError


class Spool:
    """A temporary file to which data is appended, and from which any of it can be read back.

    The file has no name, so no other program can change it, and it is safe to unpickle from. It is
    gone once nothing refers to the spool or to any of its entries.
    """

    def __init__(self, failure: str = "Cannot write a temporary file") -> None:
        """Open the file. `failure` begins the `RunError` raised if opening or writing fails."""
        self._failure = failure
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._write_error(error) from None
        self._size = 0
        weakref.finalize(self, self._file.close)

    def add(self, data: bytes | memoryview) -> "Spooled":
        """Append some bytes, and return their entry. If this raises, the spool is as it was."""
        offset = self._size
        written = 0
        try:
            while written < len(data):
                rest = memoryview(data)[written:]
                written += os.pwrite(self._file.fileno(), rest, offset + written)
        except OSError as error:
            raise self._write_error(error) from None
        self._size += written
        return Spooled(self, offset, written)

    def read(self, offset: int, size: int) -> bytes:
        data = b""
        while len(data) < size:  # one read gives 2 GB at most
            data += os.pread(self._file.fileno(), size - len(data), offset + len(data))
        return data

    def _write_error(self, error: OSError) -> RunError:
        return RunError(
            f"{self._failure}: {error.strerror}. Set TMPDIR to a folder with more room."
        )


class Spooled(NamedTuple):
    """An entry of a spool: where some bytes are. `bytes(entry)` reads them."""

    spool: Spool
    offset: int
    size: int

    def __bytes__(self) -> bytes:
        return self.spool.read(self.offset, self.size)

    def unpickled(self) -> Any:
        """Read back the object whose pickle this entry holds."""
        return pickle.loads(bytes(self))
